"""What chains say about the posterior, and about themselves. Draws are [chain, draw, parameter]."""

import math
from importlib import import_module

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LEAST_DRAWS = 8  # of a chain, for a diagnostic
_INTERVAL = (0.1, 0.9)


def summary(draws: Floats, probability: float) -> dict[str, Floats]:
    """With the shortest interval, and the rank-based diagnostics of Vehtari et al. (2021)."""
    array_stats = import_module("arviz_stats.base").array_stats  # slow to import, and untyped

    pooled = draws.reshape(-1, draws.shape[2])
    low, high = array_stats.hdi(pooled.T, probability).T
    columns = {"mean": pooled.mean(0), "std": pooled.std(0), "hpd_low": low, "hpd_high": high}
    if draws.shape[1] < LEAST_DRAWS:
        return columns | dict.fromkeys(("r_hat", "ess", "ess_tail"), low * math.nan)
    chains, half = np.moveaxis(draws, 2, 0), draws.shape[1] // 2
    # One chain is compared with itself.
    compared = chains if len(draws) > 1 else chains[:, 0, : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        return columns | {
            "r_hat": array_stats.rhat(compared),
            "ess": array_stats.ess(chains),
            "ess_tail": array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
        }


def brooks_gelman(draws: Floats, names: list[str]) -> pd.DataFrame:
    """The width of the 80% interval within chains and in their pool (Brooks and Gelman, 1998),
    over the later half of ever more draws."""
    rows = {}
    for end in np.unique(np.linspace(0, draws.shape[1], 21)[1:].round().astype(int).clip(1)):
        window = draws[:, end // 2 : end]
        within = np.diff(np.quantile(window, _INTERVAL, axis=1), axis=0)[0].mean(0)
        pooled = np.diff(np.quantile(window, _INTERVAL, axis=(0, 1)), axis=0)[0]
        rows[end] = np.concatenate([within, pooled])
    columns = pd.MultiIndex.from_product([["within", "pooled"], names])
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="draws"), columns)


def log_marginal_harmonic(
    draws: Floats, log_posterior: Floats, lower: Floats, upper: Floats
) -> float:
    """Geweke's (1999) modified harmonic mean, averaged over truncations of 0.1 to 0.9.

    The weighting normal is in the logits of the parameters, so none of it lies beyond a bound. It
    is fitted to one half of the draws and applied to the other, which removes a downward bias.
    """
    from scipy.special import chdtri, logsumexp

    values, size = draws.reshape(-1, draws.shape[2]), draws.shape[2]
    if len(values) < 20 * size:
        return math.nan
    above = np.log(np.where(np.isfinite(lower), values - lower, 1).clip(1e-300))
    below = np.log(np.where(np.isfinite(upper), upper - values, 1).clip(1e-300))
    width = np.log(np.where(np.isfinite(upper - lower), upper - lower, 1))
    free = np.where(np.isfinite(lower) | np.isfinite(upper), above - below, values)
    heights = log_posterior.ravel() + (above + below - width).sum(1)
    halves = np.array_split(np.arange(len(free)), 2)
    distances, ratios = np.empty((2, len(free)))
    for fitted, judged in (halves, halves[::-1]):
        try:
            root = np.linalg.cholesky(np.atleast_2d(np.cov(free[fitted].T)))
        except np.linalg.LinAlgError:
            return math.nan
        distances[judged] = (
            np.linalg.solve(root, (free[judged] - free[fitted].mean(0)).T) ** 2
        ).sum(0)
        constant = np.log(np.diag(root)).sum() + size * math.log(2 * math.pi) / 2
        ratios[judged] = -constant - distances[judged] / 2 - heights[judged]
    estimates = [
        math.log(share * len(free)) - logsumexp(ratios[inside])
        for share in np.linspace(0.1, 0.9, 9)
        if (inside := distances < chdtri(size, 1 - share)).any()
    ]
    return float(np.mean(estimates)) if estimates else math.nan
