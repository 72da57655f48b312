"""Solve a draw globally, with no grid from the user.

A coarse grid and a simulation take turns until the grid covers where the economy goes. Finer
grids follow until the errors, measured independently, are small enough.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from saddlepath_kernels.analysis.accuracy import Accuracy, measure_accuracy
from saddlepath_kernels.analysis.constraints import binding_at_rest
from saddlepath_kernels.analysis.dynamics import BLOCK, burn_in_for, largest_root
from saddlepath_kernels.calibration import Economy
from saddlepath_kernels.compilation import Floats, Kernel
from saddlepath_kernels.memo import Memo
from saddlepath_kernels.perturbation.rule import Rule
from saddlepath_kernels.projection import splines
from saddlepath_kernels.projection.approximation import Approximation
from saddlepath_kernels.projection.domain import Domain, fit_domain, within_reach
from saddlepath_kernels.projection.dynamics import GlobalDynamics, advance
from saddlepath_kernels.projection.first_guess import FirstGuess
from saddlepath_kernels.projection.options import DEFAULT_TOLERANCE, GlobalOptions, Progress
from saddlepath_kernels.projection.resolution import USUAL_LEVELS, Resolution, resolutions
from saddlepath_kernels.projection.system import PeriodSystem
from saddlepath_kernels.projection.time_iteration import Nodes, Outcome, iterate
from saddlepath_kernels.quadrature import active_columns, normal_rule
from saddlepath_kernels.verdict import Status, Verdict
from saddlepath_models.graph.exogenous import StateSpace

_DEFAULT_AIM = 1e-4  # without a tolerance from the user, refine while errors exceed this
_MAX_REFITS = 20
_SHOCK_LADDER = (0.2, 0.4, 0.6, 0.8, 1.0)


class GlobalSolution(NamedTuple):
    approximation: Approximation
    burn_in: int
    accuracy: Floats  # [equation, accuracy column]
    diagnostics: Mapping[str, float] = {}


class _Fit(NamedTuple):
    """An approximation, and the states that it visits."""

    outcome: Outcome
    sample: Floats
    burn_in: int
    failed_share: float


class GlobalSolver:
    def __init__(self, space: StateSpace) -> None:
        self.system = PeriodSystem(space)
        self.advance = Kernel(partial(advance, self.system))
        self.expectations = Kernel(lambda approximation, states: approximation(states)[0])
        self._iterations = Memo()

    def iteration(self, knots: tuple[int, ...]) -> Kernel[Outcome]:
        return self._iterations.get(knots, lambda: Kernel(partial(iterate, self.system, knots)))

    def dynamics(
        self, economy: Economy, approximation: Approximation, burn_in: int
    ) -> GlobalDynamics:
        setting = self.system.setting(economy)
        return GlobalDynamics(self.advance, economy, setting, approximation, burn_in)

    def solve(
        self,
        economy: Economy,
        linear: Rule | Verdict,
        options: GlobalOptions,
        checkpoint: Callable[[], None] = lambda: None,
        report: Callable[[Progress], None] = lambda progress: None,
        start: tuple[Economy, GlobalSolution] | None = None,
    ) -> tuple[GlobalSolution | None, Verdict]:
        """`linear` is the first-order rule, or why there is none. `checkpoint` may raise.

        `start` is a solution at other parameters, to begin from.
        """
        report(Progress("starting", 0, 1.0, np.nan, 0.0))
        warnings: tuple[str, ...] = ()
        if isinstance(linear, Verdict):
            # Only a regime that the economy can leave excuses a failure of Blanchard and Kahn.
            binding = binding_at_rest(self.system.space.model, economy)
            excused = binding.any() if linear.status is Status.INDETERMINATE else len(binding)
            if not excused:
                return None, linear
            warnings = (
                f"the steady state's regime has no unique stable solution: {linear.message}",
            )
        run = _Run(
            self, economy, None if isinstance(linear, Verdict) else linear, options, checkpoint
        )
        solution, verdict = run.solve()
        return solution, verdict.warned(*warnings)


class _Run:
    def __init__(
        self,
        solver: GlobalSolver,
        economy: Economy,
        rule: Rule | None,
        options: GlobalOptions,
        checkpoint: Callable[[], None],
    ) -> None:
        self.solver, self.system, self.economy = solver, solver.system, economy
        self.options, self.checkpoint = options, checkpoint
        self.setting = self.system.setting(economy)
        self.guess = FirstGuess(self.system, self.setting, economy, rule)
        self.shocks = active_columns(economy.shock_factor).shape[1]
        self.crossed = np.zeros(len(self.system.integrands), bool)
        self.levels = resolutions(list(self.system.is_driver), self.shocks)

    def solve(self) -> tuple[GlobalSolution | None, Verdict]:
        processes = self.setting.from_lags[: self.setting.from_lags.shape[1]]
        root = largest_root(np.nan_to_num(processes, nan=2))
        if root > 1 - 1e-6:
            cause = f"an exogenous process has a root of {root:.6g}; a grid needs a stationary one"
            return None, Verdict(Status.NO_STABLE_SOLUTION, cause)
        fit, trouble = self._find_domain(None, 1.0)
        if trouble:
            fit, trouble = self._climb() or (fit, trouble)
        if trouble:
            return self._judge(fit, self.levels[0], trouble)
        tolerance = self.options.tolerance
        found = []
        for index in range(0 if tolerance else 1, len(self.levels)):
            fit = self._fit(self.levels[index], fit, 1.0, 1e-4 * (tolerance or 1e-6))
            found.append(self._judge(fit, self.levels[index], ""))
            rejected, error = min(map(_rank, found))
            if not rejected and (error <= (tolerance or _DEFAULT_AIM) or index + 1 >= USUAL_LEVELS):
                break
        return min(found, key=_rank)

    def _climb(self) -> tuple[_Fit, str] | None:
        """Grow the shocks step by step; None if even small ones fail."""
        fit = None
        for scale in _SHOCK_LADDER:
            fit, trouble = self._find_domain(fit, scale)
            if trouble:
                reached = f" (with shocks at {scale:.0%} of their size; smaller ones solve)"
                return None if scale == _SHOCK_LADDER[0] else (fit, trouble + reached)
        assert fit is not None
        return fit, ""

    def _find_domain(self, fit: _Fit | None, scale: float) -> tuple[_Fit, str]:
        """A coarse solution whose grid covers its own simulation, or what stood in the way."""
        for _ in range(_MAX_REFITS):
            burn_in = fit.burn_in if fit else 0
            fit = self._fit(self.levels[0], fit, scale, 1e-7)
            if fit.outcome.crossed.any():
                continue
            if fit.failed_share > 0.2 or not fit.outcome.unsolved < 0.5:
                return fit, "many states have no solution for the next period"
            unit = fit.outcome.approximation.domain.to_unit(fit.sample)
            covered = (np.abs(unit - 0.5) > 0.52).any(0).mean() < 1e-3
            edges = self._domain(fit, scale).from_unit(splines.grid((2,) * len(unit)))
            snug = (np.ptp(fit.outcome.approximation.domain.to_unit(edges), axis=1) > 0.6).all()
            if covered and snug and fit.burn_in < 2 * max(burn_in, 64):
                converged = fit.outcome.change < 1e-4
                return fit, "" if converged else "time iteration does not converge"
        assert fit is not None
        return fit, "the simulated states keep leaving the grid, so the model may not be stationary"

    def _domain(self, fit: _Fit | None, scale: float) -> Domain:
        random = np.random.default_rng(self.options.seed)
        if fit is None:
            sample = self.guess.sample(scale * self.economy.shock_factor, random)
        else:
            sample = within_reach(fit.outcome.approximation.domain, fit.sample, random)
        for name, (low, high) in self.options.cover.items():
            row = [s.name for s in self.system.state].index(name)
            if self.system.is_driver[row]:
                rest = self.economy.steady_state[self.system.space.model.variables.index(name)]
                in_logs = self.system.space.processes[name]
                low, high = (np.log(x / rest) if in_logs else x - rest for x in (low, high))
            stretched = sample[:, : sample.shape[1] // 2].copy()
            stretched[row] = random.uniform(low, high, stretched.shape[1])
            sample = np.hstack([sample, stretched])
        least = 1e-3 * np.where(self.guess.in_logs, 1, self.guess.state_scale)
        return fit_domain(sample, self.guess.in_logs, self.system.is_driver, least)

    def _fit(
        self, level: Resolution, previous: _Fit | None, scale: float, tolerance: float
    ) -> _Fit:
        self.checkpoint()
        domain = self._domain(previous, scale)
        states = domain.from_unit(splines.grid(level.knots))
        if previous is None:
            start = self.guess.expectations(states)
        else:
            start = self.solver.expectations(previous.outcome.approximation, states)
        sign = self._signs(start, previous)

        factor = scale * active_columns(self.economy.shock_factor)
        shocks, weights = normal_rule(self.shocks, level.shock_nodes)
        state = np.repeat(states, len(weights), axis=1)
        lagged, processes = self.system.carried(state)
        innovations = np.tile(self.setting.from_shocks @ factor @ shocks, states.shape[1])
        drivers = self.setting.from_lags @ processes + innovations
        nodes = Nodes(state, lagged, drivers, self.guess.unknowns(lagged, drivers))
        kernel = self.solver.iteration(level.knots)
        outcome = kernel(self.setting, domain, sign, start, nodes, weights, float(tolerance))
        return self._simulate(outcome, factor, previous.burn_in if previous else 64)

    def _signs(self, start: Floats, previous: _Fit | None) -> Floats:
        """Logs suit marginal utilities and prices, but not what may reach zero."""
        size = np.abs(start)
        sizeable = np.median(size, axis=1) > 0.2 * self.setting.expectation_scale
        in_logs = sizeable & (size.min(1) > 0.01 * size.max(1))
        if previous:
            self.crossed |= previous.outcome.crossed
            stays = previous.outcome.approximation.sign != 0
            in_logs |= stays & (size.min(1) > 1e-5 * np.median(size, axis=1))
        one_sign = (start > 0).all(1) | (start < 0).all(1)
        return np.asarray(np.sign(start[:, 0]) * (in_logs & one_sign & ~self.crossed))

    def _simulate(self, outcome: Outcome, factor: Floats, burn_in: int) -> _Fit:
        dynamics = GlobalDynamics(
            self.solver.advance, self.economy, self.setting, outcome.approximation, burn_in
        )
        random = np.random.default_rng(self.options.seed)
        levels = np.repeat(dynamics.start(self.economy.steady_state), dynamics.lanes, axis=1)
        blocks = []
        for _ in range(0, burn_in + 3 * BLOCK, BLOCK):
            shocks = factor @ random.standard_normal((BLOCK, self.shocks, dynamics.lanes))
            levels, block = dynamics.advance_with_states(levels, shocks, BLOCK)
            blocks.append(block)
        # The way from the steady state is covered too: users start their simulations there.
        states = np.concatenate([block.states for block in blocks])
        failed = np.concatenate([block.paths.failed for block in blocks])
        sample = states.swapaxes(0, 1)[:, ~failed]
        sample = sample[:, np.isfinite(outcome.approximation.domain.to_unit(sample)).all(0)]
        if sample.shape[1] < 100:
            return _Fit(outcome, self.guess.sample(self.economy.shock_factor, random), burn_in, 1.0)
        late = states[-3 * BLOCK :] - states[-3 * BLOCK :].mean((0, 2), keepdims=True)
        variance = (late * late).mean((0, 2)) + (1e-9 * self.guess.state_scale) ** 2
        memory = np.nan_to_num((late[16:] * late[:-16]).mean((0, 2)) / variance).max(initial=0)
        return _Fit(outcome, sample, burn_in_for(memory ** (1 / 16)), float(failed.mean()))

    def _judge(self, fit: _Fit, level: Resolution, trouble: str) -> tuple[GlobalSolution, Verdict]:
        self.checkpoint()
        approximation, model = fit.outcome.approximation, self.system.space.model
        dynamics = self.solver.dynamics(self.economy, approximation, fit.burn_in)
        accuracy = measure_accuracy(
            model, dynamics, level.checking_nodes(self.shocks), self.options.seed
        )
        solution = GlobalSolution(approximation, fit.burn_in, accuracy.table)
        tolerance = self.options.tolerance or DEFAULT_TOLERANCE
        # Along a slow root, the distance to the fixed point is many times the last change.
        if not trouble and not fit.outcome.change * fit.burn_in < tolerance:
            trouble = f"time iteration stalls, changing by {fit.outcome.change:.1e} a sweep"
        if trouble:
            advice = "no equilibrium may exist at these parameters; try smaller shocks"
            return solution, Verdict(Status.NOT_CONVERGED, f"{trouble}; {advice}")
        names = [equation.name for equation in model.equations]
        return solution, _verdict_on(accuracy, fit.failed_share, names, tolerance)


def _verdict_on(
    accuracy: Accuracy, failed: float, equations: list[str], tolerance: float
) -> Verdict:
    worst = int(accuracy.table[:, 0].argmax())
    error, failed = 10 ** accuracy.table[worst, 0], max(failed, accuracy.failed_share)
    if failed or accuracy.unsolved_mass > tolerance / 10:
        share = max(failed, accuracy.unsolved_mass)
        cause = (
            f"no solution was found in {100 * share:.2g}% of simulated periods; try smaller shocks"
        )
    elif accuracy.outside_share > 0.005:
        cause = f"{accuracy.outside_share:.1%} of simulated periods lie outside the grid"
    elif error > tolerance:
        cause = (
            f"the mean error in '{equations[worst]}' is {error:.1e} on the finest grid, above the "
            f"tolerance of {tolerance:.1e}; inspect the accuracy, or raise the tolerance"
        )
    else:
        return Verdict()
    return Verdict(Status.INACCURATE, cause)


def _rank(found: tuple[GlobalSolution, Verdict]) -> tuple[bool, float]:
    return not found[1].ok, float(10 ** found[0].accuracy[:, 0].max())
