"""Name a model's constraints, and say what it means for each to bind."""

from collections.abc import Mapping, Sequence
from functools import reduce

from saddlepath_models.graph.expressions import ZERO, Expr, Kind, Symbol, apply, walk
from saddlepath_models.graph.printing import show
from saddlepath_models.language.equations import Regime, Written
from saddlepath_models.model import Bounds, Constraint, Equation


def find_constraints(
    written: Sequence[Written], equations: Sequence[Equation], regimes: Mapping[str, Regime]
) -> list[Constraint]:
    """`equations` begins with the shortened forms of `written`; auxiliary ones follow."""
    found: dict[str, Constraint] = {}
    quantities = _in_laws_of_motion(equations)
    for row, equation in enumerate(equations):
        tags = written[row].tags if row < len(written) else {}
        for name in filter(None, tags.get("regimes", "").split(",")):
            regime = regimes[name]
            bind, relax = regime.conditions()
            named = Constraint(name, regime.binds_when, row, regime.margin(), False, (bind, relax))
            found.setdefault(name, named)
        if equation.bounds:
            name = equation.bounds.variable
            if name in found:
                cause = (
                    f"'{name}' is already bounded; give both bounds at once, as lo < {name} < hi"
                )
                raise written[row].statement.error(cause)
            found[name] = _from_bounds(
                written[row], row, equation.residual, equation.bounds, quantities
            )
        kinks = [x for x in walk([equation.residual]) if x.op in ("min", "max") and x.dated]
        if kinks:
            name = equation.name + (" (min/max)" if equation.name in found else "")
            found[name] = _from_kinks(name, row, kinks)
    return list(found.values())


def _from_bounds(
    entry: Written, row: int, residual: Expr, bounds: Bounds, quantities: set[str]
) -> Constraint:
    stated = entry.tags.get("binds")
    if stated not in (None, "at_bound", "off_bound"):
        raise entry.statement.error("the tag 'binds' must be 'at_bound' or 'off_bound'")
    multiplier = stated == "off_bound" if stated else _is_multiplier(bounds, residual, quantities)
    tests = [
        f"{bounds.variable} {sign if multiplier else '='} {show(limit)}"
        for limit, sign in ((bounds.lower, ">"), (bounds.upper, "<"))
        if limit is not None
    ]
    binds_when = (" and " if multiplier else " or ").join(tests)
    return Constraint(bounds.variable, binds_when, row, is_multiplier=multiplier)


def _is_multiplier(bounds: Bounds, residual: Expr, quantities: set[str]) -> bool:
    """A multiplier has only a sign, and stays out of its own constraint and of laws of motion.

    A quantity (debt, investment, an interest rate) fails one of these tests.
    """
    today = Symbol(Kind.VARIABLE, bounds.variable)
    signed = {bounds.lower, bounds.upper} == {ZERO, None}
    return signed and today not in residual.symbols and bounds.variable not in quantities


def _in_laws_of_motion(equations: Sequence[Equation]) -> set[str]:
    """The names that appear lagged, or in an equation that looks only backward."""
    names: set[str] = set()
    for residual in (equation.residual for equation in equations):
        accumulates = not residual.lead and any(s.shift < 0 for s in residual.symbols)
        names.update(s.name for s in residual.dated if accumulates or s.shift == -1)
    return names


def _from_kinks(name: str, row: int, kinks: list[Expr]) -> Constraint:
    """A `min` or `max` binds when it picks its limit rather than the free value."""
    margins, texts = [], []
    for kink in kinks:
        limit, free = sorted(kink.args, key=_freedom)
        margins.append(free - limit if kink.op == "max" else limit - free)
        texts.append(f"{show(free, 3)} {'<' if kink.op == 'max' else '>'} {show(limit, 3)}")
    margin = reduce(lambda a, b: apply("min", a, b), margins)
    return Constraint(name, " or ".join(texts), row, margin)


def _freedom(operand: Expr) -> tuple[bool, bool, bool]:
    """Constants are the likeliest limits, then what is known in advance, then formulas."""
    dated = operand.dated
    return bool(dated), any(s.shift >= 0 for s in dated), operand.symbol is not None
