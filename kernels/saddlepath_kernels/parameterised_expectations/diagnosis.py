"""Why a global solve failed, and what to try.

That no equilibrium may exist is said only with evidence, of one of three kinds. After some
shock no choice is feasible; or the solution turns back at a fold that ordinary shocks pass; or the
expectations run away on a grid once the shocks reach their size.
"""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from saddlepath_kernels.analysis.constraints import binds
from saddlepath_kernels.analysis.dynamics import Dynamics
from saddlepath_kernels.analysis.symbol_values import bind
from saddlepath_kernels.monitor import OutOfTime
from saddlepath_kernels.parameterised_expectations.breakdown import breakdown
from saddlepath_kernels.parameterised_expectations.drift import (
    UNIT_ROOT,
    drifting_states,
    process_root,
)
from saddlepath_kernels.parameterised_expectations.feasibility import Feasibility
from saddlepath_kernels.parameterised_expectations.grid.layout import Layout
from saddlepath_kernels.parameterised_expectations.inspection import DeadEnd
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.verification import Verified
from saddlepath_kernels.runtime.compilation import Floats
from saddlepath_kernels.sizes import MAX_JOINT_STATES
from saddlepath_kernels.verdict import Status, Verdict, per_cent
from saddlepath_models.graph.derivatives import sparse_derivatives
from saddlepath_models.graph.expressions import evaluate_stacked, walk

# A solution with more failures or larger errors may go where no equilibrium would.
_CREDIBLE_FAILURES, _CREDIBLE_ERROR = 0.05, 0.02
_DEAD_ENDS_TRIED = 4  # each takes a search of its own
_ENDINGS_TRACED = 12  # each takes some twenty solves of a period
_FINEST_REGRESSION = 1e-6  # a fit to simulated states does not reach a tolerance below this
_IMPLAUSIBLE_LOG = 0.25  # as the standard deviation of one period's shock to a logarithm
_FARTHEST_SHOCK, _MOST_SHOCKS_PROBED = 5.5, 4  # in standard deviations; a rarer one explains little
_NAMED_STATES = 6  # to keep a message short
_NEAR_FOLD = 0.5  # standard deviations: farther off, a second-order rule cannot place one
# The rest were only chosen.
_SHOCK_RESOLUTION = 0.1  # standard deviations, to which the last feasible shock is found
_NAMED_SHOCKS, _NOTABLE_SHOCK = 3, 0.5  # in a message: so many, if large or nearly the largest
_MOST_STOCKS = 3  # probed at their extremes, each of which takes searches of its own
_MANY_STATES, _LIKELY = 3, 0.5  # the second is the probability of a dead end


def obstacle(problem: Problem) -> Verdict | None:
    """What no approximation could get around."""
    if (root := process_root(problem.setting, problem.law)) > UNIT_ROOT:
        cause = f"an exogenous process has a root of {root:.6g}; a grid needs a stationary one"
        return Verdict(Status.NO_STABLE_SOLUTION, cause)
    if (count := problem.law.joint_states) > MAX_JOINT_STATES:
        cause = f"the Markov chains have {count:,} joint states; the limit is {MAX_JOINT_STATES:,}"
        return Verdict(Status.INVALID_PARAMETERS, cause)
    if problem.options.approximation == "splines":
        layout = Layout(problem.system, problem.law)
        if not layout.affordable:
            sizes = f"{len(layout.sheets.continuous)} states and {layout.count:,} of the chains"
            cause = f"a grid of splines for {sizes} is too large; leave the approximation open"
            return Verdict(Status.INVALID_PARAMETERS, cause)
    return None


class Diagnosis:
    """Hears of each approximation that fails."""

    def __init__(self, problem: Problem, second_order: Callable[[], Dynamics | None]) -> None:
        self._second_order = second_order
        self._problem, self._model = problem, problem.system.space.model
        self._dead_end = self._in_the_tails = ""
        self._failures, self._at_the_floor, self._solved_up_to = 0, False, 0.0

    @property
    def has_evidence(self) -> bool:
        """Of a fault in the model, which no approximation could mend."""
        return bool(self._dead_end or self._unit_root())

    @property
    def is_conclusive(self) -> bool:
        """Whether another approximation would be a waste of time."""
        if not self._failures:
            return False
        # From three states on, a grid reaches much farther than the economy, so a fit to its
        # paths gets one chance too.
        few = len(Layout(self._problem.system, self._problem.law).sheets.continuous) < _MANY_STATES
        confirmed = self._in_the_tails and (few or self._failures > 1)
        # Around a kink, nothing is more exact than a small grid that solves with smaller shocks.
        confirmed = confirmed or (few and self._solved_up_to > 0 and bool(self._model.constraints))
        return bool(self._at_the_floor or self.has_evidence or confirmed or self._units())

    def consider(self, found: Verified) -> None:
        self._failures += 1
        figures = found.solution.diagnostics
        if found.candidate:
            self._solved_up_to = max(self._solved_up_to, found.candidate.solved_up_to)
        if found.verdict.status is Status.INACCURATE and not found.dead_ends:
            self._at_the_floor = self._problem.tolerance < min(found.error, _FINEST_REGRESSION)
        if found.dead_ends and self._failures == 1 and self._problem.monitor.seconds_left > 0:
            self._dead_end = self._fold()
        if found.candidate and found.candidate.ran_away and figures.get("failed_share") == 0:
            self._in_the_tails = self._in_the_tails or self._spiral(found)
        if (
            not figures
            or figures["failed_share"] > _CREDIBLE_FAILURES
            or found.error > _CREDIBLE_ERROR
        ):
            return
        if max(figures["failed_share"], figures["unsolved_next_share"]) > 0:
            self._dead_end = self._dead_end or self._infeasible(found)
        if not (self._dead_end or self._at_the_floor):
            self._in_the_tails = self._in_the_tails or self._beyond_the_rule(found)

    def explained(self, attempts: Sequence[tuple[str, Verified]]) -> Verified:
        kind, best = min(attempts, key=lambda attempt: attempt[1].rank)
        parts = [best.verdict.message]
        if others := sorted({other for other, _ in attempts} - {kind}):
            parts[0] += f" (with {kind}; {' and '.join(others)} did no better)"
        law, late = self._problem.law, self._problem.monitor.ran_out
        bounding = "bound the shocks with discretize=5 or a markov_chain, or " * law.unbounded
        hint = self._units() or self._unit_root()
        if evidence := self._dead_end or self._in_the_tails:
            parts += [
                evidence,
                f"So no equilibrium may exist with these shocks: {bounding}make them smaller",
            ]
        elif not self._unit_root() and (ending := self._ending(best)):
            parts += [
                ending,
                "That rests on the fitted expectations, so an equilibrium may still exist: "
                f"{'allow more time, ' * late}{bounding}make the shocks smaller",
            ]
        elif hint:
            pass
        elif late:
            parts.append("Allow more time")
        elif best.dead_ends or best.verdict.status is Status.NOT_CONVERGED:
            asked = "leave the approximation open, " * bool(self._problem.options.approximation)
            parts.append(
                "Nothing shows that the model is at fault, and not the approximation: "
                f"{asked}{bounding}start from a solution with smaller shocks"
            )
        elif self._problem.options.approximation:
            parts.append("Try another approximation")
        return best._replace(
            verdict=best.verdict._replace(message=". ".join(parts + [hint] * bool(hint)))
        )

    def _infeasible(self, found: Verified) -> str:
        feasibility = Feasibility(self._problem)
        measured = [end for end in found.dead_ends if end.probability]
        for end in sorted(measured, key=lambda x: -x.probability)[:_DEAD_ENDS_TRIED]:
            # A search that fails without the shock too may just be a poor search.
            calm = self._problem.law.calm(end.levels[:, None], 1)[0, :, 0]
            unmet = feasibility.unmet(end.levels, end.shocks)
            if unmet and not (feasibility.unmet(end.levels, calm) and end.probability < _LIKELY):
                return self._no_choice(end, unmet)
        return ""

    def _ending(self, found: Verified) -> str:
        solution = found.solution
        dynamics = self._problem.dynamics(solution.approximation, 0, solution.bearings)
        # Where most shocks leave no solution, there is seldom one to follow from.
        ends = sorted(found.dead_ends, key=lambda x: (x.probability > _LIKELY, -x.probability))
        endings = []
        with contextlib.suppress(OutOfTime):
            for end in ends[:_ENDINGS_TRACED]:
                if ending := breakdown(self._problem, dynamics, end):
                    endings.append((ending, end))
        if not endings:
            return ""
        ending, end = max(endings, key=lambda pair: pair[0].is_a_sign)
        odds = f". The shocks beyond have a probability of {per_cent(end.probability)} there"
        return (
            f"From the state {self._state(end.levels)}, a solution can be followed up to "
            f"{ending.share:.0%} of {self._shock(end.levels, end.shocks)}. Then "
            f"{ending.condition}{odds * bool(end.probability)}"
        )

    def _beyond_the_rule(self, found: Verified) -> str:
        """A shock too rare for any node of the check, whose approach the expectations feel."""
        law, feasibility = self._problem.law, Feasibility(self._problem)
        if found.visited is None or not law.unbounded or law.active.shape[1] > _MOST_SHOCKS_PROBED:
            return ""
        system, visited, ends = self._problem.system, found.visited.levels, []
        stocks = visited[system.lagged_rows[~system.reported[system.lagged_columns]][:_MOST_STOCKS]]
        extremes = {found.visited.gaps.argmax(), *stocks.argmin(1), *stocks.argmax(1)}
        for levels in (*visited.T[sorted(extremes)], self._problem.economy.steady_state):
            calm = law.calm(levels[:, None], 1)[0, :, 0]
            for direction in (*law.active.T, *-law.active.T):
                low, high = 0.0, _FARTHEST_SHOCK
                if not (unmet := feasibility.unmet(levels, calm + high * direction)):
                    continue
                while high - low > _SHOCK_RESOLUTION:
                    middle = (low + high) / 2
                    beyond = feasibility.unmet(levels, calm + middle * direction)
                    low, high = (low, middle) if beyond else (middle, high)
                if low:
                    ends.append(
                        (DeadEnd(levels, calm + high * direction, float(ndtr(-high))), unmet)
                    )
        return self._no_choice(*max(ends, key=lambda end: end[0].probability)) if ends else ""

    def _no_choice(self, end: DeadEnd, unmet: str) -> str:
        return (
            f"From the state {self._state(end.levels)}, {self._shock(end.levels, end.shocks)} "
            f"leaves no feasible choice, whatever is expected: {unmet}. Such shocks have a "
            f"probability of {per_cent(end.probability)} there"
        )

    def _fold(self) -> str:
        """If x = a e + b e^2 near zero, then e = x/a - b x^2/a^3, which turns back at a/(4b)."""
        system, economy = self._problem.system, self._problem.economy
        if self._model.constraints or not (dynamics := self._second_order()):
            return ""
        rows, scale = system.unknown_rows, self._problem.setting.unknown_scale
        rest = dynamics.start(economy.steady_state)
        for shock, impulse in enumerate(self._problem.law.factor.T):
            down, calm, up = (
                dynamics.advance(rest, size * impulse[None, :, None])[1].levels[0, rows, 0] / scale
                for size in (-1, 0, 1)
            )
            first, second = (x[~system.reported] for x in ((up - down) / 2, (up + down) / 2 - calm))
            if first @ first < _NEAR_FOLD * 4 * abs(first @ second):
                turn = first @ first / (4 * first @ second)
                name = self._model.variables[rows[~system.reported][np.abs(first).argmax()]]
                return (
                    f"Even at the steady state the solution for '{name}' turns back once the shock "
                    f"{self._model.shocks[shock]} passes about {turn * impulse[shock]:.2g} "
                    f"({turn:+.2g} standard deviations), by its second-order rule, and the "
                    "period's equations have no root beyond. Such shocks have a probability of "
                    f"{per_cent(float(ndtr(-abs(turn))))}"
                )
        return ""

    def _spiral(self, found: Verified) -> str:
        model, economy = self._model, self._problem.economy
        text = (
            f"With shocks at {self._solved_up_to:.0%} of their size the iteration converges, "
            "but beyond that the expectations run away"
        )
        if found.visited is None:
            return ""
        before, levels, shocks, gaps = found.visited
        values = bind(model, economy, before, levels, levels, shocks)
        for constraint in model.constraints:
            flags = np.broadcast_to(binds(model, constraint, values), gaps.shape)
            if flags.any() and gaps[flags].mean() > gaps.mean():
                equation = model.equations[int(found.solution.accuracy[:, 0].argmax())]
                state = self._state(levels[:, (flags * gaps).argmax()])
                return (
                    f"{text}. They do so fastest in states such as {state}, "
                    f"where '{constraint.name}' binds, as it does with a probability of "
                    f"{per_cent(flags.mean())}; '{equation.name}' cannot be met there"
                )
        return ""

    def _state(self, levels: Float[Floats, " variable"]) -> str:
        """The states that are farthest from rest."""
        variables, rest = self._model.variables, self._problem.economy.steady_state
        rows = [variables.index(s.name) for s in self._problem.system.state if s.name in variables]
        far = sorted(rows, key=lambda i: -abs(levels[i] - rest[i]) / (abs(rest[i]) or 1))
        shown = [row for row in rows if row in far[:_NAMED_STATES]]
        return ", ".join(f"{variables[row]} = {levels[row]:.4g}" for row in shown) or "of rest"

    def _shock(self, levels: Float[Floats, " variable"], shocks: Float[Floats, " shock"]) -> str:
        problem, parts = self._problem, []
        sizes = np.linalg.norm(problem.law.factor, axis=1)
        multiples = np.where(sizes > 0, shocks / np.where(sizes > 0, sizes, 1), 0)
        for i in np.argsort(-np.abs(multiples))[:_NAMED_SHOCKS]:
            if abs(multiples[i]) > min(_NOTABLE_SHOCK, np.abs(multiples).max() / 2):
                name = self._model.shocks[i]
                parts.append(f"{name} = {shocks[i]:.3g} ({multiples[i]:+.1f} standard deviations)")
        for chain in problem.law.chains:
            gaps = (
                chain.drift @ chain.gaps_of(levels[:, None]) + chain.from_shocks @ shocks[:, None]
            )
            state = chain.values[:, chain.nearest(gaps)[0]]
            parts += [f"{name} = {x:.4g}" for name, x in zip(chain.names, state, strict=True)]
        return f"the shock {', '.join(parts)}" if parts else "a shock of about zero"

    def _unit_root(self) -> str:
        if names := drifting_states(self._problem.system, self._problem.guess):
            return (
                f"The shocks have lasting effects on {', '.join(names[:_NAMED_STATES])} (a unit "
                "root), so no range can hold the economy: write the model in stationary terms"
            )
        return ""

    def _units(self) -> str:
        """A shock in per cent, where the model wants a fraction."""
        problem, system = self._problem, self._problem.system
        exponents = [x.args[0] for x in walk(system.residuals) if x.op == "exp"]
        (slopes,) = sparse_derivatives(exponents, system.drivers, 1)
        values = system.at_rest(problem.economy)
        sizes = np.linalg.norm(problem.economy.shock_factor, axis=1)
        effects = np.zeros(len(sizes))
        for (_, driver), slope in zip(
            slopes, evaluate_stacked([*slopes.values()], values), strict=True
        ):
            effects = np.fmax(effects, np.abs(slope * problem.setting.from_shocks[driver]) * sizes)
        if (felt := problem.guess.impact[~system.reported].any(0)).any():
            effects *= felt  # a volatility does move by so much, and has no first-order effect
        large = [i for i in np.argsort(-effects) if effects[i] > _IMPLAUSIBLE_LOG][:_NAMED_SHOCKS]
        if not large:
            return ""
        listed = ", ".join(f"'{self._model.shocks[i]}' ({effects[i]:.3g})" for i in large)
        return (
            f"A standard deviation this large in a logarithm looks like per cent: {listed}. A "
            f"global solution takes it literally, so set {self._model.shocks[large[0]]} to "
            f"{sizes[large[0]] / 100:.3g} if that is what is meant"
        )
