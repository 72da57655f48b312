"""A period's equations, linearised at given points.

With F the active conditions and Psi the expectations, the Jacobian is J = dF/dx + dF/dPsi dPsi/dx.
A Newton step is -inv(J) F, and a change in Psi moves the unknowns by -inv(J) dF/dPsi.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from saddlepath_kernels.parameterised_expectations.period.newton import (
    Expectations,
    end_state,
    period_after,
)
from saddlepath_kernels.parameterised_expectations.period.system import PeriodSystem, Setting
from saddlepath_kernels.runtime.compilation import Array, keep
from saddlepath_kernels.runtime.programs import Sparse, interpreted
from saddlepath_models.graph.derivatives import sparse_derivatives
from saddlepath_models.graph.expressions import ZERO


class Tangent(NamedTuple):
    """What a Newton step needs, in scaled units.

    A complementarity condition is *watched* through its residual and its gaps to both bounds.
    """

    response: Float[
        Array, "*point moved unknown"
    ]  # of unknowns and watched, to unbounded residuals
    freedom: Float[Array, "*point unknown condition"]  # moves that leave those residuals alone
    coupling: Float[Array, "*point watched condition"]  # the effect of those moves
    held: Int[Array, "*point condition"]  # 1 at the lower bound, -1 at the upper one, 0 between


class Sensitivity(NamedTuple):
    """How a period answers to its expectations."""

    residuals: Float[Array, "*point forward expectation"]  # none where a bound holds instead
    unknowns: Float[Array, "*point unknown expectation"]
    integrands: Float[Array, "*point expectation expectation"]


class Linearisation:
    def __init__(self, system: PeriodSystem) -> None:
        self._system, reduced = system, system.reduced
        ahead = [s._replace(shift=1) for s in system.unknowns]
        arguments = [system.unknowns[i] for i in reduced.columns] + system.expectations
        flagged = zip(reduced.results, system.reported, strict=False)
        (of_results,) = sparse_derivatives(
            [ZERO if flag else x for x, flag in flagged], arguments, 1
        )
        (of_integrands,) = sparse_derivatives(system.integrands, ahead, 1)
        direct = {
            (system.forward_rows.index(row), argument - len(ahead)): slope
            for (row, argument), slope in system.slopes.items()
            if argument >= len(ahead)
        }
        constants = system.space.model.constant_symbols
        self._today = interpreted(
            [*constants, *system.lagged, *system.drivers, *system.unknowns, *system.expectations],
            [*reduced.functions, *reduced.slopes.values(), *of_results.values(), *direct.values()],
        )
        drivers = [s._replace(shift=1) for s in system.drivers]
        self._ahead = interpreted(
            [*constants, *system.state, *drivers, *ahead], [*of_integrands.values()]
        )
        self._cuts = np.cumsum([len(reduced.functions), len(reduced.slopes), len(of_results)])
        self._direct = Sparse((len(system.forward_rows), len(system.expectations)), list(direct))
        bounded = sorted({limit.row for limit in system.limits})
        self._is_condition = np.equal.outer(bounded, system.forward_rows)
        self._slopes = Sparse((len(reduced.functions), len(arguments)), list(reduced.slopes))
        self._results = Sparse((len(ahead), len(arguments)), list(of_results))
        self._integrands = Sparse((len(system.integrands), len(ahead)), list(of_integrands))

    def after(
        self,
        setting: Setting,
        approximation: Expectations,
        before: tuple[Float[Array, "variable point"], Float[Array, "state point"]],
        shocks: Float[Array, "shock point"],
        levels: Float[Array, "variable point"],
        dtype: type = float,
    ) -> tuple[Tangent, Sensitivity]:
        """At `levels`, in the period that follows the levels and state in `before`."""
        system, reduced, state_before = self._system, self._system.reduced, before[1]
        period = period_after(system, setting, approximation, before[0], shocks)
        unknowns = levels[system.unknown_rows]
        count, points = len(reduced.columns), unknowns.shape[1]
        state = end_state(system, period, unknowns[np.array(reduced.columns, int)])
        expected, by_state = period.approximation(state, system.sloped)
        constants = jnp.broadcast_to(setting.constants[:, None], (len(setting.constants), points))
        givens = [constants, period.lagged, period.drivers, unknowns, expected]
        today = self._today(jnp.concatenate(givens))
        functions, slopes, results, pushes = jnp.split(today, self._cuts)
        ahead = self._ahead(jnp.concatenate([constants, state_before, period.drivers, unknowns]))

        def dense(pattern: Sparse, values: Array, rows: Array, columns: Array) -> Array:
            """Scaled first, since a high power may be beyond the range of single precision."""
            row, column = pattern.places
            scaled = values * (columns[column] / rows[row])[:, None]
            return keep(pattern.dense_rows(scaled.astype(dtype).T))

        row_scale, column_scale = system.reduced_scales(setting)
        unit, sizes = setting.expectation_scale, setting.unknown_scale
        arguments = jnp.concatenate([column_scale, unit])
        feedback = system.by_column(by_state, points) * (column_scale[:, None] / unit)[..., None]
        feedback = feedback.astype(dtype).transpose(2, 1, 0)
        slopes = dense(self._slopes, slopes, row_scale, arguments)
        direct = slopes[:, :, count:]
        jacobian = slopes[:, :, :count] + direct @ feedback

        watched = system.watched(functions / row_scale[:, None], 1.0)
        residual, lower, upper = jnp.split(watched, 3)
        held = jnp.where(lower <= residual, 1, jnp.where(upper <= -residual, -1, 0)).T
        conditions, lower_rows, upper_rows = system.condition_rows
        chosen = jnp.where(held > 0, lower_rows, jnp.where(held < 0, upper_rows, conditions))

        def active(rows: Array) -> Array:
            own = rows[jnp.arange(points)[:, None], chosen]
            return keep(rows[:, :count].at[:, conditions].set(own))

        # LAPACK reads columns, so the transpose needs no copy.
        inverse = jnp.linalg.inv(active(jacobian).swapaxes(1, 2)).swapaxes(1, 2)

        watched_slopes = system.watched(jacobian.swapaxes(0, 1), 0.0).swapaxes(0, 1)
        both = jnp.concatenate([inverse, watched_slopes @ inverse], axis=1)
        free = ~np.isin(np.arange(count), conditions)
        tangent = Tangent(
            -both * free, inverse[:, :, conditions], both[:, count:, conditions], held
        )

        moved = -(inverse @ active(direct))
        changed = feedback @ moved + jnp.eye(len(expected), dtype=dtype)
        both = jnp.concatenate([moved, changed], axis=1)
        all_moved = dense(self._results, results, sizes, arguments) @ both
        is_free = ~((held != 0) @ self._is_condition)[:, :, None]
        sensitivity = Sensitivity(
            self._direct.dense_rows(pushes.T) * is_free,
            all_moved * (sizes[:, None] / unit),
            (dense(self._integrands, ahead, unit, sizes) @ all_moved) * (unit[:, None] / unit),
        )
        return tangent, sensitivity
