"""Solve a draw globally, with no grid and no tuning from the user."""

import contextlib
import hashlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from saddlepath_kernels.analysis.constraints import binding_at_rest
from saddlepath_kernels.analysis.dynamics import Dynamics, burn_in_for
from saddlepath_kernels.monitor import Monitor, OutOfTime, Progress
from saddlepath_kernels.parameterised_expectations.diagnosis import Diagnosis, obstacle
from saddlepath_kernels.parameterised_expectations.drift import slowest_report
from saddlepath_kernels.parameterised_expectations.dynamics import GlobalDynamics
from saddlepath_kernels.parameterised_expectations.grid.layout import Layout
from saddlepath_kernels.parameterised_expectations.grid.neighbours import solve_near
from saddlepath_kernels.parameterised_expectations.grid.solver import Unsettled, solve_on_grid
from saddlepath_kernels.parameterised_expectations.options import GlobalOptions
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem
from saddlepath_kernels.parameterised_expectations.problem import Kernels, Problem
from saddlepath_kernels.parameterised_expectations.solution import GlobalSolution
from saddlepath_kernels.parameterised_expectations.verification import (
    Candidate,
    Verified,
    verify,
)
from saddlepath_kernels.perturbation.rule import Rule
from saddlepath_kernels.runtime.lockstep import Steps
from saddlepath_kernels.shocks.construction import left_continuous
from saddlepath_kernels.sizes import MAX_JOINT_STATES
from saddlepath_kernels.steady_state.calibration import Economy
from saddlepath_kernels.verdict import Status, Verdict
from saddlepath_models.graph.exogenous import StateSpace

_Origin = tuple[Problem, GlobalSolution]
# From so many states on, a network is quicker than a grid that does not settle at once.
_MANY_STATES = 3
# A grid factors a Jacobian at each of its nodes and shocks, and a network at each state.
_MANY_UNKNOWNS = 20
# A grid grows exponentially with the states, and a polynomial by a power. Only chosen.
_MOST_SPLINE_STATES, _MOST_SMOLYAK_STATES = 4, 20


class _Attempt(NamedTuple):
    kind: str
    start: _Origin | None = None
    hasty: bool = False


class Start(NamedTuple):
    """A solution at other parameters."""

    economy: Economy
    solution: GlobalSolution
    rule: Callable[[], Rule | None]  # finds its first-order rule


def _approximations(problem: Problem, states: int) -> tuple[str, ...]:
    """In the order in which they are tried, for this many states that follow no chain."""
    # Polynomials come last: they ripple around a kink, and go astray beyond the simulated states.
    limits = {"splines": _MOST_SPLINE_STATES, "network": states, "smolyak": _MOST_SMOLYAK_STATES}
    kinds = [kind for kind, most in limits.items() if states <= most]
    is_large = states >= _MANY_STATES and len(problem.system.reduced.columns) > _MANY_UNKNOWNS
    if is_large or _needs_a_divisor(problem):
        kinds.sort(key=lambda kind: kind != "network")
    return tuple(kinds)


def _needs_a_divisor(problem: Problem) -> bool:
    """Splines have none."""
    guess, law = problem.guess, problem.law
    if law.chains or problem.system.space.model.constraints:  # there splines are far more exact
        return False
    return bool((guess.forms(guess.sample(law, np.random.default_rng(0))).divisor >= 0).any())


class GlobalSolver:
    def __init__(self, space: StateSpace, every_lag: bool = False) -> None:
        self.system = PeriodSystem(space, every_lag)
        self.kernels = Kernels(self.system)

    def dynamics(self, economy: Economy, solution: GlobalSolution) -> GlobalDynamics:
        setting = self.kernels.setting(economy)
        law = self.kernels.law(economy, solution.discretize)
        return self.kernels.dynamics(
            economy, setting, law, solution.approximation, solution.burn_in, solution.bearings
        )

    def solving(
        self,
        economy: Economy,
        linear: Rule | Verdict,
        options: GlobalOptions,
        checkpoint: Callable[[], None] = lambda: None,
        report: Callable[[Progress], None] = lambda progress: None,
        start: Start | None = None,
        spent: float = 0.0,
        second_order: Callable[[], Dynamics | None] = lambda: None,
    ) -> Steps[tuple[GlobalSolution | None, Verdict]]:
        """`linear` is the first-order rule, or why there is none. `checkpoint` may raise.

        `start` is a solution at other parameters, to begin from. `spent` is the part of the
        time budget that is gone already. `second_order` is asked for only to explain a failure.
        """
        monitor = Monitor(checkpoint, report, options.time_budget, spent)
        monitor.tell("starting")
        warnings: tuple[str, ...] = ()
        if isinstance(linear, Verdict):
            # Only a regime that the economy can leave excuses a failure of Blanchard and Kahn.
            binding = binding_at_rest(self.system.space.model, economy)
            excused = binding.any() if linear.status is Status.INDETERMINATE else len(binding)
            if not excused:
                return None, linear
            warnings = (
                "the global solution does not rest on a linear one, and here there is none: the "
                f"steady state's regime has no unique stable solution: {linear.message}",
            )
        rule = None if isinstance(linear, Verdict) else linear
        problem = Problem(self.kernels, economy, rule, options, monitor)
        if refusal := obstacle(problem):
            return None, refusal
        if options.discretize and (
            left := left_continuous(self.system.space, economy, problem.law)
        ):
            warnings += (
                f"discretize gave the shocks of {', '.join(left)} {options.discretize} values "
                "each, and made no chain of them: a chain needs an AR(1) or VAR(1) whose shocks do "
                "nothing else, and points enough to match its moments, and all the chains may "
                f"have {MAX_JOINT_STATES:,} joint states",
            )
        origin = (self._base(start, options), start.solution) if start else None
        found = None
        if origin and origin[1].kind == "splines" and options.approximation in (None, "splines"):
            with contextlib.suppress(OutOfTime, np.linalg.LinAlgError):
                found = yield from solve_near(problem, *origin)
        found = found or _best(problem, origin, Diagnosis(problem, second_order))
        if monitor.ran_out:
            warnings += ("the time budget ran out; this is the best solution found until then",)
        if passing := [
            x for chain in problem.law.chains if chain.transient.any() for x in chain.names
        ]:
            warnings += (
                f"the chain of {', '.join(passing)} leaves some states for good; the check sees "
                "only those in which it stays",
            )
        # The solver saw only the states, and what is merely reported may be slower.
        root = slowest_report(self.system, problem.setting, economy)
        burn_in = max(found.solution.burn_in, burn_in_for(root))
        return found.solution._replace(burn_in=burn_in), found.verdict.warned(*warnings)

    def _base(self, start: Start, options: GlobalOptions) -> Problem:
        """The problem that a start solves. It is kept, since a whole batch shares it."""
        economy, solution = start.economy, start.solution
        numbers = b"".join(
            np.asarray(x).tobytes() for x in jax.tree.leaves((economy, solution.approximation))
        )
        clock = Monitor(lambda: None, lambda progress: None, None)
        plain = GlobalOptions(discretize=options.discretize)
        return self.kernels.bases.get(
            hashlib.sha256(numbers).digest(),
            lambda: Problem(self.kernels, economy, start.rule(), plain, clock),
        )


def _best(problem: Problem, start: _Origin | None, diagnosis: Diagnosis) -> Verified:
    """One approximation after another, until one is accepted or none could be."""
    asked = problem.options.approximation
    layout = Layout(problem.system, problem.law)
    kinds = (asked,) if asked else _approximations(problem, len(layout.sheets.continuous))
    kinds = tuple(kind for kind in kinds if kind != "splines" or layout.affordable)
    attempts = [_Attempt(kind) for kind in kinds]
    if len(kinds) > 1 and kinds[0] == "splines" and len(layout.sheets.continuous) >= _MANY_STATES:
        attempts[0] = _Attempt(kinds[0], hasty=True)
    if start and asked in (None, start[1].kind):
        attempts.insert(0, _Attempt(start[1].kind, start))
    found: list[tuple[str, Verified]] = []
    while attempts:
        kind, origin, hasty = attempts.pop(0)
        # A grid that gave way to a network, or came after it, may do what that could not.
        is_owed = origin or (kind == "splines" and not diagnosis.has_evidence)
        if found and (problem.monitor.ran_out or (not is_owed and diagnosis.is_conclusive)):
            break
        try:
            result = _solve_with(kind, problem, origin, hasty)
        except Unsettled:
            attempts.insert(1, _Attempt(kind))
            continue
        if isinstance(result, Candidate):
            result = verify(problem, result)
        if result and result.verdict.ok:
            return result
        if result:
            found.append((kind, result))
            if not origin:
                diagnosis.consider(result)
    return diagnosis.explained(found)


def _solve_with(
    kind: str, problem: Problem, start: _Origin | None, hasty: bool
) -> Verified | Candidate | None:
    """None if `start` is of no use."""
    if kind == "splines":
        return solve_on_grid(problem, start, hasty)
    # Only these need equinox and optax, which are slow to import.
    from saddlepath_kernels.parameterised_expectations.ergodic_set.solver import solve_on_paths

    return solve_on_paths(kind, problem, start)
