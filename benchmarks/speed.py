"""Time Saddlepath and Dynare in turn, on the same draws, and check that they agree.

python benchmarks/speed.py [ROUNDS]

We are timed warm, through the gRPC client, with the steady state and the determinacy verdict.
Dynare is timed in its warm `resol` loop, which does the same and returns the whole rule.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import saddlepath as sp
from saddlepath.cli.display import show_table
from saddlepath_models import library

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))
from dynare import QUIET, run_dynare, without_constraints

FLAGSHIP, REST = "interbank_default", "stochastic_steady_state"
# Model, order, Dynare's draws a round, and our draws a round by the output that we return.
CASES = [
    (FLAGSHIP, 3, 2, {"solution": 32, "irf": 24, "moments": 12, REST: 600}),
    (FLAGSHIP, 2, 30, {REST: 600}),
    (FLAGSHIP, 1, 200, {"moments": 3000}),
    ("growth", 3, 40, {"moments": 10_000}),
]
LOOP = """
options_.qz_criterium = 1 + 1e-6; tic;
for i = 1:rows(draws)
  M_.params(columns_) = draws(i, :); [dr, info, M_] = resol(0, M_, options_, oo_);
  assert(info(1) == 0);
end
out.seconds = toc / rows(draws);
out.path = simult_(M_, options_, dr.ys, dr, shocks, options_.order)(:, 2:end)';
"""
FIRST_RESULT = f"""import saddlepath as sp
with sp.connect() as client:
    results = client.model("{FLAGSHIP}").solve_many([{{}}], order=3, outputs=["solution"])
    assert next(results).solution.order == 3
"""


def dynare_text(name: str, order: int) -> str:
    command = f"stoch_simul(order={order}, pruning, nomoments, {QUIET});"
    return f"{without_constraints(library.text(name))}\n{command}\n"


def nearby_draws(model: sp.Model, count: int, random: np.random.Generator) -> pd.DataFrame:
    """Every estimated parameter moves by up to 2%, so all draws are distinct and determinate."""
    values = model.parameters[model.sample_prior(1).columns]
    moves = random.uniform(0.98, 1.02, (count, len(values)))
    return pd.DataFrame(moves * values.to_numpy(), columns=values.index)


def our_seconds(model: sp.Model, draws: pd.DataFrame, order: int, output: str) -> float:
    started = time.perf_counter()
    assert all(result.ok for result in model.solve_many(draws, order=order, outputs=[output]))
    return (time.perf_counter() - started) / len(draws)


def dynare_seconds(model: sp.Model, draws: pd.DataFrame, order: int) -> float:
    shocks = np.random.default_rng(0).standard_normal((10, len(model.shocks)))
    columns = [model.parameters.index.get_loc(name) + 1 for name in draws]
    inputs = {"draws": draws.to_numpy(), "columns_": columns, "shocks": shocks}
    theirs = run_dynare(dynare_text(model.name, order), LOOP, inputs)
    (last,) = model.solve_many(draws.tail(1), order=order, outputs=["solution"])
    ours = last.solution.simulate(shocks=pd.DataFrame(shocks, columns=model.shocks))
    np.testing.assert_allclose(ours, theirs["path"], rtol=1e-8, atol=1e-10)
    return theirs["seconds"]


def warm_table(client: sp.Client, rounds: int) -> pd.DataFrame:
    random, rows = np.random.default_rng(0), {}
    for name, order, peer_count, counts in CASES:
        model, timings = client.model(name), []
        for output, count in counts.items():
            our_seconds(model, nearby_draws(model, count // 2, random), order, output)
        for _ in range(rounds):
            draws = nearby_draws(model, max(counts.values()), random)
            ours = {x: our_seconds(model, draws[:n], order, x) for x, n in counts.items()}
            timings.append({"peer": dynare_seconds(model, draws[:peer_count], order), **ours})
        seconds = pd.DataFrame(timings)
        for output in counts:
            ratio = seconds["peer"] / seconds[output]
            rows[f"{name}, order {order}, {output}"] = {
                "our ms": float(f"{1e3 * seconds[output].median():.3g}"),
                "Dynare's ms": float(f"{1e3 * seconds['peer'].median():.3g}"),
                "ratio": round(ratio.median()),
                "range": f"{ratio.min():.0f}-{ratio.max():.0f}",
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("work")


def cold_table() -> pd.DataFrame:
    seconds = {}
    with tempfile.TemporaryDirectory() as cache:
        for label in ("Saddlepath, nothing cached", "Saddlepath, kernels on disk"):
            started, environment = time.perf_counter(), os.environ | {"SADDLEPATH_CACHE": cache}
            subprocess.run([sys.executable, "-c", FIRST_RESULT], env=environment, check=True)
            seconds[label] = time.perf_counter() - started
    started = time.perf_counter()
    run_dynare(dynare_text(FLAGSHIP, 3), "out.done = 1;")
    seconds["Dynare"] = time.perf_counter() - started
    return pd.Series(seconds).round(1).to_frame("seconds")


if __name__ == "__main__":
    show_table(cold_table(), "From a new process to the flagship's whole third-order rule")
    with sp.connect() as connected:
        table = warm_table(connected, int(sys.argv[1]) if sys.argv[1:] else 3)
    show_table(table, f"Warm, a draw, on {os.cpu_count()} cores")
