"""Errors in the model's own equations, on a fresh simulation.

The check shares nothing with a solver but the solution: it averages each term as the file
writes it over next period's shocks.
"""

from typing import NamedTuple

import numpy as np

from saddlepath_kernels.analysis.bindings import at_rest_values, bind
from saddlepath_kernels.analysis.constraints import at_bounds
from saddlepath_kernels.analysis.dynamics import Dynamics, Stretch, ergodic_stretches
from saddlepath_kernels.compilation import Floats
from saddlepath_kernels.quadrature import Quadrature, active_columns, normal_rule
from saddlepath_models import Model
from saddlepath_models.graph.expressions import Kind, additive_terms, evaluate, evaluate_stacked

COLUMNS = ("mean_log10", "q999_log10", "max_log10")
_ROUNDING = 1e-16
_STREAM = 1  # keeps this simulation apart from the others with the same seed


class Accuracy(NamedTuple):
    table: Floats  # [equation, COLUMNS]
    failed_share: float  # of simulated periods
    outside_share: float
    unsolved_mass: float  # mean probability of a next period that has no solution


def measure_accuracy(
    model: Model, dynamics: Dynamics, node_budget: int, seed: int, rounds: int = 8
) -> Accuracy:
    """An error is an expected residual over its largest term, at `rounds * lanes` states."""
    factor = active_columns(dynamics.economy.shock_factor)
    nodes, weights = normal_rule(factor.shape[1], node_budget)
    meter = _Meter(model, dynamics, Quadrature(factor @ nodes, weights))
    errors, unsolved, failed, outside = [], [], [], []
    for stretch in ergodic_stretches(dynamics, (seed, _STREAM), 16, rounds):
        found, lost = meter.at_end_of(stretch)
        errors.append(found[:, ~stretch.paths.failed[-2:].any(0)])
        unsolved.append(lost.mean())
        failed.append(stretch.paths.failed.mean())
        outside.append(stretch.paths.outside.mean())
    pooled = np.nan_to_num(np.hstack(errors), nan=1.0, posinf=1.0)
    if not pooled.size:
        pooled = np.ones((len(pooled), 1))
    summary = np.column_stack([pooled.mean(1), np.quantile(pooled, 0.999, axis=1), pooled.max(1)])
    shares = (float(np.mean(x)) for x in (failed, outside, unsolved))
    return Accuracy(np.log10(np.maximum(summary, _ROUNDING)), *shares)


class _Meter:
    def __init__(self, model: Model, dynamics: Dynamics, rule: Quadrature) -> None:
        self._model, self._dynamics, self._rule = model, dynamics, rule
        terms = [additive_terms(equation.residual) for equation in model.equations]
        self._terms = [term for group in terms for term in group]
        self._starts = np.cumsum([0, *map(len, terms)])[:-1]
        # Where all of an equation's terms vanish, rounding would count as an error of 100%.
        rest = at_rest_values(model, dynamics.economy)
        ones = {s: value or float(s.kind is Kind.VARIABLE) for s, value in rest.items()}
        usual, fallback = (self._largest(evaluate_stacked(self._terms, x)) for x in (rest, ones))
        self._floor = 1e-7 * np.nan_to_num(np.where(usual > 1e-13 * fallback, usual, fallback))

    def _largest(self, terms: Floats) -> Floats:
        return np.maximum.reduceat(np.abs(terms), self._starts)

    def at_end_of(self, stretch: Stretch) -> tuple[Floats, Floats]:
        """Errors [equation, path] in the last period, and each path's unsolved probability."""
        nodes, weights = self._rule
        lanes, count = self._dynamics.lanes, len(weights)
        state = np.repeat(stretch.after, count, axis=-1)
        _, ahead = self._dynamics.advance(state, np.tile(nodes, lanes)[None])
        weight = weights * ~ahead.failed.reshape(lanes, count)
        solved = weight.sum(1)

        before, now = stretch.paths.levels[-2:, :, :, None]
        after = ahead.levels.reshape(-1, lanes, count)
        economy = self._dynamics.economy
        values = bind(self._model, economy, before, now, after, stretch.shocks[-1, :, :, None])
        with np.errstate(all="ignore"):
            terms = np.array(
                [
                    np.where(weight > 0, term * weight, 0).sum(1) / solved
                    for term in evaluate(self._terms, values)
                ]
            )
            residuals = np.add.reduceat(terms, self._starts)
            for row, equation in enumerate(self._model.equations):
                lower, upper = (np.ravel(x) for x in at_bounds(equation, values))
                residuals[row] = np.where(lower, np.minimum(residuals[row], 0), residuals[row])
                residuals[row] = np.where(upper, np.maximum(residuals[row], 0), residuals[row])
            scale = np.maximum(self._largest(terms), self._floor[:, None] + 1e-300)
            return np.abs(residuals) / scale, 1 - solved
