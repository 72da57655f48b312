"""Solve one period's equations and complementarity conditions exactly, at many points at once.

Arrays have the point as their last axis, so that each operation runs over a long vector.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from saddlepath_kernels.compilation import Array
from saddlepath_kernels.programs import Sparse, inlined
from saddlepath_kernels.projection.approximation import Approximation
from saddlepath_kernels.projection.system import PeriodSystem, Setting

_BOLD_STEPS = 8  # full Newton steps from the guess, before a careful search from the anchor
_MAX_STEPS = 60


class _Linearisation(NamedTuple):
    residual: Array
    jacobian: Array
    valid: Array
    lower: Array
    upper: Array


class _Search(NamedTuple):
    point: Array
    step: Array
    length: Array
    merit: Array
    done: Array
    count: Array


def solve_period(
    system: PeriodSystem,
    setting: Setting,
    approximation: Approximation,
    lagged: Array,
    drivers: Array,
    guess: Array,
    tolerance: float,
    skipped: Array = False,
) -> tuple[Array, Array]:
    """The unknowns, and whether they solve the period. Points in `skipped` get no careful search."""
    points = guess.shape[1]
    anchor = jnp.broadcast_to(setting.anchor[:, None], guess.shape)
    scale = setting.unknown_scale[:, None]

    def search(state: _Search) -> _Search:
        careful = state.count >= _BOLD_STEPS
        trial = state.point + state.length * state.step
        local = _linearise(system, setting, approximation, lagged, drivers, trial, careful)
        merit = jnp.sqrt((local.residual**2).sum(0))
        step = -scale * _solve_small(local.jacobian, local.residual)
        usable = local.valid & jnp.isfinite(merit) & jnp.isfinite(step).all(0)
        # A search stuck at a jump or a kink moves on rather than shrink for ever.
        accepted = usable & (~careful | (merit < state.merit) | (state.length < 0.01))
        solved = usable & (merit < tolerance)
        last_step = jnp.where(jnp.abs(step) < 1e3 * tolerance * scale, step, 0)
        final = _onto_bounds(system, setting, trial + last_step, local, tolerance)
        point = jnp.where(solved, final, jnp.where(accepted, trial, state.point))
        restart = (state.count + 1 == _BOLD_STEPS) & ~solved
        return _Search(
            point=jnp.where(state.done, state.point, jnp.where(restart, anchor, point)),
            step=jnp.where(restart, 0, jnp.where(accepted, step, state.step)),
            length=jnp.where(accepted | restart, 1, 0.4 * state.length),
            merit=jnp.where(restart, jnp.inf, jnp.where(accepted, merit, state.merit)),
            done=state.done | solved,
            count=state.count + 1,
        )

    def unfinished(state: _Search) -> Array:
        given_up = skipped & (state.count >= _BOLD_STEPS)
        return (state.count < _MAX_STEPS) & ~(state.done | given_up).all()

    # Reaching the guess as a step from the anchor lets an impossible guess be backed away from.
    ones = jnp.ones(points)
    first = _Search(anchor, guess - anchor, ones, jnp.inf * ones, ones < 0, jnp.array(0))
    last = lax.while_loop(unfinished, search, first)
    return jnp.where(last.done, last.point, anchor), last.done


def end_state(system: PeriodSystem, lagged: Array, drivers: Array, unknowns: Array) -> Array:
    symbols = [*system.lagged, *system.drivers, *system.unknowns]
    rows = jnp.array([symbols.index(s) for s in system.state], int)
    return jnp.concatenate([lagged, drivers, unknowns])[rows]


def _linearise(
    system: PeriodSystem,
    setting: Setting,
    approximation: Approximation,
    lagged: Array,
    drivers: Array,
    unknowns: Array,
    careful: Array,
) -> _Linearisation:
    """The scaled complementarity residual, and its slopes in the scaled unknowns."""
    count, points = unknowns.shape
    sloped = range(int(system.is_driver.sum()), len(system.state))
    expected, by_state = approximation(end_state(system, lagged, drivers, unknowns), sloped)
    values = system.bind(setting.constants, lagged, drivers, unknowns)
    values |= zip(system.expectations, lax.optimization_barrier(expected), strict=True)
    functions, slopes, guards = (
        inlined(group, values, points)
        for group in (system.functions, [*system.slopes.values()], [x for x, _ in system.guards])
    )
    shape = (len(functions), count + len(expected))
    dense = Sparse(shape, list(system.slopes)).dense(lax.optimization_barrier(slopes))
    columns = list(dense[:, :count].swapaxes(0, 1))
    for state, slope in zip(sloped, by_state, strict=True):
        if system.state[state] in system.unknowns:
            columns[system.unknowns.index(system.state[state])] += (dense[:, count:] * slope).sum(1)
    jacobian = jnp.stack(columns, 1) * setting.unknown_scale[:, None]

    residual = list(functions[:count] / setting.equation_scale[:, None])
    rows = list(jacobian[:count] / setting.equation_scale[:, None, None])
    pairs = len(system.bounded)
    for pair, (row, column) in enumerate(zip(system.bounded_rows, system.bounded, strict=True)):
        scale, own = setting.unknown_scale[column], jnp.eye(count)[column][:, None]
        for limit, sign in ((count + pairs + pair, -1), (count + pair, 1)):
            if abs(system.functions[limit].value or 0) != jnp.inf:
                gap = (unknowns[column] - functions[limit]) / scale
                value, on_gap, on_residual = _both(sign * gap, sign * residual[row], careful)
                residual[row] = sign * value
                rows[row] = on_gap * (own - jacobian[limit] / scale) + on_residual * rows[row]
    valid = ~(guards * setting.guard_sign[:, None] < 0).any(0)
    lower, upper = functions[count : count + pairs], functions[count + pairs :]
    return _Linearisation(jnp.stack(residual), jnp.stack(rows), valid, lower, upper)


def _both(a: Array, b: Array, smooth: Array) -> tuple[Array, Array, Array]:
    """A function that is zero when a, b >= 0 and a * b = 0, and its slopes.

    `min` finds the regime in a step or two. Fischer and Burmeister's is slower, but its square
    has no kink for a line search to stall at.
    """
    radius = jnp.sqrt(a * a + b * b + 1e-300)
    return (
        jnp.where(smooth, a + b - radius, jnp.minimum(a, b)),
        jnp.where(smooth, 1 - a / radius, a < b),
        jnp.where(smooth, 1 - b / radius, a >= b),
    )


def _onto_bounds(
    system: PeriodSystem, setting: Setting, point: Array, local: _Linearisation, tolerance: float
) -> Array:
    """Put a variable that is within the tolerance of a bound exactly on it."""
    rows = list(point)
    for column, lower, upper in zip(system.bounded, local.lower, local.upper, strict=True):
        near = 2 * tolerance * setting.unknown_scale[column]
        rows[column] = jnp.where(rows[column] < lower + near, lower, rows[column])
        rows[column] = jnp.where(rows[column] > upper - near, upper, rows[column])
    return jnp.stack(rows)


def _solve_small(matrix: Array, vector: Array) -> Array:
    """Gauss-Jordan with partial pivoting across all points; LAPACK would take them one by one."""
    count = len(vector)
    if count > 20:
        return jnp.linalg.solve(matrix.transpose(2, 0, 1), vector.T[:, :, None])[:, :, 0].T
    rows = jnp.arange(count)[:, None]
    table = jnp.concatenate([matrix, vector[:, None]], axis=1)
    for column in range(count):
        sizes = jnp.abs(table[:, 0])
        pivot, best, chosen = table[column], sizes[column], jnp.full(vector.shape[1], column)
        for row in range(column + 1, count):
            larger = sizes[row] > best
            pivot, best = jnp.where(larger, table[row], pivot), jnp.maximum(best, sizes[row])
            chosen = jnp.where(larger, row, chosen)
        pivot, chosen = lax.optimization_barrier((pivot[1:] / pivot[0], chosen))
        swapped = jnp.where((rows == chosen)[:, None], table[column], table)
        reduced = swapped[:, 1:] - swapped[:, :1] * pivot
        table = lax.optimization_barrier(jnp.where((rows == column)[:, None], pivot, reduced))
    return table[:, 0]
