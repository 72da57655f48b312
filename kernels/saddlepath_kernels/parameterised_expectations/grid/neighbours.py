"""Solve a draw from a base solution on a small grid, in a few sweeps and with no simulation.

Time iteration is Psi <- T(Psi). With J the Jacobian of T at the base, the step

    Psi <- Psi + (I - J)^-1 (T(Psi) - Psi)

is Newton's but for the change in J, which Anderson mixing makes up for. A draw that this does not
settle beyond doubt goes on to `grid.solver`.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from saddlepath_kernels.analysis.constraints import binding_at_rest
from saddlepath_kernels.approximation import splines
from saddlepath_kernels.approximation.domain import Domain
from saddlepath_kernels.approximation.spline_fit import SplineFit
from saddlepath_kernels.parameterised_expectations.grid import ergodic
from saddlepath_kernels.parameterised_expectations.grid.ergodic import Cloud
from saddlepath_kernels.parameterised_expectations.grid.examination import (
    Distribution,
    Examined,
    examine,
)
from saddlepath_kernels.parameterised_expectations.grid.fitting import relevance
from saddlepath_kernels.parameterised_expectations.grid.layout import Layout
from saddlepath_kernels.parameterised_expectations.grid.resolution import Resolution, resolutions
from saddlepath_kernels.parameterised_expectations.grid.solver import (
    EDGE_SLACK,
    MAX_STRAY_SHARE,
    NEGLIGIBLE_ERROR,
    level_like,
    moved_base,
)
from saddlepath_kernels.parameterised_expectations.grid.sweep import Nodes
from saddlepath_kernels.parameterised_expectations.grid.time_iteration import Outcome, Schedule
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.solution import GlobalSolution
from saddlepath_kernels.parameterised_expectations.verification import (
    Candidate,
    Verified,
    bias_limit,
    several_roots_warning,
    verify,
)
from saddlepath_kernels.runtime.compilation import Array, Floats
from saddlepath_kernels.runtime.lockstep import Call, Steps, alone
from saddlepath_kernels.verdict import Verdict
from saddlepath_models.graph.expressions import evaluate_stacked

_MOST_VALUES = 2000  # of all expectations at the nodes: the matrices here are dense
_MOST_SWEEPS, _MOST_FITS = 16, 10  # beyond these, the careful solver is the quicker one
_ROUGH_TOLERANCE, _ROUGH_STRAY_SHARE = 2e-4, 0.02  # while the domain is sought
_LEVEL_SPAN = 10  # a coarser grid than the base's has about this many times its error
_LONGEST_LEAP = 0.1  # only tuned, on sudden_stop's prior
_MARGIN = 3  # within the verdict's limits, since fewer states are checked
_MOST_UNSOLVED = 1e-6  # a long simulation would see one period in 32,768
_JUMP = 0.25  # of the grid's width
_LEAST_SOLVED = 0.98  # of the periods: with fewer, a sweep is slow and seldom right
_MORE_NODES = 1.25  # at a kink, the error falls with their square
_PROBE = 1e-5  # of an expectation, to find J
_ITERATION_SHARE = 0.4  # of the error aimed at, for the last step; what is left is a fifth of that
_TAIL, _SHOULDER, _PADDING = 5e-5, 0.02, 0.08  # as `fit_domain` spans a sample
_LEAST_PADDING = 0.01  # of the old domain's width; only chosen
_RELEVANCE_SAMPLE = 20_000  # states from which the nodes' weights are counted; only chosen


class _Swept(NamedTuple):
    outcome: Outcome
    nodes: Nodes
    cloud: Cloud


class _Reference(NamedTuple):
    """The base at one resolution."""

    departures: Float[Floats, "..."]  # of the periods' unknowns from the linear rule's
    relevance: Float[Floats, "1 node"]
    newton: Float[Floats, "value value"]  # (I - J)^-1


def solve_near(problem: Problem, base: Problem, solved: GlobalSolution) -> Steps[Verified | None]:
    """`solved` solves `base`. None unless the draw is accepted."""
    system, law = problem.system, problem.law
    if law.chains or problem.cover or not system.state or not system.integrands:
        return None
    moved = moved_base(problem, base, solved)
    if moved is None or moved.stretched is None or law.active.shape != base.law.active.shape:
        return None
    shocks = law.active.shape[1]
    levels = resolutions(list(system.is_driver), shocks)
    base_error = 10 ** solved.accuracy[:, 0].max()
    like = level_like(solved, levels, problem.options.tolerance)
    wanted, *finer = like, *(x for x in levels if x > like)
    if 2 * base_error > problem.aim and like > levels[0] and shocks == 1:
        # Many draws would just miss, and at a kink it is the integration that limits them.
        nodes = int(_MORE_NODES * like.shock_nodes) | 1
        wanted = like.coarser()._replace(shock_nodes=nodes)
        finer.insert(0, like._replace(shock_nodes=int(_MORE_NODES * nodes) | 1))
    aim = _ITERATION_SHARE * min(problem.aim, max(_LEVEL_SPAN * base_error, NEGLIGIBLE_ERROR))
    run = _Run(problem, base, solved, moved.fit, moved.stretched)
    level = min(wanted, levels[0])  # where the economy goes is found on the coarsest grid
    for _ in range(_MOST_FITS):
        if math.prod(wanted.knots) * len(system.integrands) > _MOST_VALUES:
            return None
        found = yield from run.fit(level, aim if level == wanted else _ROUGH_TOLERANCE)
        if found is None:
            return None
        fit, distribution = found.outcome.approximation, Distribution(found.cloud, level.knots)
        strays = distribution.share_beyond(EDGE_SLACK)
        if level != wanted or not strays < MAX_STRAY_SHARE:
            run.domain = _spanning(run.domain, distribution)
            level = wanted if strays < _ROUGH_STRAY_SHARE else level
            continue
        problem.monitor.tell("checking")
        examined = yield from examine(problem, fit, distribution, level.checking_nodes(shocks))
        if not examined.unsolved_share < _MOST_UNSOLVED:
            return None
        # The base's knots are far cheaper than the simulation that too few of them would need.
        if _is_clear(problem, examined) and (level.knots >= like.knots or examined.statistics()):
            burn_in = max(examined.burn_in, solved.burn_in)
            candidate = Candidate(fit, burn_in, level.checking_nodes(shocks))
            return _verified(problem, candidate, examined)
        if not finer:
            return None
        level = wanted = finer.pop(0)
    return None


class _Run:
    """Each fit begins from the last."""

    def __init__(
        self,
        problem: Problem,
        base: Problem,
        solved: GlobalSolution,
        moved: SplineFit,
        domain: Domain,
    ) -> None:
        self._problem, self._base, self._solved, self._moved = problem, base, solved, moved
        self.domain, self._growth = domain, np.mean(domain.spread / moved.domain.spread)
        self._latest: SplineFit | None = None

    def fit(self, level: Resolution, tolerance: float) -> Steps[_Swept | None]:
        problem, base = self._problem, self._base
        problem.monitor.checkpoint()
        problem.monitor.tell("fitting the grid")
        states = self.domain.from_unit(splines.grid(level.knots))
        values = yield from problem.kernels.expecting(self._latest or self._moved, states)
        values = values if self._latest else self._with_own_rule(values, states)
        reference = base.references.get(level, partial(_reference, base, self._solved, level))
        growth = np.where(_by_unknown(problem.system.is_bounded), 1, self._growth)
        reference = reference._replace(departures=growth * reference.departures)
        shape = self._moved._replace(domain=self.domain)
        for leaps in (True, False):  # far from the base, its J misleads
            found = yield from _sweep(problem, shape, level, values, reference, tolerance, leaps)
            is_solved = found.cloud.solved.mean() > _LEAST_SOLVED
            if is_solved and found.outcome.change <= tolerance and not found.outcome.crossed.any():
                self._latest = found.outcome.approximation
                return found
        return None

    def _with_own_rule(
        self, values: Float[Floats, "expectation node"], states: Float[Floats, "state node"]
    ) -> Float[Floats, "expectation node"]:
        """The draw's linear rule takes the place of the base's, if no constraint binds at rest."""
        problem, sign = self._problem, self._moved.sign[:, None]
        gaps = states - problem.guess.state_at_rest[:, None]
        then, now = (
            x.guess.line[1] @ gaps / np.where(sign == 0, 1, x.guess.line[0][:, None])
            for x in (self._base, problem)
        )
        binds = binding_at_rest(problem.system.space.model, problem.economy).any()
        if binds or not (then.any() and now.any()):
            return values
        return np.asarray(np.where(sign == 0, values + now - then, values * np.exp(now - then)))


def _is_clear(problem: Problem, examined: Examined) -> bool:
    error = 10 ** examined.errors[:, 0].max()
    is_accurate = error <= min(problem.aim, problem.tolerance / _MARGIN)
    return bool(is_accurate and _MARGIN * examined.bias.size <= bias_limit(problem))


def _verified(problem: Problem, candidate: Candidate, examined: Examined) -> Verified | None:
    if problem.options.keeps_solution:  # a stored solution holds the whole check's diagnostics
        found = verify(problem, candidate)
        # A draw reports the same errors whichever outputs were asked for.
        worst = {"worst_mean_log10": examined.errors[:, 0].max()}
        solution = found.solution._replace(
            accuracy=examined.errors,
            diagnostics={**found.solution.diagnostics, **worst},
            statistics=examined.statistics,
        )
        return found._replace(solution=solution) if found.verdict.ok else None
    solution = GlobalSolution(
        candidate.approximation,
        candidate.burn_in,
        examined.errors,
        {},
        discretize=problem.options.discretize,
        statistics=examined.statistics,
    )
    return Verified(solution, Verdict(warnings=several_roots_warning(examined.several_roots_share)))


def _spanning(domain: Domain, distribution: Distribution) -> Domain:
    """With the base's shape, for which J was found, and edges that suit this draw."""
    levels = [_TAIL, _SHOULDER, 1 - _SHOULDER, 1 - _TAIL]
    least, few, many, most = np.transpose(
        [ergodic.quantiles(x, distribution.weights, levels) for x in distribution.cloud.unit]
    )
    below, above = (
        np.clip(x, _LEAST_PADDING, _PADDING * (most - least)) for x in (few - least, most - many)
    )
    # Weight piles up at an edge that is too near, and so tells little of how far it must go.
    below, above = np.where(few < 0, _JUMP, below), np.where(many > 1, _JUMP, above)
    return domain.between(least - below, most + above)


def _by_unknown(values: Bool[Array, " unknown"]) -> Bool[Array, "unknown 1 1 1 1"]:
    """To broadcast against the arrays of `Nodes`."""
    return values.reshape(-1, 1, 1, 1, 1)


def _sweep(
    problem: Problem,
    shape: SplineFit,
    level: Resolution,
    values: Float[Floats, "expectation node"],
    reference: _Reference,
    tolerance: float,
    leaps: bool,
) -> Steps[_Swept]:
    system, setting = problem.system, problem.setting
    layout = Layout(system, problem.law)
    states = shape.domain.from_unit(splines.grid(level.knots))
    nodes, odds = layout.sweep(setting, problem.guess, layout.states(states), level.shock_nodes)
    schedule = Schedule(
        relevance=reference.relevance,
        axes=tuple(map(splines.interpolating, level.knots)),
        tolerance=float(tolerance),
        enough=float(tolerance),
        most_sweeps=_MOST_SWEEPS,
        longest_leap=_LONGEST_LEAP * leaps,
    )
    guess = np.where(_by_unknown(system.is_bounded), 0, nodes.guess) + reference.departures
    own = (
        setting,
        shape._replace(coefficients=None),
        values[:, None],
        nodes._replace(guess=guess),
        odds,
        schedule,
    )
    outcome = yield Call(problem.kernels.iterate, own, (reference.newton,))

    size = outcome.solved.shape[1], len(odds.weights)
    lagged, drivers, unknowns = (
        x.reshape(len(x), math.prod(size)) for x in (nodes.lagged, nodes.drivers, outcome.unknowns)
    )
    bound = system.bind(setting.constants, lagged, drivers, unknowns)
    cloud = Cloud(
        before=system.levels_at(setting, states),
        shocks=problem.law.independent_rule(level.shock_nodes).nodes,
        odds=odds.weights,
        levels=system.levels(setting, unknowns, drivers, np).reshape(-1, *size),
        unit=shape.to_unit(np.array([bound[s] for s in system.state])).reshape(-1, *size),
        solved=outcome.solved.reshape(size),
    )
    return _Swept(outcome, nodes, cloud)


def _reference(base: Problem, solved: GlobalSolution, level: Resolution) -> _Reference:
    """J is found by moving each expectation everywhere, and solving the periods again."""
    system, fit = base.system, solved.approximation
    assert isinstance(fit, SplineFit)
    states, sign = fit.domain.from_unit(splines.grid(level.knots)), fit.sign[:, None]
    values = alone(base.kernels.expecting(fit, states))
    weights = relevance(level.knots, None)[None]
    plain = _Reference(np.zeros(()), weights / np.linalg.norm(weights), np.eye(values.size))

    def swept(values: Floats, reference: _Reference) -> tuple[_Swept, Floats]:
        # Any change is within this tolerance, so there is one sweep.
        found = alone(_sweep(base, fit, level, values, reference, np.finfo(float).max, False))
        nodes, unknowns = found.nodes, found.outcome.unknowns
        ahead = system.bind_ahead(base.setting.constants, nodes.state, nodes.drivers, unknowns)
        integrands = evaluate_stacked(system.integrands, ahead)
        return found, integrands.reshape(len(values), *found.cloud.solved.shape)

    found, _ = swept(values, plain)
    linear = np.where(_by_unknown(system.is_bounded), 0, found.nodes.guess)
    plain = plain._replace(departures=found.outcome.unknowns - linear)
    (found, usual), blocks = swept(values, plain), []
    units = np.where(sign == 0, 1, values)
    for row, step in enumerate(_PROBE * np.where(fit.sign == 0, base.setting.expectation_scale, 1)):
        other, changed = swept(
            values + step * units * (np.arange(len(values)) == row)[:, None], plain
        )
        carry = (changed - usual) / step / units[:, :, None] * found.cloud.odds
        carry = np.where(found.cloud.solved & other.cloud.solved, np.nan_to_num(carry), 0)
        blocks.append(ergodic.expectation_matrix(level.knots, found.cloud.unit, carry))
    jacobian = np.concatenate(blocks, axis=2).reshape(values.size, values.size)

    likely = Distribution(found.cloud, level.knots).weights.clip(0) * found.cloud.solved
    chosen = ergodic.systematic_sample(likely.ravel(), _RELEVANCE_SAMPLE, np.random.default_rng(0))
    weights = relevance(level.knots, found.cloud.unit.reshape(len(states), -1)[:, chosen])[None]
    return plain._replace(
        relevance=weights / np.linalg.norm(weights),
        newton=np.linalg.inv(np.eye(values.size) - jacobian),
    )
