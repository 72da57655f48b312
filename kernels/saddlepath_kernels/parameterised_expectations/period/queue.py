"""Solve many periods exactly, so that the few hard ones do not hold up the rest.

It takes seconds to compile, so one loop serves simulations, checks and grids of every size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int, Shaped

from saddlepath_kernels.parameterised_expectations.period.newton import (
    Expectations,
    Period,
    solve_period,
)
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.runtime.compilation import Array, keep

_PUT_OFF = 8  # up to one in so many of a chunk's points may be left for later


class Periods(NamedTuple):
    lagged: Float[Array, "lagged point"]
    drivers: Float[Array, "driver point"]
    guess: Float[Array, "unknown point"]
    skipped: Bool[Array, " point"]  # nothing waits for these


class Roots(NamedTuple):
    unknowns: Float[Array, "unknown point"]  # the steady state, where there is no solution
    solved: Bool[Array, " point"]
    lagged: Float[Array, "lagged point"]
    drivers: Float[Array, "driver point"]


class _Queue(NamedTuple):
    points: Int[Array, " place"]
    places: Int[Array, " point"]  # each one's last
    head: Int[Array, ""]
    tail: Int[Array, ""]
    results: Roots  # by place
    last: Roots  # of the last chunk


def solve_all(
    system: PeriodSystem,
    setting: Setting,
    approximation: Expectations,
    periods: Periods,
    width: int,
    count: Array,
    tolerance: Array,
    follows: Array = False,
) -> Roots:
    """The first `count` periods, in chunks of `width`.

    A hard point takes thirty times the steps of an easy one. So a chunk ends when few of its
    points are left, and those join the end of the queue, where they begin again side by side.

    If each chunk `follows` the last, it takes its lags and its guess from there, and its `drivers`
    are only the part that the shocks add. Nothing is put off then.
    """
    size = len(periods.skipped)
    room = size * _PUT_OFF // (_PUT_OFF - 1) + 2 * width

    def solve_chunk(queue: _Queue) -> _Queue:
        points, last = lax.dynamic_slice_in_dim(queue.points, queue.head, width), queue.last
        own = jax.tree.map(lambda x: _at(x, points), periods)
        carried = own._replace(
            lagged=last.unknowns[system.lagged_columns],
            drivers=own.drivers + setting.from_lags @ last.drivers[: setting.from_lags.shape[1]],
            guess=last.unknowns,
        )
        goes_on = follows & (queue.head > 0)
        chunk = keep(jax.tree.map(lambda x, y: jnp.where(goes_on, x, y), carried, own))
        idle = chunk.skipped | (queue.head + jnp.arange(width) >= queue.tail)
        may_wait = jnp.logical_not(follows) & (queue.head + width < queue.tail)
        period = Period(setting, approximation, chunk.lagged, chunk.drivers)
        unknowns, solved, put_off = solve_period(
            system, period, chunk.guess, tolerance, idle, may_wait * (width // _PUT_OFF)
        )
        found = keep(Roots(unknowns, solved & ~idle, chunk.lagged, chunk.drivers))
        later = jnp.where(put_off, queue.tail + put_off.cumsum(dtype=jnp.int32) - 1, room)
        return _Queue(
            points=queue.points.at[later].set(points, mode="drop"),
            places=queue.places.at[jnp.where(put_off, points, size)].set(later, mode="drop"),
            head=queue.head + width,
            tail=queue.tail + put_off.sum(dtype=jnp.int32),
            results=jax.tree.map(
                lambda old, new: lax.dynamic_update_slice_in_dim(old, new, queue.head, -1),
                queue.results,
                found,
            ),
            last=found,
        )

    def blank(points: int) -> Roots:
        like = Roots(periods.guess, periods.skipped, periods.lagged, periods.drivers)
        roots: Roots = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], points), x.dtype), like)
        return roots

    order = jnp.arange(room, dtype=jnp.int32).clip(max=count - 1)
    first = _Queue(order, order[:size], jnp.int32(0), jnp.int32(count), blank(room), blank(width))
    done = lax.while_loop(lambda queue: queue.head < queue.tail, solve_chunk, first)
    roots: Roots = jax.tree.map(lambda x: _at(x, done.places), done.results)
    return keep(roots)


def _at(
    values: Shaped[Array, "... place"], points: Int[Array, " point"]
) -> Shaped[Array, "... point"]:
    return values.at[..., points].get(mode="promise_in_bounds", wrap_negative_indices=False)
