"""Compare Saddlepath with Dynare on every `.mod` file under some folders.

python scripts/conformance.py FOLDER...

Dynare runs each file up to its first `stoch_simul`, MATLAB code included, in a copy of the file's
folder: point this only at files that you trust. Pruned paths are compared at the file's order.
"""

import re
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from dynare import QUIET, run_dynare

import saddlepath as sp
from saddlepath.model_files import read_source
from saddlepath_models.language.macros import expand

TOLERANCE = 1e-6
# At its default tolerance, Dynare's own steady state can be off by more than ours.
TIGHTER = (
    "options_.solve_tolx = 1e-14;\noptions_.dynatol.f = 1e-12;\nsteady(tolf=1e-12, maxit=500);\n"
)
COMPARISON = """
n = M_.orig_endo_nbr; out.shocks = normal .* sqrt(diag(M_.Sigma_e))'; out.steady = oo_.dr.ys(1:n);
out.path = simult_(M_, options_, oo_.dr.ys, oo_.dr, out.shocks, options_.order)(1:n, end-9:end)';
"""


def up_to_first_solve(path: Path) -> str | None:
    source = read_source(path, {})
    text = expand(source.main_file, source.files, {}).text
    text = re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)
    found = re.search(r"^[ \t]*stoch_simul\b", text, re.MULTILINE)
    return found and text[: found.start()]


def compare(client: sp.Client, path: Path) -> tuple[str, str]:
    try:
        model = client.model(path)
        text = up_to_first_solve(path)
        if not text:
            return "no stoch_simul", ""
        solution = model.solve()
    except (sp.ModelError, sp.SolveError, sp.RequestError) as error:
        return "refused", str(error).splitlines()[0].removeprefix(f"{path}:")
    text += TIGHTER * ("steady_state_model" not in text)
    text += f"stoch_simul(order={solution.order}, pruning, nomoments, {QUIET});\n"
    normal = np.random.default_rng(0).standard_normal((10, len(model.shocks)))
    try:
        theirs = run_dynare(text, COMPARISON, {"normal": normal}, timeout=120, beside=path)
    except Exception as error:
        return "Dynare fails", " ".join(re.findall(r"(?im)^error: .*", str(error))[:1])
    shocks = pd.DataFrame(np.reshape(theirs["shocks"], normal.shape), columns=model.shocks)
    expected = np.reshape(theirs["path"], (10, -1))
    moves = np.abs(expected - theirs["steady"]).max(0)
    size = moves + np.abs(theirs["steady"]) * 0.01 + 1e-3 * moves.max() + 1e-9
    gaps = (solution.simulate(shocks=shocks) - expected).abs().max(skipna=False) / size
    if (gaps < TOLERANCE).all():
        return "equal", f"order {solution.order}, to {gaps.max():.0e}"
    return "DIFFERENT", f"{gaps.fillna(np.inf).idxmax()} by {gaps.max():.1e}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SolutionWarning)
    outcomes = Counter()
    with sp.connect() as connected:
        for file in sorted(x for folder in sys.argv[1:] for x in Path(folder).rglob("*.mod")):
            outcome, detail = compare(connected, file)
            outcomes[outcome] += 1
            print(f"{outcome:15}{file.name:48}{detail[:200]}", flush=True)
    print(dict(outcomes))
    sys.exit(outcomes["DIFFERENT"] > 0)
