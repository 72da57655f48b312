"""Prior distributions, parameterised as in Dynare's `estimated_params`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

SHAPES = ("beta", "gamma", "normal", "uniform", "inv_gamma", "inv_gamma1", "inv_gamma2", "weibull")


@dataclass(frozen=True)
class Prior:
    """One line of `estimated_params`. NaN marks a field that the line leaves out."""

    name: str
    shape: str  # one of SHAPES, or empty under maximum likelihood
    initial: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    mean: float = math.nan
    std: float = math.nan
    third: float = math.nan  # the lower end of the support
    fourth: float = math.nan  # the upper end

    def problem(self) -> str | None:
        """Why no such distribution exists, if none does."""
        start, end = self._support()
        if self.lower >= self.upper:
            return "its lower bound is not below its upper bound"
        if not self.shape:
            return None
        if self.shape == "uniform":
            return None if start < end else "it needs a mean and a deviation, or two ends"
        if not (self.std > 0 and math.isfinite(self.mean)):
            return "it needs a mean and a positive standard deviation"
        if math.isinf(self.std) and not self.shape.startswith("inv_gamma"):
            return "its standard deviation must be finite"
        if self.shape != "normal" and not start < self.mean < end:
            return f"its mean must lie between {start:g} and {end:g}"
        if self.shape == "beta" and self.std**2 >= (self.mean - start) * (end - self.mean):
            return "its standard deviation is too large for its mean"
        return None

    def quantile(self, probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
        """The inverse distribution function, truncated to the bounds."""
        start, end = self._support()
        lower, upper = float(np.fmax(self.lower, start)), float(np.fmin(self.upper, end))
        if not self.shape:
            if math.isinf(upper - lower):
                raise ValueError(f"'{self.name}' has neither a prior nor two bounds to draw from")
            return lower + (upper - lower) * probabilities
        shift = 0.0 if self.shape == "normal" else start
        power = 2 if self.shape in ("inv_gamma", "inv_gamma1") else 1
        law = self._distribution(shift, end)
        low, high = law.cdf((lower - shift) ** power), law.cdf((upper - shift) ** power)
        draws = law.ppf(low + (high - low) * probabilities) ** (1 / power) + shift
        return np.asarray(draws, float)

    def limits(self, tail: float) -> tuple[float, float]:
        """The bounds, narrowed so that `tail` of the whole distribution lies beyond each."""
        start, end = self._support()
        if self.shape:
            whole = replace(self, lower=math.nan, upper=math.nan)
            start, end = whole.quantile(np.array([tail, 1 - tail]))
        return float(np.fmax(self.lower, start)), float(np.fmin(self.upper, end))

    def density_terms(self) -> tuple[float, ...]:
        """(c, s, a, e, b, r, p), with which every family's log density is

        c + a log(x - s) + b log(e - x) - r |x - s|^p.
        """
        start, end = self._support()
        if self.shape in ("", "uniform"):
            return -math.log(end - start) if self.shape else 0.0, 0, 0, 0, 0, 0, 1
        if self.shape == "normal":
            constant = -math.log(2 * math.pi * self.std**2) / 2
            return constant, self.mean, 0, 0, 0, 0.5 / self.std**2, 2
        law = self._distribution(start, end)
        k, scale = law.args[0], law.kwds["scale"]
        if self.shape == "beta":
            m = law.args[1]
            constant = math.lgamma(k + m) - math.lgamma(k) - math.lgamma(m)
            return constant - (k + m - 1) * math.log(scale), start, k - 1, end, m - 1, 0, 1
        # In the other families, r (x - s)^p has a standard gamma distribution of shape k.
        k, power, rate = {
            "gamma": (k, 1, 1 / scale),
            "inv_gamma2": (k, -1, scale),
            "weibull": (1, k, scale**-k if self.shape == "weibull" else 0),
        }.get(self.shape, (k, -2, scale))
        constant = math.log(abs(power)) + k * math.log(rate) - math.lgamma(k)
        return constant, start, k * power - 1, 0, 0, rate, power

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and the deviation before any bound, also where the line gives only two ends."""
        start, end = self._support()
        if self.shape == "uniform":
            return (start + end) / 2, (end - start) / 12**0.5
        return self.mean, self.std

    @property
    def start(self) -> float:
        """Where a search for the mode begins."""
        return self.moments[0] if math.isnan(self.initial) else self.initial

    def _support(self) -> tuple[float, float]:
        start, end = (-math.inf, math.inf) if self.shape in ("normal", "") else (0.0, math.inf)
        if self.shape == "beta":
            end = 1.0
        if self.shape == "uniform":
            start, end = self.mean - 3**0.5 * self.std, self.mean + 3**0.5 * self.std
        return (
            start if math.isnan(self.third) else self.third,
            end if math.isnan(self.fourth) else self.fourth,
        )

    def _distribution(self, start: float, end: float) -> Any:
        """The law of x - start, or of its square for the inverse gamma of type 1."""
        from scipy import stats  # slow to import, and only drawing needs it
        from scipy.optimize import brentq

        mean, std = self.mean - start, self.std
        log_spread = math.log1p((std / mean) ** 2) if mean else 0.0
        match self.shape:
            case "normal":
                return stats.norm(mean, std)
            case "uniform":
                return stats.uniform(0, end - start)
            case "beta":
                share = mean / (end - start)
                size = mean * (end - self.mean) / std**2 - 1
                return stats.beta(share * size, (1 - share) * size, scale=end - start)
            case "gamma":
                return stats.gamma((mean / std) ** 2, scale=std**2 / mean)
            case "inv_gamma2":
                shape = 2 + (mean / std) ** 2
                return stats.invgamma(shape, scale=mean * (shape - 1))
            case "weibull":
                t = brentq(
                    lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - log_spread, 1e-9, 99
                )
                return stats.weibull_min(1 / t, scale=mean / math.gamma(1 + t))
            case _:

                def log_ratio(shape: float) -> float:
                    return math.lgamma(shape) - math.lgamma(shape - 0.5)

                shape = 1.0
                if math.isfinite(std):
                    shape += math.exp(
                        brentq(lambda t: 2 * log_ratio(1 + math.exp(t)) - t - log_spread, -60, 16)
                    )
                return stats.invgamma(shape, scale=(mean * math.exp(log_ratio(shape))) ** 2)


def sample(priors: Sequence[Prior], count: int, seed: int) -> NDArray[np.float64]:
    """Independent draws, a row each. A longer sample begins with a shorter one's rows."""
    uniform = np.random.default_rng(seed).random((count, len(priors)))
    return np.column_stack([prior.quantile(uniform[:, i]) for i, prior in enumerate(priors)])
