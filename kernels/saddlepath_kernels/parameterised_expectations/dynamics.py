"""Simulate a global solution: every period is solved exactly, so constraints hold off the grid."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from saddlepath_kernels.analysis.dynamics import BLOCK, Dynamics, Paths
from saddlepath_kernels.parameterised_expectations.drift import drifting_reports
from saddlepath_kernels.parameterised_expectations.period.newton import Expectations
from saddlepath_kernels.parameterised_expectations.period.queue import Periods, Roots, solve_all
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.runtime import spare_cores
from saddlepath_kernels.runtime.compilation import Array, Floats, Kernel, concatenated, take
from saddlepath_kernels.runtime.lockstep import Call, Steps, alone
from saddlepath_kernels.shocks.law import ShockLaw
from saddlepath_kernels.steady_state.calibration import Economy

_REACH = 0.1  # of the domain's width: how far beyond it extrapolation is taken on trust
_TOLERANCE = 1e-8  # of a period; one more Newton step follows, which squares it to rounding
_FAN_TOLERANCE = 1e-5  # its square is far below any error that a check must see
_MEMORY_LAG = 16  # periods over which persistence is measured; only chosen
_LEAST_SPREAD = 1e-9  # of a state's scale, so that rounding shows no persistence
_RESTING_BLOCKS = 1000  # a guard against running for ever
# A path rests if it moves no more than this for so long; only chosen.
_STILL_PERIODS, _STILL_SHARE, _STILL_GAP = 8, 1e-11, 1e-13

Result = TypeVar("Result")


class Block(NamedTuple):
    paths: Paths
    states: Float[Array, "*period state path"]


def beyond_reach(unit: Float[Array, "state point"]) -> Bool[Array, " point"]:
    return (abs(unit - 0.5) > 0.5 + _REACH).any(0)


def persistence(
    states: Float[Floats, "period state path"], scale: Float[Floats, " state"], spacing: int = 1
) -> float:
    """The slowest root that the states show, if `spacing` periods apart."""
    lag = min(max(_MEMORY_LAG // spacing, 1), len(states) // 2)
    centred = states - states.mean((0, 2), keepdims=True)
    variance = (centred * centred).mean((0, 2)) + (_LEAST_SPREAD * scale) ** 2
    memory = np.nan_to_num((centred[lag:] * centred[:-lag]).mean((0, 2)) / variance)
    return float(memory.max(initial=0) ** (1 / lag / spacing))


def advance(
    system: PeriodSystem,
    setting: Setting,
    approximation: Expectations,
    periods: Periods,
    count: Int[Array, ""],
    tolerance: Float[Array, ""],
    follows: Bool[Array, ""],
) -> Roots:
    """BLOCK rows of periods, side by side; see `solve_all`."""
    width = len(periods.skipped) // BLOCK
    return solve_all(system, setting, approximation, periods, width, count, tolerance, follows)


class Advancing:
    """The kernels of `advance`."""

    def __init__(self, system: PeriodSystem) -> None:
        self.system = system
        self._single = Kernel(partial(advance, system), light=True)
        self._many = Kernel(partial(advance, system), hot=True)

    def for_paths(self, count: int) -> Kernel[Roots]:
        """One path has no long loops, and so takes the quicker compiler."""
        return self._single if count == 1 else self._many


class GlobalDynamics(Dynamics):
    """A path whose period has no solution is marked, and goes on from the steady state."""

    lanes = 256  # only chosen

    def __init__(
        self,
        advance: Advancing,
        economy: Economy,
        setting: Setting,
        law: ShockLaw,
        approximation: Expectations,
        burn_in: int,
    ) -> None:
        self._advance, self.system, self.setting, self.law = advance, advance.system, setting, law
        self.checkpoint: Callable[[], None] = lambda: None
        self.economy, self.approximation, self.burn_in = economy, approximation, burn_in

    @cached_property
    def drifting(self) -> Bool[Array, " variable"]:
        return drifting_reports(self.system, self.economy)

    def rest(self) -> Float[Floats, "variable 1"]:
        """NaN if the economy without shocks cycles, drifts or fails.

        A chain rests in the state nearest its mean. A reported level that drifts, as a price
        level does under steady inflation, is given its deterministic steady state.
        """
        state = origin = self.start(self.economy.steady_state)
        for _ in range(_RESTING_BLOCKS):
            state, paths = self.advance_block(state, self.law.calm(state, BLOCK), BLOCK)
            if paths.failed.any():
                break
            still = np.isclose(
                paths.levels[-_STILL_PERIODS:], state, _STILL_SHARE, _STILL_GAP, equal_nan=True
            ).all((0, 2))
            if (still | self.drifting).all():
                return np.where(still[:, None], state, origin)
        return np.full_like(state, np.nan)

    def settling(self) -> tuple[Float[Floats, "variable path"], int]:
        state, periods = super().settling()
        return self.law.scattered(state, np.random.default_rng(0)), periods

    def advance_block(
        self,
        state: Float[Floats, "variable path"],
        shocks: Float[Floats, "period shock path"],
        periods: int,
    ) -> tuple[Float[Floats, "variable path"], Paths]:
        state, block = self.advance_with_states(state, shocks, periods)
        return state, block.paths

    def advance_with_states(
        self,
        state: Float[Floats, "variable path"],
        shocks: Float[Floats, "period shock path"],
        periods: int,
    ) -> tuple[Float[Floats, "variable path"], Block]:
        block = alone(self._solving(state, state, shocks[:periods], _TOLERANCE, follows=True))
        return block.paths.levels[-1], block

    def compilation(self, paths: int) -> Callable[[], object]:
        levels = np.repeat(self.economy.steady_state[:, None], paths, axis=1)
        periods = self._periods(levels, levels, np.zeros((1, len(self.law.factor), paths)), True)
        kernel, given = self._call(periods, paths, _TOLERANCE, True)[:2]
        return partial(kernel.compiled_for, *given)

    def branch(
        self, state: Float[Floats, "variable path"], nodes: Float[Floats, "shock path node"]
    ) -> Paths:
        def share(first: int, stop: int) -> Paths:
            return alone(self.branching(state, nodes[..., first:stop]))

        return concatenated(spare_cores.in_shares(share, nodes.shape[2]), -1)

    def branching(
        self, state: Float[Floats, "variable path"], nodes: Float[Floats, "shock path node"]
    ) -> Steps[Paths]:
        rows, blocks = nodes.transpose(2, 0, 1), []
        for first in range(0, len(rows), BLOCK):
            some = rows[first : first + BLOCK]
            blocks.append((yield from self._solving(state, state, some, _FAN_TOLERANCE)).paths)
        joined: Paths = jax.tree.map(lambda x: np.moveaxis(x, 0, -1), concatenated(blocks))
        return joined

    def in_pieces(
        self, periods: Periods, tolerance: float, use: Callable[[slice, Roots], Result]
    ) -> list[Result]:
        """`use` of each piece of any number of unrelated periods."""
        size, total = BLOCK * self.lanes, len(periods.skipped)

        def piece(first: int) -> Result:
            self.checkpoint()
            points, count = slice(first, first + size), min(size, total - first)
            padded = jax.tree.map(lambda x: _padded(x[..., points], size), periods)
            kernel, given = self._call(padded, count, tolerance, False)[:2]
            return use(points, take(kernel(*given), np.s_[..., :count]))

        def share(first: int, stop: int) -> list[Result]:
            return [piece(index * size) for index in range(first, stop)]

        return [x for some in spare_cores.in_shares(share, -(-total // size)) for x in some]

    def search(
        self,
        before: Float[Floats, "variable path"],
        shocks: Float[Floats, "shock path"],
        guess: Float[Floats, "variable path"],
    ) -> tuple[Float[Floats, "variable path"], Paths]:
        return alone(self.searching(before, shocks, guess))

    def searching(
        self,
        before: Float[Floats, "variable path"],
        shocks: Float[Floats, "shock path"],
        guess: Float[Floats, "variable path"],
    ) -> Steps[tuple[Floats, Paths]]:
        """One period from a given guess, for one path or `lanes`."""
        paths = take((yield from self._solving(before, guess, shocks[None], _TOLERANCE)).paths, 0)
        return paths.levels, paths

    def _solving(
        self,
        before: Float[Floats, "variable path"],
        guess: Float[Floats, "variable path"],
        shocks: Float[Floats, "row shock path"],
        tolerance: float,
        follows: bool = False,
    ) -> Steps[Block]:
        """Each row of shocks `follows` the last, or else all follow `before`."""
        self.checkpoint()
        system, setting, (rows, _, paths) = self.system, self.setting, shocks.shape
        periods = self._periods(before, guess, shocks, follows)
        roots = yield self._call(periods, rows * paths, tolerance, follows)
        unknowns, solved, lagged, drivers = take(roots, np.s_[..., : rows * paths])
        values = system.bind(setting.constants, lagged, drivers, unknowns)
        state = np.reshape([values[s] for s in system.state], (-1, len(solved)))
        with np.errstate(all="ignore"):
            outside = beyond_reach(self.approximation.to_unit(state))
            levels = system.levels(setting, unknowns, drivers, np)
        found: Block = jax.tree.map(
            lambda x: np.moveaxis(x.reshape(*x.shape[:-1], rows, paths), -2, 0),
            Block(Paths(levels, ~solved, outside & solved), state),
        )
        return found

    def _periods(
        self,
        before: Float[Floats, "variable path"],
        guess: Float[Floats, "variable path"],
        shocks: Float[Floats, "row shock path"],
        follows: bool,
    ) -> Periods:
        system, setting, paths = self.system, self.setting, before.shape[1]
        drivers = np.zeros((len(system.drivers), BLOCK, paths))
        drivers[:, : len(shocks)] = np.tensordot(setting.from_shocks, shocks, (1, 1))
        with np.errstate(all="ignore"):
            calm = system.drivers_after(setting, before, np.zeros((shocks.shape[1], 1)), np)
        drivers[:, : 1 if follows else BLOCK] += calm[:, None]
        return Periods(
            lagged=np.tile(before[system.lagged_rows], BLOCK),
            drivers=drivers.reshape(len(drivers), BLOCK * paths),
            guess=np.tile(guess[system.unknown_rows], BLOCK),
            skipped=np.zeros(BLOCK * paths, bool),
        )

    def _call(self, periods: Periods, count: int, tolerance: float, follows: bool) -> Call:
        kernel = self._advance.for_paths(len(periods.skipped) // BLOCK)
        return Call(kernel, (self.setting, self.approximation, periods, count, tolerance, follows))


def _padded(values: Shaped[Array, "... point"], size: int) -> Shaped[Array, "... size"]:
    padded = np.zeros((*values.shape[:-1], size), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded
