"""Simulate a global solution: every period is solved exactly, so constraints hold off the grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from saddlepath_kernels.analysis.dynamics import BLOCK, Dynamics, Paths
from saddlepath_kernels.calibration import Economy
from saddlepath_kernels.compilation import Array, Floats, Kernel, keep
from saddlepath_kernels.programs import stacked
from saddlepath_kernels.projection.approximation import Approximation
from saddlepath_kernels.projection.period import Period, solve_period
from saddlepath_kernels.projection.system import PeriodSystem, Setting

_REACH = 0.1  # of the domain's width: how far beyond it extrapolation is taken on trust


class Block(NamedTuple):
    paths: Paths
    states: Array  # [period, state, path]


def advance(
    system: PeriodSystem,
    setting: Setting,
    approximation: Approximation,
    levels: Array,
    shocks: Array,
    periods: Array,
) -> tuple[Array, Block]:
    """A path whose period has no solution is marked, and goes on from the steady state."""
    law = system.law
    rest = setting.constants[-len(levels) :, None][law.process_rows]
    in_logs, order = law.in_logs[:, None], np.argsort([*system.unknown_rows, *law.process_rows])

    def one_period(levels: Array, shock: Array) -> tuple[Array, Block]:
        processes, lagged = levels[law.process_rows], levels[system.lagged_rows]
        gaps = jnp.where(in_logs, jnp.log(processes / rest), processes - rest)
        drivers = setting.from_lags @ gaps + setting.from_shocks @ shock
        guess = levels[system.unknown_rows]
        period = Period(setting, approximation, lagged, keep(drivers))
        unknowns, solved = solve_period(system, period, guess, 1e-8)
        gaps = drivers[: len(rest)]
        processes = jnp.where(in_logs, rest * jnp.exp(gaps), rest + gaps)
        values = system.bind(setting.constants, lagged, drivers, unknowns)
        state = stacked([values[s] for s in system.state], len(solved))
        outside = (jnp.abs(approximation.domain.to_unit(state, jnp) - 0.5) > 0.5 + _REACH).any(0)
        levels = jnp.concatenate([unknowns, processes])[order]
        return levels, Block(Paths(levels, ~solved, outside & solved), state)

    def record(t: Array, carry: tuple[Array, Block]) -> tuple[Array, Block]:
        levels, now = one_period(carry[0], shocks[t])
        return levels, jax.tree.map(lambda past, new: past.at[t].set(new), carry[1], now)

    flags = jnp.zeros((BLOCK, levels.shape[1]), bool)
    states = jnp.zeros((BLOCK, len(system.state), levels.shape[1]))
    blank = Block(Paths(jnp.zeros((BLOCK, *levels.shape)), flags, flags), states)
    result: tuple[Array, Block] = lax.fori_loop(0, periods, record, (levels, blank))
    return result


class GlobalDynamics(Dynamics):
    lanes = 256

    def __init__(
        self,
        kernel: Kernel[tuple[Array, Block]],
        economy: Economy,
        setting: Setting,
        approximation: Approximation,
        burn_in: int,
    ) -> None:
        self._kernel, self._setting = kernel, setting
        self.economy, self.approximation, self.burn_in = economy, approximation, burn_in

    def rest(self) -> Floats:
        """NaN if the economy without shocks cycles, drifts or fails."""
        state = self.start(self.economy.steady_state)
        calm = np.zeros((BLOCK, len(self.economy.shock_factor), 1))
        for _ in range(1000):
            state, paths = self.advance_block(state, calm, BLOCK)
            if paths.failed.any():
                break
            if np.allclose(paths.levels[-8:], state, rtol=1e-11, atol=1e-13):
                return state
        return np.full_like(state, np.nan)

    def advance_block(self, state: Floats, shocks: Floats, periods: int) -> tuple[Floats, Paths]:
        state, block = self.advance_with_states(state, shocks, periods)
        return state, block.paths

    def advance_with_states(
        self, state: Floats, shocks: Floats, periods: int
    ) -> tuple[Floats, Block]:
        return self._kernel(self._setting, self.approximation, state, shocks, periods)
