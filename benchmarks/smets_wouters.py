"""Smets and Wouters (2007) against Dynare: log posterior, mode, and effective draws a second.

python benchmarks/smets_wouters.py FOLDER [--draws N] [--dynare-draws N]

FOLDER is Smets_Wouters_2007 from Johannes Pfeifer's DSGE_mod collection, which is not ours to ship.
"""

import argparse
import os
import resource
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

import saddlepath as sp
from saddlepath.estimation.diagnostics import summary

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))
from dynare import run_dynare

MODES = ("usmodel_mode", "usmodel_shock_decomp_mode")
FILE_SAMPLE, PAPER_SAMPLE = 1, 71  # first_obs: from 1947, and from 1965 with a year of presample

ESTIMATION = """
options_.console_mode = 1; started = [cputime, time];
estimation(datafile=usmodel_data, mode_file=our_mode, mode_compute=0, first_obs={first},
  presample=4, lik_init=2, mh_replic={draws}, mh_nblocks=1, mh_jscale=0.3, mh_drop=0.1,
  nobs={count}, nograph, nodiagnostic, plot_priors=0) dy;
spent_{first}_{draws} = [cputime, time] - started;
verbatim;
options_.qz_criterium = 1 + 1e-6; b = bayestopt_; points = load('points.mat').points;
for j = 1:rows(points)
  out.heights_{first}(j) = -dsge_likelihood(points(j, :)', dataset_, dataset_info, options_, M_, ...
    estim_params_, b, prior_bounds(b, 0), oo_);
end
end;
"""
CHAIN = """
out.chain = []; out.seconds = spent_71_{draws} - spent_1_0;
for j = 1:numel(glob('m/metropolis/m_mh*_blck1.mat'))
  out.chain = [out.chain; load(sprintf('m/metropolis/m_mh%d_blck1.mat', j)).x2];
end
"""


def clock() -> np.ndarray:
    """CPU seconds of this process and of those that it has ended, and wall seconds."""
    used = [resource.getrusage(x) for x in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return np.array([sum(x.ru_utime + x.ru_stime for x in used), time.perf_counter()])


def main(folder: Path, scratch: Path, draws: int, dynare_draws: int) -> None:
    file, data = folder / "Smets_Wouters_2007.mod", folder / "usmodel_data.mat"
    options = {"first_obs": PAPER_SAMPLE, "checkpoint": scratch / "run.npz"}
    with sp.connect() as client:
        model = client.model(file)
        found = model.estimate(data, mode_only=True, **options)
        points = [scipy.io.loadmat(folder / f"{name}.mat")["xparam1"].ravel() for name in MODES]
        points = pd.DataFrame([*points, found.mode.to_numpy()], [*MODES, "ours"], found.mode.index)
        heights = {
            first: model.posterior(data, first_obs=first).evaluate(points)["log_posterior"]
            for first in (FILE_SAMPLE, PAPER_SAMPLE)
        }
    print(
        f"Starts reach {np.round(found.start_heights, 4)}; Laplace {found.log_marginal_laplace:.3f}"
    )

    # Dynare samples from our mode and Hessian, so neither side's search is timed.
    shutil.copy(data, scratch)
    scipy.io.savemat(scratch / "points.mat", {"points": points.to_numpy()})
    mode = {"xparam1": found.mode.to_numpy()[:, None], "hh": found.hessian.to_numpy()}
    scipy.io.savemat(scratch / "our_mode.mat", mode)
    text = file.read_text(encoding="latin-1").partition("\nestimation(")[0]
    for first, length in ((FILE_SAMPLE, 0), (PAPER_SAMPLE, dynare_draws)):
        count = len(found.posterior.data) + PAPER_SAMPLE - first
        text += ESTIMATION.format(first=first, count=count, draws=length)
    dynare = run_dynare(text, CHAIN.format(draws=dynare_draws), None, 36_000, scratch / "m.mod")
    for first, ours in heights.items():
        table = pd.DataFrame({"Saddlepath": ours, "Dynare": dynare[f"heights_{first}"]})
        print(
            f"\nLog posterior, first_obs={first}\n{table.to_string(float_format='%.7f')}",
            flush=True,
        )

    started = clock()
    with sp.connect() as client:
        estimate = client.model(file).estimate(
            data, chains=2, warmup=draws // 3, draws=draws, **options
        )
    seconds, table = clock() - started, estimate.table()
    kept = dynare["chain"][None, dynare_draws // 10 :]
    rows = {
        "Saddlepath": (table["ess"], seconds),
        "Dynare": (summary(kept, 0.9)["ess"], dynare["seconds"]),
    }
    speeds = pd.DataFrame(
        {name: [np.median(ess), ess.min(), *spent] for name, (ess, spent) in rows.items()},
        ["median ESS", "least ESS", "CPU seconds", "wall seconds"],
    )
    print(f"\n{speeds.round(1)}")
    for ess in ("median ESS", "least ESS"):
        for unit in ("CPU seconds", "wall seconds"):
            ours, theirs = speeds.loc[ess] / speeds.loc[unit]
            print(f"{ess} over {unit}: {ours / theirs:.1f} times Dynare's")
    moved = (np.diff(kept[0], axis=0) != 0).any(1).mean()
    print(f"Dynare accepts {moved:.0%}. Our largest R-hat is {table['r_hat'].max():.3f}")
    print(estimate.sampler_statistics.mean(), f"harmonic {estimate.log_marginal_harmonic:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=1000, help="in each of our two chains")
    parser.add_argument("--dynare-draws", type=int, default=20_000)
    arguments = parser.parse_args()
    os.environ |= {"SADDLEPATH_WORKERS": "1", "OPENBLAS_NUM_THREADS": "1"}  # a core for each side
    warnings.filterwarnings("ignore", ".*mode_file")
    with tempfile.TemporaryDirectory() as name:
        main(arguments.folder, Path(name), arguments.draws, arguments.dynare_draws)
