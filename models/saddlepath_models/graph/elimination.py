"""Shrink a system of equations by substituting the unknowns that it gives explicitly."""

from collections.abc import Mapping, Sequence

from saddlepath_models.graph.derivatives import Differentiator
from saddlepath_models.graph.expressions import ZERO, Expr, Symbol, substitute, walk

_STEPS = ("lt", "le", "eq", "sign")  # they depend on their operands without having a slope


def eliminate(
    residuals: Mapping[int, Expr], candidates: Sequence[Symbol]
) -> tuple[dict[Symbol, Expr], list[int]]:
    """Formulas for some of the candidates in the other symbols, and the residuals used up.

    Only an unknown with a numeric slope is isolated, so no parameter value can divide by zero.
    """
    differentiate = Differentiator()
    left, free = dict(residuals), set(candidates)
    formulas: dict[Symbol, Expr] = {}

    def isolate(residual: Expr) -> tuple[Symbol, Expr] | None:
        stepped = {s for node in walk([residual]) if node.op in _STEPS for s in node.symbols}
        for unknown in sorted((residual.symbols & free) - stepped):
            if slope := differentiate(residual, unknown).value:
                return unknown, substitute([residual], {unknown: ZERO})[0] / -slope
        return None

    progress = True
    while progress:
        progress = False
        # Definitions with few unknowns first: they spoil the fewest other equations.
        for row in sorted(left, key=lambda row: len(left[row].symbols & free)):
            if found := isolate(left[row]):
                unknown, formula = found
                del left[row]
                free.remove(unknown)
                left = dict(zip(left, substitute([*left.values()], dict([found])), strict=True))
                updated = substitute([*formulas.values()], dict([found]))
                formulas = dict(zip(formulas, updated, strict=True)) | {unknown: formula}
                progress = True
    return formulas, [row for row in residuals if row not in left]
