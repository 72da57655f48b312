"""Simulate a candidate solution, and measure its gaps at every state that it visits."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from saddlepath_kernels.approximation.forms import Forms, Units
from saddlepath_kernels.parameterised_expectations.ergodic_set.residual_paths import ResidualPaths
from saddlepath_kernels.parameterised_expectations.period.stepper import (
    Stepper,
    on_host,
    trail,
)
from saddlepath_kernels.parameterised_expectations.period.walks import LANES, Ends, Walk
from saddlepath_kernels.parameterised_expectations.regression_dynamics import training_rule
from saddlepath_kernels.runtime import spare_cores
from saddlepath_kernels.runtime.compilation import Array, Floats, concatenated, take
from saddlepath_kernels.shocks.law import ShockLaw
from saddlepath_kernels.shocks.normal import Quadrature

_PERIOD_TOLERANCE, _NODE_TOLERANCE = 2e-4, 6e-3  # only tuned, on interbank_default
_LEAST_RATIO = 0.5  # of a mean to what was assumed, in the units of a carry; only chosen
_MOST_UNSOLVED = 0.2  # of the next period's probability: with more, a state teaches nothing


class Route(NamedTuple):
    start: Ends
    shocks: Float[Floats, "period shock path"]
    unmeasured: int = 0  # first periods, which only make the start a solved one


class Exploration(NamedTuple):
    trail: ResidualPaths
    walk: Walk  # its periods
    units: Units  # of the expectations in those periods
    failed_share: float  # of the periods and their nodes

    @property
    def levels(self) -> Float[Floats, "variable date path"]:
        """Beginning with the start."""
        return _from_start(self.walk.before[0], self.walk.points.levels)


def explore(
    stepper: Stepper,
    forms: Forms,
    routes: Sequence[Route],
    law: ShockLaw,
    random: np.random.Generator,
) -> list[Exploration]:
    """All routes share their calls, so that a short one costs no more than its periods."""
    rows = concatenated([trail(x.start, x.shocks) for x in routes])
    measured = np.concatenate([np.arange(len(x.shocks)) >= x.unmeasured for x in routes])
    brancher = stepper.twin()

    def branched(near: Walk, count: int, chosen: Array, rule: Quadrature) -> tuple[Array, ...]:
        nodes, weights = rule
        values, solved = brancher.branch(near, chosen, nodes, _NODE_TOLERANCE, "integrands")
        expected, mean_shocks = (
            np.einsum("epn,pn->ep", x, weights).reshape(-1, len(chosen), LANES).swapaxes(0, 1)
            for x in (values, nodes)
        )
        unsolved = (np.abs(weights) * ~solved).sum(1).reshape(len(chosen), LANES)
        return take(on_host(near, count), chosen), expected, mean_shocks, unsolved

    def branchings() -> Iterator[Callable[[], tuple[Array, ...]]]:
        first = 0
        for near, count in stepper.blocks(rows, _PERIOD_TOLERANCE):
            chosen, first = np.flatnonzero(measured[first : first + count]), first + count
            if len(chosen):
                rule = training_rule(law, np.hstack([*np.asarray(near.before[0])[chosen]]), random)
                yield partial(branched, near, count, chosen, rule)

    whole = concatenated([*spare_cores.pipelined(branchings())])
    ends = np.cumsum([0, *(len(x.shocks) - x.unmeasured for x in routes)])
    by_route = [take(whole, slice(*span)) for span in pairwise(ends)]
    states = [_from_start(walk.before[1], walk.points.state) for walk, *_ in by_route]
    return [
        _with_gaps(forms, *route, *seen)
        for route, *seen in zip(by_route, states, stepper.fitted(states), strict=True)
    ]


def _from_start(
    before: Float[Floats, "period row path"], after: Float[Floats, "period row path"]
) -> Float[Floats, "row period+1 path"]:
    return np.concatenate([before[:1], after]).swapaxes(0, 1)


def _with_gaps(
    forms: Forms,
    walk: Walk,
    expected: Float[Floats, "period expectation path"],
    mean_shocks: Float[Floats, "period shock path"],
    unsolved: Float[Floats, "period path"],
    states: Float[Floats, "state period+1 path"],
    assumed: Float[Floats, "expectation period+1 path"],
) -> Exploration:
    solved = np.vstack([np.ones(LANES, bool), walk.points.solved])
    values = np.moveaxis(forms.values(assumed)[0], 0, -1)
    expected, realised = (x.swapaxes(1, 2) for x in (expected, walk.points.integrands))
    now, units = forms.units(values[:-1]), forms.units(values[1:])
    gaps = np.moveaxis(now.of_change(expected - now.values), -1, 0)
    usable = solved[:-1] & (unsolved < _MOST_UNSOLVED) & np.isfinite(gaps).all(0)
    lost = np.where(np.isfinite(gaps).all(0) | (unsolved > 0), unsolved, 1)  # as by an overflow
    surprises = now.of_change(realised - expected).transpose(2, 0, 1)
    surprises = np.vstack([surprises, (walk.shocks - mean_shocks).swapaxes(0, 1)])
    surprises = np.where(usable & solved[1:] & np.isfinite(surprises), surprises, 0)
    # In logs a change is relative to the mean. Even a gap of 0.4% could put a slow root at one.
    mean = np.where(expected / now.values > _LEAST_RATIO, expected, now.values)
    carry = forms.units(mean).of_carry(walk.sensitivity.integrands, units).astype("f")
    carry[~(usable & solved[1:] & np.isfinite(carry).all((2, 3)))] = 0
    paths = ResidualPaths(states, assumed, np.where(usable, gaps, 0), carry, usable, surprises)
    return Exploration(
        paths, walk, units, float(max(lost.mean(), (~solved[1:] & ~walk.fenced).mean()))
    )
