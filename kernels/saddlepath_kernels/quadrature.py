"""Integration over independent standard normal shocks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from saddlepath_kernels.compilation import Floats


class Quadrature(NamedTuple):
    nodes: Floats  # [dimension, node]
    weights: Floats


@lru_cache(maxsize=64)
def normal_rule(dimension: int, budget: int) -> Quadrature:
    """The best of our rules with about `budget` nodes. Each has exact first and second moments."""
    if dimension == 0:
        return Quadrature(np.zeros((0, 1)), np.ones(1))
    per_axis = int(budget ** (1 / dimension) + 1e-9)
    if per_axis >= 3:
        nodes, weights = _product(dimension, per_axis)
    else:
        half = np.eye(dimension) if budget < 8 * dimension else _sobol(dimension, budget // 2)
        nodes, weights = np.hstack([half, -half]), np.ones(2 * half.shape[1])
    weights = weights / weights.sum()
    values, vectors = np.linalg.eigh((nodes * weights) @ nodes.T)
    return Quadrature((vectors / np.sqrt(values)) @ vectors.T @ nodes, weights)


def _product(dimension: int, count: int) -> tuple[Floats, Floats]:
    if count < 9:
        axis, weight = np.polynomial.hermite_e.hermegauss(count)
    else:
        # Even spacing is as good as Gauss-Hermite on smooth integrands, and far better on kinks.
        axis = np.linspace(-1, 1, count) * min(3.4 + 0.07 * count, 5.0)
        weight = np.exp(-(axis**2) / 2)
    index = np.indices((count,) * dimension).reshape(dimension, -1)
    weights = weight[index].prod(0)
    kept = weights > 1e-6 * weights.max()
    return axis[index[:, kept]], weights[kept]


def _sobol(dimension: int, count: int) -> Floats:
    from scipy.stats import qmc  # slow to import, and only many shocks need it

    points = qmc.Sobol(dimension, seed=0).random_base2(int(np.log2(count)))
    return np.asarray(ndtri(points).T)


def active_columns(shock_factor: Floats) -> Floats:
    """The factor without the directions in which nothing moves."""
    return shock_factor[:, np.abs(shock_factor).sum(0) > 0]
