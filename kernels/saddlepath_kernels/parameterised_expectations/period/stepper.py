"""Solve any number of rows by the compiled loops, and what those leave by the exact search."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from saddlepath_kernels.analysis.dynamics import BLOCK, Paths
from saddlepath_kernels.approximation.regression import Regression
from saddlepath_kernels.parameterised_expectations.period.linearisation import Linearisation
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem
from saddlepath_kernels.parameterised_expectations.period.walks import (
    LANES,
    Ends,
    Givens,
    Known,
    Points,
    Rows,
    Walk,
    blank_walk,
    branch,
    walk,
)
from saddlepath_kernels.runtime import spare_cores
from saddlepath_kernels.runtime.compilation import (
    Array,
    Floats,
    Kernel,
    accelerator_bytes,
    concatenated,
    take,
)
from saddlepath_kernels.runtime.memo import Memo

_PIECE, _PIECES = 1024, 32  # of the states at which expectations are fitted: a piece fits a cache
# That a block's tangents or nodes may take. Every call fills them all, however few rows it has.
_BLOCK_NUMBERS, _NUMBERS_ON_A_CORE = 2**24, 2**22
_FEW_UNKNOWNS = 16  # with more, a new tangent costs more than the steps that it saves
# Failed searches are slow. Past this many the rest count as failures too, as they cannot matter.
_SEARCH_RESERVE = 100
_HOPELESS_NODES = 0.02  # likewise for a share of the nodes, which is twice what a survey allows


class _Branched(NamedTuple):
    values: Float[Floats, "row point"]
    solved: Bool[Array, " point"]
    guesses: Float[Floats, "variable unsolved"]


class StepKernels:
    def __init__(self, system: PeriodSystem) -> None:
        self.system = system
        linearise = jax.jit(partial(Linearisation(system).after, dtype=np.float32), inline=True)
        self.walk = Kernel(partial(walk, system, linearise), hot=True, light=True)
        self.branch = Kernel(partial(branch, system), hot=True)
        self._fitted = Kernel(_fitted_in_pieces, hot=True)
        self._linearise, self._blank = linearise, Memo()
        self.rows = _rows_for(len(system.unknowns) * len(system.reduced.functions))
        self.coasts = len(system.reduced.columns) > _FEW_UNKNOWNS

    def blank(self, givens: Givens) -> Walk:
        return self._blank.get(None, partial(blank_walk, self._linearise, givens, self.rows))

    def fitted(
        self, regression: Regression, states: Float[Floats, "state point"]
    ) -> Float[Floats, "expectation point"]:
        size, found = _PIECE * _PIECES, []
        for some in np.hsplit(states, range(size, states.shape[1], size)):
            padded = np.empty((len(states), size))
            padded[:, : some.shape[1]], padded[:, some.shape[1] :] = some, some[:, :1]
            pieces = -(-some.shape[1] // _PIECE)
            found.append(self._fitted(regression, padded, pieces)[:, : some.shape[1]])
        return np.hstack(found)


def _fitted_in_pieces(
    regression: Regression, states: Float[Array, "state point"], pieces: Int[Array, ""]
) -> Float[Array, "expectation point"]:
    def record(piece: Array, found: Array) -> Array:
        values = regression.fitted(lax.dynamic_slice_in_dim(states, piece * _PIECE, _PIECE, 1))
        return lax.dynamic_update_slice_in_dim(found, values, piece * _PIECE, 1)

    return lax.fori_loop(0, pieces, record, jnp.zeros((len(regression.level), states.shape[1])))


def _rows_for(numbers_per_path: int) -> int:
    """A power of two, since stretches are."""
    numbers = _BLOCK_NUMBERS if accelerator_bytes() else _NUMBERS_ON_A_CORE
    rows = np.clip(numbers / (LANES * max(numbers_per_path, 1)), 1, BLOCK)
    return int(2 ** np.round(np.log2(rows)))


def trail(start: Ends, shocks: Float[Array, "row shock path"]) -> Rows:
    """Consecutive periods."""
    count = len(shocks)
    levels, states = (np.broadcast_to(x, (count, *x.shape)) for x in start)
    known, solved = np.full(count, Known.NOTHING), np.zeros((count, LANES), bool)
    later = np.arange(count) > 0
    return Rows(later, later, (levels, states), shocks, known, levels, solved)


def on_host(found: Walk, count: int) -> Walk:
    """The first rows, without the bulk of their tangents."""
    nothing = np.empty((*found.tangent.response.shape[:2], 0, found.tangent.response.shape[3]))
    light = found._replace(tangent=found.tangent._replace(response=nothing))
    rows: Walk = jax.tree.map(lambda x: np.asarray(x)[:count], light)
    return rows


class Stepper:
    def __init__(
        self,
        kernels: StepKernels,
        givens: Givens,
        search: Callable[[Floats, Floats, Floats], tuple[Floats, Paths]],
        checkpoint: Callable[[], None],
    ) -> None:
        self._kernels, self._search, self._checkpoint = kernels, search, checkpoint
        self._givens = givens._replace(regression=givens.regression.in_precision(np.float32))
        self._searches_left = _SEARCH_RESERVE

    def twin(self) -> "Stepper":
        """For another thread, since the searches that are left depend on the order of calls."""
        return Stepper(self._kernels, self._givens, self._search, self._checkpoint)

    def fence_in(self, fence: Float[Floats, "2 state 1"]) -> None:
        """A path that passes it begins again at the steady state."""
        self._givens = self._givens._replace(fence=fence)

    def fitted(
        self, states: Sequence[Float[Floats, "state ..."]]
    ) -> list[Float[Floats, "expectation ..."]]:
        sizes = [int(np.prod(x.shape[1:])) for x in states]
        flat = np.hstack([x.reshape(len(x), size) for x, size in zip(states, sizes, strict=True)])
        values = self._kernels.fitted(self._givens.regression, flat)
        parts = np.hsplit(values, np.cumsum(sizes)[:-1])
        return [x.reshape(len(x), *y.shape[1:]) for x, y in zip(parts, states, strict=True)]

    def walk(self, rows: Rows, tolerance: float) -> Walk:
        return concatenated([on_host(*block) for block in self.blocks(rows, tolerance)])

    def points(self, rows: Rows, tolerance: float) -> Points:
        """Quicker than a walk, since it need not linearise every row."""
        blocks = self.blocks(rows, tolerance, self._kernels.coasts)
        return concatenated([on_host(*block).points for block in blocks])

    def blocks(
        self, rows: Rows, tolerance: float, coasts: bool = False
    ) -> Iterator[tuple[Walk, int]]:
        """Each on the device, with the number of its rows."""
        size, ends = self._kernels.rows, None
        for first in range(0, len(rows.follows), size):
            count = min(size, len(rows.follows) - first)
            block = take(rows, first + np.arange(size).clip(max=count - 1))
            if ends and block.follows[0]:
                block.follows[0], (block.before[0][0], block.before[1][0]) = False, ends
            found = self._solved(block, count, tolerance, coasts)
            ends = [np.asarray(x)[count - 1] for x in found.points.ends]
            yield found, count

    def _solved(self, block: Rows, count: int, tolerance: float, coasts: bool) -> Walk:
        found, row = self._kernels.blank(self._givens), 0
        self._searches_left = min(self._searches_left + count, _SEARCH_RESERVE)
        while True:
            self._checkpoint()
            given = block, found, (row, count), tolerance, self._searches_left > 0, coasts
            found, reached = self._kernels.walk.on_device(self._givens, *given)
            if (row := int(reached)) == count:
                return found
            stuck = take(on_host(found, count), row)
            levels, solved = stuck.points.levels.copy(), stuck.points.solved.copy()
            for lane in np.flatnonzero(~solved)[:, None]:
                if self._searches_left <= 0:
                    break
                period = (x[:, lane] for x in (stuck.before[0], stuck.shocks, levels))
                root, paths = self._search(*period)
                solved[lane] = ~paths.failed
                levels[:, lane] = np.where(solved[lane], root, levels[:, lane])
                self._searches_left -= int(paths.failed[0])
            block.known[row], block.levels[row], block.solved[row] = Known.SOLUTION, levels, solved

    def branch(
        self,
        near: Walk,
        chosen: Int[Array, " chosen"],
        nodes: Float[Floats, "shock path node"],
        tolerance: float,
        wanted: Literal["levels", "integrands"],
    ) -> tuple[Float[Floats, "row path node"], Bool[Array, "path node"]]:
        """The `chosen` rows of a block again, side by side, at their paths' nodes.

        It gives what is `wanted`, and where that is a solution.
        """
        size, width = self._branching_rows(nodes.shape[2]), nodes.shape[2]

        def share(first: int, stop: int) -> list[_Branched]:
            parts = []
            for start in range(first, stop, size):
                self._checkpoint()
                rows = chosen[start : min(start + size, stop)]
                some = nodes[:, start * LANES :][:, : len(rows) * LANES]
                given = self._branching(near, rows, some)
                points = self._kernels.branch(*given, len(rows), tolerance)
                points = take(points, np.s_[..., : len(rows) * LANES * width])
                left = points.levels[:, ~points.solved]
                parts.append(_Branched(getattr(points, wanted), points.solved, left))
            return parts

        shares = spare_cores.in_shares(share, len(chosen))
        found = concatenated([part for parts in shares for part in parts], -1)
        self._complete(near, chosen, nodes, found, tolerance, wanted)
        shape = nodes.shape[1:]
        return found.values.reshape(len(found.values), *shape), found.solved.reshape(shape)

    def _branching_rows(self, width: int) -> int:
        return min(self._kernels.rows, _rows_for(width * len(self._givens.rest[0])))

    def _branching(
        self, near: Walk, rows: Int[Array, " chosen"], nodes: Float[Floats, "shock path node"]
    ) -> tuple[Givens, Walk, Array, Floats]:
        """The kernel's first arguments, padded to its one size."""
        size = self._branching_rows(nodes.shape[2])
        padded = np.pad(nodes, ((0, 0), (0, size * LANES - nodes.shape[1]), (0, 0)))
        return self._givens, near, np.resize(rows, size), padded

    def branch_compilation(self, width: int) -> Callable[[], object]:
        nodes = np.zeros((self._givens.impact.shape[1], LANES, width))
        given = self._branching(self._kernels.blank(self._givens), np.zeros(1, int), nodes)
        return partial(self._kernels.branch.compiled_for, *given, 1, 1.0)

    def _complete(
        self,
        near: Walk,
        rows: Int[Array, " chosen"],
        nodes: Float[Floats, "shock path node"],
        found: _Branched,
        tolerance: float,
        wanted: str,
    ) -> None:
        """The nodes that their path's tangent did not solve become rows of their own."""
        shape, (values, solved, guesses) = nodes.shape[1:], found
        left, size, failures = np.flatnonzero(~solved), self._kernels.rows * LANES, 0
        for first in range(0, len(left), size):
            if failures > _HOPELESS_NODES * len(solved):
                break
            some = left[first : first + size]
            index = np.resize(some, (-(-len(some) // LANES), LANES))
            path, node = np.unravel_index(index, shape)
            levels, states = (
                np.asarray(x)[rows[path // LANES], :, path % LANES].swapaxes(1, 2)
                for x in near.before
            )
            hard = Rows(
                follows=np.zeros(len(index), bool),
                goes_on=np.zeros(len(index), bool),
                before=(levels, states),
                shocks=nodes[:, path, node].swapaxes(0, 1),
                known=np.full(len(index), Known.GUESS),
                levels=guesses[:, np.searchsorted(left, index)].swapaxes(0, 1),
                solved=np.zeros(index.shape, bool),
            )
            redone = self.points(hard, tolerance)
            values[:, index], solved[index] = getattr(redone, wanted).swapaxes(0, 1), redone.solved
            failures += (~solved[some]).sum()
