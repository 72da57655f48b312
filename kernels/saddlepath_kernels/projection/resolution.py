"""How fine the grids and integration rules are, from the coarsest to the finest."""

from collections.abc import Sequence
from typing import NamedTuple

# By number of states: (knots for an endogenous state, knots for a driver) at each level.
_KNOTS = {
    0: [(4, 4)],
    1: [(16, 16), (48, 48), (128, 128)],
    2: [(16, 10), (32, 16), (64, 28)],
    3: [(8, 6), (14, 10), (24, 14)],
    4: [(6, 5), (9, 7), (13, 9)],
    5: [(5, 4), (7, 5), (8, 6)],
    6: [(4, 4), (5, 5)],
}
MAX_STATES = max(_KNOTS)
# By number of shocks: integration nodes at each level.
_SHOCK_NODES = {1: (11, 21, 41), 2: (16, 49, 121), 3: (27, 64, 125)}
_MOST_SOLVES = (60_000, 200_000, 700_000)  # in one sweep


class Resolution(NamedTuple):
    knots: tuple[int, ...]
    shock_nodes: int

    def checking_nodes(self, shocks: int) -> int:
        """A budget for a rule that is finer than this one's."""
        return max((2 if shocks == 1 else 4) * self.shock_nodes + 1, min(5**shocks, 256))


def resolutions(is_driver: Sequence[bool], shocks: int) -> list[Resolution]:
    found = []
    for level, pair in enumerate(_KNOTS[len(is_driver)]):
        knots = tuple(pair[bool(driver)] for driver in is_driver)
        nodes = 1
        for count in knots:
            nodes *= count
        wanted = _SHOCK_NODES.get(shocks, (2 * shocks, 81, 128))[level if knots else -1]
        found.append(Resolution(knots, max(2 * shocks, min(wanted, _MOST_SOLVES[level] // nodes))))
    return found
