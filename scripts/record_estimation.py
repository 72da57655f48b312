"""Record Dynare's estimation of tests/models/estimated_growth.mod, on data that it simulates.

python scripts/record_estimation.py
"""

import re
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
from dynare import QUIET, run_dynare

TESTS = Path(__file__).resolve().parents[1] / "tests"
MODEL = (TESTS / "models" / "estimated_growth.mod").read_text()
PERIODS = 80

# By default Dynare stops short in its steady state, and freezes its filter once that moves little.
EXACT = "options_.solve_tolf = 1e-13; options_.solve_tolx = 1e-13; options_.riccati_tol = 0;\n"
ANSWERS = """
mode = get_all_parameters(estim_params_, M_); out.mode = mode; out.names = char(bayestopt_.name);
out.laplace = oo_.MarginalDensity.LaplaceApproximation;
out.log_posterior = oo_.posterior.optimization.log_density;
out.mode_std = sqrt(diag(oo_.posterior.optimization.Variance));
out.shocks = cell2mat(struct2cell(oo_.SmoothedShocks)');
out.variables = cell2mat(cellfun(@(x) oo_.SmoothedVariables.(x), M_.endo_names', 'Uniform', 0));
out.errors = cell2mat(cellfun(@(x) oo_.SmoothedMeasurementErrors.(x), {'c', 'i'}, 'Uniform', 0));
out.decomposition = oo_.shock_decomposition(:, 1:end - 1, :);
bounds = prior_bounds(bayestopt_, 0); options_.qz_criterium = 1 - 1e-6;
out.points = mode' + normal(:, 1:rows(mode)) .* out.mode_std' / 2;
for j = 1:rows(out.points)
  x = out.points(j, :)'; b = bayestopt_;
  out.log_priors(j) = priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4);
  minus = dsge_likelihood(x, dataset_, dataset_info, options_, M_, estim_params_, b, bounds, oo_);
  out.log_likelihoods(j) = -minus - out.log_priors(j);
end
"""


def simulated() -> np.ndarray:
    """Columns y, c and i."""
    text = MODEL[: MODEL.index("estimated_params;")]
    text += f"stoch_simul(order=1, periods={PERIODS + 100}, drop=0, {QUIET});"
    text = text.replace("var c; stderr 0.004;", "")
    paths = run_dynare(text, "out.paths = oo_.endo_simul([1 2 4], 101:end)';")["paths"]
    return paths + np.random.default_rng(0).normal(size=paths.shape) * [0, 0.004, 0.005]


def record(data: np.ndarray, logs: int) -> dict:
    text = f"@#define logs = {logs}\n" + MODEL.replace("estimation(", EXACT + "estimation(")
    text += "shock_decomposition(parameter_set=posterior_mode, nograph);"
    normal = np.random.default_rng(1).uniform(-1, 1, (4, 12))
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(
            f"{folder}/observed.mat", dict(zip("yci", data.T[:, :, None], strict=True))
        )
        found = run_dynare(text, ANSWERS, {"normal": normal}, beside=Path(folder) / "m.mod")
    names = [re.sub(r", ", ",", name.strip()) for name in found["names"]]
    return found | {"names": np.array(names), "data": data}


if __name__ == "__main__":
    whole = simulated()
    gappy = whole.copy()
    gappy[[4, 9, 10], 0] = gappy[[9, 17], 1] = gappy[9, 2] = np.nan
    for name, data, logs in (("levels", gappy, 0), ("logs", whole, 1)):
        np.savez_compressed(TESTS / f"data/dynare/estimation_{name}.npz", **record(data, logs))
        print("recorded", name)
