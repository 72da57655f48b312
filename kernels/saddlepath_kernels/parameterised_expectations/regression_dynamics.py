"""Simulate a regression: many paths by cheap steps, one path by the exact search."""

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.analysis.dynamics import Paths
from saddlepath_kernels.approximation.regression import Regression
from saddlepath_kernels.parameterised_expectations.dynamics import (
    Advancing,
    GlobalDynamics,
    beyond_reach,
)
from saddlepath_kernels.parameterised_expectations.period.stepper import StepKernels, Stepper, trail
from saddlepath_kernels.parameterised_expectations.period.system import Setting
from saddlepath_kernels.parameterised_expectations.period.walks import (
    LANES,
    Ends,
    Givens,
    Known,
    Walk,
)
from saddlepath_kernels.parameterised_expectations.solution import Bearings
from saddlepath_kernels.runtime.compilation import Floats
from saddlepath_kernels.shocks.law import ShockLaw
from saddlepath_kernels.shocks.normal import Quadrature
from saddlepath_kernels.steady_state.calibration import Economy

_TOLERANCE = 1e-6  # of a last Newton step, which is then taken too
SETTLING_TOLERANCE = _NODE_TOLERANCE = 1e-3  # only tuned, on interbank_default
_NODES, _NODES_WITH_CHAINS, _MOST_NODES = 32, 12, 160  # only chosen
_SETTLING_SAVED = 8  # paths that begin settled take one period in so many of a burn-in; only chosen


def training_rule(
    law: ShockLaw, levels: Float[Floats, "variable path"], random: np.random.Generator
) -> Quadrature:
    """About 32 nodes for each path, or up to 160 with chains, whose states are far apart."""
    return law.rule(
        levels, _NODES_WITH_CHAINS if law.chains else _NODES, random, most_nodes=_MOST_NODES
    )


class RegressionDynamics(GlobalDynamics):
    lanes = LANES

    def __init__(
        self,
        advance: Advancing,
        step_kernels: StepKernels,
        economy: Economy,
        setting: Setting,
        law: ShockLaw,
        regression: Regression,
        burn_in: int,
        bearings: Bearings,
    ) -> None:
        exact = regression.in_precision(np.float64)
        super().__init__(advance, economy, setting, law, exact, burn_in)
        rest = economy.steady_state, regression.origin
        no_fence = np.multiply.outer([-np.inf, np.inf], np.ones((len(regression.origin), 1)))
        givens = Givens(setting, regression, bearings.impact, rest, no_fence)
        self.stepper = Stepper(step_kernels, givens, self.search, lambda: self.checkpoint())
        self._brancher = self.stepper.twin()
        self._settled, self._origin = bearings.settled, regression.origin

    @property
    def branch_width(self) -> int:
        """The nodes of the solver's rule."""
        rest, random = self.economy.steady_state[:, None], np.random.default_rng(0)
        return training_rule(self.law, rest, random).weights.size

    def settling(self) -> tuple[Float[Floats, "variable path"], int]:
        return self._settled, self.burn_in // _SETTLING_SAVED

    def _ends(self, levels: Float[Floats, "variable path"]) -> Ends:
        """The state matters only to the integrands, which no caller here reads."""
        return levels, np.repeat(self._origin[:, None], LANES, axis=1)

    def advance_block(
        self,
        state: Float[Floats, "variable path"],
        shocks: Float[Floats, "period shock path"],
        periods: int,
    ) -> tuple[Float[Floats, "variable path"], Paths]:
        if state.shape[1] == 1:
            return super().advance_block(state, shocks, periods)
        points = self.stepper.points(trail(self._ends(state), shocks[:periods]), _TOLERANCE)
        outside = np.array([beyond_reach(self.approximation.to_unit(x)) for x in points.state])
        return points.levels[-1], Paths(points.levels, ~points.solved, outside & points.solved)

    def settled(
        self, state: Float[Floats, "variable path"], shocks: Float[Floats, "period shock path"]
    ) -> Float[Floats, "variable path"]:
        rows = trail(self._ends(state), shocks)
        return np.asarray(self.stepper.points(rows, SETTLING_TOLERANCE).levels[-1])

    def linearised(
        self, start: Ends, shocks: Float[Floats, "period shock path"], paths: Paths
    ) -> Walk:
        """At the solved levels. A simulation's own tangents are taken at rough ones."""
        known = np.full(len(shocks), Known.SOLUTION)
        rows = trail(start, shocks)._replace(known=known, levels=paths.levels, solved=~paths.failed)
        return self.stepper.walk(rows, _TOLERANCE)

    def branch(
        self, state: Float[Floats, "variable path"], nodes: Float[Floats, "shock path node"]
    ) -> Paths:
        """In pieces as wide as the solver's rule, for which the kernel is compiled."""
        width, count = self.branch_width, nodes.shape[2]
        calm = trail(self._ends(state), np.zeros((1, len(nodes), LANES)))
        ((near, _),) = self._brancher.blocks(calm, _NODE_TOLERANCE)
        pieces = np.resize(np.arange(count), (-(-count // width), width))
        side_by_side = np.concatenate([nodes[..., columns] for columns in pieces], axis=1)
        chosen = np.zeros(len(pieces), int)
        levels, solved = (
            np.concatenate(np.split(x, len(pieces), -2), -1)[..., :count]
            for x in self._brancher.branch(near, chosen, side_by_side, _NODE_TOLERANCE, "levels")
        )
        return Paths(levels, np.logical_not(solved), np.zeros_like(solved))
