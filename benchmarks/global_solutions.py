"""Solve the large models globally with default options, and print what the solutions are worth.

python benchmarks/global_solutions.py [CASE]... [--peer COMMAND]

The cases are the functions in `CASES`; by default all run, which takes about an hour. A peer's
command is timed straight after the flagship's first solve.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from timing import FLAGSHIP, NEARBY, peak_megabytes

import saddlepath as sp
from saddlepath.cli.display import show_table
from saddlepath.formats import solutions
from saddlepath_models import read_model
from saddlepath_server.worker.engine import Engine
from saddlepath_server.worker.formats import unpack_global

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import literature as published
from references import PARAMETERS, distance_from_reference
from support import model_path

SHOWN = ["y", "c", "b_E", "k", "q_h"]
SWITCHING = {
    "deposit_withdrawal": {"shock_scale": 0.05, "beta_i": 0.984},
    "asset_liability": {"shock_scale": 0.15},
    "macroprudential_housing": {"npl_ss": 0.02, "beta_bl": 0.86},
    "loan_losses": {"om_lo": 0.5995, "shock_scale": 0.03},
}
LARGEST_AND_BEYOND = {  # values of shock_scale
    FLAGSHIP: (0.15, 0.2),
    "deposit_withdrawal": (0.05, 0.07),
    "asset_liability": (0.7, 1),
    "macroprudential_housing": (1,),
    "loan_losses": (0.1, 0.2),
}


def solve(label: str, model: sp.Model, **options) -> sp.Solution:
    """A rejected solution is shown and returned too."""
    started = time.perf_counter()
    try:
        solution = model.solve("global", **options)
    except sp.SolveError as error:
        solution = error.solution
    seconds = time.perf_counter() - started
    figures = ", ".join(f"{name} {value:.3g}" for name, value in solution.diagnostics.items())
    print(f"\n{label}: {solution.status} by {solution.approximation} in {seconds:.0f} s")
    print(f"  {figures}", *solution.warnings, solution.message, sep="\n  ", flush=True)
    if solution.status == "ok" and model.constraints:
        print("  binding:", solution.binding_share.round(4).to_dict(), flush=True)
    return solution


def flagship(client: sp.Client, peer: str | None = None) -> None:
    model, random = client.model(FLAGSHIP), np.random.default_rng(0)
    first = solve("seed 0, with compilation", model)
    if peer:
        started = time.perf_counter()
        subprocess.run(peer, shell=True, check=True)
        seconds = time.perf_counter() - started
        print(f"The peer took {seconds:.0f} s; we took {first.seconds / seconds:.2f} of that")
    second = solve("seed 1", model, seed=1)
    for size in (0.02, 0.02, 0.05):
        draw = first.parameters[NEARBY] * (1 + size * random.standard_normal(len(NEARBY)))
        warm = solve(f"a draw {size:.0%} away", model, parameters=draw.to_dict(), start=first)
        print(f"  {warm.seconds / second.seconds:.2f} of seed 1's time")

    paths = [solution.simulate(100_000, seed=2) for solution in (first, second)]
    moments = {
        f"{how}, seed {i}": x[SHOWN].agg(how)
        for how in ("mean", "std")
        for i, x in enumerate(paths)
    }
    moments["distance in std"] = ((paths[0] - paths[1]) ** 2).mean()[SHOWN] ** 0.5 / paths[0].std()
    show_table(pd.DataFrame(moments).loc[SHOWN], "100,000 quarters on common shocks")
    for path in paths:
        bounded = path[["s_I", "s_E", "delta_d", "s"]]
        breach = max(0, -bounded.min().min(), bounded[["delta_d", "s"]].max().max() - 1)
        print(f"{path.y.isna().sum()} quarters unsolved; bounds are broken by {breach:.1e}")
    print(f"Peak memory: {max(peak_megabytes()) / 1024:.1f} GB")


def default_floor(client: sp.Client) -> None:
    for points in (None, 3):
        options = {"parameters": {"sd_del": 0.05}, "discretize": points}
        solve(f"sd_del 0.05, discretize={points}", client.model(FLAGSHIP), **options)


def larger_shocks(client: sp.Client) -> None:
    for name, scales in LARGEST_AND_BEYOND.items():
        for scale in scales:
            solve(f"{name} at {scale}", client.model(name), parameters={"shock_scale": scale})


def papers(client: sp.Client) -> None:
    for name, parameters in SWITCHING.items():
        solve(f"{name} at {parameters}", client.model(name), parameters=parameters)


def next_periods(solution: sp.Solution, path: pd.DataFrame, nodes: np.ndarray) -> np.ndarray:
    """[variable, period, node], solved here: a call to the server for each would take too long."""
    with tempfile.TemporaryDirectory() as folder:
        solution.save(file := Path(folder) / "s.npz")
        source, stored = solutions.read(file)
    solver = (
        Engine(read_model(source.main_file, source.files, source.defines))
        .method("parameterised_expectations")
        .kernels
    )
    dynamics = solver.dynamics(*unpack_global(solver.system, stored.arrays))
    shocks = np.tile(nodes, len(path))[None]
    ahead = dynamics.advance(np.repeat(path.to_numpy().T, nodes.shape[1], axis=1), shocks)[1]
    return ahead.levels[0].reshape(-1, len(path), nodes.shape[1])


def euler_errors(solution: sp.Solution, countries: int) -> np.ndarray:
    """As Brumm and Scheidegger (2017) define them, on 10,000 quarters and a monomial rule."""
    p, axes = solution.parameters, np.sqrt(countries + 1) * np.eye(countries + 1)
    path = solution.simulate(11_000, seed=3).iloc[999:]
    before, now = ({x: rows[[x]].to_numpy() for x in path} for rows in (path[:-1], path[1:]))
    ahead = dict(zip(path, next_periods(solution, path[1:], np.hstack([axes, -axes])), strict=True))
    errors = []
    for k, z, mu in ((f"k{j}", f"z{j}", f"mu{j}") for j in range(1, countries + 1)):
        growth, next_growth = now[k] / before[k] - 1, ahead[k] / now[k] - 1
        gross = p.zeta * p.A * np.exp(ahead[z]) * now[k] ** (p.zeta - 1) + 1 - p.delta
        gross += p.phi / 2 * next_growth * (next_growth + 2)
        expected = (ahead["lam"] * gross - (1 - p.delta) * ahead[mu]).mean(1, keepdims=True)
        euler = p.beta * expected / (now["lam"] * (1 + p.phi * growth)) - 1
        floor = 1 - (1 + growth) / (1 - p.delta)
        errors.append(np.max([euler, floor, np.minimum(-euler, -floor)], axis=0))
    return np.abs(errors)


def countries(client: sp.Client) -> None:
    for count in (2, 5, 10):
        model = client.model("multi_country", {"N": count})
        solution = solve(f"{2 * count} states", model)
        if count == 2:
            for found in (solution, solve("4 states", model, approximation="smolyak")):
                errors = euler_errors(found, count)
                mean, tail = np.log10([errors.mean(), np.quantile(errors, 0.999)])
                print(f"  {found.approximation} by their measure: {mean:.2f}, and {tail:.2f}")


def small(client: sp.Client) -> None:
    for name, parameters in PARAMETERS.items():
        model = client.model(model_path(name))
        for kind in ("splines", "smolyak", "network"):
            solution = solve(name, model, parameters=parameters, approximation=kind)
            print(f"  {distance_from_reference(name, solution):.4f} std from the reference")


def literature(client: sp.Client) -> None:
    """Stops at the first figure that differs from its independent solution."""
    solved = cache(lambda case: solve(case, published.load(client, case)))
    for case in published.CASES:
        published.check_binding(solved, case)
        published.check_moments(solved, case)
    published.check_planner(solved)
    published.check_tax(solved)


def normal_shocks(client: sp.Client) -> None:
    """The literature's models as ordinary Dynare files."""
    for name in ("bianchi_var", "mendoza_ar", "calvo"):
        for points in (None, 5):
            solve(f"{name}, discretize={points}", client.model(model_path(name)), discretize=points)


_ALL = flagship, default_floor, larger_shocks, papers, countries, small, literature, normal_shocks
CASES = {x.__name__: x for x in _ALL}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--peer")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case is called {unknown.pop()}")
    warnings.simplefilter("ignore", sp.SolutionWarning)  # `solve` prints them
    with tempfile.TemporaryDirectory() as kernels:
        os.environ["SADDLEPATH_CACHE"] = kernels
        with sp.connect() as connected:
            for case in arguments.cases or CASES:
                CASES[case](connected, *[arguments.peer] * (case == "flagship"))
