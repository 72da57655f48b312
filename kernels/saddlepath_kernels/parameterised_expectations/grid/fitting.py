"""One run of time iteration on a given grid."""

import contextlib
import math

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from saddlepath_kernels.approximation import splines
from saddlepath_kernels.approximation.domain import Domain
from saddlepath_kernels.approximation.spline_fit import SplineFit
from saddlepath_kernels.monitor import OutOfTime
from saddlepath_kernels.parameterised_expectations.grid.layout import Layout
from saddlepath_kernels.parameterised_expectations.grid.resolution import Resolution
from saddlepath_kernels.parameterised_expectations.grid.sweep import Nodes, Swept, shared_sweep
from saddlepath_kernels.parameterised_expectations.grid.time_iteration import (
    Iteration,
    Outcome,
    Schedule,
)
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.runtime.compilation import Array, Floats
from saddlepath_kernels.runtime.lockstep import alone

_MAX_SWEEPS = 3000  # a guard against running for ever
_RARE_SHEET = 0.1  # of an average sheet's weight: transient states must converge too
_END, _CROWDED = 0.15, 0.02  # an end is crowded if so much of its axis holds so many of the states
# The rest were only chosen.
_SMALL_CHANGE, _NEARLY_THERE = 1e-7, 3  # below this, or so many tolerances, patience is short
# Logs need a median of this share of the scale, and a least value of this share of the largest.
_LEAST_FOR_LOGS, _WIDEST_FOR_LOGS = 0.2, 0.01
_STAYS_IN_LOGS = 1e-5  # of the median: the least value of what is in logs already
_BLIND_FALL = 6  # of a node's log weight with its squared distance from the centre, with no sample
_LEAST_BLUR, _BLUR = 0.5, 0.03  # of a sample's density: in cells, and as a share of an axis
_LEAST_DENSITY = 1e-6  # of the highest, so that every node counts


class GridFitter:
    def __init__(self, problem: Problem, patience: int) -> None:
        self.patience = patience
        self.problem, self.system, self.monitor = problem, problem.system, problem.monitor
        self.setting, self.guess = problem.setting, problem.guess
        self.crossed = self.system.may_vanish.copy()  # [expectation]: it cannot be fitted in logs
        # A sum over a chain keeps the constraints' kinks, which a normal shock would smooth.
        layout = Layout(self.system, problem.law)
        kinked = layout.count > 1 and bool(self.system.space.model.constraints)
        self.steady = kinked & ~self.system.is_driver[layout.sheets.continuous]

    def fit(
        self,
        level: Resolution,
        domain: Domain,
        previous: Outcome | None,
        scale: float,
        tolerance: float,
        sample: Float[Floats, "state point"] | None = None,
    ) -> Outcome:
        """With shocks at `scale` of their size. `sample` tells where the economy goes."""
        iteration = self._iteration(level, domain, previous, scale, tolerance, sample)

        def sweep(fit: SplineFit, nodes: Nodes, skipped: Array) -> Swept:
            return shared_sweep(self.problem.dynamics(fit, 0), nodes, skipped)

        loop = iteration.first()
        with contextlib.suppress(OutOfTime), np.errstate(all="ignore"):
            if previous is None:
                self.problem.compile_check(iteration.outcome(loop).approximation)
            while iteration.unfinished(loop) and (not loop.sweeps or self.monitor.has_time_for(0)):
                loop = iteration.step(sweep, loop)
        return iteration.outcome(loop)

    def _iteration(
        self,
        level: Resolution,
        domain: Domain,
        previous: Outcome | None,
        scale: float,
        tolerance: float,
        sample: Float[Floats, "state point"] | None,
    ) -> Iteration:
        layout = Layout(self.system, self.problem.law.scaled(scale))
        states = layout.states(domain.from_unit(splines.grid(level.knots)))
        flat = states.reshape(len(states), math.prod(states.shape[1:]))
        if previous is None:
            start = self.guess.expectations(flat)
        else:
            known = previous.approximation._replace(sheets=layout.sheets)
            start = alone(self.problem.kernels.expecting(known, flat))
        shape = SplineFit(domain, layout.sheets, self._signs(start, previous), None)
        nodes, odds = layout.sweep(self.setting, self.guess, states, level.shock_nodes)
        unit = None if sample is None else domain.to_unit(sample)
        weights = (
            relevance(level.knots, unit)
            * np.sqrt(layout.shares + _RARE_SHEET / layout.count)[:, None]
        )
        schedule = Schedule(
            relevance=weights / np.linalg.norm(weights),
            axes=self._axes(level.knots, domain, unit),
            tolerance=float(tolerance),
            enough=max(_SMALL_CHANGE, _NEARLY_THERE * tolerance),
            most_sweeps=_MAX_SWEEPS,
            patience=self.patience,
        )
        start = start.reshape(-1, *states.shape[1:])
        return Iteration(self.setting, shape, start, nodes, odds, schedule)

    def _axes(
        self, knots: tuple[int, ...], domain: Domain, unit: Float[Floats, "state point"] | None
    ) -> tuple[splines.Axis, ...]:
        axes = []
        for axis, count in enumerate(knots):
            if not self.steady[axis]:
                axes.append(splines.interpolating(count))
                continue
            low, high = (
                unit is None or (np.abs(unit[axis] - end) < _END).mean() > _CROWDED
                for end in (0, 1)
            )
            places = np.sinh(np.linspace(domain.low[axis], domain.high[axis], count))
            axes.append(splines.steady(places, (bool(low), bool(high))))
        return tuple(axes)

    def _signs(
        self, start: Float[Floats, "expectation node"], previous: Outcome | None
    ) -> Float[Floats, " expectation"]:
        """Logs suit marginal utilities and prices, but not what may reach zero."""
        size = np.abs(start)
        sizeable = np.median(size, axis=1) > _LEAST_FOR_LOGS * self.setting.expectation_scale
        in_logs = sizeable & (size.min(1) > _WIDEST_FOR_LOGS * size.max(1))
        if previous:
            self.crossed |= previous.crossed
            stays = previous.approximation.sign != 0
            in_logs |= stays & (size.min(1) > _STAYS_IN_LOGS * np.median(size, axis=1))
        one_sign = (start > 0).all(1) | (start < 0).all(1)
        return np.asarray(np.sign(start[:, 0]) * (in_logs & one_sign & ~self.crossed))


def relevance(
    knots: tuple[int, ...], unit: Float[Floats, "state point"] | None
) -> Float[Floats, " node"]:
    """By node: about the square root of how often the simulated states `unit` come near it."""
    if unit is None or not knots:
        return np.asarray(np.exp(-_BLIND_FALL * ((splines.grid(knots) - 0.5) ** 2).sum(0)))
    steps = np.array(knots) - 1
    cells = np.ravel_multi_index(np.rint(unit.clip(0, 1) * steps[:, None]).astype(int), knots)
    counts = np.bincount(cells, minlength=math.prod(knots)).reshape(knots).astype(float)
    density = ndimage.gaussian_filter(
        counts, np.maximum(_LEAST_BLUR, _BLUR * steps), mode="nearest"
    )
    return np.asarray(np.sqrt(density / density.max() + _LEAST_DENSITY).ravel())
