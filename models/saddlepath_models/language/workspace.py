"""MATLAB's variables and functions, as far as our own evaluator can know them."""

import math
from collections.abc import Callable

from lark import Token

from saddlepath_models.errors import ModelError
from saddlepath_models.graph.expressions import ONE, ZERO, Expr, apply, constant
from saddlepath_models.language.formulas import FUNCTIONS, REDUCTIONS, normal_cdf, normal_pdf
from saddlepath_models.language.statements import Statement

Array = list[list[Expr]]

_CONSTANTS = {"pi": constant(math.pi), "eps": constant(2**-52), "true": ONE, "false": ZERO}


def _floor(x: Expr) -> Expr:
    return apply("floor", x)


def _log(x: Expr) -> Expr:
    return apply("log", x)


# Beyond Dynare's own functions, and only outside the model block.
_FUNCTIONS: dict[str, tuple[Callable[..., Expr], tuple[int, ...]]] = {
    "power": (lambda x, y: x**y, (2,)),
    "log2": (lambda x: _log(x) / math.log(2), (1,)),
    "real": (lambda x: x, (1,)),
    "floor": (_floor, (1,)),
    "ceil": (lambda x: -_floor(-x), (1,)),
    "round": (lambda x: apply("sign", x) * _floor(apply("abs", x) + 0.5), (1,)),
    "mod": (lambda x, y: apply("select", y, x - _floor(x / y) * y, x), (2,)),
    "norminv": (lambda p, mean=0, std=1: mean + std * apply("ndtri", p), (1, 3)),
    "logncdf": (lambda x, *moments: normal_cdf(_log(x), *moments), (1, 3)),
    "lognpdf": (lambda x, *moments: normal_pdf(_log(x), *moments) / x, (1, 3)),
}


class FromMatlab(ModelError):
    """A value that only running MATLAB could give."""


class Workspace:
    """A parameter has a copy here, which MATLAB code may change without changing the model."""

    def __init__(self) -> None:
        self.values: dict[str, Expr | Array | Statement] = {}  # the statement hides the value
        self.loader: Statement | None = None  # the latest `load` or script: it may set any name

    def resolve(self, statement: Statement, name: Token, lists: list[list[Expr]]) -> Expr | None:
        """None leaves the name to Dynare's functions."""
        value = self.values.get(name)
        if isinstance(value, Statement):
            cause = f"'{name}' comes from MATLAB code (line {value.locate().line})"
            raise FromMatlab(cause, statement.locate(name))
        if value is not None:
            rows = value if isinstance(value, list) else [[value]]
            return _element(statement, name, rows, lists)
        if not lists and name in _CONSTANTS:
            return _CONSTANTS[name]
        if len(lists) == 1 and name in _FUNCTIONS and len(lists[0]) in _FUNCTIONS[name][1]:
            return _FUNCTIONS[name][0](*lists[0])
        if self.loader and name.lower() not in (*FUNCTIONS, *REDUCTIONS, "inf", "nan"):
            line = self.loader.locate().line
            cause = f"'{name}' is not declared, and may come from MATLAB code (line {line})"
            raise FromMatlab(cause, statement.locate(name))
        return None


def _element(statement: Statement, name: Token, rows: Array, lists: list[list[Expr]]) -> Expr:
    by_column: list[Expr] = [x for column in zip(*rows, strict=True) for x in column]
    indices = [x.value for arguments in lists for x in arguments]
    places = [int(i) - 1 for i in indices if i is not None and i >= 1 and i.is_integer()]
    if len(places) == len(indices):
        if not places and len(by_column) == 1:
            return by_column[0]
        if len(places) == 1 and places[0] < len(by_column):
            return by_column[places[0]]
        if len(places) == 2 and places[0] < len(rows) and places[1] < len(rows[0]):
            return rows[places[0]][places[1]]
    cause = f"'{name}' is {len(rows)} by {len(rows[0])}, and this is not one of its elements"
    raise statement.error(cause, name)
