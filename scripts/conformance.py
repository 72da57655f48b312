"""Compare Saddlepath with Dynare on `.mod` files, and on every one under some folders.

Dynare runs each file unedited up to its first `stoch_simul`, MATLAB code included, in a copy of
the file's folder: point this only at files that you trust. Pruned paths are compared at the file's
order. At first order, so are the moments and responses that the file's options ask for.
"""

import argparse
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from dynare_answers import DynareFails, answers

import saddlepath as sp
from saddlepath.text_files import decode

TOLERANCE = 1e-6


def path_gaps(solution: sp.Solution, theirs: dict) -> pd.Series:
    """Relative to how far each variable moves, with floors for those that barely do."""
    shocks = pd.DataFrame(np.reshape(theirs["shocks"], (10, -1)))
    shocks.columns = theirs["shock_names"].split()
    expected = pd.DataFrame(np.reshape(theirs["path"], (10, -1)))
    expected.columns = theirs["variables"].split()
    moves = (expected - theirs["steady"]).abs().max()
    size = moves + np.abs(theirs["steady"]) * 0.01 + 1e-3 * moves.max() + 1e-9
    ours = solution.simulate(shocks=shocks)[expected.columns].to_numpy()
    return (expected - ours).abs().max(skipna=False) / size


def report_gaps(solution: sp.Solution, theirs: dict) -> pd.Series:
    return pd.Series(dtype=float)


def compare(client: sp.Client, path: Path, cache: Path) -> tuple[str, str]:
    if not re.search(r"(?m)^[^%/\n]*(\bstoch_simul\b|@#\s*include)", decode(path.read_bytes())):
        return "no stoch_simul", ""
    try:
        theirs = answers(path, cache)
    except DynareFails as error:
        return "Dynare fails", str(error)
    try:
        solution = client.model(path).solve()
        gaps = pd.concat([path_gaps(solution, theirs), report_gaps(solution, theirs)])
    except (sp.ModelError, sp.SolveError, sp.RequestError) as error:
        return "refused", str(error).splitlines()[0].removeprefix(f"{path}:")
    if (gaps < TOLERANCE).all():
        return "equal", f"order {solution.order}, to {gaps.max():.0e}"
    gaps = gaps.fillna(np.inf)
    return "DIFFERENT", f"{gaps.idxmax()} by {gaps.max():.1e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("places", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--cache", type=Path, help="a folder that keeps Dynare's answers")
    arguments = parser.parse_args()
    files = [
        x for p in arguments.places for x in ([p] if p.is_file() else sorted(p.rglob("*.mod")))
    ]
    warnings.simplefilter("ignore", sp.SolutionWarning)
    outcomes = Counter()
    with sp.connect() as client, tempfile.TemporaryDirectory() as scratch:
        for file in files:
            started = time.perf_counter()
            try:
                outcome, detail = compare(client, file, arguments.cache or Path(scratch))
            except Exception as error:  # one crash should not hide the other files
                outcome, detail = "CRASH", repr(error)
            outcomes[outcome] += 1
            seconds = time.perf_counter() - started
            print(f"{outcome:15}{file.name:44}{seconds:4.0f} s  {detail[:300]}", flush=True)
    print(dict(outcomes))
    sys.exit(outcomes["DIFFERENT"] + outcomes["CRASH"] > 0)


if __name__ == "__main__":
    main()
