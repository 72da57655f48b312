"""Errors in the model's own equations, on a fresh simulation.

The check shares nothing with a solver but the solution: it averages each term as the file
writes it over next period's shocks.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from saddlepath_kernels.analysis.constraints import at_bounds
from saddlepath_kernels.analysis.dynamics import Dynamics, Stretch, ergodic_stretches
from saddlepath_kernels.analysis.symbol_values import at_rest_values, bind
from saddlepath_kernels.runtime import spare_cores
from saddlepath_kernels.runtime.compilation import Array, Floats
from saddlepath_kernels.shocks.normal import Quadrature
from saddlepath_kernels.steady_state.calibration import Economy
from saddlepath_models import Model
from saddlepath_models.graph.expressions import (
    Expr,
    Kind,
    additive_terms,
    evaluate,
    evaluate_stacked,
)
from saddlepath_models.graph.magnitudes import magnitudes

COLUMNS = ("mean_log10", "q999_log10", "max_log10")
SPACING = 16  # periods between the states at which errors are measured
_ROUNDING = 1e-16  # keeps the log of an exact zero finite
_STREAM = 1  # keeps this simulation apart from the others with the same seed
_LEAST_SIZE = 1e-7  # of an equation's size at rest; only chosen
_VANISHED = 1e-13  # a size at rest that is only rounding, beside the size with zeros set to one


class Accuracy(NamedTuple):
    table: Float[Floats, "equation column"]  # see COLUMNS
    pooled: Float[Floats, " column"]  # over the forward-looking equations
    failed_share: float  # of simulated periods
    outside_share: float
    unsolved_mass: float  # mean probability of a next period that has no solution
    undefined: Float[Floats, " variable"]  # the share of periods in which it is not a number
    states: int  # at which errors were measured


class Leeway(NamedTuple):
    """For expectations that jump, as a planner's do at a kink of his value.

    A choice at the jump meets its equation with neither side's value, but with one between. So an
    error is at most `share`, if moving a choice by that share of its scale reverses the residual.
    """

    moves: Float[Floats, "choice variable"]
    share: float


class Branches(NamedTuple):
    """What may follow a stretch."""

    shocks: Float[Floats, "shock path node"]
    weights: Float[Floats, "path node"]  # zero where there is no solution
    levels: Float[Floats, "variable path node"]
    lost: Float[Floats, "path node"]  # the weights of the nodes that have none

    def mean(self, values: Floats) -> Float[Floats, " path"]:
        """Of values that broadcast to [path, node]."""
        if np.shape(values)[-1:] != self.weights.shape[-1:]:
            return np.broadcast_to(values, (len(self.weights), 1))[:, 0]
        weighted = np.where(self.weights != 0, values * self.weights, 0)
        return np.asarray(weighted.sum(1) / self.weights.sum(1))


def measure_accuracy(
    model: Model,
    dynamics: Dynamics,
    node_budget: int,
    seed: int,
    rounds: int = 8,
    randomised: bool = False,
    observe: Callable[[Stretch, Branches], None] = lambda stretch, branches: None,
    leeway: Leeway | None = None,
    cut_short: tuple[type[Exception], ...] = (),
) -> Accuracy:
    """An error is an expected residual over the equation's magnitude, at `rounds * lanes` states.

    `randomised` gives each state its own integration rule, so that the rule has no bias.
    An exception in `cut_short` ends the check with the rounds done, if there are any.
    """
    meter, random = Meter(model, dynamics.economy), np.random.default_rng((seed, _STREAM, 1))
    errors, shares, undefined = [], [], []

    def measured(stretch: Stretch, rule: Quadrature) -> tuple[Stretch, Branches, Floats]:
        ahead, (shocks, weights) = dynamics.branch(stretch.after, rule.nodes), rule
        lost = np.abs(weights) * ahead.failed
        branches = Branches(shocks, weights * ~ahead.failed, ahead.levels, lost)
        signed = meter.errors(stretch, branches)
        sizes = np.abs(signed)
        if leeway:
            reverses = _reverses(meter, dynamics, stretch, branches, signed, leeway.moves)
            sizes = np.where(reverses, np.minimum(sizes, leeway.share), sizes)
        return stretch, branches, sizes

    def measurements() -> Iterator[Callable[[], tuple[Stretch, Branches, Floats]]]:
        for stretch in ergodic_stretches(dynamics, (seed, _STREAM), SPACING, rounds):
            levels = dynamics.levels(stretch.after)
            rule = dynamics.law.rule(levels, node_budget, random if randomised else None)
            yield partial(measured, stretch, rule)

    try:
        with np.errstate(all="ignore"):
            for stretch, branches, sizes in spare_cores.pipelined(measurements()):
                observe(stretch, branches)
                paths, lost = stretch.paths, branches.lost.sum(1)
                errors.append(sizes[:, ~paths.failed[-2:].any(0)])
                shares.append((paths.failed.mean(), paths.outside.mean(), lost.mean()))
                undefined.append((~np.isfinite(paths.levels)).mean((0, 2)))
    except cut_short:
        if not errors:
            raise
    found = np.nan_to_num(np.hstack(errors), nan=1.0, posinf=1.0)
    if not found.size:
        found = np.ones((len(found), 1))
    forward = [equation.residual.lead > 0 for equation in model.equations]
    pooled = (found[forward] if any(forward) else found).reshape(1, -1)
    failed, outside, unsolved = map(float, np.mean(shares, axis=0))
    return Accuracy(
        table=summary(found),
        pooled=summary(pooled)[0],
        failed_share=failed,
        outside_share=outside,
        unsolved_mass=unsolved,
        undefined=np.mean(undefined, axis=0),
        states=len(errors) * len(lost),
    )


def _reverses(
    meter: "Meter",
    dynamics: Dynamics,
    stretch: Stretch,
    branches: Branches,
    signed: Float[Floats, "equation path"],
    moves: Float[Floats, "choice variable"],
) -> Bool[Array, "equation path"]:
    found = np.zeros(signed.shape, bool)
    for move in (*moves, *-moves):
        ahead = dynamics.branch(stretch.after + move[:, None], branches.shocks)
        beside = branches._replace(weights=branches.weights * ~ahead.failed, levels=ahead.levels)
        found |= signed * meter.errors(stretch, beside) < 0
    return found


def summary(
    errors: Float[Floats, "equation state"], weights: Float[Floats, " state"] | None = None
) -> Float[Floats, "equation 3"]:
    """Each equation's `COLUMNS`."""
    if weights is None:
        tail = np.quantile(errors, 0.999, axis=1)
    else:
        tail = np.quantile(errors, 0.999, axis=1, weights=weights, method="inverted_cdf")
    columns = [np.average(errors, 1, weights), tail, errors.max(1)]
    return np.asarray(np.log10(np.maximum(np.column_stack(columns), _ROUNDING)))


@lru_cache(maxsize=16)
def _terms(model: Model) -> tuple[list[Expr], Int[Array, " equation"]]:
    """Of all equations, and where each equation's begin."""
    terms = [additive_terms(equation.residual) for equation in model.equations]
    return [term for group in terms for term in group], np.cumsum([0, *map(len, terms)])[:-1]


class Meter:
    def __init__(self, model: Model, economy: Economy) -> None:
        self._model, self._economy = model, economy
        self._terms, self._starts = _terms(model)
        # Where all of an equation's terms vanish, rounding would count as an error of 100%.
        rest = at_rest_values(model, economy)
        ones = {s: value or float(s.kind is Kind.VARIABLE) for s, value in rest.items()}
        self._sizes = magnitudes(model)
        both = {s: np.array([rest[s], ones[s]]) for s in rest}
        usual, fallback = evaluate_stacked(self._sizes, both).T
        self._floor = _LEAST_SIZE * np.nan_to_num(
            np.where(usual > _VANISHED * fallback, usual, fallback)
        )

    def errors(self, stretch: Stretch, branches: Branches) -> Float[Floats, "equation path"]:
        """With their signs, in the stretch's last period."""
        before, now = stretch.paths.levels[-2:, :, :, None]
        shocks = stretch.shocks[-1, :, :, None]
        values = bind(self._model, self._economy, before, now, branches.levels, shocks)
        terms = np.array([branches.mean(term) for term in evaluate(self._terms, values)])
        residuals = np.add.reduceat(terms, self._starts)
        for row, equation in enumerate(self._model.equations):
            lower, upper = (np.ravel(x) for x in at_bounds(equation, values))
            residuals[row] = np.where(lower, np.minimum(residuals[row], 0), residuals[row])
            residuals[row] = np.where(upper, np.maximum(residuals[row], 0), residuals[row])
        sizes = np.array([branches.mean(size) for size in evaluate(self._sizes, values)])
        errors = residuals / np.maximum(sizes, self._floor[:, None] + 1e-300)
        # A solved period leaves only reported variables undefined, and those have no error.
        for row, equation in enumerate(
            self._model.equations if not np.isfinite(errors).all() else ()
        ):
            known = (values[s] for s in equation.residual.dated if s.shift < 1)
            errors[row, ~np.isfinite(sum(known, np.zeros_like(now[0])))[:, 0]] = 0
        return np.asarray(errors)
