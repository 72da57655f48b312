"""Solve a period cheaply, by Newton steps that reuse one linearisation for many nearby points.

This is the chord method, x <- x - inv(J) F(x), with J the Jacobian at another point. A secant along
the last move corrects each step, and the bounds are met in the linearised conditions.

In a large model a Jacobian costs as much as many steps. Whatever these steps leave unsolved
goes to `solve_period`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from saddlepath_kernels.parameterised_expectations.period.linearisation import Tangent
from saddlepath_kernels.parameterised_expectations.period.newton import (
    Period,
    all_unknowns,
    bind_point,
    signs_hold,
)
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem
from saddlepath_kernels.runtime.compilation import Array, keep
from saddlepath_kernels.runtime.programs import inlined, stacked

_ROUNDING = 5e-5  # of an unknown's scale: what steep expectations in single precision leave
# These are only chosen, and tried on interbank_default.
_LEAST_SECANT, _MOST_SECANT = -2, 0.8  # the range of a step's correction
_SHRINKING = 0.4  # of a step that is refused
_REGIME_PASSES = 2  # over the conditions, each of which moves the others


class ChordLimits(NamedTuple):
    tolerance: float  # on the length of the next step, in scaled unknowns
    steps: Array
    stragglers: int  # stop once no more points than this are unsolved


class _Search(NamedTuple):
    point: Float[Array, "unknown point"]
    step: Float[Array, "unknown point"]
    residuals: Float[Array, "condition point"]  # after the step, to first order
    size: Float[Array, " point"]
    move: Float[Array, "unknown point"]
    length: Float[Array, " point"]
    count: Int[Array, ""]


def chord_steps(
    system: PeriodSystem,
    period: Period,
    tangent: Tangent,
    safe: Float[Array, "unknown point"],
    guess: Float[Array, "unknown point"],
    effort: ChordLimits,
) -> tuple[Float[Array, "unknown point"], Float[Array, " point"]]:
    """The unknowns, and the size of their last step. Consecutive points share a tangent.

    `safe` is a point to fall back towards where the equations are undefined at `guess`.
    """
    columns, dtype = np.array(system.reduced.columns, int), tangent.response.dtype
    row_scale, scale = (x[:, None] for x in system.reduced_scales(period.setting))

    def search(state: _Search) -> _Search:
        trial = keep(state.point + scale * state.move)
        values, _ = bind_point(system, period, trial, range(0))
        functions = stacked(inlined(system.reduced.functions, values), trial.shape[1])
        scaled = keep((functions / row_scale).astype(dtype))
        step, residuals, breach = _step(system, tangent, scaled)
        size = jnp.sqrt((step * step).sum(0)) + breach
        better = keep(signs_hold(system, period.setting, values, len(size)) & (size < state.size))
        # A secant along the last move makes up for much of the tangent's error.
        change = step - state.step
        secant = (change * step).sum(0) / ((change * change).sum(0) + 1e-30)
        secant = keep(
            jnp.where(jnp.isfinite(state.size), jnp.clip(secant, _LEAST_SECANT, _MOST_SECANT), 0)
        )
        length = jnp.where(better, 1, _SHRINKING * state.length)
        return _Search(
            point=jnp.where(better, trial, state.point),
            step=jnp.where(better, step, state.step),
            residuals=jnp.where(better, residuals, state.residuals),
            size=jnp.where(better, size, state.size),
            move=jnp.where(better, step - secant * (state.move + change), length * state.step),
            length=length,
            count=state.count + 1,
        )

    def unfinished(state: _Search) -> Array:
        return (state.count < effort.steps) & (
            (state.size > effort.tolerance).sum() > effort.stragglers
        )

    move = ((guess[columns] - safe[columns]) / scale).astype(dtype)
    ones = jnp.ones(guess.shape[1], dtype)
    residuals = jnp.zeros((tangent.held.shape[1], len(ones)), dtype)
    first = _Search(safe[columns], move, residuals, jnp.inf * ones, move, ones, jnp.array(0))
    # Formulas may give every unknown.
    found = (
        lax.while_loop(unfinished, search, first) if len(columns) else first._replace(size=0 * ones)
    )
    point = found.point + scale * jnp.where(found.size < effort.tolerance, found.step, 0)
    error = effort.tolerance + _ROUNDING
    unknowns = keep(all_unknowns(system, period, keep(point), error, found.residuals))
    return unknowns, jnp.where(system.defined(unknowns), found.size, jnp.inf)


def _step(
    system: PeriodSystem, tangent: Tangent, functions: Float[Array, "function point"]
) -> tuple[Float[Array, "unknown point"], Float[Array, "condition point"], Array]:
    """The step that solves the linearised conditions, their residuals, and its breach of them."""
    count, groups = len(system.reduced.columns), len(tangent.held)

    def grouped(x: Array) -> Array:
        return x.reshape(len(x), groups, -1).swapaxes(0, 1)

    def flat(x: Array) -> Array:
        return keep(x.swapaxes(0, 1).reshape(x.shape[1], -1))

    response = tangent.response @ grouped(functions[:count])
    if not system.limits:
        return flat(response), functions[:0], 0.0
    watched = start = response[:, count:] + grouped(system.watched(functions, 1.0))
    own = [jnp.diagonal(x, axis1=1, axis2=2)[:, :, None] for x in jnp.split(tangent.coupling, 3, 1)]
    moves = 0.0
    for _ in range(_REGIME_PASSES):
        moves = keep(moves + _each_alone(jnp.split(watched, 3, 1), own, tangent.held[:, :, None]))
        watched = start + tangent.coupling @ moves
    residual, lower, upper = jnp.split(watched, 3, 1)
    breach = jnp.abs(jnp.clip(residual, -upper, lower)).sum(1).ravel()
    return flat(response[:, :count] + tangent.freedom @ moves), flat(residual), breach


def _each_alone(
    values: list[Float[Array, "group condition point"]],
    slopes: list[Float[Array, "group condition 1"]],
    held: Int[Array, "group condition 1"],
) -> Float[Array, "group condition point"]:
    """The move that satisfies each condition, were the others to stand still.

    Where two regimes would do, it stays in the tangent's.
    """
    residual, lower, upper = values
    to_zero, to_lower, to_upper = (-x / slope for x, slope in zip(values, slopes, strict=True))
    stays_low = (held > 0) & (residual + slopes[0] * to_lower >= 0)
    stays_high = (held < 0) & (residual + slopes[0] * to_upper <= 0)
    low = stays_low | (~stays_high & (lower + slopes[1] * to_zero < 0))
    high = stays_high | (upper + slopes[2] * to_zero < 0)
    return jnp.where(low, to_lower, jnp.where(high, to_upper, to_zero))
