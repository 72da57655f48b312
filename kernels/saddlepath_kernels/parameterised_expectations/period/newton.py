"""Solve one period's equations and complementarity conditions exactly, at many points at once.

Arrays have the point as their last axis, so that each operation runs over a long vector.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from saddlepath_kernels.approximation.regression import Regression
from saddlepath_kernels.approximation.spline_fit import SplineFit
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.runtime.compilation import Array, keep
from saddlepath_kernels.runtime.programs import Sparse, inlined, stacked
from saddlepath_models.graph.expressions import Symbol

# The steps after which each of the three searches ends, and after which the second has arrived.
_BOLD_STEPS, _ARRIVAL, _TRACKING_STEPS, _MAX_STEPS = 24, 40, 45, 96
# The second's stages. The anchor solves the first only roughly, so that is taken twice. The next
# ones are short, since there is no secant yet to predict them.
_STRIDES = np.array([0, 0, 0.001, 0.004, 0.015, 0.05, *[0.093] * 10, 0])
_GAINS = np.divide(_STRIDES[1:], _STRIDES[:-1], out=np.zeros(16), where=_STRIDES[:-1] > 0)
_LONGEST_STEP = 0.5  # of any unknown's scale or size, in the first two
_ROUNDING = 1e-11  # of an unknown's scale: so near a bound, it is on it
_FEW_UNKNOWNS = 10  # up to here, one operation for each entry of a Jacobian is quickest
# The rest were only chosen.
_MOST_ELIMINATED = 20  # unknowns; the elimination is unrolled, so LAPACK takes larger systems
_ON_LIMIT = 1e-9  # of an unknown's scale: a guess so near a limit starts in its regime
_REFUTED = 10  # times the other errors: a regime's own condition that is off by more ends it
_ADVANCING_MERIT = 0.03  # below it, the careful search moves the givens on
_BACKTRACK, _SHORTEST = 0.4, 0.01  # of a step: after a refusal, and one that is never refused
_RADIUS_GROWTH = 1.2  # in a step that does not turn back
_LEAST_RADIUS, _LONGEST_LAST_STEP = 100, 1e3  # in tolerances

Expectations = SplineFit | Regression


class Period(NamedTuple):
    """All that is given when a period is solved."""

    setting: Setting
    approximation: Expectations
    lagged: Float[Array, "lagged point"]
    drivers: Float[Array, "driver point"]


def period_after(
    system: PeriodSystem,
    setting: Setting,
    approximation: Expectations,
    levels: Float[Array, "variable point"],
    shocks: Float[Array, "shock point"],
) -> Period:
    drivers = system.drivers_after(setting, levels, shocks)
    return Period(setting, approximation, levels[system.lagged_rows], keep(drivers))


class _Regime(NamedTuple):
    held: Bool[Array, "limit point"]  # whether the last step kept to it
    smooth: Bool[Array, ""]  # blend the regimes instead


class _Search(NamedTuple):
    point: Float[Array, "column point"]
    # The share of the way from the steady state to the period's states and drivers.
    reach: Float[Array, " point"]
    step: Float[Array, "column point"]
    length: Float[Array, " point"]
    merit: Float[Array, " point"]
    radius: Float[Array, " point"]  # the longest step that a state may take, in its scale
    tracked: Float[Array, "column point"]  # the second search's last solution on the way
    held: Bool[Array, "limit point"]
    done: Bool[Array, " point"]
    count: Int[Array, ""]


def solve_period(
    system: PeriodSystem,
    period: Period,
    guess: Float[Array, "unknown point"],
    tolerance: Array,
    skipped: Array = False,
    stragglers: Array = 0,
) -> tuple[Float[Array, "unknown point"], Bool[Array, " point"], Bool[Array, " point"]]:
    """The unknowns, whether they solve the period, and whether the search was cut short.

    Nothing waits for `skipped` points, or for the last `stragglers` among the others.

    Three searches follow each other, each for the points that are left:

    1. Whole Newton steps from the guess.
    2. The period's givens move from the steady state to their values in stages, and the
       solution is tracked with a secant predictor and a Newton corrector.
    3. A careful search from the steady state, which insists on progress but may jump a fold. It
       moves the givens as fast as the equations stay defined.
    """
    setting, columns = period.setting, np.array(system.reduced.columns, int)
    held = _held_at(system, period, guess)
    guess, ones = _carried_on(system, period, guess)[columns], jnp.ones(guess.shape[1])
    anchor, scale = setting.anchor[columns, None] * ones, setting.unknown_scale[columns, None]
    lagged_rest = setting.anchor[system.lagged_columns, None]
    is_state = np.array([[system.unknowns[column] in system.state] for column in columns], bool)
    at_rest = period._replace(lagged=lagged_rest * ones, drivers=0 * period.drivers)
    held_at_rest = _held_at(system, at_rest, setting.anchor[:, None] * ones)

    def search(state: _Search) -> _Search:
        careful, stage = state.count >= _TRACKING_STEPS, state.count - _BOLD_STEPS
        tracking = (stage >= 0) & (state.count < _ARRIVAL)
        advancing = careful & (state.reach < 1) & (state.merit < _ADVANCING_MERIT)
        left = jnp.where(careful, (1 - state.reach) * (1 - state.length * advancing), 0)
        left = jnp.where(tracking, jnp.asarray(1 - _STRIDES.cumsum()).clip(0)[stage], left)
        lagged = period.lagged + left * (lagged_rest - period.lagged)
        trial, lagged, drivers = keep(
            (state.point + state.length * state.step, lagged, period.drivers * (1 - left))
        )
        nearer = period._replace(lagged=lagged, drivers=drivers)
        regime = _Regime(state.held, careful)
        residual, jacobian, merit, held, valid = keep(_linearise(system, nearer, trial, regime))
        step = keep(-scale * _solve_small(jacobian, residual))
        usable = valid & jnp.isfinite(merit + sum(step))
        # Far off the grid, extrapolation makes roots of its own, and a bold step may land on one.
        unit = period.approximation.to_unit(end_state(system, nearer, trial), jnp)
        trusted = (left == 0) & (careful | (jnp.abs(unit - 0.5) < 1).all(0))
        # A search stuck at a jump or a kink moves on rather than shrink for ever.
        accepted = usable & (
            ~careful | advancing | (merit < state.merit) | (state.length < _SHORTEST)
        )
        accepted, solved = keep((accepted, usable & trusted & (merit < tolerance)))
        # The step from a solved point doubles its digits at no cost.
        final = trial + jnp.where(jnp.abs(step) < _LONGEST_LAST_STEP * tolerance * scale, step, 0)
        point = jnp.where(solved, final, jnp.where(accepted, trial, state.point))
        restart = ((stage == -1) | (state.count + 1 == _TRACKING_STEPS)) & ~solved
        lengths = jnp.abs(step) / jnp.maximum(scale, jnp.abs(trial))
        # Newton's method cycles across a cliff in the expectations. Halving the step at each turn
        # makes it bisect instead.
        move = is_state * state.length * state.step / jnp.maximum(scale, jnp.abs(trial))
        same = (state.count > 1) & ~tracking & (held == state.held).all(0)
        turned = (move * step / scale).sum(0) < 0
        radius = jnp.where(turned, 0.5 * jnp.abs(move).max(0), _RADIUS_GROWTH * state.radius)
        radius = jnp.where(
            same, radius.clip(_LEAST_RADIUS * tolerance, _LONGEST_STEP), _LONGEST_STEP
        )
        excess = (lengths / jnp.where(is_state, radius, _LONGEST_STEP)).max(0)
        step /= jnp.where(careful, 1, jnp.maximum(1, excess))
        tracked = trial + step
        step += jnp.where(tracking, jnp.asarray(_GAINS)[stage] * (tracked - state.tracked), 0)
        return _Search(
            point=jnp.where(state.done, state.point, jnp.where(restart, anchor, point)),
            reach=jnp.where(restart, 0, jnp.where(accepted, 1 - left, state.reach)),
            step=jnp.where(restart, 0, jnp.where(accepted, step, state.step)),
            length=jnp.where(accepted | restart, 1, _BACKTRACK * state.length),
            merit=jnp.where(restart, 0, jnp.where(accepted, merit, state.merit)),
            radius=jnp.where(accepted, radius, state.radius),
            tracked=jnp.where(accepted, tracked, state.tracked),
            held=jnp.where(restart, held_at_rest, jnp.where(accepted, held, state.held)),
            done=state.done | solved,
            count=state.count + 1,
        )

    def unfinished(state: _Search) -> Array:
        return (state.count < _MAX_STEPS) & ((~(state.done | skipped)).sum() > stragglers)

    # Reaching the guess as a step from the anchor lets an impossible guess be backed out of.
    found = _Search(
        point=anchor,
        reach=ones,
        step=guess - anchor,
        length=ones,
        merit=jnp.inf * ones,
        radius=ones,
        tracked=anchor,
        held=held,
        done=ones < 0,
        count=jnp.array(0),
    )
    found = lax.while_loop(unfinished, search, found) if len(columns) else found._replace(done=True)
    unknowns = keep(all_unknowns(system, period, found.point, tolerance))
    done = found.done & system.defined(unknowns)
    cut_short = jnp.logical_not(found.done | skipped) & (found.count < _MAX_STEPS) & (ones > 0)
    return jnp.where(done, unknowns, setting.anchor[:, None]), done, cut_short


def _carried_on(
    system: PeriodSystem, period: Period, guess: Float[Array, "unknown point"]
) -> Float[Array, "unknown point"]:
    """The guess with each stock moved by its law of motion, while flows and prices stay.

    An adjustment cost turns a small error in a stock into a large one in its price.
    """
    now = list(guess)
    for column, change in system.motions:
        values = system.bind(period.setting.constants, period.lagged, period.drivers, now)
        moved = now[column] + inlined([change], values)[0]
        now[column] = jnp.where(jnp.isfinite(moved), moved, now[column])
    return stacked(now, guess.shape[1])


def _held_at(
    system: PeriodSystem, period: Period, unknowns: Float[Array, "unknown point"]
) -> Bool[Array, "limit point"]:
    """Whether these unknowns are on each limit, or beyond it."""
    values = system.bind(period.setting.constants, period.lagged, period.drivers, unknowns)
    bounds = inlined([limit.value for limit in system.limits], values)
    gaps = [
        x.side * (unknowns[x.column] - bound) / period.setting.unknown_scale[x.column]
        for x, bound in zip(system.limits, bounds, strict=True)
    ]
    return stacked(gaps, unknowns.shape[1]) < _ON_LIMIT


def _givens(
    system: PeriodSystem, period: Period, point: Float[Array, "column point"]
) -> dict[Symbol, Array]:
    now: list[Array] = [None] * len(system.unknowns)
    for column, value in zip(system.reduced.columns, point, strict=True):
        now[column] = value
    return system.bind(period.setting.constants, period.lagged, period.drivers, now)


def end_state(
    system: PeriodSystem, period: Period, point: Float[Array, "column point"]
) -> Float[Array, "state point"]:
    values = _givens(system, period, point)
    return stacked([values[s] for s in system.state], point.shape[1])


def bind_point(
    system: PeriodSystem, period: Period, point: Float[Array, "column point"], sloped: range
) -> tuple[dict[Symbol, Array], list[Array]]:
    """Every symbol's value at a point, and the expectations' slopes in the states in `sloped`."""
    values = _givens(system, period, point)
    expected, slopes = keep(period.approximation(end_state(system, period, point), sloped))
    return values | dict(zip(system.expectations, expected, strict=True)), slopes


def all_unknowns(
    system: PeriodSystem,
    period: Period,
    point: Float[Array, "column point"],
    error: float,
    residuals: Float[Array, "condition point"] | None = None,
) -> Float[Array, "unknown point"]:
    """A variable whose bound holds, but for the solver's `error`, is put exactly on it.

    The conditions' scaled `residuals`, if they are known, may save evaluating the expectations.
    """
    reduced, values = system.reduced, bind_point(system, period, point, range(0))[0]
    rows = [reduced.rows.index(limit.row) for limit in system.limits]
    results = inlined([*reduced.results, *(reduced.functions[row] for row in rows)], values)
    unknowns, setting = results[: len(system.unknowns)], period.setting
    for index, (row, column, side, _) in enumerate(system.limits):
        bound, residual = results[len(unknowns) + index], results[len(reduced.results) + index]
        gap = side * (unknowns[column] - bound) / setting.unknown_scale[column]
        residual /= setting.equation_scale[row]
        if residuals is not None:
            residual = residuals[list(system.condition_rows[0]).index(rows[index])]
        held = jnp.minimum(error, side * residual)
        unknowns[column] = jnp.where(gap < jnp.maximum(held, _ROUNDING), bound, unknowns[column])
    for column in system.cornered:
        size = unknowns[column] / setting.unknown_scale[column]
        unknowns[column] = jnp.where((size > -error) & (size < _ROUNDING), 0, unknowns[column])
    found = stacked(unknowns, point.shape[1])
    values = system.bind(setting.constants, period.lagged, period.drivers, unknowns)
    for base in inlined(system.corner_bases, values):
        found = jnp.where(base < 0, jnp.nan, found)
    return found


def _linearise(
    system: PeriodSystem, period: Period, point: Float[Array, "column point"], regime: _Regime
) -> tuple[
    Float[Array, "column point"],
    Float[Array, "column column point"],
    Float[Array, " point"],
    Bool[Array, "limit point"],
    Bool[Array, " point"],
]:
    """The scaled residual to step on, and its slopes in the scaled unknowns. Then the size of the
    true residual, the limits that the step keeps to, and whether signs are as at rest."""
    setting, reduced = period.setting, system.reduced
    count, points = point.shape
    values, by_state = bind_point(system, period, point, system.sloped)
    row_scale, column_scale = system.reduced_scales(setting)
    functions = inlined(reduced.functions, values)
    residual = [function / scale for function, scale in zip(functions, row_scale, strict=True)]
    slopes = _total_slopes(system, inlined([*reduced.slopes.values()], values), by_state, points)
    rows = [x * column_scale[:, None] / scale for x, scale in zip(slopes, row_scale, strict=True)]
    residual, rows = keep((residual, rows))
    bounded = {reduced.rows.index(limit.row) for limit in system.limits}
    unrest = jnp.sqrt(sum((x * x for i, x in enumerate(residual[:count]) if i not in bounded), 0.0))
    true, held = list(residual), []
    for index, limit in enumerate(system.limits):
        row, gap = reduced.rows.index(limit.row), count + index
        a, b = limit.side * residual[gap], limit.side * residual[row]
        # Far from a solution of the other equations, a broken inequality says nothing. So the
        # regime changes only once it is broken by more, or once the other is nearly solved.
        own, other = (jnp.where(regime.held[index], *pair) for pair in ((a, b), (b, a)))
        refuted = (-other > unrest + jnp.abs(own)) | (own > _REFUTED * (unrest + jnp.abs(other)))
        held.append(regime.held[index] ^ refuted)
        value, by_gap, by_row = _both(a, b, held[-1], regime.smooth)
        residual[row], rows[row] = limit.side * value, by_gap * rows[gap] + by_row * rows[row]
        exact = limit.side * jnp.minimum(a, limit.side * true[row])
        true[row] = jnp.where(regime.smooth, residual[row], exact)

    merit = jnp.sqrt(sum(x * x for x in stacked(true[:count], points)))
    valid = signs_hold(system, setting, values, points)
    steps_on = stacked(residual[:count], points), jnp.stack(rows[:count])
    return *steps_on, merit, stacked(held, points) > 0, valid


def _total_slopes(
    system: PeriodSystem, partials: list[Array], by_state: Array, points: int
) -> Array:
    """[function][unknown, point], with the effects that pass through the expectations."""
    reduced, count = system.reduced, len(system.reduced.columns)
    if count > _FEW_UNKNOWNS:
        shape = len(reduced.functions), count + len(system.expectations)
        dense = Sparse(shape, list(reduced.slopes)).dense(stacked(partials, points))
        chained = jnp.einsum("fep,uep->fup", dense[:, count:], system.by_column(by_state, points))
        return dense[:, :count] + chained
    through = {system.state[i]: slope for i, slope in zip(system.sloped, by_state, strict=True)}
    slopes: list[list[Array]] = [[0.0] * count for _ in reduced.functions]
    for (row, argument), partial in zip(reduced.slopes, partials, strict=True):
        if argument < count:
            slopes[row][argument] += partial
            continue
        for j, column in enumerate(reduced.columns):
            if system.unknowns[column] in through:
                slopes[row][j] += partial * through[system.unknowns[column]][argument - count]
    return [stacked(row, points) for row in slopes]


def signs_hold(
    system: PeriodSystem, setting: Setting, values: dict[Symbol, Array], points: int
) -> Bool[Array, " point"]:
    valid = jnp.ones(points, bool)
    for guard, sign in zip(inlined(system.reduced.guards, values), setting.guard_sign, strict=True):
        valid &= ~(guard * sign < 0)
    return valid


def _both(
    a: Float[Array, " point"], b: Float[Array, " point"], held: Bool[Array, " point"], smooth: Array
) -> tuple[Float[Array, " point"], Float[Array, " point"], Float[Array, " point"]]:
    """A function that is zero when a, b >= 0 and a * b = 0, and its slopes.

    Picking a regime solves it in a few steps. Fischer and Burmeister's function is slower, but its
    square has no kink for a line search to stall at.
    """
    radius = jnp.sqrt(a * a + b * b + 1e-300)
    return (
        jnp.where(smooth, a + b - radius, jnp.where(held, a, b)),
        jnp.where(smooth, 1 - a / radius, held),
        jnp.where(smooth, 1 - b / radius, ~held),
    )


def _solve_small(
    matrix: Float[Array, "row row point"], vector: Float[Array, "row point"]
) -> Float[Array, "row point"]:
    """Gauss-Jordan with partial pivoting across all points; LAPACK would take them one by one."""
    count = len(vector)
    if count > _MOST_ELIMINATED:
        return jnp.linalg.solve(matrix.transpose(2, 0, 1), vector.T[:, :, None])[:, :, 0].T
    rows = jnp.arange(count)[:, None]
    table = keep(jnp.concatenate([matrix, vector[:, None]], axis=1))
    for column in range(count):
        sizes = jnp.abs(table[:, 0])
        pivot, best, chosen = table[column], sizes[column], jnp.full(vector.shape[1], column)
        for row in range(column + 1, count):
            larger = sizes[row] > best
            pivot, best = jnp.where(larger, table[row], pivot), jnp.maximum(best, sizes[row])
            chosen = jnp.where(larger, row, chosen)
        pivot, chosen = keep((pivot[1:] / pivot[0], chosen))
        swapped = jnp.where((rows == chosen)[:, None], table[column], table)
        reduced = swapped[:, 1:] - swapped[:, :1] * pivot
        table = keep(jnp.where((rows == column)[:, None], pivot, reduced))
    return table[:, 0]
