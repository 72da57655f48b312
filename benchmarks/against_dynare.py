"""Perturbation against Dynare.

We are timed warm, through the gRPC client, with the steady state and the determinacy verdict.
Dynare is timed in its warm `resol` loop, which does the same and returns the whole rule.
"""

import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from timing import FLAGSHIP, REST, comparison, nearby_draws, our_seconds

import saddlepath as sp
from saddlepath_models import library

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))
from dynare import QUIET, run_dynare, without_constraints

# Model, order, Dynare's draws a round, and our draws a round by the output that we return.
CASES = [
    (FLAGSHIP, 3, 2, {"solution": 32, "irf": 24, "moments": 12, REST: 1500}),
    (FLAGSHIP, 2, 30, {REST: 1500}),
    (FLAGSHIP, 1, 200, {"moments": 6000}),
    ("growth", 3, 40, {REST: 10_000, "moments": 10_000}),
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


def dynare_seconds(model: sp.Model, draws: pd.DataFrame, order: int) -> float:
    shocks = np.random.default_rng(0).standard_normal((10, len(model.shocks)))
    columns = [model.parameters.index.get_loc(name) + 1 for name in draws]
    inputs = {"draws": draws.to_numpy(), "columns_": columns, "shocks": shocks}
    theirs = run_dynare(dynare_text(model.name, order), LOOP, inputs)
    (last,) = model.solve_many(draws.tail(1), order=order, outputs=["solution"])
    ours = last.solution.simulate(shocks=pd.DataFrame(shocks, columns=model.shocks))
    np.testing.assert_allclose(ours, theirs["path"], rtol=1e-8, atol=1e-10)
    return theirs["seconds"]


def warm_table(rounds: int) -> pd.DataFrame:
    random, rows = np.random.default_rng(0), {}
    with sp.connect() as client:
        for name, order, peer_count, counts in CASES:
            model, timings = client.model(name), []
            for output, count in counts.items():
                our_seconds(model, nearby_draws(model, count, random), output, order=order)
            for _ in range(rounds):
                draws = nearby_draws(model, max(counts.values()), random)
                ours = {x: our_seconds(model, draws[:n], x, order=order) for x, n in counts.items()}
                timings.append({"peer": dynare_seconds(model, draws[:peer_count], order), **ours})
            seconds = pd.DataFrame(timings)
            for x in counts:
                rows[f"{name}, order {order}, {x}"] = comparison(seconds[x], seconds["peer"])
    return pd.DataFrame.from_dict(rows, "index").rename_axis("work")


def cold_table(rounds: int) -> pd.DataFrame:
    """To the flagship's whole third-order rule."""

    def python(*arguments: str) -> None:
        environment = os.environ | {"SADDLEPATH_CACHE": cache}
        subprocess.check_output([sys.executable, *arguments], env=environment)

    runs = {
        "Saddlepath, nothing cached": lambda: python("-c", FIRST_RESULT),
        "Saddlepath, kernels on disk": lambda: python("-c", FIRST_RESULT),
        "Dynare": lambda: run_dynare(dynare_text(FLAGSHIP, 3), "out.done = 1;"),
        "saddlepath --help": lambda: python("-m", "saddlepath", "--help"),
    }
    timings = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            timings.append({label: timeit.timeit(run, number=1) for label, run in runs.items()})
    return pd.DataFrame(timings).agg(["median", "min", "max"]).T.round(2)
