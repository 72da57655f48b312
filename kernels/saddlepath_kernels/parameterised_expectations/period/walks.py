"""Compiled loops that move many paths of a large model on, and branch them at next period's shocks.

A *row* is one period of `LANES` paths. One call solves a block of rows, each of which follows the
row before or has a start of its own.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from saddlepath_kernels.approximation.regression import Regression
from saddlepath_kernels.parameterised_expectations.period.chord import ChordLimits, chord_steps
from saddlepath_kernels.parameterised_expectations.period.linearisation import Sensitivity, Tangent
from saddlepath_kernels.parameterised_expectations.period.newton import Period
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.runtime import compilation
from saddlepath_kernels.runtime.compilation import Array, keep, take
from saddlepath_kernels.runtime.programs import inlined, stacked

LANES = 128  # stored solutions hold this many paths, so it is part of their format
_GROUP = 32  # paths whose nodes are solved together: their network's layers then fit a cache
# These were only tuned, on interbank_default.
_ROUGH = ChordLimits(tolerance=1e-2, steps=8, stragglers=1)
_STEPS, _FRESH_TANGENTS = 10, 3
_COASTING_STEPS = 16  # with an old tangent; a new one costs about thirty
_STRAGGLING_NODES = 0.02  # of a group: they get tangents of their own

# The paths' levels and end-of-period states.
Ends = tuple[Float[Array, "*row variable path"], Float[Array, "*row state path"]]


class Known(IntEnum):
    """What a row's `levels` hold."""

    NOTHING = 0
    GUESS = 1
    SOLUTION = 2


class Rows(NamedTuple):
    # Whether it starts where the row before ends, and not from `before`.
    follows: Bool[Array, " *row"]
    goes_on: Bool[Array, " *row"]  # its paths began in an earlier row, perhaps of another block
    before: Ends
    shocks: Float[Array, "*row shock path"]
    known: Int[Array, " *row"]
    levels: Float[Array, "*row variable path"]
    solved: Bool[Array, "*row path"]  # where the levels are a solution, if they are known to be one


class Points(NamedTuple):
    levels: Float[Array, "*row variable point"]
    state: Array  # [*row, state, point], or None after a `branch`
    integrands: Float[Array, "*row expectation point"]
    solved: Bool[Array, "*row point"]

    @property
    def ends(self) -> Ends:
        return self.levels, self.state


class Walk(NamedTuple):
    """Solved rows. Each array has the row as its first axis."""

    before: Ends
    shocks: Float[Array, "*row shock path"]
    points: Points
    tangent: Tangent
    sensitivity: Sensitivity
    fenced: Bool[Array, "*row path"]  # it passed the fence, and so counts as unsolved


class Givens(NamedTuple):
    """What stays the same in all rows."""

    setting: Setting
    regression: Regression
    impact: Float[Array, "unknown shock"]  # a rough response, for first guesses
    rest: tuple[Float[Array, " variable"], Float[Array, " state"]]  # the ends of one path
    fence: Float[Array, "2 state 1"]  # the least and the greatest states that a path may reach


Linearise = Callable[..., tuple[Tangent, Sensitivity]]


def blank_walk(linearise: Linearise, givens: Givens, rows: int) -> Walk:
    ends = np.zeros((len(givens.rest[0]), LANES)), np.zeros((len(givens.rest[1]), LANES))
    shocks = np.zeros((givens.impact.shape[1], LANES))
    points = Points(*ends, np.zeros((len(givens.regression.level), LANES)), np.zeros(LANES, bool))
    with jax.enable_x64():
        tangent, sensitivity = jax.eval_shape(linearise, *givens[:2], ends, shocks, ends[0])
        row = Walk(ends, shocks, points, tangent, sensitivity, points.solved)
        walk: Walk = jax.device_put(
            jax.tree.map(lambda x: np.zeros((rows, *x.shape), x.dtype), row)
        )
    return walk


def walk(
    system: PeriodSystem,
    linearise: Linearise,
    givens: Givens,
    rows: Rows,
    found: Walk,
    span: tuple[Int[Array, ""], Int[Array, ""]],
    tolerance: Float[Array, ""],
    stops: Bool[Array, ""],
    coasts: Bool[Array, ""],
) -> tuple[Walk, Int[Array, ""]]:
    """Solve the rows in `span`, and say which is the first that is not done.

    If it `stops`, it does so at a row that leaves some path unsolved, for the exact search to take
    up. Otherwise such a path goes on from the steady state, but for its exogenous processes.
    So does one that passes the fence.

    If it `coasts`, a row keeps the last one's tangents and sensitivities as long as they solve it.
    """
    endogenous = np.isin(np.arange(len(givens.rest[0])), system.unknown_rows), ~system.is_driver

    def one_row(carry: tuple[Walk, Array, Array]) -> tuple[Walk, Array, Array]:
        found, index, _ = carry
        row, last = take(rows, index), take(found, jnp.maximum(index - 1, 0))
        before = jax.tree.map(partial(jnp.where, row.follows), last.points.ends, row.before)
        row = row._replace(before=before)
        new = _solved(system, linearise, givens, row, last, tolerance, coasts)
        stopped = stops & ~new.points.solved.all() & (row.known != Known.SOLUTION)
        solved = new.points.solved & (stopped | ~new.fenced)
        levels, state = (
            jnp.where(solved | stopped | ~moves[:, None], x, rest[:, None])
            for x, rest, moves in zip(new.points.ends, givens.rest, endogenous, strict=True)
        )
        new = new._replace(points=new.points._replace(levels=levels, state=state, solved=solved))
        found = jax.tree.map(lambda old, x: old.at[index].set(x), found, keep(new))
        return found, index + ~stopped, stopped

    first = found, span[0], jnp.array(False)
    found, index, _ = lax.while_loop(lambda x: (x[1] < span[1]) & ~x[2], one_row, first)
    return found, index


def _solved(
    system: PeriodSystem,
    linearise: Linearise,
    givens: Givens,
    row: Rows,
    last: Walk,
    tolerance: Float[Array, ""],
    coasts: Bool[Array, ""],
) -> Walk:
    """Rough steps with the last row's tangent, and then exact ones with fresh tangents.

    They share one loop, because each copy of the equations takes seconds to compile.
    """
    is_given = row.known == Known.SOLUTION

    def attempt(carry: tuple[Array, Points, Array]) -> tuple[Array, Points, Array]:
        count, points, linear = carry
        rough, levels = count == 0, points.levels
        linear = lax.cond(
            rough & row.follows,
            lambda: linear,
            lambda: linearise(*givens[:2], row.before, ~rough * row.shocks, levels),
        )
        exact = ChordLimits(tolerance, jnp.where(rough, _COASTING_STEPS, _STEPS * ~is_given), 0)
        limits = jax.tree.map(partial(jnp.where, rough & ~coasts), _ROUGH, exact)
        shift = rough * (givens.impact @ row.shocks)
        points = _by_chords(
            system, givens, row.before, row.shocks, linear[0], levels, shift, limits
        )
        solved = jnp.where(is_given, row.solved, points.solved & (coasts | ~rough))
        return count + 1, points._replace(solved=solved), linear

    def unfinished(carry: tuple[Array, Points, Array]) -> Array:
        return (carry[0] <= jnp.where(is_given, 1, _FRESH_TANGENTS)) & ~carry[1].solved.all()

    blind = row.known == Known.NOTHING
    guess = jnp.where(blind, row.before[0], row.levels)
    points = last.points._replace(levels=guess, solved=jnp.zeros(LANES, bool))
    first = (~blind).astype(int), points, (last.tangent, last.sensitivity)
    _, points, linear = lax.while_loop(unfinished, attempt, first)
    fenced = (
        points.solved & row.goes_on & _is_out(system, givens.fence, row.before[1], points.state)
    )
    return Walk(row.before, row.shocks, points, *linear, fenced)


def _is_out(
    system: PeriodSystem,
    fence: Float[Array, "2 state 1"],
    before: Float[Array, "state path"],
    now: Float[Array, "state path"],
) -> Bool[Array, " path"]:
    """Beyond the fence, with no rare shock to explain it."""
    was_out, is_out = ((x < fence[0]) | (x > fence[1]) for x in (before, now))
    return is_out.any(0) & ~(was_out | is_out)[np.flatnonzero(system.is_driver)].any(0)


def branch(
    system: PeriodSystem,
    givens: Givens,
    near: Walk,
    chosen: Int[Array, " row"],
    nodes: Float[Array, "shock path node"],
    count: Int[Array, ""],
    tolerance: Float[Array, ""],
) -> Points:
    """The first `count` of the `chosen` rows again, with their paths side by side, at `nodes`.

    All the nodes of a path share the tangent of its row. The points have no `state`.
    """
    width, groups = nodes.shape[2], LANES // _GROUP
    size = nodes.shape[1] * width
    limits = ChordLimits(tolerance, _STEPS, int(_STRAGGLING_NODES * _GROUP * width))

    def one_group(index: Array) -> Points:
        def some(x: Array, axis: int = -1) -> Array:
            start = [chosen[index // groups], *[0] * (x.ndim - 1)]
            sizes = [1, *x.shape[1:]]
            start[axis], sizes[axis] = index % groups * _GROUP, _GROUP
            return lax.dynamic_slice(x, start, sizes)[0]

        before, usual, levels = jax.tree.map(some, (near.before, near.shocks, near.points.levels))
        tangent = keep(jax.tree.map(partial(some, axis=1), near.tangent))
        shocks = lax.dynamic_slice_in_dim(nodes, index * _GROUP, _GROUP, 1)
        flat = len(nodes), _GROUP * width
        shift = givens.impact @ (shocks - usual[:, :, None]).reshape(flat)
        given = keep((before, shocks.reshape(flat), tangent, levels, shift))
        return _by_chords(system, givens, *given, limits)._replace(state=None)

    if compilation.accelerator_bytes():  # there one wide step costs what a narrow one does
        wide = jax.vmap(one_group, out_axes=-2)(jnp.arange(len(chosen) * groups))
        points: Points = jax.tree.map(lambda x: x.reshape(*x.shape[:-2], size), wide)
        return points

    def record(index: Array, found: Points) -> Points:
        place = partial(
            lax.dynamic_update_slice_in_dim, start_index=index * _GROUP * width, axis=-1
        )
        updated: Points = jax.tree.map(place, found, keep(one_group(index)))
        return updated

    levels, integrands = (
        jnp.zeros((x.shape[1], size)) for x in (near.points.levels, near.points.integrands)
    )
    blank = Points(levels, None, integrands, jnp.zeros(size, bool))
    points = lax.fori_loop(0, count * groups, record, blank)
    return points


def _by_chords(
    system: PeriodSystem,
    givens: Givens,
    before: Ends,
    shocks: Float[Array, "shock point"],
    tangent: Tangent,
    safe: Float[Array, "variable path"],
    shift: Float[Array, "unknown point"],
    limits: ChordLimits,
) -> Points:
    """`shocks` and `shift` have several consecutive points for each path."""
    setting, count = givens.setting, shocks.shape[1]
    spread = partial(jnp.repeat, repeats=count // safe.shape[1], axis=1)
    calm = keep(system.drivers_after(setting, before[0], jnp.zeros((len(shocks), 1))))
    drivers = spread(calm) + setting.from_shocks @ shocks
    lagged, drivers = keep((spread(before[0][system.lagged_rows]), drivers))
    period, safe = Period(setting, givens.regression, lagged, drivers), safe[system.unknown_rows]
    unknowns, size = chord_steps(
        system, period, tangent, spread(safe), spread(safe) + shift, limits
    )
    today = system.bind(setting.constants, lagged, drivers, unknowns)
    ahead = system.bind_ahead(setting.constants, spread(before[1]), drivers, unknowns)
    return Points(
        system.levels(setting, unknowns, drivers),
        stacked([today[s] for s in system.state], count),
        stacked(inlined(system.integrands, ahead), count),
        size < limits.tolerance,
    )
