"""How fine the grids and integration rules are, from the coarsest to the finest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# By number of states: (knots for an endogenous state, knots for a driver) at each level.
_KNOTS = {
    0: [(4, 4)] * 3,
    1: [(16, 16), (48, 48), (128, 128)],
    2: [(16, 10), (32, 16), (64, 28)],
    3: [(8, 6), (14, 10), (24, 14)],
    4: [(6, 5), (9, 7), (13, 9)],
    5: [(5, 4), (7, 5), (8, 6)],
    6: [(4, 4), (5, 5)],
}
MAX_STATES = max(_KNOTS)
# By number of shocks: integration nodes at each level.
_SHOCK_NODES = {1: (11, 21, 41, 201), 2: (16, 49, 121, 441), 3: (27, 64, 125, 729)}
_MOST_SOLVES = (60_000, 200_000, 700_000, 700_000)  # in one sweep
_MOST_CHAIN_SOLVES = (25_000, 80_000, 300_000, 300_000)  # tuned on bianchi and mendoza
_CHAIN_GAINS = {1: (1.25, 5, 8, 8), 2: (1.25, 2, 2, 2)}  # in an axis's knots, by number of axes
USUAL_LEVELS = 3  # any further one is for a solution that would otherwise be rejected
LEAST_KNOTS = 4  # a cubic needs so many
# The rest were only chosen.
_MANY_SHOCKS_NODES = 81, 128, 1024  # after a first level of two for each shock
_COARSEST_NODES = 9  # for one shock
_NODES_BESIDE_CHAINS = 25  # no more are counted when a chain's knots are budgeted
# The check has so many times the nodes, for one shock and for more. It has no fewer than a product
# rule with so many for each shock, up to the last number.
_FINER_FOR_ONE, _FINER_FOR_MANY, _CHECKS_PER_SHOCK, _MOST_PRODUCT_NODES = 2, 4, 5, 256


class Resolution(NamedTuple):
    knots: tuple[int, ...]
    shock_nodes: int

    @property
    def solves(self) -> int:
        """In a sweep, for each state of the chains."""
        return math.prod(self.knots) * self.shock_nodes

    def coarser(self) -> "Resolution":
        """About half the work, for a few times the error."""
        nodes = _COARSEST_NODES if self.shock_nodes == _SHOCK_NODES[1][0] else self.shock_nodes
        return Resolution(tuple(max(LEAST_KNOTS, 3 * count // 4) for count in self.knots), nodes)

    def checking_nodes(self, shocks: int) -> int:
        """A budget for a rule that is finer than this one's."""
        return max(
            (_FINER_FOR_ONE if shocks == 1 else _FINER_FOR_MANY) * self.shock_nodes + 1,
            min(_CHECKS_PER_SHOCK**shocks, _MOST_PRODUCT_NODES),
        )


def resolutions(is_driver: Sequence[bool], shocks: int, branches: int = 1) -> list[Resolution]:
    """For the continuous states and shocks. Chains multiply the work of a node by `branches`.

    The last level refines only the integration, which a kink inside an expectation needs.
    """
    pairs, found = _KNOTS[len(is_driver)], []
    for level, pair in enumerate([*pairs, pairs[-1]]):
        knots = tuple(pair[bool(driver)] for driver in is_driver)
        wanted = _SHOCK_NODES.get(shocks, (2 * shocks, *_MANY_SHOCKS_NODES))[level]
        if branches > 1 and knots:
            knots = _with_chains(
                knots, level, branches * (min(wanted, _NODES_BESIDE_CHAINS) if shocks else 1)
            )
        affordable = _MOST_SOLVES[level] // (branches * math.prod(knots))
        found.append(Resolution(knots, max(2 * shocks, min(wanted, affordable))))
    return found if found[-1].shock_nodes > 2 * found[-2].shock_nodes else found[:-1]


def _with_chains(knots: tuple[int, ...], level: int, solves_a_node: int) -> tuple[int, ...]:
    """A sum over a chain keeps the kinks that a normal shock smooths, and wants more knots."""
    room = _MOST_CHAIN_SOLVES[level] / (solves_a_node * math.prod(knots))
    gain = min(room ** (1 / len(knots)), _CHAIN_GAINS[min(len(knots), 2)][level])
    return tuple(max(LEAST_KNOTS, int(gain * count)) for count in knots)
