"""Solve on the states that the economy visits, with polynomials or a network.

Simulating and fitting take turns. The shocks grow to their size first; then each stage takes
larger samples and longer fits, for as long as that pays.
"""

from typing import NamedTuple

import numpy as np

from saddlepath_kernels.analysis.dynamics import burn_in_for
from saddlepath_kernels.calibration import Economy
from saddlepath_kernels.projection.apprentice import Apprentice, Effort
from saddlepath_kernels.projection.judgement import (
    NO_EQUILIBRIUM,
    Candidate,
    Judged,
    bias_limit,
    judge,
)
from saddlepath_kernels.projection.problem import Problem
from saddlepath_kernels.projection.solution import GlobalSolution
from saddlepath_kernels.projection.survey import Survey

# On fewer samples a network learns their noise as slopes, which leave periods with no root.
_CLIMB = Effort(periods=32, scouting=0, memory=3, level_step=0.3, sweeps=3, steps=200, rate=1.2e-2)
_STAGES = (
    Effort(periods=32, scouting=1, memory=3, level_step=0.4, sweeps=3, steps=300, rate=1.5e-2),
    Effort(periods=48, scouting=2, memory=3, level_step=0.6, sweeps=3, steps=600, rate=1.5e-2),
    Effort(periods=96, scouting=3, memory=3, level_step=0.8, sweeps=3, steps=1200, rate=1.2e-2),
)
_POLISH = Effort(periods=160, scouting=5, memory=4, level_step=0.8, sweeps=2, steps=3000, rate=8e-3)
_NUDGE = Effort(periods=24, scouting=0, memory=3, level_step=0.8, sweeps=2, steps=0, rate=0)
_FIRST_SCALE, _LEAST_SCALE, _GROWTH = 0.25, 0.005, 1.42
_CLIMBING_ERROR, _MOST_STAYS = 2e-3, 5
# Along a slow root, errors of 1e-4 can still misplace a variable by a tenth of its spread.
_NEGLIGIBLE = 2e-6
_MOST_TURNS = 16  # of one stage
_MOST_SETBACKS = 6
_TOLERABLE_FAILURES = 0.01  # share of periods, while the solution is still rough


class _GiveUp(Exception):
    """With the reason."""


class _Safe(NamedTuple):
    """The latest state of affairs whose simulation went well."""

    apprentice: Apprentice
    survey: Survey


def solve_on_paths(
    kind: str, problem: Problem, start: tuple[Economy, GlobalSolution] | None
) -> Judged | None:
    """None if `start` is of no use."""
    apprentice = Apprentice.following(problem, *start) if start else Apprentice.new(kind, problem)
    if apprentice is None:
        return None
    run, trouble = _Run(problem, apprentice), ""
    asked = 0.8 * (problem.options.tolerance or 0)
    try:
        if start:
            as_good_as_base = min(2 * 10 ** start[1].accuracy[:, 0].max(), 0.8 * problem.tolerance)
            run.apprentice = apprentice.settled(16, 1.0)
            run.refine((_NUDGE, *_STAGES[1:]), asked or max(as_good_as_base, _NEGLIGIBLE))
        else:
            run.climb()
            run.refine(_STAGES, asked or _NEGLIGIBLE)
    except _GiveUp as error:
        if start:
            return None
        trouble = str(error)
    found = judge(problem, run.candidate(trouble, latest=not trouble))
    untried = not trouble and run.safe and run.apprentice is not run.safe.apprentice
    if untried and not found.verdict.ok and problem.monitor.seconds_left > 0:
        # The last lesson may have done harm.
        earlier = judge(problem, run.candidate(trouble, latest=False))
        return min(found, earlier, key=lambda judged: judged.rank)
    return found


class _Run:
    def __init__(self, problem: Problem, apprentice: Apprentice) -> None:
        self.problem, self.monitor, self.apprentice = problem, problem.monitor, apprentice
        self.safe: _Safe | None = None
        self.setbacks, self.damping = 0, 1.0
        self.pace = 0.0  # seconds for each period of the last turn

    def candidate(self, trouble: str, latest: bool) -> Candidate:
        apprentice = self.apprentice if latest or not self.safe else self.safe.apprentice
        burn_in = burn_in_for(self.safe.survey.persistence if self.safe else 0)
        nodes = {0: 1, 1: 128}.get(self.problem.factor.shape[1], 228)
        return Candidate(apprentice.regression, burn_in, nodes, trouble, 0.0, apprentice.bearings)

    def climb(self) -> None:
        """Grow the shocks whenever the errors are small, and by less once periods have failed."""
        scale, growth, stays = _FIRST_SCALE, _GROWTH, 0
        while self.monitor.seconds_left > 0:
            reached = self.safe.survey.scale if self.safe else 0.0
            if reached == 1:
                return
            settle = 8 * (scale > reached) if reached else 48
            if survey := self._explore("growing the shocks", _CLIMB, scale, settle):
                stays += 1
                if survey.error < _CLIMBING_ERROR or stays == _MOST_STAYS:
                    scale, stays = min(1, scale * growth), 0
            elif reached:
                scale, growth = reached, growth**0.6
            else:
                scale, self.setbacks, self.damping = scale / 4, 0, 1
                if scale < _LEAST_SCALE:
                    cause = "periods have no solution even with tiny shocks"
                    raise _GiveUp(f"{cause}; {NO_EQUILIBRIUM}")
                continue
            self._learn(_CLIMB)
        raise _GiveUp("the time budget ran out before the shocks had their full size; allow more")

    def refine(self, stages: tuple[Effort, ...], enough: float) -> None:
        if any(self._improve(stage, enough) for stage in stages):
            return
        assert self.safe is not None
        if self.safe.survey.error > 0.9 * self.problem.tolerance:
            self._improve(_POLISH, enough, worthwhile=0.95)
        elif self.safe.survey.error > self.problem.aim:
            self._improve(_POLISH, enough, best=self.safe.survey.error)
        if self.safe.survey.drift > 1 and self.monitor.seconds_left > 0:
            raise _GiveUp("the simulated states keep drifting, so the model may not be stationary")

    def _improve(
        self, effort: Effort, enough: float, worthwhile: float = 0.8, best: float = np.inf
    ) -> bool:
        """Whether the solve is over. It goes on while a turn leaves less than `worthwhile`."""
        idle = 0
        for _ in range(_MOST_TURNS):
            if self.monitor.seconds_left < self.pace * effort.periods:
                return True
            started = self.monitor.seconds
            survey = self._explore("refining", effort, 1.0)
            if survey and survey.error < enough and self._steady(survey):
                return True
            self._learn(effort)
            self.pace = (self.monitor.seconds - started) / effort.periods
            if survey:
                idle = 0 if survey.error < worthwhile * best or survey.drift > 1 else idle + 1
                best = min(best, survey.error)
                # Far from the solution, errors rise and fall while the paths find their place.
                if idle > (2 if best > 3 * self.problem.tolerance and effort.steps else 0):
                    break
        return False

    def _steady(self, survey: Survey) -> bool:
        return survey.drift < 0.5 and survey.bias < bias_limit(self.problem) / 5

    def _explore(self, stage: str, effort: Effort, scale: float, settle: int = 0) -> Survey | None:
        """None after a simulation that went badly; the last lesson is then retaken more gently."""
        apprentice = self.apprentice.at_scale(scale).settled(settle, scale)
        apprentice, survey = apprentice.survey(effort, scale)
        self.monitor.tell(stage, scale, survey.error)
        last = self.safe.survey if self.safe else None
        limit = 8 * last.error + self.problem.aim if last and last.scale == scale else np.inf
        failing = survey.failed_share > _TOLERABLE_FAILURES
        if not failing and survey.error < limit:
            self.apprentice, self.safe = apprentice, _Safe(apprentice, survey)
            self.damping = min(1, 1.3 * self.damping)
            return survey
        self.setbacks, self.damping = self.setbacks + 1, self.damping / 2
        if self.setbacks > _MOST_SETBACKS:
            cause = "many periods have no solution" if failing else "the iteration diverges"
            if last and last.scale < 1:
                cause += f" once the shocks pass {last.scale:.0%} of their size"
            raise _GiveUp(f"{cause}; {NO_EQUILIBRIUM}")
        return None

    def _learn(self, effort: Effort) -> None:
        if self.safe is None:
            raise _GiveUp("the solution that it starts from leaves many periods unsolved")
        self.apprentice = self.safe.apprentice.taught(effort, self.safe.survey, self.damping)
