"""Separate a model's linear exogenous processes from the variables that must be solved for.

A variable whose law is linear in levels or logs, in its own kind's lags and in shocks is a
*process*. The rest of the model sees the past and the shocks only through

    states:   the lagged unknowns, and
    drivers:  the processes (as deviations, or log deviations, from the steady state), those of
              their lags that it mentions, and the shocks that it mentions.

Drivers follow a Gaussian VAR exactly. An AR(1)'s lag and its innovation become one direction,
which shrinks every tensor and every grid.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from saddlepath_models.graph.expressions import (
    ONE,
    ZERO,
    Expr,
    Kind,
    Symbol,
    apply,
    substitute,
    symbol,
)
from saddlepath_models.model import Equation, Model


class _Term(NamedTuple):
    symbol: Symbol
    in_logs: bool


_Slopes = dict[_Term, Expr]


@dataclass(frozen=True)
class Driver:
    """Today's value is `from_lags` times yesterday's processes plus `from_shocks` times shocks."""

    source: Symbol  # the process, lagged process or shock
    from_lags: dict[str, Expr]
    from_shocks: dict[str, Expr]

    def dated(self, shift: int = 0) -> Symbol:
        return Symbol(Kind.DRIVER, self.source.name + "(-1)" * (self.source.shift < 0), shift)


@dataclass(frozen=True)
class StateSpace:
    model: Model
    processes: dict[str, bool]  # whether each is linear in logs; they are the first drivers
    drivers: tuple[Driver, ...]
    unknowns: tuple[str, ...]
    rows: tuple[int, ...]  # the equations that determine the unknowns
    lagged: tuple[str, ...]  # the unknowns that are states
    forward: tuple[str, ...]  # the unknowns that appear with a lead

    def in_drivers(self, exprs: Sequence[Expr]) -> list[Expr]:
        """The expressions with drivers in place of processes and shocks."""
        moves: dict[Symbol, Expr] = {}
        for driver in self.drivers:
            source = driver.source
            for shift in (0, 1) if source.kind is Kind.VARIABLE and not source.shift else (0,):
                value = symbol(*driver.dated(shift))
                if source.kind is Kind.VARIABLE:
                    rest = symbol(Kind.STEADY, source.name)
                    in_logs = self.processes[source.name]
                    value = rest * apply("exp", value) if in_logs else rest + value
                moves[source._replace(shift=source.shift + shift)] = value
        return substitute(exprs, moves)


def state_space(model: Model) -> StateSpace:
    laws = _find_laws(model)
    law_rows = {row for row, _, _ in laws.values()}
    rows = [row for row in range(len(model.equations)) if row not in law_rows]
    mentioned = {s for row in rows for part in model.equations[row].parts for s in part.dated}
    drivers = []
    for name, (_, own, slopes) in laws.items():
        ratios = {x.symbol: -slope / slopes[own] for x, slope in slopes.items() if x != own}
        from_lags = {s.name: x for s, x in ratios.items() if s.kind is Kind.VARIABLE}
        from_shocks = {s.name: x for s, x in ratios.items() if s.kind is Kind.SHOCK}
        drivers.append(Driver(Symbol(Kind.VARIABLE, name), from_lags, from_shocks))
    for lag in model.dated(-1):
        if lag in mentioned and lag.name in laws:
            drivers.append(Driver(lag, {lag.name: ONE}, {}))
    drivers += [Driver(s, {}, {s.name: ONE}) for s in model.shock_symbols if s in mentioned]
    unknowns = tuple(name for name in model.variables if name not in laws)
    return StateSpace(
        model=model,
        processes={name: own.in_logs for name, (_, own, _) in laws.items()},
        drivers=tuple(drivers),
        unknowns=unknowns,
        rows=tuple(rows),
        lagged=tuple(x for x in unknowns if Symbol(Kind.VARIABLE, x, -1) in mentioned),
        forward=tuple(x for x in unknowns if Symbol(Kind.VARIABLE, x, 1) in mentioned),
    )


def _find_laws(model: Model) -> dict[str, tuple[int, _Term, _Slopes]]:
    """The largest set of linear laws that mention only each other."""
    bounded = {equation.bounds.variable for equation in model.equations if equation.bounds}
    candidates = []
    for row, equation in enumerate(model.equations):
        slopes = _law_slopes(equation) or {}
        today = [x for x in slopes if x.symbol.kind is Kind.VARIABLE and x.symbol.shift == 0]
        if len(today) == 1 and today[0].symbol.name not in bounded:
            candidates.append((row, today[0], slopes))
    claims = Counter(own.symbol.name for _, own, _ in candidates)
    laws = {law[1].symbol.name: law for law in candidates if claims[law[1].symbol.name] == 1}

    def is_closed(slopes: _Slopes) -> bool:
        return all(
            not in_logs
            if s.kind is Kind.SHOCK
            else s.name in laws and laws[s.name][1].in_logs == in_logs
            for s, in_logs in slopes
        )

    while open_laws := [name for name, law in laws.items() if not is_closed(law[2])]:
        for name in open_laws:
            del laws[name]
    return laws


def _law_slopes(equation: Equation) -> _Slopes | None:
    residual = equation.residual
    if equation.bounds or residual.lead:
        return None
    slopes = _affine(residual)
    if slopes is None and residual.op == "sub":  # x = x(-1)^rho * exp(e)
        return _affine_log(residual.args[0] / residual.args[1])
    return slopes


def _combined(*parts: tuple[Expr, _Slopes | None]) -> _Slopes | None:
    result: _Slopes = {}
    for weight, slopes in parts:
        if slopes is None:
            return None
        for term, slope in slopes.items():
            result[term] = result.get(term, ZERO) + weight * slope
    return result


def _affine(expr: Expr) -> _Slopes | None:
    """The slopes of an expression that is affine in dated symbols and their logs."""
    if not expr.dated:
        return {}
    if expr.symbol:
        return {_Term(expr.symbol, False): ONE}
    first, last = expr.args[0], expr.args[-1]
    if expr.op in ("add", "sub"):
        return _combined((ONE, _affine(first)), (ONE if expr.op == "add" else -ONE, _affine(last)))
    if expr.op in ("mul", "div") and not last.dated:
        return _combined((apply(expr.op, ONE, last), _affine(first)))
    if expr.op == "mul" and not first.dated:
        return _combined((first, _affine(last)))
    return _affine_log(first) if expr.op == "log" else None


def _affine_log(expr: Expr) -> _Slopes | None:
    """The slopes of the expression's logarithm."""
    if not expr.dated:
        return {}
    if expr.symbol:
        return {_Term(expr.symbol, True): ONE}
    first, last = expr.args[0], expr.args[-1]
    if expr.op in ("mul", "div"):
        sign = ONE if expr.op == "mul" else -ONE
        return _combined((ONE, _affine_log(first)), (sign, _affine_log(last)))
    if expr.op == "pow" and not last.dated:
        return _combined((last, _affine_log(first)))
    return _affine(first) if expr.op == "exp" else None
