"""Cubic splines on an even tensor grid over the unit cube, linear beyond it.

Along an axis, f(u) = sum_k c_k B(u * intervals - k + 1), with B the cubic B-spline about zero.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from saddlepath_kernels.runtime.compilation import Array, Floats, keep, namespace

_SECANT = (
    0.3  # of an axis: the span of an end's slope; only chosen, and tried on the bundled models
)
_FADING = 4  # the power with which a bend fades where its neighbours differ; only chosen


def grid(knots: tuple[int, ...]) -> Float[Floats, "dimension node"]:
    """The last dimension runs fastest."""
    index = np.indices(knots).reshape(len(knots), int(np.prod(knots)))
    return np.asarray(index / (np.array(knots) - 1)[:, None])


class Axis(NamedTuple):
    """Coefficients are `from_values` @ values + `from_bends` @ (second differences, less kinks)."""

    from_values: Float[Array, "coefficient knot"]
    from_bends: Float[Array, "coefficient knot-2"] | None = None


@lru_cache
def interpolating(count: int) -> Axis:
    """Through the values at `count` knots, with not-a-knot ends. Best for a smooth function."""
    system = np.zeros((count + 2, count + 2))
    for row in range(count):
        system[row, row : row + 3] = 1 / 6, 4 / 6, 1 / 6
    system[-2, :5] = system[-1, -5:] = 1, -4, 6, -4, 1
    return Axis(np.linalg.inv(system)[:, :count])


def steady(places: Float[Floats, " knot"], crowded: tuple[bool, bool]) -> Axis:
    """Near the values, and of the same order where they are smooth, but with no ripples.

    A spline through a kink ripples, and an end slope taken from the last few knots magnifies
    their errors. Time iteration feeds on both. Here the values themselves are the coefficients,
    less a sixth of their second difference where that is steady, and the end slopes are secants.
    At a `crowded` end, where the economy spends time, the slope must be the local one.
    `places` are the knots' positions before the domain's warp, where secants are straight.
    """
    count = len(places)
    both = np.zeros((count + 2, 2 * count - 2))
    values = np.eye(count, 2 * count - 2)
    both[1:-1] = values
    both[2:-2, count:] = -np.eye(count - 2) / 6
    for end, inward in ((0, 1), (-1, -1)):
        span = 1 if crowded[end] else round(_SECANT * (count - 1))
        near, next_near, far = (places[end + inward * n] - places[end] for n in (1, 2, span))
        cell = near if span == 1 else 2 * near - next_near / 2  # its length at the very end
        slope = (values[end + inward * span] - values[end]) * cell / far
        both[end] = both[end + 2 * inward] - 2 * slope
        both[end + inward] = (6 * values[end] - both[end] - both[end + 2 * inward]) / 4
    return Axis(both[:, :count], both[:, count:])


def interpolate(
    values: Float[Array, "function sheet node"], axes: Sequence[Axis]
) -> Float[Array, "function sheet *knots"]:
    """The coefficients, of which each axis has two more than it has knots."""
    result = values.reshape(*values.shape[:2], *(axis.from_values.shape[1] for axis in axes))
    for axis in axes:
        values = namespace(result).moveaxis(result, 2, -1)
        result = values @ axis.from_values.T
        if axis.from_bends is not None:
            result += keep(_steady_bends(values)) @ axis.from_bends.T
    return result


def _steady_bends(values: Float[Array, "*other knot"]) -> Float[Array, "*other knot-2"]:
    """Second differences along the last axis, which fade where their neighbours differ."""
    xp = namespace(values)
    bends = xp.diff(values, 2)
    padded = xp.concatenate([bends[..., :1], bends, bends[..., -1:]], -1)
    three = padded[..., :-2], bends, padded[..., 2:]
    agreement = sum(three) ** 2 / (3 * sum(x * x for x in three) + 1e-300)
    return bends * agreement**_FADING


def evaluate(
    flat: Float[Array, "function coefficient"],
    shape: Sequence[Array],
    sheet: Int[Array, " point"],
    unit: Float[Array, "axis point"],
    sloped: range,
) -> tuple[Float[Array, "function point"], list[Array]]:
    """Values on each point's sheet, and their slopes along `sloped`.

    `flat` holds each function's coefficients in a row, and `shape` is that of one sheet's.
    """
    start = sheet
    bases = []
    for axis, size in enumerate(shape):
        first, weights, slopes = _basis(unit[axis], size - 3)
        start = start * size + first
        bases.append(keep((weights, slopes)))
    offsets = np.zeros((), np.int32)
    for size in shape:
        offsets = offsets[..., None] * size + np.arange(4, dtype=np.int32)
    index = offsets[..., None] + keep(start)
    value = keep(flat.at[:, index].get(mode="promise_in_bounds", wrap_negative_indices=False))

    def contract(block: Array, weights: list[Array]) -> Array:
        return sum(block[:, i] * weights[i] for i in range(4))

    derivatives: list[Array] = []
    for axis, (weights, slopes) in enumerate(bases):
        derivatives = [contract(x, weights) for x in derivatives]
        if axis in sloped:
            derivatives.append(contract(value, slopes))
        value = contract(value, weights)
    return value, derivatives


def _basis(
    unit: Float[Array, " point"], intervals: Array
) -> tuple[Int[Array, " point"], list[Float[Array, " point"]], list[Float[Array, " point"]]]:
    position = unit * intervals
    inside = jnp.where(position > 0, jnp.minimum(position, intervals), 0)  # NaN too
    first = jnp.minimum(inside.astype(jnp.int32), intervals - 1)
    t, beyond = inside - first, position - inside
    s = 1 - t
    values = [
        s * s * s / 6,
        2 / 3 - t * t * (1 - t / 2),
        2 / 3 - s * s * (1 - s / 2),
        t * t * t / 6,
    ]
    slopes = [-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2]
    weights = [value + beyond * slope for value, slope in zip(values, slopes, strict=True)]
    return first, weights, [slope * intervals for slope in slopes]
