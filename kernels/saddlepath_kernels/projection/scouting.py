"""Where to start short trails, besides on the simulated paths.

A long simulation goes farther than the solver's, and a period's search tries states that no path
ends in. A fit that has never been there may leave a period with no solution, or with two.
"""

import numpy as np

from saddlepath_kernels.compilation import Floats
from saddlepath_kernels.projection.problem import Problem
from saddlepath_kernels.projection.stepping import LANES, Ends, Step

_BLUR = 0.2  # of a state's spread; more among few states
_LEAST_BLUR = 0.02  # of a state's scale


class Scout:
    def __init__(
        self, problem: Problem, steps: list[Step], scale: float, random: np.random.Generator
    ) -> None:
        self._problem, self._system, self._random = problem, problem.system, random
        ends = zip(*(step.points.ends for step in steps), strict=True)
        self._levels, self._states = (np.stack(x, 1) for x in ends)  # [row, period, path]
        self._least = _LEAST_BLUR * scale * problem.guess.state_scale

    def frontier(self) -> Ends:
        """Levels a little beyond the extremes that each state has reached; stale states."""
        states, lanes, random = self._states, np.arange(LANES), self._random
        rows = np.array(self._system.sloped or range(len(states)))
        directions = random.permutation(np.resize(np.arange(2 * len(rows)), LANES))
        reach = np.concatenate([states[rows], -states[rows]])[directions]
        paths = np.argsort(-reach.max(1), axis=1)[lanes, random.integers(3, size=LANES)]
        periods = reach[lanes, :, paths].argmax(1)
        chosen, centre = self._levels[:, periods, paths], np.median(self._levels, (1, 2))[:, None]
        farther = chosen + random.uniform(0.1, 0.5, LANES) * (chosen - centre)
        keeps_its_sign = farther * centre > 0.25 * chosen * centre
        return np.where(keeps_its_sign, farther, chosen), states[:, periods, paths]

    def surroundings(self) -> list[Ends]:
        """States beside the paths, spread evenly over each state's range.

        On the paths some states move together or not at all, which leaves slopes unknown.
        """
        spread, count = self._states.std((1, 2)), self._states.shape[1] // 3
        least = self._least / max(1, len(spread) / 2) ** 2
        blur = (
            np.maximum(spread * max(1 / max(len(spread), 1), _BLUR), least)
            * ~self._system.is_driver
        )
        return [self._beside(blur) for _ in range(count)] if blur.any() else []

    def _beside(self, blur: Floats) -> Ends:
        levels, states = (x.reshape(len(x), -1) for x in (self._levels, self._states))
        low, high, random = states.min(1), states.max(1), self._random
        row = random.integers(len(states))
        order = np.argsort(states[row])
        wanted = low[row] + (high[row] - low[row]) * random.beta(0.7, 0.7, LANES)
        chosen = order[np.searchsorted(states[row, order], wanted).clip(max=len(order) - 1)]
        # A range is left only if it is too narrow, since beyond a bound lies a kink.
        margin = np.maximum(2 * blur - (high - low) / 2, 0)
        moved = states[:, chosen].T + blur * random.standard_normal((LANES, len(blur)))
        levels, states = levels[:, chosen], np.clip(moved, low - margin, high + margin).T
        levels[self._system.lagged_rows] = self._system.carried(states)[0]
        return levels, states

    def covered(self) -> Ends:
        """Within the user's ranges."""
        levels, states = self._levels[:, -1].copy(), self._states[:, -1].copy()
        for name, (low, high) in self._problem.options.cover.items():
            values = low + (high - low) * self._random.beta(0.5, 0.5, LANES)
            row, states[row] = self._problem.as_state(name, values)
            levels[self._system.space.model.variables.index(name)] = values
        return levels, states
