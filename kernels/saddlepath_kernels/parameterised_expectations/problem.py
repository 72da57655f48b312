"""What every approximation of one draw works from."""

from functools import cached_property, partial

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.approximation.regression import Regression
from saddlepath_kernels.approximation.spline_fit import SplineFit
from saddlepath_kernels.monitor import Monitor
from saddlepath_kernels.parameterised_expectations.dynamics import Advancing, GlobalDynamics
from saddlepath_kernels.parameterised_expectations.grid.time_iteration import iterate
from saddlepath_kernels.parameterised_expectations.initial_guess import InitialGuess
from saddlepath_kernels.parameterised_expectations.options import GlobalOptions
from saddlepath_kernels.parameterised_expectations.period.linearisation import (
    Linearisation,
    Sensitivity,
    Tangent,
)
from saddlepath_kernels.parameterised_expectations.period.newton import (
    Expectations,
    end_state,
    period_after,
)
from saddlepath_kernels.parameterised_expectations.period.stepper import StepKernels
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.parameterised_expectations.regression_dynamics import RegressionDynamics
from saddlepath_kernels.parameterised_expectations.solution import Bearings
from saddlepath_kernels.perturbation.rule import Rule
from saddlepath_kernels.runtime import spare_cores
from saddlepath_kernels.runtime.compilation import Array, Floats, Kernel
from saddlepath_kernels.runtime.lockstep import Call, Steps
from saddlepath_kernels.runtime.memo import Memo
from saddlepath_kernels.shocks.construction import shock_law
from saddlepath_kernels.shocks.law import ShockLaw
from saddlepath_kernels.steady_state.calibration import Economy
from saddlepath_kernels.verdict import DEFAULT_TOLERANCE

_DEFAULT_AIM = 1e-4  # without a tolerance from the user, refine while errors exceed this
_REMEMBERED_BASES, _PIECE = 4, 512  # only chosen


class Kernels:
    """A model's compiled functions, kept from draw to draw."""

    def __init__(self, system: PeriodSystem) -> None:
        self.system = system
        self.advance = Advancing(system)
        self.iterate = Kernel(partial(iterate, system), hot=True)
        self._expectations = Kernel(
            lambda approximation, states: approximation(states)[0], light=True
        )
        self.outlook = Kernel(self._outlook)
        self._settings = Memo()
        self.begun = Memo()  # the approximations whose kernels were offered to a spare core
        self.bases = Memo(capacity=_REMEMBERED_BASES)  # the problems that recent starts solved

    def setting(self, economy: Economy) -> Setting:
        """A draw's solve and its outputs both ask for it."""
        return self._settings.get(economy.constants.tobytes(), lambda: self.system.setting(economy))

    def law(self, economy: Economy, points: int | None) -> ShockLaw:
        law = shock_law(self.system.space, economy, points)
        return law.felt_through(self.setting(economy).from_shocks)

    def expecting(
        self, fit: SplineFit, states: Float[Floats, "state point"]
    ) -> Steps[Float[Floats, "expectation point"]]:
        """In pieces of one size, so that it compiles once."""
        count, fit, found = states.shape[1], fit.padded(), []
        for first in range(0, count, _PIECE):
            some = states[:, np.arange(first, first + _PIECE).clip(max=count - 1)]
            found.append((yield Call(self._expectations, (fit, some))))
        return np.hstack(found)[:, :count]

    @cached_property
    def linearise(self) -> Kernel[tuple[Tangent, Sensitivity]]:
        return Kernel(Linearisation(self.system).after)

    @cached_property
    def steps(self) -> StepKernels:
        return StepKernels(self.system)

    def dynamics(
        self,
        economy: Economy,
        setting: Setting,
        law: ShockLaw,
        approximation: Expectations,
        burn_in: int,
        bearings: Bearings | None = None,
    ) -> GlobalDynamics:
        if not isinstance(approximation, Regression):
            padded = approximation.padded()
            return GlobalDynamics(self.advance, economy, setting, law, padded, burn_in)
        assert bearings is not None
        return RegressionDynamics(
            self.advance, self.steps, economy, setting, law, approximation, burn_in, bearings
        )

    def compile_check(self, dynamics: GlobalDynamics) -> None:
        """What a grid needs after its first fit, besides the dynamics."""
        sizes = len(dynamics.economy.steady_state), len(self.system.state), len(dynamics.law.factor)
        levels, state, shocks = (np.zeros((size, dynamics.lanes)) for size in sizes)
        given = dynamics.setting, dynamics.approximation
        self._expectations.compiled_for(given[1], np.zeros((len(state), _PIECE)))
        self.outlook.compiled_for(*given, levels, shocks, levels)
        self.linearise.compiled_for(*given, (levels, state), shocks, levels)

    def _outlook(
        self,
        setting: Setting,
        approximation: Expectations,
        before: Float[Array, "variable point"],
        shocks: Float[Array, "shock point"],
        now: Float[Array, "variable point"],
    ) -> tuple[Float[Array, "state point"], Float[Array, "expectation point"]]:
        """A solved period's end state, and its expectations."""
        system = self.system
        period = period_after(system, setting, approximation, before, shocks)
        point = now[system.unknown_rows[np.array(system.reduced.columns, int)]]
        state = end_state(system, period, point)
        return state, approximation(state)[0]


class Problem:
    def __init__(
        self,
        kernels: Kernels,
        economy: Economy,
        rule: Rule | None,
        options: GlobalOptions,
        monitor: Monitor,
    ) -> None:
        self.kernels, self.system, self.economy = kernels, kernels.system, economy
        self.options, self.monitor = options, monitor
        self.setting = kernels.setting(economy)
        self.guess = InitialGuess(self.system, self.setting, economy, rule)
        self.law = kernels.law(economy, options.discretize)
        # A reported variable needs no cover, and a chain's states are all covered.
        states = {s.name for s in self.system.state} - {x for c in self.law.chains for x in c.names}
        self.cover = {name: ends for name, ends in options.cover.items() if name in states}
        self.tolerance = options.tolerance or DEFAULT_TOLERANCE
        self.aim = options.tolerance or _DEFAULT_AIM
        self.references = Memo()  # by resolution, where it serves as the base of other draws

    def dynamics(
        self, approximation: Expectations, burn_in: int, bearings: Bearings | None = None
    ) -> GlobalDynamics:
        """Its simulations end with the time budget, or with a cancel."""
        dynamics = self.kernels.dynamics(
            self.economy, self.setting, self.law, approximation, burn_in, bearings
        )
        dynamics.checkpoint = self.monitor.checkpoint
        return dynamics

    def compile_check(self, fit: SplineFit) -> None:
        """On a spare core, while the first fit compiles its own kernel."""
        compilation = partial(self.kernels.compile_check, self.dynamics(fit, 0))
        self.kernels.begun.get("splines", partial(spare_cores.ahead, compilation))

    def as_state(
        self, name: str, levels: Float[Floats, " point"]
    ) -> tuple[int, Float[Floats, " point"]]:
        """A variable's row among the states, and its values as they are held there."""
        system = self.system
        row = [s.name for s in system.state].index(name)
        if not system.is_driver[row]:
            return row, levels
        rest = self.economy.steady_state[system.space.model.variables.index(name)]
        return row, np.log(levels / rest) if system.space.processes[name] else levels - rest
