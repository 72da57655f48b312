"""The region of the state space on which expectations are approximated."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from saddlepath_kernels.compilation import Array, Floats

_MARGIN = 0.08  # of the simulated range, on each side
_SHEAR_FROM = 0.8  # share of a state's variance that earlier states must explain


class Domain(NamedTuple):
    """A map from states [state, point] to the unit cube.

    States that must be positive go to logs. One that earlier states nearly determine is measured
    from its regression on them, since a box's corners would be economies that never occur and
    may have no solution. An asinh then crowds the knots towards the median.
    """

    in_logs: Array
    shear: Array  # unit lower triangular
    centre: Array
    spread: Array
    low: Array
    high: Array

    def to_unit(self, states: Array, xp: ModuleType = np) -> Array:
        logs = self.in_logs[:, None]
        plain = xp.where(logs, xp.log(xp.where(logs, states, 1)), states)
        sheared = (self.shear[:, :, None] * plain).sum(1)
        warped = xp.asinh((sheared - self.centre[:, None]) / self.spread[:, None])
        return (warped - self.low[:, None]) / (self.high - self.low)[:, None]

    def from_unit(self, unit: Floats) -> Floats:
        warped = self.low[:, None] + unit * (self.high - self.low)[:, None]
        sheared = self.centre[:, None] + self.spread[:, None] * np.sinh(warped)
        plain = np.linalg.solve(self.shear, sheared)
        plain[self.in_logs] = np.exp(plain[self.in_logs])
        return np.asarray(plain)


def fit_domain(sample: Floats, in_logs: Array, is_driver: Array, least_width: Floats) -> Domain:
    """A domain around `sample`, [state, point]."""
    plain = sample.copy()
    plain[in_logs] = np.log(plain[in_logs])
    centred = plain - plain.mean(1, keepdims=True)
    covariance = centred @ centred.T / centred.shape[1]
    shear = np.eye(len(sample))
    for i in range(1, len(sample)):
        earlier = covariance[:i, :i] + np.diag(
            1e-3 * covariance.diagonal()[:i] + least_width[:i] ** 2
        )
        slopes = np.linalg.solve(earlier, covariance[:i, i])
        if slopes @ covariance[:i, i] > _SHEAR_FROM * covariance[i, i] + least_width[i] ** 2:
            shear[i, :i] = -slopes
    quantiles = np.quantile(shear @ plain, [5e-5, 0.25, 0.5, 0.75, 1 - 5e-5], axis=1)
    least, lower_quartile, centre, upper_quartile, most = quantiles
    margin = np.maximum(_MARGIN * (most - least), least_width + 0.01 * np.ptp(plain, axis=1))
    width = most - least + 2 * margin
    spread = np.where(is_driver, 1e3 * width, 2 * (upper_quartile - lower_quartile) + 0.05 * width)
    low, high = (np.asinh((edge - centre) / spread) for edge in (least - margin, most + margin))
    return Domain(in_logs, shear, centre, spread, low, high)
