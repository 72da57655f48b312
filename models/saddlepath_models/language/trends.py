"""Trend variables: rewrite a growing model in its deflated variables."""

import math
import random

from saddlepath_models.graph.expressions import (
    ONE,
    ZERO,
    Expr,
    Kind,
    Symbol,
    evaluate,
    shifted,
    substitute,
    symbol,
)


class Trends:
    """Each entry holds an expression, and whether it is additive (in logs)."""

    def __init__(self) -> None:
        self.growth: dict[str, tuple[Expr, bool]] = {}  # by trend
        self.deflators: dict[str, tuple[Expr, bool]] = {}  # by variable

    def stationary(self, expr: Expr) -> Expr:
        """With today's trends normalised to 1, or to 0 in logs."""
        if not self.growth:
            return expr
        return substitute([self._deflated(expr)], self._today(ONE, ZERO))[0]

    def is_balanced(self, residual: Expr) -> bool:
        """Whether the level of the trends only scales the equation, tested at two points."""
        if not self.growth:
            return True
        deflated = self._deflated(residual)
        low, high = (
            substitute([deflated], self._today(x * ONE, (x - 1) * ONE))[0] for x in (1, 1.3)
        )
        draw = random.Random(0).uniform
        symbols = sorted(low.symbols | high.symbols)
        ratios = [evaluate([high / low], {s: draw(0.4, 0.6) for s in symbols})[0] for _ in range(2)]
        return not math.isfinite(sum(ratios)) or math.isclose(ratios[0], ratios[1], rel_tol=1e-6)

    def _today(self, level: Expr, log_level: Expr) -> dict[Symbol, Expr]:
        return {
            Symbol(Kind.TREND, name): log_level if additive else level
            for name, (_, additive) in self.growth.items()
        }

    def _deflated(self, expr: Expr) -> Expr:
        moves = {}
        for dated in expr.dated:
            if dated.kind is Kind.TREND:
                moves[dated] = self._from_today(dated)
            elif dated.name in self.deflators:
                deflator, additive = self.deflators[dated.name]
                trend = self._deflated(shifted(deflator, dated.shift))
                moves[dated] = symbol(*dated) + trend if additive else symbol(*dated) * trend
        return substitute([expr], moves)[0]

    def _from_today(self, trend: Symbol) -> Expr:
        factor, additive = self.growth[trend.name]
        value = symbol(Kind.TREND, trend.name)
        for period in range(1, trend.shift + 1):
            step = shifted(factor, period)
            value = value + step if additive else value * step
        for period in range(0, trend.shift, -1):
            step = shifted(factor, period)
            value = value - step if additive else value / step
        return value
