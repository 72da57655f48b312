"""A Newton step for the smooth part of an error, which time iteration removes most slowly.

To first order the true expectations differ from the fitted ones by

    d(t) = gap(t) + E[carry(t+1) d(t+1)].

A sweep shrinks a polynomial of degree k in a state with the root rho by about beta * rho^k, so the
low degrees take hundreds. They are found at once, by projecting this equation on them along the
simulated paths, as in the least-squares temporal differences of Bradtke and Barto (1996). The carry
is taken at its mean: with each period's own, rare crises give the equation roots of their own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.analysis.dynamics import largest_root
from saddlepath_kernels.approximation.fitting import TrainingSet
from saddlepath_kernels.approximation.regression import whitening
from saddlepath_kernels.parameterised_expectations.ergodic_set.convergence import Convergence
from saddlepath_kernels.parameterised_expectations.ergodic_set.residual_paths import (
    ResidualPaths,
    is_typical,
    tamed,
)
from saddlepath_kernels.runtime.compilation import Floats

# In sweeps. Where regimes shift with the step, it must be short while errors are large: the
# horizon is then the reach over the error. Tuned on loan_losses.
_SMOOTH_HORIZON, _KINKED_REACH, _KINKED_HORIZONS = 2000, 0.25, (5, 500)
_STRONGEST_PULL = 1.0  # of a step on any stock, in its usual changes; good ones reach half
_FITTED_STATES = 8192  # suffice for a step, which has no noise
_OUTLIER = 100  # usual gaps: one nearly singular period can have an enormous one
# These were only tuned, on interbank_default and on models with Epstein-Zin preferences.
_SAMPLES = 4096  # periods whose carries are used
# The paths say little about a direction in which they hardly move. The first is a variance.
_THIN, _RIDGE = 0.2, 0.01
# The terms besides the constant have more sampling error, and so a shorter horizon.
_SLOPES_SHARE, _LONGEST_FOR_SLOPES = 0.08, 25
_SLOW_AXES = 8  # whose products are among the terms
_SATURATION = 6.0  # standard deviations, at which a product's factors level off
_SLIGHT = 1e-6  # a ridge for surprises that repeat each other
_BLOCKS, _DOUBT = 64, 2  # of whole paths, for standard errors; times their square
_DOUBLINGS = 14  # far past any horizon


class Terms(NamedTuple):
    """One, the standardised states, and the products of their slowest combinations."""

    centre: Float[Floats, " state"]
    white: Float[Floats, "state state"]
    slow: Float[Floats, "axis state"]

    def __call__(self, states: Float[Floats, "state point"]) -> Float[Floats, "term point"]:
        inputs = self.white @ (states - self.centre[:, None])
        factors = self.slow @ inputs
        factors /= np.sqrt(np.hypot(1, (factors / _SATURATION) ** 2))
        left, right = np.triu_indices(len(factors))
        return np.vstack([np.ones(states.shape[1]), inputs, factors[left] * factors[right]])


class SlowError(NamedTuple):
    terms: Terms
    weights: Float[Floats, "expectation term"]

    def __call__(self, states: Float[Floats, "state point"]) -> Float[Floats, "expectation point"]:
        return self.weights @ self.terms(states)


def newton_step(
    trails: Sequence[ResidualPaths],
    gaps: Float[Floats, "expectation sample"],
    training: TrainingSet,
    survey: Convergence,
    is_kinked: bool,
    is_polynomial: bool,
) -> TrainingSet:
    """At some of the training states, and no longer than keeps the economy near its paths."""
    horizon = _SMOOTH_HORIZON
    if is_kinked:
        horizon = np.clip(_KINKED_REACH / max(survey.error, 1e-9), *_KINKED_HORIZONS)
    gaps = tamed(gaps, _OUTLIER)
    if is_kinked and is_polynomial:  # their ripples would pass for slopes
        gaps = np.broadcast_to(gaps.mean(1, keepdims=True), gaps.shape)
    error = slow_error(trails, gaps, training.least_spread, horizon)
    states = training.states[:, :: 1 + training.states.shape[1] // _FITTED_STATES]
    step = error(states)
    pull = np.sqrt(((survey.pull @ step) ** 2).mean(1)).max(initial=0)
    return training._replace(states=states, corrections=step / max(pull / _STRONGEST_PULL, 1))


def slow_error(
    trails: Sequence[ResidualPaths],
    gaps: Float[Floats, "expectation sample"],
    least_spread: Float[Floats, " state"],
    horizon: float,
) -> SlowError:
    """`gaps` are those of the trails' usable periods. The trails must be the economy's own.

    The step goes about as far as `horizon` sweeps would, as in pseudo-transient continuation.
    """
    now, ahead = (np.hstack([x.usable_of(x.states[:, first:]) for x in trails]) for first in (0, 1))
    terms = _terms(now, ahead, least_spread)
    # Surprises have a mean of zero. They explain most of the sampling error, which would swamp
    # the distance of a slow root from one.
    surprises = np.hstack([x.usable_of(x.surprises) for x in trails])
    today = terms(now)
    project = _projection(today, surprises)
    weights, motion = _significant(gaps, today, project), terms(ahead) @ project
    shorter = np.clip(_SLOPES_SHARE * horizon, 1, _LONGEST_FOR_SLOPES)
    horizons = np.append(horizon, np.full(len(motion) - 1, shorter))

    step = 1 + now.shape[1] // _SAMPLES
    carries = np.concatenate([x.carry.swapaxes(0, 1)[x.usable.T] for x in trails])[::step]
    kept = is_typical(carries)
    if kept.sum() <= len(surprises):
        return SlowError(terms, weights)
    mean = _projection(np.ones((1, kept.sum())), surprises[:, ::step][:, kept])[:, 0]
    carry = np.tensordot(mean, carries[kept], 1)

    # Past a root of one, the step would turn round.
    carry /= max(largest_root(carry), 1)
    motion[1:] /= max(largest_root(motion), 1)
    return SlowError(terms, _summed(carry, weights, motion * (1 - 1 / horizons)))


def _significant(
    gaps: Float[Floats, "expectation sample"],
    terms: Float[Floats, "term sample"],
    project: Float[Floats, "sample term"],
) -> Float[Floats, "expectation term"]:
    """The gaps' weights on the terms, all but the constant shrunk as by James and Stein (1961).

    One crisis on one path would otherwise decide a slope, which the step then multiplies.
    """
    weights, unit = gaps @ project, np.abs(gaps).mean(1, keepdims=True) + 1e-300
    left, blocks = (gaps - weights @ terms) / unit, np.array_split(np.arange(len(project)), _BLOCKS)
    noise = sum(((left[:, rows] @ project[rows]) ** 2).sum(0) for rows in blocks)
    signal = ((weights / unit) ** 2).sum(0) + 1e-300
    shares = np.clip(1 - _DOUBT * noise / signal, 0, 1)
    return np.asarray(weights * np.append(1, shares[1:]))


def _summed(
    carry: Float[Floats, "expectation expectation"],
    gaps: Float[Floats, "expectation term"],
    motion: Float[Floats, "term term"],
) -> Float[Floats, "expectation term"]:
    """The sum over n of carry^n @ gaps @ motion^n, by doubling."""
    for _ in range(_DOUBLINGS):
        gaps, carry, motion = gaps + carry @ gaps @ motion, carry @ carry, motion @ motion
    return gaps


def _terms(
    now: Float[Floats, "state sample"],
    ahead: Float[Floats, "state sample"],
    least_spread: Float[Floats, " state"],
) -> Terms:
    centre, white = now.mean(1), whitening(now, least_spread, _THIN)
    first, second = (white @ (x - centre[:, None]) for x in (now, ahead))
    memory = first @ second.T
    return Terms(centre, white, np.linalg.eigh(-memory - memory.T)[1].T[:_SLOW_AXES])


def _projection(
    terms: Float[Floats, "term sample"], controls: Float[Floats, "control sample"]
) -> Float[Floats, "sample term"]:
    """Takes values to their weights on the terms, in a regression on the controls too."""
    spread = np.sqrt((controls * controls).mean(1, keepdims=True)) + 1e-30
    rows = np.vstack([terms, controls / spread])
    ridge = np.concatenate([[0], np.full(len(terms) - 1, _RIDGE), np.full(len(controls), _SLIGHT)])
    gram = rows @ rows.T + rows.shape[1] * np.diag(ridge)
    return np.asarray(rows.T @ np.linalg.inv(gram)[:, : len(terms)])
