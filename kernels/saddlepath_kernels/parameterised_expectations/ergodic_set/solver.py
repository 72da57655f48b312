"""Solve on the states that the economy visits, with polynomials or a network.

Simulating and fitting take turns. The shocks grow to their size first; then each stage takes
larger samples and longer fits, for as long as that pays.
"""

from typing import NamedTuple

import numpy as np

from saddlepath_kernels.analysis.dynamics import burn_in_for
from saddlepath_kernels.monitor import OutOfTime
from saddlepath_kernels.parameterised_expectations.ergodic_set.convergence import Convergence
from saddlepath_kernels.parameterised_expectations.ergodic_set.iteration import Iterate, Stage
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.solution import GlobalSolution
from saddlepath_kernels.parameterised_expectations.verification import (
    Candidate,
    Verified,
    bias_limit,
    verify,
)

# On fewer samples a network learns their noise as slopes, which leave periods with no root.
_CLIMB = Stage(periods=32, off_path=0, memory=3, sweeps=3, steps=200, rate=1.2e-2)
# Only tuned, on interbank_default.
_STAGES = (
    Stage(periods=32, off_path=1, memory=3, sweeps=3, steps=300, rate=1.5e-2),
    Stage(periods=48, off_path=2, memory=3, sweeps=3, steps=600, rate=1.5e-2),
    Stage(periods=96, off_path=3, memory=3, sweeps=3, steps=1200, rate=1.2e-2),
)
_POLISH = Stage(periods=160, off_path=5, memory=4, sweeps=2, steps=3000, rate=8e-3)
_NUDGE = Stage(periods=24, off_path=0, memory=3, sweeps=2, steps=0, rate=0)
_FIRST_SCALE, _LEAST_SCALE, _GROWTH = 0.25, 0.005, 1.42  # only tuned, on interbank_default
_CLIMBING_ERROR, _MOST_STAYS = 2e-3, 5  # only tuned, on interbank_default
_RUNAWAY_ERROR = 0.05  # if so many stays raise the error above it, larger shocks cannot do better
# Along a slow root, errors of 1e-4 can still misplace a variable by a tenth of its spread.
_NEGLIGIBLE = 8e-6
_ABSURD = 0.5  # an error that shows larger shocks to have thrown the paths off the fit
_MOST_TURNS = 16  # of one stage
_MOST_SETBACKS = 6  # only tuned, on interbank_default
# Of the periods, over the fence: to refuse a fit, and to keep going. Tuned on mendoza_ar.
_FEW_ESCAPES, _MANY_ESCAPES, _MOST_REFUSALS = 6e-4, 3e-3, 4
_RARE_FAILURES_BESIDE = 3e-4  # on interbank_default, most sound fits have less
_TOLERABLE_FAILURES = 0.01  # share of periods, while the solution is still rough

# The rest were only chosen. A survey is noisy, so it aims below the tolerance and the bias limit.
_AIM, _NEAR_MISS, _BIAS_MARGIN = 0.8, 0.9, 5
_BASE_SLACK = 2  # times the error of the solution that it starts from is good enough
_FAR_OFF, _PATIENCE = 3, 2  # tolerances, beyond which so many turns may gain nothing
_WORTHWHILE, _WORTH_POLISHING = 0.8, 0.95  # of the best error, which a turn must undercut
_WORSENED, _RARE_FAILURES = 2, 1e-4  # times the best error; a share of the periods
_STEADY_DRIFT = 0.5  # standard deviations from one survey to the next
# Periods in which paths settle: from rest, after the shocks grow, and from another solution.
_FIRST_SETTLING, _GROWN_SETTLING, _BASE_SETTLING = 48, 8, 16
_SETBACK = 8  # times the last error
_SLOWER_GROWTH, _SMALLER_START = 0.6, 4  # after a setback: a power of the growth, or a divisor
_RECOVERY = 1.3  # of the damping, in a turn that goes well
_CHECKING_NODES, _MANY_SHOCKS_NODES = {0: 1, 1: 128}, 228  # by number of shocks


class _GiveUp(Exception):
    """With the reason."""


class _Drifting(_GiveUp):
    """The check would not see this, so no earlier fit may stand in."""


class _Safe(NamedTuple):
    """The latest state of affairs whose simulation went well."""

    iterate: Iterate
    survey: Convergence


def _is_moving(survey: Convergence) -> bool:
    return survey.drift > 1 or survey.fenced_share > _MANY_ESCAPES


def _has_holes(survey: Convergence) -> bool:
    return survey.failed_share > _RARE_FAILURES or survey.failed_beside > _RARE_FAILURES_BESIDE


def _rank(survey: Convergence) -> tuple[bool, float]:
    return survey.failed_share > _RARE_FAILURES, survey.error


def solve_on_paths(
    kind: str, problem: Problem, start: tuple[Problem, GlobalSolution] | None
) -> Verified | Candidate | None:
    """A candidate if the iteration failed, and None if `start` is of no use."""
    iterate = Iterate.following(problem, *start) if start else Iterate.new(kind, problem)
    if iterate is None:
        return None
    iterate.compile_ahead()
    run = _Run(problem, iterate)
    asked = _AIM * (problem.options.tolerance or 0)
    try:
        if start:
            as_good_as_base = min(
                _BASE_SLACK * 10 ** start[1].accuracy[:, 0].max(), _AIM * problem.tolerance
            )
            run.iterate = iterate.settled(_BASE_SETTLING, 1.0)
            run.refine((_NUDGE, *_STAGES[1:]), asked or max(as_good_as_base, _NEGLIGIBLE))
        else:
            run.climb(is_network=kind == "network")
            run.refine(_STAGES, asked or _NEGLIGIBLE)
    except _GiveUp as error:
        if start:
            return None
        if (
            isinstance(error, _Drifting)
            or not run.best
            or run.best.survey.error > problem.tolerance
        ):
            return run.candidate(str(error))
        found = verify(problem, run.candidate("", run.best.iterate))
        return found if found.verdict.ok else run.candidate(str(error))
    except OutOfTime:
        return run.candidate("the time budget ran out during a simulation")
    first, *other = run.contenders()
    found = verify(problem, run.candidate("", first))
    if other and not found.verdict.ok and problem.monitor.seconds_left > 0:
        second = verify(problem, run.candidate("", other[0]))
        return min(found, second, key=lambda judged: judged.rank)
    return found


class _Run:
    def __init__(self, problem: Problem, iterate: Iterate) -> None:
        self.problem, self.monitor, self.iterate = problem, problem.monitor, iterate
        self.safe: _Safe | None = None
        self.setbacks, self.refusals, self.damping = 0, 0, 1.0
        self.best: _Safe | None = None  # with shocks of full size
        self.pace = 0.0  # seconds for each period of the last turn
        self.owes_cover = bool(problem.cover)  # errors on the paths say nothing about it

    def contenders(self) -> list[Iterate]:
        """The last fit, and the best that was surveyed, since later fits may have done harm."""
        if not (self.best and self.safe) or self.best.iterate is self.iterate:
            return [self.iterate]
        has_worsened = self.safe.survey.error > _WORSENED * self.best.survey.error
        return [self.iterate, self.best.iterate][:: -1 if has_worsened else 1]

    def candidate(self, trouble: str, iterate: Iterate | None = None) -> Candidate:
        iterate = iterate or (self.safe.iterate if self.safe else self.iterate)
        burn_in = burn_in_for(self.safe.survey.persistence if self.safe else 0)
        nodes = _CHECKING_NODES.get(self.problem.law.active.shape[1], _MANY_SHOCKS_NODES)
        return Candidate(iterate.regression, burn_in, nodes, trouble, 0.0, iterate.bearings)

    def climb(self, is_network: bool) -> None:
        """Bring the shocks to their size.

        A network can fold the solution by chance, near the edge of its states. Periods there then
        have none, so they teach nothing, and the hole stays. A fresh network seldom has it too. The
        hole may be the model's own, so new starts may repeat only about one climb in all.
        """
        # Early trails beyond the paths steady a network, but make polynomials ripple.
        stage, first, repeated = _CLIMB._replace(off_path=int(is_network)), self.iterate, 0.0
        while holed_at := self._shock_homotopy(stage, ends_at_holes=is_network and repeated < 1):
            self.iterate, self.safe, self.best, repeated = first, None, None, repeated + holed_at
            self.setbacks, self.refusals, self.damping = 0, 0, 1.0

    def _shock_homotopy(self, climb: Stage, ends_at_holes: bool) -> float | None:
        """Grow the shocks whenever the errors are small, and by less once periods have failed.

        It returns the scale at which holes ended it, if they did.
        """
        scale, passed = _FIRST_SCALE, None
        errors: list[float] = []  # since the shocks last grew
        while (reached := self.safe.survey.scale if self.safe else 0.0) < 1:
            if not self.monitor.has_time_for(0):
                raise _GiveUp("the time budget ran out before the shocks had their full size")
            settle = _GROWN_SETTLING * (scale > reached) if reached else _FIRST_SETTLING
            if survey := self._explore("growing the shocks", climb, scale, settle):
                if ends_at_holes and reached and _has_holes(survey):
                    return max(scale, _FIRST_SCALE)
                errors.append(survey.error)
                is_calm = survey.error < _CLIMBING_ERROR and survey.fenced_share < _MANY_ESCAPES
                if len(errors) == _MOST_STAYS and survey.error > max(errors[0], _RUNAWAY_ERROR):
                    self.safe = passed or self.safe
                    raise _GiveUp(self._with_reach("the iteration diverges"))
                if is_calm or len(errors) == _MOST_STAYS:
                    growth = _GROWTH ** (_SLOWER_GROWTH ** (self.setbacks + bool(self.refusals)))
                    scale, errors, passed = min(1, scale * growth), [], self.safe
            elif reached:
                scale = reached
            else:
                scale, self.setbacks, self.damping = scale / _SMALLER_START, 0, 1
                if scale < _LEAST_SCALE:
                    raise _GiveUp("periods have no solution even with tiny shocks")
                continue
            self._learn(climb)
        return None

    def refine(self, stages: tuple[Stage, ...], enough: float) -> None:
        if any(self._improve(stage, enough) for stage in stages):
            return
        assert self.safe is not None
        if self.safe.survey.error > _NEAR_MISS * self.problem.tolerance:
            self._improve(_POLISH, enough, worthwhile=_WORTH_POLISHING)
        if self.safe.survey.drift > 1 and self.monitor.seconds_left > 0:
            raise _Drifting(
                "the simulated states keep drifting, so the model may not be stationary"
            )

    def _improve(self, effort: Stage, enough: float, worthwhile: float = _WORTHWHILE) -> bool:
        """Whether the solve is over. It goes on while a turn leaves less than `worthwhile`."""
        idle, best = 0, np.inf
        for _ in range(_MOST_TURNS):
            if not self.monitor.has_time_for(self.pace * effort.periods):
                return True
            started = self.monitor.seconds
            survey = self._explore("refining", effort, 1.0)
            if survey and survey.error < enough and self._steady(survey) and not self.owes_cover:
                return True
            self._learn(effort)
            self.pace = (self.monitor.seconds - started) / effort.periods
            if survey:
                idle = 0 if survey.error < worthwhile * best or _is_moving(survey) else idle + 1
                best = min(best, survey.error)
                # Far from the solution, errors rise and fall while the paths find their place.
                if idle > (
                    _PATIENCE if best > _FAR_OFF * self.problem.tolerance and effort.steps else 0
                ):
                    break
        return False

    def _steady(self, survey: Convergence) -> bool:
        return (
            survey.fenced_share <= _MANY_ESCAPES
            and survey.drift < _STEADY_DRIFT
            and survey.bias < bias_limit(self.problem) / _BIAS_MARGIN
        )

    def _explore(
        self, stage: str, effort: Stage, scale: float, settle: int = 0
    ) -> Convergence | None:
        """None after a simulation that went badly; the last fit is then redone more gently."""
        iterate = self.iterate.at_scale(scale).settled(settle, scale)
        iterate, survey = iterate.survey(effort, scale)
        self.monitor.tell(stage, scale, survey.error)
        last = self.safe.survey if self.safe else None
        limit = np.inf
        if last:
            limit = _SETBACK * last.error + self.problem.aim
            limit = limit if last.scale == scale else max(limit, _ABSURD)
        failing = survey.failed_share > _TOLERABLE_FAILURES
        # Paths that leave the fitted states can sustain a bubble in the fit, which then grows.
        # But they may also be right, so they are turned down only a few times.
        if last and survey.fenced_share > _FEW_ESCAPES and self.refusals < _MOST_REFUSALS:
            self.refusals, self.damping = self.refusals + 1, self.damping / 2
            return None
        if not failing and survey.error < limit:
            self.iterate, self.safe = iterate, _Safe(iterate, survey)
            is_whole = scale == 1 and not self.owes_cover
            if is_whole and (not self.best or _rank(survey) < _rank(self.best.survey)):
                self.best = self.safe
            self.damping = min(1, _RECOVERY * self.damping)
            return survey
        self.setbacks, self.damping = self.setbacks + 1, self.damping / 2
        if self.setbacks > _MOST_SETBACKS:
            cause = "many periods have no solution" if failing else "the iteration diverges"
            raise _GiveUp(self._with_reach(cause))
        return None

    def _with_reach(self, cause: str) -> str:
        if not self.safe or self.safe.survey.scale == 1:
            return cause
        return f"{cause} once the shocks pass {self.safe.survey.scale:.0%} of their size"

    def _learn(self, effort: Stage) -> None:
        if self.safe is None:
            raise _GiveUp("the solution that it starts from leaves many periods unsolved")
        self.iterate = self.safe.iterate.refitted(effort, self.safe.survey, self.damping)
        if effort.steps and self.safe.survey.scale == 1:
            self.owes_cover = False
