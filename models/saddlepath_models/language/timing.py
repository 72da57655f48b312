"""Auxiliary variables that bring every lead and lag down to one period."""

from dataclasses import replace

from saddlepath_models.errors import Location, ModelError
from saddlepath_models.graph.expressions import (
    Expr,
    Kind,
    Symbol,
    apply,
    shifted,
    substitute,
    symbol,
)
from saddlepath_models.graph.printing import show
from saddlepath_models.language.limits import MAX_VARIABLES
from saddlepath_models.model import Bounds, Equation

_DEEPEST_RECURSION = 200  # periods; longer chains are built from their near end


class Auxiliaries:
    """Their names hold brackets, so they cannot clash with a declared one."""

    def __init__(self) -> None:
        self.definitions: dict[str, Expr] = {}  # variable = E[definition], in dependency order
        self.equations: list[Equation] = []
        self.lag_of: dict[str, tuple[str, int]] = {}
        self._names: dict[Expr, str] = {}
        self._shortened: dict[Expr, Expr] = {}

    def holding(self, expr: Expr, location: Location) -> Expr:
        """A variable that equals today's expectation of `expr`."""
        if expr not in self._names:
            if len(self.definitions) >= MAX_VARIABLES:
                cause = f"with its leads and lags the model has over {MAX_VARIABLES:,} variables"
                raise ModelError(cause, location)
            self._build_chain(expr, location)
            definition = self._shorten(expr, location)
            name = f"[{show(expr, depth=2)}]"
            if name in self.definitions:
                name += str(len(self.definitions))
            self._names[expr] = name
            self.definitions[name] = definition
            residual = symbol(Kind.VARIABLE, name) - definition
            self.equations.append(Equation(name, residual, location))
            if expr.symbol and expr.symbol.shift <= 0:
                self.lag_of[name] = (expr.symbol.name, -expr.symbol.shift)
        return symbol(Kind.VARIABLE, self._names[expr])

    def _build_chain(self, expr: Expr, location: Location) -> None:
        reach = expr.symbol.shift if expr.symbol else expr.lead
        step = 1 if reach > 0 else -1
        if abs(reach) > _DEEPEST_RECURSION and shifted(expr, -step) not in self._names:
            for distance in range(abs(reach) - 1, 0, -1):
                self.holding(shifted(expr, -step * distance), location)

    def shorten(self, equation: Equation) -> Equation:
        def short(expr: Expr | None) -> Expr | None:
            """A bound is a number known today: the expectation of what is written."""
            shorten = self.holding if expr and expr.lead else self._shorten
            return expr and shorten(expr, equation.location)

        bounds = equation.bounds
        return replace(
            equation,
            residual=self._shorten(equation.residual, equation.location),
            bounds=bounds and Bounds(bounds.variable, short(bounds.lower), short(bounds.upper)),
        )

    def _shorten(self, expr: Expr, location: Location) -> Expr:
        expr = self._shorten_leads(expr, location)
        moves: dict[Symbol, Expr] = {}
        for dated in expr.dated:
            if dated.shift < -1 or (dated.kind is Kind.SHOCK and dated.shift):
                step = 1 if dated.shift > 0 else -1
                nearer = symbol(dated.kind, dated.name, dated.shift - step)
                moves[dated] = shifted(self.holding(nearer, location), step)
        return substitute([expr], moves)[0]

    def _shorten_leads(self, expr: Expr, location: Location) -> Expr:
        """Replace whole nonlinear terms: E[f(x(+2))] is not f of next period's E[x(+1)]."""
        if expr.lead < 2:
            return expr
        far = [arg.lead >= 2 for arg in expr.args]
        if (
            expr.op in ("add", "sub")
            or (expr.op == "mul" and not all(far))
            or (expr.op == "div" and not far[1])
            or (expr.op == "select" and not far[0])
        ):
            if expr not in self._shortened:
                operands = [self._shorten_leads(arg, location) for arg in expr.args]
                self._shortened[expr] = apply(expr.op, *operands)
            return self._shortened[expr]
        return shifted(self.holding(shifted(expr, -1), location), 1)
