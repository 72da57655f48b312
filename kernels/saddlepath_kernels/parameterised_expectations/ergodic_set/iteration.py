"""A regression on its way to a solution, with the paths that it learns from."""

from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.approximation import fitting
from saddlepath_kernels.approximation.regression import Regression, box_around
from saddlepath_kernels.approximation.smolyak import Smolyak
from saddlepath_kernels.parameterised_expectations.ergodic_set.convergence import (
    GAP_OUTLIER,
    Convergence,
    sum_up,
)
from saddlepath_kernels.parameterised_expectations.ergodic_set.residual_paths import (
    ResidualPaths,
    side_by_side,
    tamed,
)
from saddlepath_kernels.parameterised_expectations.ergodic_set.sampling import OffPathSampler
from saddlepath_kernels.parameterised_expectations.ergodic_set.simulation import Route, explore
from saddlepath_kernels.parameterised_expectations.ergodic_set.slow_errors import newton_step
from saddlepath_kernels.parameterised_expectations.period.stepper import Stepper, trail
from saddlepath_kernels.parameterised_expectations.period.walks import LANES, Ends
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.regression_dynamics import (
    SETTLING_TOLERANCE,
    RegressionDynamics,
)
from saddlepath_kernels.parameterised_expectations.solution import Bearings, GlobalSolution
from saddlepath_kernels.runtime import spare_cores
from saddlepath_kernels.runtime.compilation import Floats, take

_OFF_PATH_PERIODS = 8  # only tuned, on interbank_default
_DISCOUNT = 0.8  # of later gaps: near 1 converges fast, near 0 adds no noise
_STALE = 3  # times the fresh gaps: older ones that are larger are mostly noise
# Of the paths' range, and at least of a state's scale; tuned on mendoza_ar.
_FENCE, _LEAST_FENCE = 0.5, 0.05
_HOMEBOUND = 2  # paths that start again from the steady state, as users' simulations do
_NEW_STREAM, _FOLLOWING_STREAM = 7, 8  # any two numbers, to part these draws from the seed's others
# The rest were only chosen.
_COVER_PERIODS, _PERIODS_PER_COVER = 4, 8  # a trail so long, for every so many periods of a turn
_TARGET_OUTLIER = 8  # the multiple at which gaps are `tamed`
_LEAST_SPREAD = 1e-5  # of a state's scale


class Stage(NamedTuple):
    periods: int  # of each path, in one turn
    off_path: int  # short trails from the frontier of the visited states
    memory: int  # turns whose paths are used
    sweeps: int  # of time iteration on the same paths
    steps: int  # of training in each sweep; with none, only the linear weights move
    rate: float


@dataclass(frozen=True)
class Iterate:
    """It never changes, so a solver can go back to an earlier one."""

    problem: Problem
    random: np.random.Generator
    regression: Regression
    first_order: Floats
    ends: Ends
    span: Float[Floats, "2 state"]  # the least and the greatest states on its paths
    turns: tuple[tuple[ResidualPaths, ...], ...] = ()  # the first trail of each is the ergodic one
    fitted_scale: float = 0.0

    @classmethod
    def new(cls, kind: str, problem: Problem) -> "Iterate":
        guess, random = problem.guess, np.random.default_rng((problem.options.seed, _NEW_STREAM))
        sample = guess.sample(problem.law, random)
        forms = guess.forms(sample)
        line = forms.line(*guess.line)
        regression = Regression(
            *(box_around(sample, _least_spread(problem)), forms, guess.state_at_rest),
            *(line[:, -1], line[:, :-1], fitting.zero_curve(kind, len(sample), len(line))),
        )
        rest = problem.economy.steady_state, guess.state_at_rest
        levels, states = (np.repeat(x[:, None], LANES, axis=1) for x in rest)
        return cls(
            problem, random, regression, line, (levels, states), regression.domain.extremes()
        )

    @classmethod
    def following(cls, problem: Problem, source: Problem, base: GlobalSolution) -> "Iterate | None":
        """The new linear rule with the base solution's departures from its own."""
        old, origin = base.approximation, problem.guess.state_at_rest
        assert isinstance(old, Regression)
        assert base.bearings is not None
        line = old.forms.line(*problem.guess.line)
        if not np.isfinite(line).all():
            return None
        change = line - base.bearings.first_order
        regression = old._replace(
            domain=old.domain._replace(corner=old.domain.corner + origin - old.origin),
            origin=origin,
            level=old.level + change[:, -1],
            slopes=old.slopes + change[:, :-1],
        )
        then, now = source.economy.steady_state[:, None], problem.economy.steady_state[:, None]
        settled = base.bearings.settled
        scalable = (then * now > 0) & (settled * then >= 0).all(1, keepdims=True)
        levels = np.where(
            scalable, settled * now / np.where(scalable, then, 1), settled + now - then
        )
        states = np.repeat(origin[:, None], LANES, axis=1)
        span = regression.domain.extremes()
        random = np.random.default_rng((problem.options.seed, _FOLLOWING_STREAM))
        return cls(problem, random, regression, line, (levels, states), span, fitted_scale=1.0)

    @property
    def bearings(self) -> Bearings:
        return Bearings(self.problem.guess.impact, self.first_order, self.ends[0])

    @property
    def _is_kinked(self) -> bool:
        return bool(self.problem.system.space.model.constraints)

    def _dynamics(self, regression: Regression) -> RegressionDynamics:
        dynamics = self.problem.dynamics(regression, 0, self.bearings)
        assert isinstance(dynamics, RegressionDynamics)
        return dynamics

    def _stepper(self, regression: Regression) -> Stepper:
        return self._dynamics(regression).stepper

    def _fenced_stepper(self) -> Stepper:
        """Paths may go only a little beyond the last ones, as in Maliar and Maliar (2003).

        Extrapolation can be explosive, or make up a root. Paths that followed it would outrun
        a network, and then wreck it. Polynomials did worse with a fence, on default_share.
        """
        stepper, (low, high) = self._stepper(self.regression), self.span
        if isinstance(self.regression.curve, Smolyak):
            return stepper
        margin = np.maximum(_FENCE * (high - low), _LEAST_FENCE * self.problem.guess.state_scale)
        stepper.fence_in(np.array([low - margin, high + margin])[:, :, None])
        return stepper

    def compile_ahead(self) -> None:
        """The kernels that are needed after the first."""
        dynamics, equations = self._dynamics(self.regression), len(self.problem.system.forward_rows)
        spare_cores.ahead(
            dynamics.stepper.branch_compilation(dynamics.branch_width),
            partial(fitting.compile_training, self.regression, equations),
            dynamics.compilation(paths=1),
        )

    def _shocks(
        self, start: Ends, periods: int, scale: float
    ) -> Float[Floats, "period shock path"]:
        law = self.problem.law.scaled(scale)
        return law.shocks(start[0], law.normals(self.random, periods, LANES))

    def at_scale(self, scale: float) -> "Iterate":
        """Stretched with the shocks.

        That is exact for a kink at the steady state, and without constraints to second order.
        """
        if self.fitted_scale in (0, scale):
            return self
        factor, old, at_rest = scale / self.fitted_scale, self.regression, self.first_order[:, -1]
        gain, line = factor if self._is_kinked else factor**2, self.first_order[:, :-1]
        regression = old._replace(
            level=at_rest + gain * (old.level - at_rest),
            slopes=line + gain / factor * (old.slopes - line),
            curve=old.curve.stretched(factor, gain),
        )
        span = old.origin + factor * (self.span - old.origin)
        return replace(self, regression=regression, span=span, turns=())

    def settled(self, periods: int, scale: float) -> "Iterate":
        """With its paths moved on, and nothing learned."""
        if not periods:
            return self
        shocks = self._shocks(self.ends, periods, scale)
        points = self._fenced_stepper().points(trail(self.ends, shocks), SETTLING_TOLERANCE)
        return replace(self, ends=take(points.ends, -1))

    def survey(self, effort: Stage, scale: float) -> tuple["Iterate", Convergence]:
        problem, stepper = self.problem, self._fenced_stepper()

        def route(start: Ends, periods: int, unmeasured: int = 0) -> Route:
            return Route(start, self._shocks(start, periods + unmeasured, scale), unmeasured)

        levels, states = (x.copy() for x in self.ends)
        homebound = self.random.choice(LANES, _HOMEBOUND)
        levels[:, homebound] = problem.economy.steady_state[:, None]
        states[:, homebound] = self.regression.origin[:, None]
        forms, law = self.regression.forms, problem.law.scaled(scale)
        main = route((levels, states), effort.periods)
        (found,) = explore(stepper, forms, [main], law, self.random)
        sampler = OffPathSampler(problem, found, scale, self.random)
        beside = [route(start, 1) for start in sampler.surroundings()]
        frontiers = effort.off_path if len(self.regression.origin) else 0
        routes = [route(sampler.frontier(), _OFF_PATH_PERIODS, 1) for _ in range(frontiers)]
        if problem.cover and scale == 1:
            routes += [
                route(sampler.covered(), _COVER_PERIODS)
                for _ in range(effort.periods // _PERIODS_PER_COVER)
            ]
        trails, failures = [found.trail], [0.0]
        if routes or beside:
            stepper = self._stepper(self.regression) if problem.cover else stepper
            explored = explore(stepper, forms, routes + beside, law, self.random)
            off_path, failures = [x.trail for x in explored], [x.failed_share for x in explored]
            trails += off_path[: len(routes)]
            trails += [side_by_side(off_path[len(routes) :])] if beside else []
        last = self.turns[-1][0] if self.turns and scale == self.fitted_scale else None
        survey = sum_up(problem, found, scale, last)._replace(failed_beside=fmean(failures))
        turn = tuple(x._replace(gaps=tamed(x.gaps, GAP_OUTLIER)) for x in trails)
        turns = (*self._still_telling(turn[0], survey), turn)[-effort.memory :]
        while sum(x.usable.sum() for turn in turns for x in turn) > fitting.CAPACITY and turns[1:]:
            turns = turns[1:]
        return replace(self, ends=take(found.walk.points.ends, -1), turns=turns), survey

    def _still_telling(
        self, fresh: ResidualPaths, survey: Convergence
    ) -> list[tuple[ResidualPaths, ...]]:
        """The turns whose gaps, when brought up to date, are not mostly the noise of doing so."""
        if not self.turns:
            return []

        def size(gaps: Floats) -> float:
            return float(np.abs(np.tensordot(survey.importance, gaps, 1)).mean())

        fitted = self._stepper(self.regression).fitted([turn[0].states for turn in self.turns])
        return [
            turn
            for turn, assumed in zip(self.turns, fitted, strict=True)
            if size(turn[0].gaps_if(assumed)) <= _STALE * size(fresh.gaps)
        ]

    def refitted(self, effort: Stage, survey: Convergence, damping: float) -> "Iterate":
        regression = self.regression
        polynomial = isinstance(regression.curve, Smolyak)
        if effort.steps:
            visited = np.hstack([x.usable_of(x.states) for turn in self.turns for x in turn])
            domain = box_around(visited, _least_spread(self.problem))
            regression = regression._replace(domain=domain)
        # Later gaps make one fit worth many sweeps, but a network would learn their noise.
        for sweep in range(1 if polynomial else effort.sweeps):
            training = self._training_set(regression, survey, _DISCOUNT * polynomial, damping)
            if not effort.steps:
                regression = fitting.adjusted(regression, training)
            elif polynomial:
                regression = fitting.fit_polynomials(regression, training)
            else:
                given = effort.steps, effort.rate, not (self.fitted_scale or sweep), self.random
                regression = fitting.fit_network(regression, training, *given)
        ergodic = [turn[0] for turn in self.turns]
        fitted = self._stepper(regression).fitted([x.states for x in ergodic])
        gaps = np.hstack([x.usable_of(x.gaps_if(y)) for x, y in zip(ergodic, fitted, strict=True)])
        step = newton_step(ergodic, gaps, training, survey, self._is_kinked, polynomial)
        if np.isfinite(step.corrections).all():
            step = step._replace(corrections=damping * step.corrections)
            regression = fitting.adjusted(regression, step, gently=True)
        own = np.hstack([x.usable_of(x.states) for x in ergodic])
        span = np.array([own.min(1), own.max(1)])
        return replace(self, regression=regression, span=span, fitted_scale=survey.scale)

    def _training_set(
        self, regression: Regression, survey: Convergence, discount: float, damping: float
    ) -> fitting.TrainingSet:
        trails, parts = [paths for turn in self.turns for paths in turn], []
        fitted = self._stepper(regression).fitted([paths.states for paths in trails])
        for paths, assumed in zip(trails, fitted, strict=True):
            total = tamed(paths.accumulated(paths.gaps_if(assumed), discount), _TARGET_OUTLIER)
            parts.append([paths.usable_of(x) for x in (paths.states, assumed, damping * total)])
        states, current, corrections = map(np.hstack, zip(*parts, strict=True))
        least = _least_spread(self.problem)
        return fitting.TrainingSet(states, current, corrections, least, survey.importance)


def _least_spread(problem: Problem) -> Float[Floats, " state"]:
    return np.asarray(_LEAST_SPREAD * problem.guess.state_scale)
