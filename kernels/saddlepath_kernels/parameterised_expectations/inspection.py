"""Two faults that small residuals hide: a bias along slow roots, and periods with several roots."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from saddlepath_kernels.analysis.accuracy import Branches
from saddlepath_kernels.analysis.dynamics import Paths, Stretch
from saddlepath_kernels.parameterised_expectations.binding_error import Bias, ShareError
from saddlepath_kernels.parameterised_expectations.dynamics import GlobalDynamics
from saddlepath_kernels.parameterised_expectations.ergodic_set.residual_paths import (
    amplification,
    typical_carry,
)
from saddlepath_kernels.parameterised_expectations.period.linearisation import Sensitivity, Tangent
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.regression_dynamics import RegressionDynamics
from saddlepath_kernels.runtime.compilation import Array, Floats, take
from saddlepath_kernels.runtime.lockstep import Call, Steps, alone
from saddlepath_models.graph.expressions import evaluate

_PROBES = 64  # periods searched for a second root, when each takes a call of its own
# The rest were only chosen.
_LEAST_SPREAD = 0.01  # of an unknown's scale, so that a constant one has no endless bias
_DEAD_ENDS = 2  # kept from each round
_RANDOM_EVERY, _REACH = 4, 3  # one guess in so many is random, with so many deviations
_NEAREST, _FARTHEST = -2, 1.5  # log10 of the other guesses' distances, in scales
_ANOTHER_ROOT = 1e-3  # of an unknown's scale: a nearer root is the same one


class DeadEnd(NamedTuple):
    """A simulated state, after which some shocks leave no solution that could be found."""

    levels: Float[Floats, " variable"]
    shocks: Float[Floats, " shock"]  # the likeliest of those
    probability: float  # of all of them, or 0 if it is only known that a path met one


def lasting_bias(
    problem: Problem,
    gaps: Float[Floats, "sample expectation"],
    effect: Float[Floats, "unknown expectation"],
    unknowns: Float[Floats, "period unknown"],
) -> Bias:
    """The largest lasting error in a decision rule, in the variable's standard deviations."""
    if not unknowns.size:
        return Bias("", 0.0, 0.0)
    each = gaps @ effect.T / np.fmax(unknowns.std(0), _LEAST_SPREAD * problem.setting.unknown_scale)
    size, error = np.abs(each.mean(0)), each.std(0) / np.sqrt(len(each) / 2)
    worst = int((size - 2 * error).argmax() if (size > 2 * error).any() else size.argmax())
    return Bias(problem.system.space.unknowns[worst], float(size[worst]), float(error[worst]))


class Visited(NamedTuple):
    """The periods in which errors were measured."""

    before: Float[Floats, "variable point"]
    levels: Float[Floats, "variable point"]
    shocks: Float[Floats, "shock point"]
    gaps: Float[Floats, " point"]  # the largest relative one among the expectations


class _Seen(NamedTuple):
    before: Float[Floats, "variable path"]
    shocks: Float[Floats, "shock path"]
    levels: Float[Floats, "variable path"]
    tangent: Tangent


class Inspection:
    """Watches the simulation on which accuracy is measured."""

    def __init__(self, problem: Problem, dynamics: GlobalDynamics, with_shares: bool) -> None:
        self._problem, self._dynamics = problem, dynamics
        self._samples: list[tuple[Array, ...]] = []
        self._last: _Seen | None = None
        self._shares = ShareError(problem, self._along) if with_shares else None
        self.states: list[Floats] = []
        self._visited: list[Visited] = []
        self.dead_ends: list[DeadEnd] = []

    def observe(self, stretch: Stretch, branches: Branches) -> None:
        alone(self.observing(stretch, branches))

    def observing(self, stretch: Stretch, branches: Branches) -> Steps[None]:
        problem, approximation = self._problem, self._dynamics.approximation
        system, setting, kernels = problem.system, problem.setting, problem.kernels
        (before, levels), shocks = stretch.paths.levels[-2:], stretch.shocks[-1]
        state, assumed = yield Call(
            kernels.outlook, (setting, approximation, before, shocks, levels)
        )
        self.states.append(state)
        tangent, sensitivity = yield from self._linearising((before, state), shocks, levels)

        drivers = (setting.from_lags @ system.carried(setting, state)[1])[:, :, None]
        drivers = drivers + np.tensordot(setting.from_shocks, branches.shocks, 1)
        ahead = system.bind_ahead(
            setting.constants, state[:, :, None], drivers, branches.levels[system.unknown_rows]
        )
        borne_out = [branches.mean(x) for x in evaluate(system.integrands, ahead)]
        units = approximation.forms.units(assumed.T)
        missed = (np.reshape(borne_out, assumed.shape) - assumed).T
        gaps, effects = units.of_change(missed), units.of_slopes(sensitivity.unknowns)
        carry = units.of_carry(sensitivity.integrands, units)
        usable = np.isfinite(gaps.sum(1) + effects.sum((1, 2))) & ~stretch.paths.failed[-2:].any(0)
        self._samples.append((gaps, carry, effects, levels[system.unknown_rows].T, usable))
        self._last = _Seen(before, shocks, levels, tangent)
        relative = missed / np.where(units.forms.sign == 0, setting.expectation_scale, assumed.T)
        worst = np.where(usable, np.abs(relative).max(1, initial=0), 0)
        self._visited.append(Visited(before, levels, shocks, worst))
        if self._shares:
            self._shares.observe(stretch, np.where(usable[:, None], missed, 0))
        lost = branches.lost * ~stretch.paths.failed[-1, :, None]
        for path in np.argsort(-lost.sum(1))[:_DEAD_ENDS]:
            if lost[path].any():
                worst = branches.shocks[:, path, lost[path].argmax()]
                self.dead_ends.append(DeadEnd(levels[:, path], worst, float(lost[path].sum())))
        # Errors are measured at few of the states, and rare failures fall between those.
        failed = stretch.paths.failed
        for period, path in np.argwhere(failed[1:] & ~failed[:-1])[:_DEAD_ENDS]:
            met = stretch.paths.levels[period, :, path], stretch.shocks[period + 1, :, path]
            self.dead_ends.append(DeadEnd(*met, 0.0))

    def visited(self) -> Visited:
        return Visited(*(np.concatenate(x, -1) for x in zip(*self._visited, strict=True)))

    def share_error(self) -> Bias:
        return self._shares.largest() if self._shares else Bias("", 0.0, 0.0)

    def _along(
        self, stretch: Stretch, state: Float[Floats, "state path"]
    ) -> tuple[Sensitivity, Float[Floats, "state path"]]:
        problem, dynamics = self._problem, self._dynamics
        if isinstance(dynamics, RegressionDynamics):
            walk = dynamics.linearised((stretch.before, state), stretch.shocks, stretch.paths)
            return walk.sensitivity, walk.points.state[-1]
        given, before, found = (problem.setting, dynamics.approximation), stretch.before, []
        for shocks, now in zip(stretch.shocks, stretch.paths.levels, strict=True):
            found.append(problem.kernels.linearise(*given, (before, state), shocks, now)[1])
            before, state = now, problem.kernels.outlook(*given, before, shocks, now)[0]
        return jax.tree.map(lambda *x: np.stack(x), *found), state

    def _linearising(
        self,
        before: tuple[Float[Floats, "variable path"], Float[Floats, "state path"]],
        shocks: Float[Floats, "shock path"],
        levels: Float[Floats, "variable path"],
    ) -> Steps[tuple[Tangent, Sensitivity]]:
        problem, dynamics = self._problem, self._dynamics
        if isinstance(dynamics, RegressionDynamics):
            nowhere = np.zeros((1, dynamics.lanes), bool)
            walk = dynamics.linearised(before, shocks[None], Paths(levels[None], nowhere, nowhere))
            return take((walk.tangent, walk.sensitivity), 0)
        given = problem.setting, dynamics.approximation, before, shocks, levels
        tangent, sensitivity = yield Call(problem.kernels.linearise, given)
        return tangent, sensitivity

    def bias(self, states: Array = slice(None)) -> Bias:
        """The mean gap in the expectations, summed over the future that it feeds on."""
        *seen, usable = take([np.concatenate(x) for x in zip(*self._samples, strict=True)], states)
        gaps, carry, effects, unknowns = take(seen, usable)
        if not gaps.size:
            return Bias("", 0.0, 0.0)
        effect = effects.mean(0) @ amplification(typical_carry([carry]))
        return lasting_bias(self._problem, gaps, effect, unknowns)

    def searching_for_roots(self, random: np.random.Generator) -> Steps[Bool[Array, " period"]]:
        """Whether some periods have another, when solved from other regimes and far-off guesses."""
        assert self._last is not None
        system, dynamics = self._problem.system, self._dynamics
        before, shocks, levels, tangent = self._last
        lanes, scale = levels.shape[1], self._problem.setting.unknown_scale
        columns = np.array(system.reduced.columns, int)
        rows = system.unknown_rows[columns]
        moves = _REACH * levels[rows].std(1)[:, None] * random.standard_normal((len(rows), lanes))
        if conditions := tangent.held.shape[1]:
            # Along such a line only one condition is off, and another root would lie on it.
            line = tangent.freedom[np.arange(lanes), :, random.integers(conditions, size=lanes)].T
            length = random.choice([-1, 1], lanes) * 10 ** random.uniform(
                _NEAREST, _FARTHEST, lanes
            )
            along = scale[columns, None] * line * length / np.abs(line).max(0)
            moves = np.where(np.arange(lanes) % _RANDOM_EVERY > 0, np.nan_to_num(along), moves)
        guess = levels.copy()
        guess[rows] += moves
        groups = (
            np.arange(_PROBES)[:, None]
            if isinstance(dynamics, RegressionDynamics)
            else [np.arange(lanes)]
        )
        others = []
        for some in groups:
            found, paths = yield from dynamics.searching(
                before[:, some], shocks[:, some], guess[:, some]
            )
            distance = np.abs(found - levels[:, some])[system.unknown_rows] / scale[:, None]
            others.append(
                (distance > _ANOTHER_ROOT)[~system.reported].any(0) & ~paths.failed & ~paths.outside
            )
        return np.concatenate(others)
