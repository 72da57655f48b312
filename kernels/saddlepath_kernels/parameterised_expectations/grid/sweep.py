"""Solve the periods that follow a grid's nodes, and find what is expected of them."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from saddlepath_kernels.approximation.spline_fit import SplineFit
from saddlepath_kernels.parameterised_expectations.dynamics import GlobalDynamics
from saddlepath_kernels.parameterised_expectations.period.queue import Periods, Roots, solve_all
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.runtime.compilation import Array, concatenated, keep, namespace
from saddlepath_kernels.runtime.programs import inlined, stacked
from saddlepath_models.graph.expressions import evaluate_stacked

_TOLERANCE = 3e-5  # one more Newton step follows, which squares it
_CHUNK = 512  # points solved together: they fit a cache
_ALIGNMENT = 8  # a chunk's width is a multiple of this; only chosen


class Nodes(NamedTuple):
    """The periods that a sweep solves, as [row, origin, grid node, tomorrow's sheet, shock node].

    An origin is today's sheet. Usually it matters only through the transition, so that one origin
    stands for all, and a sweep solves as many periods as it has values to find.
    """

    state: Float[Array, " state *period"]
    lagged: Float[Array, " lagged *period"]
    drivers: Float[Array, " driver *period"]
    guess: Float[Array, " unknown *period"]

    def flat(self) -> "Nodes":
        return Nodes(*(x.reshape(len(x), math.prod(x.shape[1:])) for x in self))


class Swept(NamedTuple):
    unknowns: Float[Array, "unknown point"]
    solved: Bool[Array, " point"]
    integrands: Float[Array, "expectation point"]  # zero where there is no solution


def compiled_sweep(
    system: PeriodSystem,
    setting: Setting,
    fit: SplineFit,
    nodes: Nodes,
    skipped: Bool[Array, " point"],
) -> Swept:
    """Within a kernel for this grid alone. The nodes are `flat`."""
    count = len(skipped)
    width = -(-count // (_ALIGNMENT * -(-count // _CHUNK))) * _ALIGNMENT
    periods = Periods(*nodes[1:], skipped)
    roots = solve_all(system, setting, fit, periods, width, jnp.array(count), _TOLERANCE)
    values = system.bind_ahead(setting.constants, nodes.state, nodes.drivers, roots.unknowns)
    return keep(_swept(roots, stacked(inlined(system.integrands, values), count)))


def shared_sweep(dynamics: GlobalDynamics, nodes: Nodes, skipped: Bool[Array, " point"]) -> Swept:
    """By the kernel that all grids share. The nodes are `flat`."""
    system, constants = dynamics.system, dynamics.setting.constants

    def of_piece(points: slice, roots: Roots) -> Swept:
        ahead = system.bind_ahead(constants, nodes.state[:, points], roots.drivers, roots.unknowns)
        integrands = evaluate_stacked(system.integrands, ahead)
        return _swept(roots, np.reshape(integrands, (len(system.integrands), len(roots.solved))))

    pieces = dynamics.in_pieces(Periods(*nodes[1:], skipped), _TOLERANCE, of_piece)
    return concatenated(pieces, -1)


def _swept(roots: Roots, integrands: Float[Array, "expectation point"]) -> Swept:
    xp = namespace(integrands)
    solved = roots.solved & xp.isfinite(integrands).all(0)
    return Swept(roots.unknowns, solved, xp.where(solved, integrands, 0))
