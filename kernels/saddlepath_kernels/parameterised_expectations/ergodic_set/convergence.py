"""Sum up what a simulation of a candidate solution found."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.analysis.symbol_values import bind
from saddlepath_kernels.parameterised_expectations.dynamics import persistence
from saddlepath_kernels.parameterised_expectations.ergodic_set.residual_paths import (
    ResidualPaths,
    amplification,
    tamed,
    typical_carry,
)
from saddlepath_kernels.parameterised_expectations.ergodic_set.simulation import Exploration
from saddlepath_kernels.parameterised_expectations.inspection import lasting_bias
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.runtime.compilation import Floats, take
from saddlepath_models.graph.expressions import evaluate_stacked
from saddlepath_models.graph.magnitudes import magnitudes

_PERIODS = 16  # of each path, over which the equations' sizes are averaged
# Floors under an equation's size and a state's spread, as shares of their scales; only chosen.
_LEAST_SIZE, _LEAST_SPREAD = 1e-7, 1e-4
GAP_OUTLIER = 20  # the multiple at which a survey's gaps are `tamed`; only chosen


class Convergence(NamedTuple):
    scale: float  # of the shocks
    error: float  # about the worst equation's mean
    bias: float  # the largest lasting error that is beyond doubt, in standard deviations
    drift: float  # of the states since the last survey, in standard deviations
    persistence: float
    failed_share: float
    fenced_share: float  # of the periods
    importance: Float[Floats, "equation expectation"]  # the relative errors that a gap causes
    pull: Float[Floats, "lagged expectation"]  # on the stocks, in their usual changes
    failed_beside: float = 0.0  # the `failed_share` of the trails beside the paths


def sum_up(
    problem: Problem,
    found: Exploration,
    scale: float,
    last: ResidualPaths | None,
) -> Convergence:
    system, model, trail = problem.system, problem.system.space.model, found.trail
    levels = found.levels[:, : _PERIODS + 2]
    inner, walk = slice(1, levels.shape[1] - 1), take(found.walk, slice(levels.shape[1] - 2))
    shocks = walk.shocks.swapaxes(0, 1)
    values = bind(model, problem.economy, levels[:, :-2], levels[:, inner], levels[:, 2:], shocks)

    def mean(x: Floats) -> Floats:
        """Over [period, path], which a failed period must not spoil."""
        usable = np.nan_to_num(x[trail.usable[inner]], posinf=0, neginf=0)
        return np.asarray(usable.sum(0) / max(len(usable), 1))

    sizes = [magnitudes(model)[system.space.rows[row]] for row in system.forward_rows]
    largest = np.array([mean(x) for x in evaluate_stacked(sizes, values)])
    floor = _LEAST_SIZE * problem.setting.equation_scale[system.forward_rows]
    units = found.units.forms.units(found.units.values[: len(walk.shocks)])
    pushes, effects = (mean(units.of_slopes(x)) for x in walk.sensitivity[:2])
    importance = pushes / np.maximum(largest, floor)[:, None]

    gaps, amplifier = tamed(trail.gaps, GAP_OUTLIER), amplification(typical_carry([trail.carry]))
    unknowns = levels[system.unknown_rows].reshape(len(system.unknowns), -1)
    bias = lasting_bias(problem, gaps.mean(1).T, effects @ amplifier, unknowns.T)
    stocks = system.lagged_columns[~system.reported[system.lagged_columns]]
    changes = np.diff(found.levels[system.unknown_rows[stocks]], axis=1)
    usual = np.maximum(changes.std((1, 2)), _LEAST_SPREAD * problem.setting.unknown_scale[stocks])
    return Convergence(
        scale=scale,
        error=float(np.abs(np.tensordot(importance, gaps, 1)).mean((1, 2)).max(initial=0)),
        bias=bias.size - 2 * bias.standard_error,
        drift=_drift(last.states, trail.states, problem.guess.state_scale) if last else 0.0,
        persistence=persistence(trail.states.swapaxes(0, 1), problem.guess.state_scale),
        failed_share=found.failed_share,
        fenced_share=float(found.walk.fenced.mean()),
        importance=importance,
        pull=effects[stocks] / usual[:, None],
    )


def _drift(
    before: Float[Floats, "state _ path"],
    now: Float[Floats, "state _ path"],
    scale: Float[Floats, " state"],
) -> float:
    means, spreads = ([how(x, (1, 2)) for x in (before, now)] for how in (np.mean, np.std))
    moved = np.abs(means[1] - means[0]) + np.abs(spreads[1] - spreads[0])
    return float((moved / np.maximum(np.minimum(*spreads), _LEAST_SPREAD * scale)).max(initial=0))
