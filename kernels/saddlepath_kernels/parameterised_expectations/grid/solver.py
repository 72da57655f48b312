"""Solve with splines, on a grid that the user need not give.

A coarse grid and a simulation take turns until the grid covers where the economy goes. Finer
grids follow until the errors, measured independently, are small enough.
"""

import operator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.analysis.accuracy import SPACING
from saddlepath_kernels.analysis.dynamics import BLOCK, burn_in_for
from saddlepath_kernels.approximation import splines
from saddlepath_kernels.approximation.domain import Domain, fit_domain, within_reach
from saddlepath_kernels.approximation.spline_fit import SplineFit
from saddlepath_kernels.monitor import OutOfTime
from saddlepath_kernels.parameterised_expectations.dynamics import persistence
from saddlepath_kernels.parameterised_expectations.grid.fitting import GridFitter
from saddlepath_kernels.parameterised_expectations.grid.layout import Layout
from saddlepath_kernels.parameterised_expectations.grid.resolution import (
    USUAL_LEVELS,
    Resolution,
    resolutions,
)
from saddlepath_kernels.parameterised_expectations.grid.time_iteration import PATIENCE, Outcome
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.solution import GlobalSolution
from saddlepath_kernels.parameterised_expectations.verification import (
    Candidate,
    Verified,
    bias_limit,
    verify,
)
from saddlepath_kernels.runtime.compilation import Floats

_MAX_REFITS = 20  # a guard against running for ever
_COARSE_TOLERANCE = 1e-6  # the change in a sweep that a coarse grid aims at
_SETTLED = 1e-4  # and the largest that counts as having converged
_FIRST_TOLERANCE = 2e-5  # enough to show where the next grid must lie
_RETRIES = 2  # of a coarse fit that has not settled, each from the last
_HASTY_PATIENCE = 12  # sweeps without progress: more than Anderson mixing remembers
_HOPELESS_FAILURES = 0.2  # share of simulated periods
EDGE_SLACK = 0.02  # of the grid's width: so near, linear extrapolation is harmless
MAX_STRAY_SHARE = 1e-3  # normal shocks are unbounded, so a few states always stray
_LEVEL_GAIN = 20  # in accuracy, from one resolution to the next, where all is smooth
NEGLIGIBLE_ERROR = 1e-5  # below it, moments and shares have stopped moving
_COSTLY_SOLVES = 150_000  # in a sweep: before such a grid, it pays to check the coarsest
_CHEAP_SOLVES = 10_000  # with fewer, growing the shocks takes less time than compiling a network
_DIVERGES = "time iteration does not converge"
_SHOCK_LADDER = (0.25, 0.5, 0.75, 1.0)  # only tuned, on the bundled models
_LOWER_RUNGS = (0.05, 0.12)  # for when the first fails too
_RUNG_BURN_IN, _RUNG_STRAY_SHARE = 160, 0.02  # below the top, a rough domain will do

# The rest were only chosen.
_FIRST_BURN_IN = 64  # periods, until a simulation has shown the persistence
_SAMPLED_BLOCKS, _LEAST_SAMPLE = 3, 100  # after the burn-in; with fewer states, all count as failed
_TRANSIENT_PATHS = 8  # that begin in each state that a chain leaves for good
# The last sweep's change, times the burn-in, is so many times below the error that is aimed at.
_ONE_FIT_MARGIN, _KINKED_MARGIN = 2, 4
_SMOOTH_SHARE, _SMOOTH_TOLERANCE = 1e-4, 1e-6  # or it is this share of the tolerance, or of this
_NEAR, _FAR, _PILED_UP = 0.02, 1e-4, 0.05  # quantiles, and their gap at a bound at most
_SNUG = 0.6  # of each axis, which the next grid must still span
_LEAST_SPREAD = 1e-3  # in logs, or of a state's scale
_HOPELESS_UNSOLVED, _FIRST_FIT_UNSOLVED = 0.5, 1e-3  # probabilities of a period with no solution


class Unsettled(Exception):
    """The quick ways have failed, and a hasty solve tries no other."""


class _Fit(NamedTuple):
    """An approximation, and the states that it visits."""

    outcome: Outcome
    sample: Float[Floats, "continuous point"]  # empty if time ran out
    burn_in: int
    failed_share: float
    widened: bool = False  # the sample is a forecast, and no simulation that left the grid


def solve_on_grid(
    problem: Problem, start: tuple[Problem, GlobalSolution] | None, hasty: bool = False
) -> Verified | Candidate | None:
    """A candidate if the iteration failed, and None if `start` is of no use."""
    run = _Run(problem, hasty)
    return run.follow(*start) if start else run.solve()


class Moved(NamedTuple):
    fit: SplineFit
    stretched: Domain | None  # as the drivers' spreads are, unless they have changed too much


def moved_base(problem: Problem, origin: Problem, base: GlobalSolution) -> Moved | None:
    """The solution of `origin`, moved with the steady state. None if it has another shape."""
    old, sheets = base.approximation, Layout(problem.system, problem.law).sheets
    assert isinstance(old, SplineFit)
    sizes, spanned = ([x.shape for x in y.points] for y in (old.sheets, sheets)), sheets.continuous
    if not operator.eq(*sizes) or list(old.sheets.continuous) != list(spanned):
        return None
    guesses = origin.guess, problem.guess
    then, now = (np.where(old.sign == 0, x.line[0], np.log(old.sign * x.line[0])) for x in guesses)
    domain = old.domain.moved(*(guess.state_at_rest[spanned] for guess in guesses))
    change = (now - then).reshape(-1, 1, *[1] * len(domain.centre))
    if not np.isfinite(change.sum() + domain.centre.sum()):
        return None
    fit = SplineFit(domain, sheets, old.sign, old.coefficients + change)
    growth = problem.guess.driver_spread / origin.guess.driver_spread
    if not growth.size or not (np.abs(np.log(growth)) < 1).all():
        return Moved(fit, None)
    stretch = np.concatenate([growth, np.full(len(problem.system.sloped), growth.max())])
    return Moved(fit, domain._replace(spread=domain.spread * stretch[spanned]))


def level_like(
    base: GlobalSolution, levels: list[Resolution], tolerance: float | None
) -> Resolution:
    """As fine as the base, or coarser where that is far more accurate than is of use."""
    assert isinstance(base.approximation, SplineFit)
    knots = sum(count - 2 for count in base.approximation.coefficients.shape[2:])
    index = sum(sum(level.knots) < knots for level in levels[:-1])
    if _LEVEL_GAIN * 10 ** base.accuracy[:, 0].max() > (tolerance or NEGLIGIBLE_ERROR):
        return levels[index if tolerance else max(index, 1)]
    return levels[index - 1] if index else levels[0].coarser()


class _Run:
    def __init__(self, problem: Problem, hasty: bool) -> None:
        self.hasty = hasty
        self.problem, self.system, self.economy = problem, problem.system, problem.economy
        self.options, self.setting, self.guess = problem.options, problem.setting, problem.guess
        self.monitor, self.shocks = problem.monitor, problem.law.active.shape[1]
        self.layout = Layout(self.system, problem.law)
        self.fitter = GridFitter(problem, _HASTY_PATIENCE if hasty else PATIENCE)
        self.spanned = self.layout.sheets.continuous
        self.branches = self.layout.count * self.layout.origins
        is_driver = list(self.system.is_driver[self.spanned])
        self.levels = resolutions(is_driver, self.shocks, self.branches)

    def solve(self) -> Verified | Candidate:
        fit, trouble = self._find_domain(None, 1.0)
        found = self._candidate(fit, self.levels[0], trouble) if trouble else self._refine(fit)
        if isinstance(found, Verified) or self.monitor.seconds_left < 0:
            return found
        if not self.hasty:
            return self._shock_homotopy() or found
        is_cheap = self.levels[0].solves * self.branches < _CHEAP_SOLVES
        if is_cheap and isinstance(climbed := self._shock_homotopy(), Verified):
            return climbed
        raise Unsettled

    def follow(self, origin: Problem, base: GlobalSolution) -> Verified | Candidate | None:
        """Move the base solution with the steady state, and refine from there."""
        if (found := moved_base(self.problem, origin, base)) is None:
            return None
        moved, stretched = found
        unknown = Outcome(moved, np.inf, 0.0, self.system.may_vanish, 0)
        if (
            stretched
            and not self.problem.cover
            and (quick := self._in_one_fit(unknown, base, stretched))
        ):
            return quick
        try:
            fit, trouble = self._find_domain(self._simulate(unknown, 1.0, base.burn_in), 1.0)
        except OutOfTime:
            return Candidate(moved, base.burn_in, 1, "the time budget ran out before the first fit")
        refined = None if trouble else self._refine(fit)
        return refined if isinstance(refined, Verified) else None

    def _in_one_fit(self, moved: Outcome, base: GlobalSolution, domain: Domain) -> Verified | None:
        """None unless that is enough."""
        level = level_like(base, self.levels, self.options.tolerance)
        self.monitor.tell("fitting the grid")
        tolerance = self.problem.aim / (_ONE_FIT_MARGIN * base.burn_in)
        outcome = self.fitter.fit(level, domain, moved, 1.0, tolerance)
        if outcome.crossed.any() or not outcome.change <= tolerance:
            return None
        nodes = level.checking_nodes(self.shocks)
        found = verify(self.problem, Candidate(outcome.approximation, base.burn_in, nodes))
        return found if self._suffices(found) else None

    def _suffices(self, found: Verified) -> bool:
        """Whether a search for a better grid would be wasted."""
        if not found.verdict.ok or found.states is None:
            return False
        solution, states = found.solution, found.states
        root = persistence(states, self.guess.state_scale, SPACING)
        return bool(
            found.error <= self.problem.aim
            and solution.diagnostics["slow_bias"] <= bias_limit(self.problem)
            and _covers(solution.approximation.to_unit(np.hstack(list(states))))
            and burn_in_for(root) < 2 * solution.burn_in
        )

    @property
    def _first_checked(self) -> int:
        return 0 if self.options.tolerance or self.levels[1].solves > _COSTLY_SOLVES else 1

    def _refine(self, fit: _Fit) -> Verified | Candidate:
        tolerance = self.options.tolerance
        found: list[Verified] = []
        candidate = self._candidate(fit, self.levels[0])
        for index in range(self._first_checked, len(self.levels)):
            if self.monitor.seconds_left < 0:
                break
            self.monitor.tell("refining", 1.0, found[-1].error if found else np.nan)
            if index:
                fit = self._fit(self.levels[index], fit, 1.0, self._fine_tolerance(fit))
            else:
                fit = self._continued(fit)
            candidate = self._candidate(fit, self.levels[index])
            if candidate.trouble and self.hasty:
                if any(judged.verdict.ok for judged in found):
                    break
                raise Unsettled
            if candidate.trouble:
                continue
            found.append(verify(self.problem, candidate))
            best = min(found, key=lambda judged: judged.rank)
            aim = self.problem.aim if tolerance or index else NEGLIGIBLE_ERROR
            if best.verdict.ok and (best.error <= aim or index + 1 >= USUAL_LEVELS):
                break
            if len(found) > 1 and _unsolved(found[-1]) > _unsolved(found[-2]) / 2 > 0:
                break  # it is not for want of knots that periods have no solution
        if found:
            return best
        return candidate if candidate.trouble else verify(self.problem, candidate)

    def _continued(self, fit: _Fit) -> _Fit:
        """Further sweeps of the grid that has just been found to cover the economy."""
        tolerance = min(self.problem.aim / (_KINKED_MARGIN * fit.burn_in), _COARSE_TOLERANCE)
        sample = self._with_cover(fit.sample, np.random.default_rng(self.options.seed))
        given = fit.outcome.approximation.domain, fit.outcome, 1.0, tolerance, sample
        return fit._replace(outcome=self.fitter.fit(self.levels[0], *given))

    def _fine_tolerance(self, fit: _Fit) -> float:
        """A kink limits the accuracy, so sweeps that would pay in a smooth model are wasted."""
        if self.system.space.model.constraints:
            return self.problem.aim / (_KINKED_MARGIN * fit.burn_in)
        return _SMOOTH_SHARE * (self.options.tolerance or _SMOOTH_TOLERANCE)

    def _shock_homotopy(self) -> Verified | Candidate | None:
        """Grow the shocks step by step; None if even small ones fail."""
        fit, reached, rungs = None, 0.0, list(_SHOCK_LADDER)
        while rungs:
            scale = rungs.pop(0)
            fit, trouble = self._find_domain(fit and self._widened(fit, scale / reached), scale)
            if not trouble:
                reached = scale
            elif reached:
                cause = f"{trouble} once the shocks pass {reached:.0%} of their size"
                candidate = self._candidate(fit, self.levels[0], cause)
                return candidate._replace(solved_up_to=reached, ran_away=trouble == _DIVERGES)
            elif scale == _SHOCK_LADDER[0] and self.monitor.seconds_left > 0:
                fit, rungs = None, [*_LOWER_RUNGS, *_SHOCK_LADDER]
            else:
                return None
        assert fit is not None
        return self._refine(fit)

    def _widened(self, fit: _Fit, factor: float) -> _Fit:
        """Where larger shocks would take the economy, if it were linear on the grid's axes."""
        domain = fit.outcome.approximation.domain
        unit = domain.to_unit(fit.sample)
        centre = np.median(unit, axis=1, keepdims=True)
        # A side on which states pile up is a bound, and stays.
        near, far = np.quantile(unit, [[_NEAR, 1 - _NEAR], [_FAR, 1 - _FAR]], axis=1)[..., None]
        low, high = np.where(np.abs(far - near) > _PILED_UP, factor, 1)
        gaps = (unit - centre) * np.where(unit < centre, low, high)
        return fit._replace(sample=domain.from_unit(centre + gaps), widened=True)

    def _find_domain(self, fit: _Fit | None, scale: float) -> tuple[_Fit, str]:
        """A coarse solution whose grid covers its own simulation, or what stood in the way."""
        unsettled = 0
        for _ in range(_MAX_REFITS):
            if fit and self.monitor.seconds_left < 0:
                return fit, "the time budget ran out before the grid covered the economy"
            self.monitor.tell("fitting the grid", scale)
            burn_in = fit.burn_in if fit else 0
            fit = self._fit(
                self.levels[0], fit, scale, _COARSE_TOLERANCE if fit else _FIRST_TOLERANCE
            )
            if fit.outcome.crossed.any() or not fit.sample.shape[1]:
                continue
            if (
                fit.failed_share > _HOPELESS_FAILURES
                or not fit.outcome.unsolved < _HOPELESS_UNSOLVED
            ):
                return fit, "many states have no solution for the next period"
            unit = fit.outcome.approximation.domain.to_unit(fit.sample)
            edges = self._domain(fit, scale)[0].from_unit(splines.grid((2,) * len(unit)))
            snug = (np.ptp(fit.outcome.approximation.domain.to_unit(edges), axis=1) > _SNUG).all()
            settled = fit.outcome.change < _SETTLED
            if settled and scale < 1 and _covers(unit, _RUNG_STRAY_SHARE) and snug:
                return fit, ""
            if (
                settled
                and _covers(unit)
                and snug
                and fit.burn_in < 2 * max(burn_in, _FIRST_BURN_IN)
            ):
                return fit, ""
            unsettled += not settled
            # Where nodes have no solution too, a refit is slow and seldom helps a first fit.
            hopeless = not settled and not burn_in and fit.outcome.unsolved > _FIRST_FIT_UNSOLVED
            if unsettled > _RETRIES * (not self.hasty) or hopeless:
                return fit, _DIVERGES
        assert fit is not None
        return fit, "the simulated states keep leaving the grid, so the model may not be stationary"

    def _domain(
        self, fit: _Fit | None, scale: float
    ) -> tuple[Domain, Float[Floats, "continuous point"]]:
        random = np.random.default_rng(self.options.seed)
        if fit is None:
            sample = self.guess.sample(self.problem.law.scaled(scale), random)[self.spanned]
        elif fit.widened:
            sample = fit.sample
        else:
            sample = within_reach(fit.outcome.approximation.domain, fit.sample, random)
        sample = self._with_cover(sample, random)
        least = _LEAST_SPREAD * np.where(self.guess.in_logs, 1, self.guess.state_scale)
        kinds = self.guess.in_logs, self.system.is_driver, least
        return fit_domain(sample, *(x[self.spanned] for x in kinds)), sample

    def _with_cover(
        self, sample: Float[Floats, "continuous point"], random: np.random.Generator
    ) -> Float[Floats, "continuous wider"]:
        for name, (low, high) in self.problem.cover.items():
            row, (low, high) = self.problem.as_state(name, np.array([low, high]))
            stretched = sample[:, : sample.shape[1] // 2].copy()
            stretched[self.spanned == row] = random.uniform(low, high, stretched.shape[1])
            sample = np.hstack([sample, stretched])
        return sample

    def _fit(
        self, level: Resolution, previous: _Fit | None, scale: float, tolerance: float
    ) -> _Fit:
        known = previous.outcome if previous else None
        domain, sample = self._domain(previous, scale)
        outcome = self.fitter.fit(level, domain, known, scale, tolerance, sample)
        burn_in = previous.burn_in if previous else _FIRST_BURN_IN
        burn_in = burn_in if scale == 1 else min(burn_in, _RUNG_BURN_IN)
        try:
            return self._simulate(outcome, scale, burn_in)
        except OutOfTime:
            return _Fit(outcome, np.zeros((len(self.spanned), 0)), burn_in, 0.0)

    def _simulate(self, outcome: Outcome, scale: float, burn_in: int) -> _Fit:
        dynamics = self.problem.dynamics(outcome.approximation, burn_in)
        law, random = self.problem.law.scaled(scale), np.random.default_rng(self.options.seed)
        levels = np.repeat(dynamics.start(self.economy.steady_state), dynamics.lanes, axis=1)
        for chain in law.chains:
            # Users may begin in a state that the chain leaves for good, so some paths do too.
            passing = np.flatnonzero(chain.transient).repeat(_TRANSIENT_PATHS)[: dynamics.lanes]
            levels[chain.rows, : len(passing)] = chain.values[:, passing]
        blocks = []
        for _ in range(0, burn_in + _SAMPLED_BLOCKS * BLOCK, BLOCK):
            shocks = law.shocks(levels, law.normals(random, BLOCK, dynamics.lanes))
            levels, block = dynamics.advance_with_states(levels, shocks, BLOCK)
            blocks.append(block)
            if len(blocks) > 1 and block.paths.failed.mean() > _HOPELESS_FAILURES:
                break
        # The way from the steady state is covered too: users start their simulations there.
        states = np.concatenate([block.states for block in blocks])
        failed = np.concatenate([block.paths.failed for block in blocks])
        sample = states.swapaxes(0, 1)[self.spanned][:, ~failed]
        sample = sample[:, np.isfinite(outcome.approximation.domain.to_unit(sample)).all(0)]
        if sample.shape[1] < _LEAST_SAMPLE:
            return _Fit(outcome, self.guess.sample(law, random)[self.spanned], burn_in, 1.0)
        root = persistence(states[-_SAMPLED_BLOCKS * BLOCK :], self.guess.state_scale)
        return _Fit(outcome, sample, burn_in_for(root), float(failed.mean()))

    def _candidate(self, fit: _Fit, level: Resolution, trouble: str = "") -> Candidate:
        # What a smaller change leaves undone along a slow root, the verdict measures.
        if not trouble and not fit.outcome.sweeps:
            trouble = "the time budget ran out before a sweep of the grid"
        if not trouble and not fit.outcome.change < _SETTLED:
            trouble = f"time iteration stalls, changing by {fit.outcome.change:.1e} a sweep"
        nodes = level.checking_nodes(self.shocks)
        return Candidate(fit.outcome.approximation, fit.burn_in, nodes, trouble, fit.failed_share)


def _unsolved(found: Verified) -> float:
    return float(found.solution.diagnostics.get("unsolved_next_share", 0))


def _covers(unit: Float[Floats, "continuous point"], share: float = MAX_STRAY_SHARE) -> bool:
    stray = (np.abs(unit - 0.5) > 0.5 + EDGE_SLACK).any(axis=0)
    return bool(stray.mean() < share)
