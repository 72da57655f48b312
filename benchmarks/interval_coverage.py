"""Estimate the paper models on SIMULATED data, and count the 90% intervals that cover the truth.

python benchmarks/interval_coverage.py [MODEL...] [--replications N] [--draws N] [--out DIR]

The papers do not publish their series. Each replication draws the truth from the paper's priors,
so a correct estimation covers it 90% of the time, however little the data say.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

import saddlepath as sp

PERIODS, BURN_IN = 58, 1000  # the interbank paper's sample is 1389Q1 to 1403Q2
MODELS = ["interbank_default", "loan_losses"]


def simulated(model: sp.Model, seed: int) -> tuple[pd.Series, pd.DataFrame]:
    """The first draw of the prior that has a solution, and data from its linearised model."""
    draws = model.sample_prior(50, seed)
    solved = next(x for x in model.solve_many(draws, order=1, outputs=["solution"]) if x.ok)
    path = solved.solution.simulate(periods=BURN_IN + PERIODS, seed=seed)
    dates = pd.period_range("1389Q1", periods=PERIODS, freq="Q", name="date")
    return draws.loc[solved.index], path.tail(PERIODS).set_axis(dates)


def replicate(model: sp.Model, seed: int, options: argparse.Namespace) -> pd.DataFrame:
    truth, data = simulated(model, seed)
    sampling = {name: getattr(options, name) for name in ("chains", "warmup", "draws")}
    estimate = model.estimate(data, starts=2, seed=seed, **sampling)
    table = estimate.table().assign(truth=truth)
    table["covered"] = table["truth"].between(table["hpd_low"], table["hpd_high"])
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        estimate.posterior.data.to_csv(options.out / f"{model.name}_{seed}_simulated_data.csv")
        table.to_csv(options.out / f"{model.name}_{seed}_simulated_posterior.csv")
        estimate.save(options.out / f"{model.name}_{seed}_simulated.npz")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    for name, default in {"replications": 5, "chains": 2, "warmup": 300, "draws": 500}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    with sp.connect() as client:
        for name in options.models:
            covered = []
            for seed in range(options.replications):
                started, table = time.perf_counter(), replicate(client.model(name), seed, options)
                covered += table["covered"].tolist()
                print(
                    f"{name}, simulated data {seed}: {table['covered'].sum()} of {len(table)} "
                    f"covered ({sum(covered) / len(covered):.0%} so far), R-hat at most "
                    f"{table['r_hat'].max():.2f}, ESS at least {table['ess'].min():.0f}, "
                    f"{time.perf_counter() - started:.0f} s",
                    flush=True,
                )
