"""The piecewise-linear method of Guerrieri and Iacoviello (2015).

Every regime is linearised around the steady state. Each period, agents expect no further shock
and a return to the steady state's regime. A guess of the regimes on the way gives a linear rule
for each period, backwards; the path then corrects the guess, until the two agree.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from saddlepath_kernels.analysis.bindings import at_rest_values
from saddlepath_kernels.analysis.dynamics import BLOCK, Dynamics, Paths, burn_in_for, largest_root
from saddlepath_kernels.calibration import Economy
from saddlepath_kernels.compilation import Array, Floats, Kernel
from saddlepath_kernels.perturbation.rule import Rule
from saddlepath_kernels.programs import inlined, stacked
from saddlepath_models import Model
from saddlepath_models.graph.derivatives import sparse_derivatives
from saddlepath_models.graph.expressions import at_rest, evaluate_stacked
from saddlepath_models.graph.regimes import RegimeForm

HORIZON = 200  # periods within which the steady state's regime must return for good
_MAX_GUESSES = 50
_ROUNDING = 1e-12  # so that a path that converges to a kink does not flicker


class Regimes(NamedTuple):
    """A regime's number has a bit for each switch."""

    # [regime, equations then enter and leave tests, (states, today, tomorrow, shocks, 1)]
    table: Array
    reference: Array  # the steady state's regime
    rule: Array  # [variable, (states, 1)]: under the reference regime for ever
    constants: Array


class PiecewiseSolver:
    def __init__(self, model: Model) -> None:
        self.model, self.form = model, RegimeForm(model)
        switches = self.form.switches
        functions = [
            *self.form.residuals,
            *(x.enter for x in switches),
            *(x.leave for x in switches),
        ]
        mentioned = {s for function in functions for s in function.symbols}
        self.states = np.flatnonzero([s in mentioned for s in model.dated(-1)])
        lags = [s for s in model.dated(-1) if s in mentioned]
        arguments = [*lags, *model.dated(0), *model.dated(1), *model.shock_symbols]
        (slopes,) = sparse_derivatives(functions, arguments, 1)
        entries = slopes | {(row, len(arguments)): x for row, x in enumerate(functions)}
        self._places, self._formulas = np.array(list(entries)).T, at_rest([*entries.values()])
        self._shape = (2 ** len(switches), len(functions), len(arguments) + 1)
        self.flags = [s for switch in switches for s in switch.flag.symbols]
        self.advance = Kernel(partial(_advance, self))

    def dynamics(self, economy: Economy, rule: Rule) -> "PiecewiseDynamics":
        rest, bits = at_rest_values(self.model, economy), np.arange(len(self.flags))
        flags = dict(zip(self.flags, (np.arange(self._shape[0]) >> bits[:, None]) & 1, strict=True))
        table = np.zeros(self._shape)
        table[:, self._places[0], self._places[1]] = evaluate_stacked(
            self._formulas, rest | flags
        ).T
        reference = int(evaluate_stacked([x.at_rest for x in self.form.switches], rest) @ 2**bits)
        table[:, : len(rule.linear), -1][reference] = 0  # what is left there is rounding
        slopes = np.pad((rule.linear @ rule.from_lags)[:, self.states], ((0, 0), (0, 1)))
        burn_in = burn_in_for(largest_root(rule.transition))
        regimes = Regimes(table, np.array(reference), slopes, economy.constants)
        return PiecewiseDynamics(self, economy, regimes, burn_in)


class PiecewiseDynamics(Dynamics):
    lanes = 32

    def __init__(
        self, solver: PiecewiseSolver, economy: Economy, regimes: Regimes, burn_in: int
    ) -> None:
        self._solver, self._regimes = solver, regimes
        self.economy, self.burn_in = economy, burn_in

    def rest(self) -> Floats:
        """Agents ignore risk, so they rest at the deterministic steady state."""
        return self.start(self.economy.steady_state)

    def advance_block(self, state: Floats, shocks: Floats, periods: int) -> tuple[Floats, Paths]:
        return self._solver.advance(self._regimes, state, shocks, periods)


def _advance(
    solver: PiecewiseSolver, regimes: Regimes, levels: Array, shocks: Array, periods: Array
) -> tuple[Array, Paths]:
    all_paths = jax.vmap(partial(_period, solver, regimes), in_axes=-1, out_axes=-1)

    def record(t: Array, carry: tuple[Array, Paths]) -> tuple[Array, Paths]:
        now = all_paths(carry[0], shocks[t])
        return now.levels, jax.tree.map(lambda past, new: past.at[t].set(new), carry[1], now)

    flags = jnp.zeros((BLOCK, levels.shape[1]), bool)
    binding = jnp.zeros((BLOCK, len(solver.form.binding), levels.shape[1]), bool)
    blank = Paths(jnp.zeros((BLOCK, *levels.shape)), flags, flags, binding)
    result: tuple[Array, Paths] = lax.fori_loop(0, periods, record, (levels, blank))
    return result


def _period(solver: PiecewiseSolver, regimes: Regimes, before: Array, shock: Array) -> Paths:
    """One period of one path. If it has no consistent regimes, the path restarts at rest."""
    model, form, states, count = solver.model, solver.form, solver.states, len(before)
    rest, bits, dates = (
        regimes.constants[-count:],
        np.arange(len(solver.flags)),
        jnp.arange(HORIZON),
    )
    shocks = jnp.zeros((HORIZON, len(shock))).at[0].set(shock)
    splits = np.cumsum([len(states), count, count, len(shock)])

    def foresee(guess: Array) -> Array:
        """Deviations from the period before to the one after the horizon."""

        def earlier(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            t, rules = carry
            lag, now, lead, on_shocks, level = jnp.split(regimes.table[guess[t], :count], splits, 1)
            ahead = lead @ rules[t + 1]
            known = jnp.column_stack([lag, level[:, 0] + on_shocks @ shocks[t] + ahead[:, -1]])
            return t - 1, rules.at[t].set(
                -jnp.linalg.solve(now.at[:, states].add(ahead[:, :-1]), known)
            )

        def later(past: Array, rule: Array) -> tuple[Array, Array]:
            today = (rule[:, :-1] * past[states]).sum(1) + rule[:, -1]
            return today, today

        last = jnp.where(guess != regimes.reference, dates, 0).max()
        rules = jnp.broadcast_to(regimes.rule, (HORIZON + 1, *regimes.rule.shape))
        _, rules = lax.while_loop(lambda carry: carry[0] >= 0, earlier, (last, rules))
        return jnp.vstack([before - rest, lax.scan(later, before - rest, rules)[1]])

    def revise(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        guess, _, _, _, attempts = carry
        gaps, on = foresee(guess), (guess >> bits[:, None]) & 1
        terms = jnp.column_stack(
            [gaps[:-2, states], gaps[1:-1], gaps[2:], shocks, jnp.ones(HORIZON)]
        )
        enter, leave = jnp.split(jnp.einsum("trc,tc->rt", regimes.table[guess, count:], terms), 2)
        levels = (gaps + rest).T
        symbols = [*model.constant_symbols, *model.dated(-1), *model.dated(0), *model.dated(1)]
        numbers = [*regimes.constants, *levels[:, :-2], *levels[:, 1:-1], *levels[:, 2:]]
        values = dict(
            zip(
                [*symbols, *model.shock_symbols, *solver.flags],
                [*numbers, *shocks.T, *on],
                strict=True,
            )
        )
        for i, switch in enumerate(form.switches):
            if switch.as_written:
                tests = inlined([switch.enter, switch.leave], values)
                enter, leave = enter.at[i].set(tests[0]), leave.at[i].set(tests[1])
        flipped = jnp.where(on, leave, enter) > _ROUNDING
        new = guess ^ (flipped << bits[:, None]).sum(0)
        binding = stacked(inlined(form.binding, values), HORIZON)[:, 0] != 0
        return new, ~flipped.any(), levels[:, 1], binding, attempts + 1

    unknown = jnp.zeros(len(form.binding), bool)
    start = (jnp.full(HORIZON, regimes.reference), jnp.array(False), rest, unknown, jnp.array(0))
    guess, agrees, levels, binding, _ = lax.while_loop(
        lambda carry: ~carry[1] & (carry[4] < _MAX_GUESSES), revise, start
    )
    solved = agrees & (guess[-1] == regimes.reference) & jnp.isfinite(levels).all()
    return Paths(jnp.where(solved, levels, rest), ~solved, jnp.array(False), binding)
