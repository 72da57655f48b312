"""Expectations as functions of the end-of-period state."""

import math
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from saddlepath_kernels.approximation import splines
from saddlepath_kernels.approximation.domain import Domain
from saddlepath_kernels.approximation.forms import Forms
from saddlepath_kernels.runtime.compilation import Array, keep, namespace

_SHARED_SIZE, _SHARED_WITH_CHAINS = 20_000, 90_000  # coefficients: room for the usual grids


class Sheets(NamedTuple):
    """The states that follow Markov chains. Each joint value of them has splines of its own."""

    continuous: Int[Array, " continuous"]  # the rows of the other states
    rows: tuple[Int[Array, " _"], ...]  # these three are by chain: [process]
    points: tuple[Float[Array, "_ _"], ...]  # [process, the chain's state]
    weights: tuple[Float[Array, " _"], ...]  # [process]: they put the processes on one scale

    def nearest(self, states: Float[Array, "state point"]) -> Int[Array, " point"]:
        """Each point's sheet, with the last chain running fastest."""
        sheet = jnp.zeros(states.shape[1], jnp.int32)
        for rows, points, weights in zip(self.rows, self.points, self.weights, strict=True):
            gaps = (states[rows][:, None] - points[:, :, None]) * weights[:, None, None]
            sheet = sheet * points.shape[1] + (gaps * gaps).sum(0).argmin(0).astype(jnp.int32)
        return sheet

    def others(self, states: Float[Array, "state point"]) -> Float[Array, "continuous point"]:
        return states[self.continuous] if self.rows else states


class SplineFit(NamedTuple):
    """Expectations are smooth where policies have kinks, so they are what is approximated."""

    domain: Domain  # of the continuous states
    sheets: Sheets
    # 0 for one fitted in levels, else the sign of one fitted in logs.
    sign: Float[Array, " expectation"]
    coefficients: Array  # [expectation, sheet, knots + 2 ...]
    shape: Array | None = None  # of one sheet's coefficients, if they are `padded`

    @property
    def forms(self) -> Forms:
        return Forms.undivided(self.sign)

    def padded(self) -> "SplineFit":
        """With arrays of one size for all but the largest grids, which then share their kernels."""
        count, shape = math.prod(self.coefficients.shape[1:]), self.coefficients.shape[2:]
        shared = _SHARED_WITH_CHAINS if self.sheets.rows else _SHARED_SIZE
        flat = np.zeros((len(self.sign), max(count, shared)))
        flat[:, :count] = self.coefficients.reshape(len(flat), count)
        return self._replace(coefficients=flat, shape=np.array(shape, np.int32))

    def to_unit(
        self, states: Float[Array, "state point"], xp: ModuleType = np
    ) -> Float[Array, "continuous point"]:
        return self.domain.to_unit(self.sheets.others(states), xp)

    def __call__(
        self, states: Float[Array, "state point"], sloped: range = range(0)
    ) -> tuple[Float[Array, "expectation point"], list[Float[Array, "expectation point"]]]:
        """Expectations, and their slopes in the states in `sloped`.

        `sloped` must run to the last state, since each coordinate depends on earlier states.
        """
        sheet, states = keep(self.sheets.nearest(states)), self.sheets.others(states)
        sloped = range(len(states) - len(sloped), len(states))
        unit, change = jax.linearize(lambda x: self.domain.to_unit(x, jnp), states)
        flat = self.coefficients.reshape(len(self.sign), math.prod(self.coefficients.shape[1:]))
        shape = self.coefficients.shape[2:] if self.shape is None else list(self.shape)
        fitted, by_unit = keep(splines.evaluate(flat, shape, sheet, keep(unit), sloped))
        sign = self.sign[:, None]
        values = jnp.where(sign == 0, fitted, sign * jnp.exp(fitted))
        slopes = []
        for state in sloped:
            moved = change(jnp.zeros_like(states).at[state].set(1))
            total = sum(slope * moved[axis] for axis, slope in zip(sloped, by_unit, strict=True))
            slopes.append(jnp.where(sign == 0, 1, values) * total)
        return values, slopes


def to_fitted(
    sign: Float[Array, " expectation"], values: Float[Array, "expectation sheet node"]
) -> Float[Array, "expectation sheet node"]:
    """What the splines interpolate."""
    signs, xp = sign[:, None, None], namespace(values)
    return xp.where(signs == 0, values, xp.log(signs * values))
