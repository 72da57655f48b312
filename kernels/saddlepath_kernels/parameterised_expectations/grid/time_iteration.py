"""Find the expectations that reproduce themselves, by time iteration with Anderson mixing."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from saddlepath_kernels.approximation import splines
from saddlepath_kernels.approximation.spline_fit import SplineFit, to_fitted
from saddlepath_kernels.parameterised_expectations.grid.sweep import Nodes, Swept, compiled_sweep
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.runtime.compilation import Array, keep, namespace

_MEMORY = 8  # sweeps that are mixed; only tuned, on the bundled models
_LEAST_SOLVED = 0.9  # of the periods, for a warm start to go on
PATIENCE, _SHORT_PATIENCE = 40, 4  # sweeps without progress
# The rest were only chosen.
_PROGRESS = 0.99  # of the least change so far
_WORSE_CHANGE, _WORSE_UNSOLVED = 3, 0.05  # times the last change; more probability than the best
_KNOWN, _SURE = 0.5, 0.999  # solved probability, to trust a mean and to trust its sign
_RIDGE = 1e-9  # the mixed sweeps' gaps are nearly collinear


class Odds(NamedTuple):
    transition: Float[Array, "sheet sheet"]
    weights: Float[Array, " shock"]


class Schedule(NamedTuple):
    # Each value's weight in the change, of unit length in all.
    relevance: Float[Array, "sheet node"]
    axes: tuple[splines.Axis, ...]
    tolerance: Array  # on the change
    enough: Array  # a change after which it is not worth waiting for progress
    most_sweeps: Array
    patience: Array = PATIENCE
    longest_leap: Array = None  # of a first step by `newton`, in logs or an expectation's scale


class Outcome(NamedTuple):
    approximation: SplineFit
    change: Array  # what one more sweep would alter, as a weighted root mean square
    unsolved: Array  # weighted probability of a next period that has no solution
    crossed: Bool[Array, " expectation"]  # it is fitted in logs, but has reached zero
    sweeps: Array
    unknowns: Array = None  # of the last sweep's periods, shaped as `Nodes`; only from `iterate`
    solved: Array = None


class Loop(NamedTuple):
    values: Float[Array, " value"]  # scaled, flat
    guess: Float[Array, "unknown point"]
    solved: Bool[Array, " point"]
    # The latest values of (sweep(x) - x) and of sweep(x), newest first.
    gaps: Float[Array, "sweep value"]
    images: Float[Array, "sweep value"]
    depth: Int[Array, ""]  # how many of those count
    best: Float[Array, " value"]
    best_change: Float[Array, ""]
    best_unsolved: Float[Array, ""]
    crossed: Bool[Array, " expectation"]
    stale: Int[Array, ""]
    sweeps: Int[Array, ""]
    leaps: Bool[Array, ""]  # whether the start is so near that `newton` helps


class Iteration:
    """Find Psi(s) = E[g(s, z', x') | s], where s is the end-of-period state.

    A sweep solves F(s, z', x', Psi_n(s')) = 0, with its bounds, after each node s and shock z',
    and sets Psi_{n+1}(s) to the mean of g. Sweeps are combined by Anderson mixing.

    The method is that of den Haan and Marcet (1990), on a grid; the mixing follows Walker and Ni
    (2011). It runs in a kernel or on the host, as its arrays do.
    """

    def __init__(
        self,
        setting: Setting,
        shape: SplineFit,
        start: Float[Array, "expectation sheet node"],
        nodes: Nodes,
        odds: Odds,
        schedule: Schedule,
        newton: Float[Array, "value value"] | None = None,
    ) -> None:
        """`start` holds the expectations at the nodes, and `shape` gives the domain, the sheets
        and the signs. `newton` multiplies each sweep's change."""
        self._shape, self._start, self._odds, self._schedule = shape, start, odds, schedule
        self._nodes, self._newton, self._xp = nodes, newton, namespace(start)
        units = self._xp.where(shape.sign == 0, setting.expectation_scale, 1)
        self._scale = units[:, None, None] / schedule.relevance

    def first(self) -> Loop:
        xp, guess = self._xp, self._nodes.flat().guess
        values = (to_fitted(self._shape.sign, self._start) / self._scale).ravel()
        history, zero, infinite = xp.zeros((_MEMORY, len(values))), xp.array(0), xp.array(np.inf)
        return Loop(
            values=values,
            guess=guess,
            solved=xp.ones(guess.shape[1], bool),
            gaps=history,
            images=history,
            depth=zero,
            best=values,
            best_change=infinite,
            best_unsolved=infinite,
            crossed=xp.zeros(len(self._start), bool),
            stale=zero,
            sweeps=zero,
            leaps=xp.array(False),
        )

    def unfinished(self, loop: Loop) -> Array:
        schedule = self._schedule
        is_near = loop.best_change < schedule.enough
        patience = self._xp.where(is_near, _SHORT_PATIENCE, schedule.patience)
        hopeful = (loop.stale < patience) & (loop.sweeps < schedule.most_sweeps)
        if self._newton is not None:  # failed searches are slow, and a careful solver comes next
            hopeful &= loop.solved.mean() > _LEAST_SOLVED
        return (loop.best_change > schedule.tolerance) & hopeful

    def step(self, sweep: Callable[[SplineFit, Nodes, Array], Swept], loop: Loop) -> Loop:
        # A failed search is slow, so it is repeated only in sweeps 1, 2, 4, 8 and so on.
        xp, hopeless = self._xp, ~loop.solved & (loop.sweeps & (loop.sweeps - 1) > 0)
        nodes = self._nodes.flat()._replace(guess=loop.guess)
        swept = sweep(self._fitted(loop.values), nodes, hopeless)
        image, unsolved, crossed, leaps = self._image(loop, swept)
        change = xp.linalg.norm(image - loop.values)
        gaps = xp.concatenate([(image - loop.values)[None], loop.gaps[:-1]])
        images = xp.concatenate([image[None], loop.images[:-1]])
        # A mixed step that made things much worse is undone, and the history with it.
        worse = (change > _WORSE_CHANGE * xp.linalg.norm(loop.gaps[0])) | (
            unsolved > loop.best_unsolved + _WORSE_UNSOLVED
        )
        undo = worse & (loop.depth > 1)
        depth = xp.where(undo, 0, xp.minimum(loop.depth + 1, _MEMORY))
        record = (change < loop.best_change) & ~undo
        return Loop(
            values=xp.where(undo, loop.images[0], _mix(gaps, images, depth)),
            guess=xp.where(undo, loop.guess, swept.unknowns),
            solved=xp.where(undo, loop.solved, swept.solved),
            gaps=gaps,
            images=images,
            depth=depth,
            best=xp.where(record, image, loop.best),
            best_change=xp.where(record, change, loop.best_change),
            best_unsolved=xp.where(record, unsolved, loop.best_unsolved),
            crossed=xp.where(record, crossed, loop.crossed),
            stale=xp.where(record & (change < _PROGRESS * loop.best_change), 0, loop.stale + 1),
            sweeps=xp.asarray(loop.sweeps + 1),
            leaps=leaps,
        )

    def outcome(self, loop: Loop) -> Outcome:
        """Of the best sweep, converged or not."""
        best = self._fitted(loop.best)
        return Outcome(best, loop.best_change, loop.best_unsolved, loop.crossed, loop.sweeps)

    def by_node(self, array: Array) -> Array:
        return array.reshape(*array.shape[:-1], *self._nodes.guess.shape[1:])

    def _fitted(self, values: Float[Array, " value"]) -> SplineFit:
        at_nodes = values.reshape(self._start.shape) * self._scale
        return self._shape._replace(coefficients=splines.interpolate(at_nodes, self._schedule.axes))

    def _image(self, loop: Loop, swept: Swept) -> tuple[Array, Array, Array, Array]:
        xp, sign, scale, schedule = self._xp, self._shape.sign, self._scale, self._schedule
        integrands, solved = map(self.by_node, (swept.integrands, swept.solved))
        mean, mass = _integrate(integrands, solved, self._odds)
        image = to_fitted(sign, mean)
        crossed = ((mass > _SURE) & (sign[:, None, None] * mean <= 0)).any((1, 2)) & (sign != 0)
        known = (mass > _KNOWN) & xp.isfinite(image).all(0)
        old = loop.values.reshape(self._start.shape) * scale
        knots = tuple(axis.from_values.shape[1] for axis in schedule.axes)
        image, leaps = _filled(xp.where(known, image, old), known, knots), loop.leaps
        if self._newton is not None:
            leap = old + (self._newton @ (image - old).ravel()).reshape(old.shape) - image
            size = xp.linalg.norm(leap / scale)
            leaps = xp.where(loop.sweeps == 0, size < schedule.longest_leap, leaps)
            image += leaps * leap
        unsolved = (xp.where(known, 1 - mass, 1) * schedule.relevance**2).sum()
        return (image / scale).ravel(), unsolved, crossed, leaps


def iterate(system: PeriodSystem, setting: Setting, *given: Any) -> Outcome:
    """A whole `Iteration` as one kernel, which repays its compilation over many draws."""
    iteration = Iteration(setting, *given)
    step = partial(iteration.step, partial(compiled_sweep, system, setting))
    last = lax.while_loop(iteration.unfinished, step, iteration.first())
    unknowns, solved = map(iteration.by_node, (last.guess, last.solved))
    return iteration.outcome(last)._replace(unknowns=unknowns, solved=solved)


def _integrate(
    integrands: Float[Array, "expectation origin node sheet shock"],
    solved: Bool[Array, "origin node sheet shock"],
    odds: Odds,
) -> tuple[Float[Array, "expectation sheet node"], Float[Array, "sheet node"]]:
    """The means, and the probability that was solved.

    A shock with no solution lies beyond the worst that has one, so it counts as that one. Leaving
    it out would make a state look safer the nearer it is to ruin.
    """
    xp = namespace(integrands)

    def expected(values: Array) -> Array:
        ahead = values @ odds.weights
        if solved.shape[0] == 1:
            return (ahead[..., 0, :, :] @ odds.transition.T).swapaxes(-2, -1)
        return xp.einsum("jk,...jnk->...jn", odds.transition, ahead)

    mass, partial_sum = expected(solved), expected(integrands)
    if xp is np and solved.all():
        return partial_sum, mass
    mean = partial_sum / mass
    highest = xp.where(solved, integrands, -np.inf).max((-2, -1))
    lowest = xp.where(solved, integrands, np.inf).min((-2, -1))
    extreme = xp.where(highest - mean > mean - lowest, highest, lowest)
    return partial_sum + expected(~solved) * extreme, mass


def _filled(
    values: Float[Array, "expectation sheet node"],
    known: Bool[Array, "sheet node"],
    knots: tuple[int, ...],
) -> Float[Array, "expectation sheet node"]:
    """Unknown nodes continue the known ones in straight lines, along the last axis first.

    Stale or flat values there would bend the splines around them.
    """
    shape, xp = values.shape, namespace(values)
    if xp is np and known.all():
        return values
    values, known = values.reshape(*shape[:2], *knots), known.reshape(1, shape[1], *knots)
    running_most = np.maximum.accumulate if xp is np else lax.cummax
    for axis in range(values.ndim - 1, 1, -1):
        count = values.shape[axis]
        place = np.arange(count, dtype=np.int32).reshape(-1, *[1] * (values.ndim - 1 - axis))
        before = running_most(xp.where(known, place, -1), axis)
        after = -xp.flip(running_most(xp.flip(xp.where(known, -place, -count), axis), axis), axis)
        first, last = after.min(axis, keepdims=True), before.max(axis, keepdims=True)
        second = xp.where(after > first, after, count).min(axis, keepdims=True)
        next_last = xp.where(before < last, before, -1).max(axis, keepdims=True)
        left = xp.where(before < 0, first, xp.where(after == count, next_last, before))
        right = xp.where(before < 0, second, xp.where(after == count, last, after))
        low, high = (
            xp.take_along_axis(values, x.clip(0, count - 1), axis) for x in keep((left, right))
        )
        line = low + (high - low) * (place - left) / xp.maximum(right - left, 1)
        values = keep(xp.where(known | (first >= last), values, line))
        known = known | (first < last)
    return values.reshape(shape)


def _mix(
    gaps: Float[Array, "sweep value"], images: Float[Array, "sweep value"], depth: Int[Array, ""]
) -> Float[Array, " value"]:
    """The combination of recent images whose combined gap is least."""
    xp = namespace(gaps)
    active = (xp.arange(1, len(gaps)) < depth)[:, None]
    differences = xp.where(active, gaps[0] - gaps[1:], 0)
    gram = differences @ differences.T
    ridge = xp.diag(_RIDGE * gram.diagonal() + 1e-300)
    weights = xp.nan_to_num(xp.linalg.solve(gram + ridge, differences @ gaps[0]))
    return images[0] - weights @ xp.where(active, images[0] - images[1:], 0)
