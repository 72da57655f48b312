"""The verdict on a global solution, whichever approximation found it."""

import contextlib
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.analysis.accuracy import COLUMNS, Accuracy, Leeway, measure_accuracy
from saddlepath_kernels.monitor import OutOfTime
from saddlepath_kernels.parameterised_expectations.binding_error import Bias
from saddlepath_kernels.parameterised_expectations.dynamics import beyond_reach
from saddlepath_kernels.parameterised_expectations.inspection import DeadEnd, Inspection, Visited
from saddlepath_kernels.parameterised_expectations.period.newton import Expectations
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.solution import Bearings, GlobalSolution
from saddlepath_kernels.runtime.compilation import Floats
from saddlepath_kernels.runtime.lockstep import alone
from saddlepath_kernels.verdict import Status, Verdict, per_cent

_BIAS_PER_TOLERANCE = 50  # standard deviations; 0.05 at the default tolerance
_LEAST_BIAS_LIMIT = 0.005  # the check cannot resolve less
_NOISE_REACH = 4  # eight times the nodes cut the noise by less than this
_STATES, _TROUBLED_STATES = 2048, 256  # at which errors are measured
_SHARE_ADRIFT = 0.05  # an estimate so large has heavy tails, and its standard error says little
_SHARE_LIMIT = 0.0025  # so that two accepted solutions agree on a binding share to half a point
_SHORT_CHECK_MARGIN = (
    3  # by which errors must be within the tolerance, if time cuts the check short
)
_TROUBLED_BURN_IN = 64  # a failed solution is only being described
# The rest were only chosen.
_LEAST_NODES = 25  # to which chains may cut the budget for the other shocks
_MORE_NODES = 8  # times as many, in a second check
_SECOND_CHECK_CUT = 4  # a second check counts if it reached one state in so many
_UNSOLVED_MARGIN = 10  # by which the probability of no solution must be within the tolerance
_MOST_OUTSIDE = 0.005  # of the periods, beyond the fitted states


class Candidate(NamedTuple):
    approximation: Expectations
    burn_in: int
    checking_nodes: int  # a budget for a rule that is finer than the solver's
    trouble: str = ""  # why the solver did not converge
    failed_share: float = 0.0  # of the periods that the solver simulated with it
    bearings: Bearings | None = None
    solved_up_to: float = 0.0  # the share of the shocks' size at which iteration still converged
    ran_away: bool = False  # beyond that it diverged, though its periods had solutions


class Verified(NamedTuple):
    solution: GlobalSolution
    verdict: Verdict
    states: Float[Floats, "round state path"] | None = None  # where the errors were measured
    dead_ends: tuple[DeadEnd, ...] = ()
    visited: Visited | None = None
    candidate: Candidate | None = None  # if its iteration failed

    @property
    def error(self) -> float:
        """The worst equation's mean."""
        return float(10 ** self.solution.accuracy[:, 0].max())

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better."""
        return not self.verdict.ok, self.verdict.status is Status.NOT_CONVERGED, self.error


def bias_limit(problem: Problem) -> float:
    return max(_BIAS_PER_TOLERANCE * problem.tolerance, _LEAST_BIAS_LIMIT)


def verify(problem: Problem, candidate: Candidate) -> Verified:
    problem.monitor.tell("checking")
    try:
        return _verify(problem, candidate)
    except OutOfTime:
        # An error that was not measured counts as 100%.
        errors = np.zeros((len(problem.system.space.model.equations), len(COLUMNS)))
        solution = _solution(problem, candidate, errors, {})
        cause = candidate.trouble or "the time budget ran out before the solution could be checked"
        return Verified(solution, Verdict(Status.NOT_CONVERGED, cause))


def _solution(
    problem: Problem,
    candidate: Candidate,
    errors: Float[Floats, "equation 3"],
    diagnostics: Mapping[str, float],
) -> GlobalSolution:
    return GlobalSolution(
        approximation=candidate.approximation,
        burn_in=candidate.burn_in,
        accuracy=errors,
        diagnostics=diagnostics,
        bearings=candidate.bearings,
        discretize=problem.options.discretize,
    )


def _verify(problem: Problem, candidate: Candidate) -> Verified:
    model, seed = problem.system.space.model, problem.options.seed
    randomised = candidate.bearings is not None
    burn_in = min(candidate.burn_in, _TROUBLED_BURN_IN) if candidate.trouble else candidate.burn_in
    dynamics = problem.dynamics(candidate.approximation, burn_in, candidate.bearings)
    states = _TROUBLED_STATES if candidate.trouble else _STATES

    def measure(nodes: int, leeway: Leeway | None = None) -> tuple[Accuracy, Inspection]:
        inspection = Inspection(problem, dynamics, with_shares=states == _STATES)
        accuracy = measure_accuracy(
            model,
            dynamics,
            nodes,
            seed,
            rounds=states // dynamics.lanes,
            randomised=randomised,
            observe=inspection.observe,
            leeway=leeway,
            cut_short=(OutOfTime,),
        )
        return accuracy, inspection

    law, nodes = problem.law, candidate.checking_nodes
    nodes = max(min(nodes, _LEAST_NODES), nodes // law.joint_states)
    accuracy, inspection = measure(nodes)
    excess = 10 ** accuracy.table[:, 0].max() / problem.tolerance
    if excess > 1 and states == _STATES and not accuracy.failed_share:
        again = None
        with contextlib.suppress(OutOfTime):
            if law.chains and model.constraints and not law.active.size:
                again = measure(nodes, _leeway(problem))
            elif randomised and not law.chains and excess < _NOISE_REACH:
                # With many shocks and a kink, the rule's own noise may be what misses.
                again = measure(_MORE_NODES * nodes)
        if again and _SECOND_CHECK_CUT * again[0].states >= states:
            accuracy, inspection = again
    accuracy = accuracy._replace(failed_share=max(accuracy.failed_share, candidate.failed_share))
    bias, shift, several_roots = inspection.bias(), inspection.share_error(), math.nan
    if not candidate.trouble:
        with contextlib.suppress(OutOfTime):
            several_roots = float(
                alone(inspection.searching_for_roots(np.random.default_rng(seed))).mean()
            )
    diagnostics = {
        "mean_log10": accuracy.pooled[0],
        "q999_log10": accuracy.pooled[1],
        "worst_mean_log10": accuracy.table[:, 0].max(),
        "failed_share": accuracy.failed_share,
        "unsolved_next_share": accuracy.unsolved_mass,
        "outside_share": accuracy.outside_share,
        "slow_bias": bias.size,
        "slow_bias_se": bias.standard_error,
        "several_roots_share": several_roots,
        "binding_error": shift.size,
        "binding_error_se": shift.standard_error,
    }
    solution = _solution(problem, candidate, accuracy.table, diagnostics)
    dead_ends = tuple(inspection.dead_ends)
    if candidate.trouble:
        verdict = Verdict(Status.NOT_CONVERGED, candidate.trouble)
        seen = inspection.visited()
        return Verified(solution, verdict, None, dead_ends, seen, candidate)
    visited = np.hstack(inspection.states)
    cause = _shortfall(problem, accuracy, bias) or _uncovered(problem, candidate, visited)
    unsure = _unsure_share(shift)
    if not problem.options.tolerance:
        cause = cause or (unsure and f"{unsure}; give a tolerance to accept that")
    if not cause and accuracy.states < states and excess > 1 / _SHORT_CHECK_MARGIN:
        cause = "the time budget ran out during the check, which had not settled the matter"
    verdict = Verdict(Status.INACCURATE, cause) if cause else Verdict()
    if unsure and not cause:
        verdict = verdict.warned(unsure)
    verdict = verdict.warned(*several_roots_warning(several_roots))
    for row in np.flatnonzero(accuracy.undefined[: model.declared_count]):
        verdict = verdict.warned(
            f"'{model.variables[row]}' is undefined in {per_cent(accuracy.undefined[row])} of "
            "periods, and is NaN there; nothing else depends on it"
        )
    rounds = np.array(np.hsplit(visited, visited.shape[1] // dynamics.lanes))
    return Verified(solution, verdict, rounds, dead_ends, inspection.visited())


def several_roots_warning(share: float) -> tuple[str, ...]:
    text = (
        f"at least {share:.1%} of periods have more than one solution; paths take the one that "
        "Newton's method finds from the period before, and other equilibria may exist"
    )
    return (text,) * (share > 0)


def _leeway(problem: Problem) -> Leeway:
    """Only a sum over finitely many states can jump."""
    system, share = problem.system, problem.tolerance / 2
    moves = np.zeros((len(system.lagged), len(problem.economy.steady_state)))
    scales = problem.setting.unknown_scale[system.lagged_columns]
    moves[np.arange(len(moves)), system.lagged_rows] = share * scales
    return Leeway(moves[~system.reported[system.lagged_columns]], share)


def _uncovered(
    problem: Problem, candidate: Candidate, visited: Float[Floats, "state point"]
) -> str:
    """Each end of a cover must be within the fitted states, beside some state that was visited."""
    for name, ends in problem.cover.items():
        row, values = problem.as_state(name, np.array(ends))
        for end, value in zip(ends, values, strict=True):
            states = visited.copy()
            states[row] = value
            if beyond_reach(candidate.approximation.to_unit(states)).all():
                return f"the fitted states do not reach {name} = {end:g}, which the cover asks for"
    return ""


def _unsure_share(shift: Bias) -> str:
    if shift.size > _SHARE_ADRIFT:
        return (
            "the errors are small, but they feed on each other, and leave open how often "
            f"'{shift.name}' binds"
        )
    if not shift.size - 2 * shift.standard_error > _SHARE_LIMIT:
        return ""
    return (
        f"the errors are small, but they move the share of periods in which '{shift.name}' binds "
        f"by about {100 * shift.size:.1f} percentage points"
    )


def _shortfall(problem: Problem, accuracy: Accuracy, bias: Bias) -> str:
    tolerance, worst = problem.tolerance, int(accuracy.table[:, 0].argmax())
    error = 10 ** accuracy.table[worst, 0]
    if accuracy.failed_share or accuracy.unsolved_mass > tolerance / _UNSOLVED_MARGIN:
        share = max(accuracy.failed_share, accuracy.unsolved_mass)
        return f"no solution was found in {per_cent(share)} of simulated periods"
    if accuracy.outside_share > _MOST_OUTSIDE:
        share = accuracy.outside_share
        return f"{per_cent(share)} of simulated periods lie outside the fitted states; give a cover"
    if error > tolerance:
        name = problem.system.space.model.equations[worst].name
        return (
            f"the mean error in '{name}' is {error:.1e}, above the tolerance of {tolerance:.1e}; "
            "inspect the accuracy, or raise the tolerance"
        )
    if bias.size - 2 * bias.standard_error > bias_limit(problem):
        return (
            f"the errors are small, but along a slow root they add up to {bias.size:.2g} standard "
            f"deviations of '{bias.name}'"
        )
    return ""
