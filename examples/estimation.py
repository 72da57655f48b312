"""From a CSV file of raw series to a posterior band of a third-order response.

python examples/estimation.py [FOLDER [CSV]]

The CSV file has a date column and the levels of `output` and `consumption`. Without one, the
script simulates it.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import saddlepath as sp
from saddlepath.plots import plot_paths


def simulate_csv(model: sp.Model, path: Path) -> Path:
    """Thirty years of growing series, with one value missing."""
    levels = model.solve(order=1).simulate(periods=120, seed=1)[["y", "c"]]
    levels = levels.mul(1000 * 1.005 ** np.arange(120), axis=0).set_axis(
        ["output", "consumption"], axis=1
    )
    levels.index = pd.period_range("1374Q1", periods=120, freq="Q", name="date")
    levels.iloc[6, 1] = np.nan
    levels.round(2).to_csv(path)
    return path


folder = Path(sys.argv[1] if sys.argv[1:] else "out/estimation")
folder.mkdir(parents=True, exist_ok=True)

with sp.connect() as client:
    model = client.model(Path(__file__).with_name("uncertainty.mod"))
    csv = sys.argv[2] if sys.argv[2:] else simulate_csv(model, folder / "simulated.csv")

    # 1. Turn levels into the model's observables.
    raw = sp.read_series(csv, ["output", "consumption"])
    data = sp.prepare(raw, {"output,consumption": "log,diff,demean"}).add_suffix("_growth")

    # 2. Find the mode of the linearised model's posterior, and sample it.
    estimate = model.estimate(data, chains=2, draws=500)
    print(estimate.table().round(3).to_string())
    print(f"Log marginal density: {estimate.log_marginal_harmonic:.2f}")
    estimate.plot_posteriors().savefig(folder / "posteriors.png")
    estimate.smooth().plot_decomposition("output_growth").savefig(folder / "decomposition.png")

    # 3. Solve posterior draws at third order, where a rise in volatility has an effect.
    results = list(model.solve_many(estimate.draws(200), order=3, outputs=["irf"]))
    responses = [x.irf["e_vol"][["y", "c", "invest", "n"]] for x in results if x.ok]
    print(f"{len(responses)} of {len(results)} draws have a third-order solution")

    by_period = pd.concat(responses).groupby(level=0)
    band = {"90% band": (by_period.quantile(0.05), by_period.quantile(0.95))}
    title = "Deviations after a rise in volatility, at third order"
    figure = plot_paths({"median": by_period.median()}, title, model.long_names, band)
    figure.savefig(folder / "band.png")
    print(f"Wrote the plots to {folder}")
