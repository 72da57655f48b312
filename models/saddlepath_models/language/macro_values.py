"""The values and expressions of Dynare's macro language."""

import itertools
import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from lark import Lark, Token, Tree

from saddlepath_models.errors import suggestion
from saddlepath_models.language.limits import MAX_MACRO_CHARACTERS, MAX_MACRO_ITEMS, MAX_MACRO_STEPS

Scope = ChainMap[str, Any]


@dataclass(frozen=True)
class Function:
    arguments: list[str]
    body: Tree[Token]


@cache
def _parser() -> Lark:
    starts = ["expression", "loop", "definition"]
    return Lark.open("macro_grammar.lark", rel_to=__file__, parser="lalr", start=starts)


def parse(text: str, start: str = "expression") -> Any:
    if len(text) > MAX_MACRO_CHARACTERS:
        raise ValueError(f"a macro expression may have {MAX_MACRO_CHARACTERS:,} characters")
    return _parser().parse(text, start=start)


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        inner = ", ".join(map(as_text, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    return value if isinstance(value, str) else f"{value:.15g}"


def is_true(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise ValueError("a condition must be a boolean or a number")
    return bool(value)


def _size(value: Any) -> int:
    """Counted only up to the limit: an array may hold one large array many times."""
    size, pending = 0, [value]
    while pending and size <= MAX_MACRO_ITEMS:
        item = pending.pop()
        if isinstance(item, list | tuple):
            size += len(item)
            pending += (x for x in item if type(x) is not float)
        elif isinstance(item, str):
            size += len(item)
    return size


def _check_size(size: float) -> None:
    if size > MAX_MACRO_ITEMS:
        raise ValueError(f"a macro value may hold at most {MAX_MACRO_ITEMS:,} items")


def _product(left: list[Any], right: list[Any]) -> list[Any]:
    _check_size(len(left) * len(right))
    flat = [[x if isinstance(x, tuple) else (x,) for x in side] for side in (left, right)]
    return [a + b for a, b in itertools.product(*flat)]


def _same(left: Any, right: Any) -> bool:
    """Unlike in Python, true is not 1."""
    return type(left) is type(right) and left == right


def _union(left: list[Any], right: list[Any]) -> list[Any]:
    items = list(left)
    for item in right:
        if item not in items:
            items.append(item)
    return items


_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": _same,
    "!=": lambda a, b: not _same(a, b),
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_ON_ARRAYS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": lambda a, b: [x for x in a if x not in b],
    "*": _product,
    "|": _union,
    "&": lambda a, b: [x for x in b if x in a],
}
_FROM_MATH = "exp log log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in [*_FROM_MATH.split(), "lgamma"]},
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "sum": sum,
    "mod": math.fmod,
    "length": len,
    "sign": lambda x: int(x > 0) - int(x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x: math.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    "normcdf": lambda x: math.erfc(-x / math.sqrt(2)) / 2,
    "isempty": lambda x: len(x) == 0,
    "isboolean": lambda x: isinstance(x, bool),
    "isreal": lambda x: isinstance(x, float),
    "isstring": lambda x: isinstance(x, str),
    "istuple": lambda x: isinstance(x, tuple),
    "isarray": lambda x: isinstance(x, list),
}


def _binary(left: Any, sign: str, right: Any) -> Any:
    if sign in _COMPARISONS:
        return _COMPARISONS[sign](left, right)
    if isinstance(left, list) and isinstance(right, list) and sign in _ON_ARRAYS:
        return _ON_ARRAYS[sign](left, right)
    if isinstance(left, list) and sign == "^" and right in range(1, 21):
        return left if right == 1 else _product(_binary(left, "^", right - 1), left)
    if isinstance(left, str) and isinstance(right, str) and sign == "+":
        return left + right
    if isinstance(left, float) and isinstance(right, float) and sign in _ARITHMETIC:
        return _ARITHMETIC[sign](left, right)
    raise ValueError(f"'{sign}' does not apply to {as_text(left)[:40]} and {as_text(right)[:40]}")


def _cast(kind: str, value: Any) -> Any:
    if kind == "string":
        return as_text(value)
    items = list(value) if isinstance(value, list | tuple) else [value]
    if kind in ("array", "tuple"):
        return items if kind == "array" else tuple(items)
    (item,) = items
    number = float({"true": 1, "false": 0}.get(item, item))
    return number if kind == "real" else bool(number)


def _index(container: Any, positions: list[Any]) -> Any:
    flat = [i for part in positions for i in (part if isinstance(part, list) else [part])]
    if any(i != int(i) or not 1 <= i <= len(container) for i in flat):
        raise ValueError(f"an index must be a whole number from 1 to {len(container)}")
    items = [container[int(i) - 1] for i in flat]
    if isinstance(container, str):
        return "".join(items)
    return items[0] if len(items) == 1 else items


def _span(start: float, *rest: float) -> list[float]:
    step, stop = rest if len(rest) == 2 else (1.0, rest[0])
    count = math.floor((stop - start) / step + 1e-10) + 1
    _check_size(count)
    return [start + i * step for i in range(count)]


class Evaluator:
    """Evaluates macro expressions, within a budget of steps."""

    def __init__(self) -> None:
        self._steps = 0

    def spend(self, steps: int = 1) -> None:
        self._steps += steps
        if self._steps > MAX_MACRO_STEPS:
            raise ValueError(f"macro expansion takes more than {MAX_MACRO_STEPS:,} steps")

    def __call__(self, tree: Any, scope: Scope) -> Any:
        value = self._value(tree.data, tree.children, scope)
        if isinstance(value, float | bool):
            self.spend()
        elif tree.data == "name":  # its size is known to be allowed, but using it takes time
            self.spend(1 + (_size(value) // 50 if isinstance(value, list | tuple | str) else 0))
        else:
            size = _size(value)
            _check_size(size)
            self.spend(1 + size // 10)
        return value

    def loop(self, tree: Any, scope: Scope) -> Iterator[None]:
        """Bind a loop's names in `scope`, once for each item that passes its filter."""
        targets, source, *conditions = tree.children
        for _ in self._bind(targets.children, self(source, scope), conditions, scope):
            yield None

    def _bind(
        self, names: list[Any], items: Any, conditions: list[Any], scope: Scope
    ) -> Iterator[Any]:
        if not isinstance(items, list):
            raise ValueError("a loop needs an array")
        for item in items:
            self.spend()
            scope.update(zip(map(str, names), item if len(names) > 1 else [item], strict=True))
            if all(is_true(self(condition, scope)) for condition in conditions):
                yield item

    def _value(self, rule: str, parts: list[Any], scope: Scope) -> Any:
        def value(i: int) -> Any:
            return self(parts[i], scope)

        match rule:
            case "number":
                return float(parts[0])
            case "string":
                return parts[0][1:-1]
            case "name":
                if parts[0] not in scope:
                    hint = suggestion(parts[0], scope)
                    raise ValueError(f"macro variable '{parts[0]}' is not defined{hint}")
                return scope[parts[0]]
            case "items":
                return [self(part, scope) for part in parts]
            case "array":
                return value(0)
            case "group":
                return (value(0), *value(1))
            case "either":
                return is_true(value(0)) or is_true(value(1))
            case "both":
                return is_true(value(0)) and is_true(value(1))
            case "negation":
                return not is_true(value(0))
            case "signed":
                return _binary(0.0, parts[0], value(1))
            case "binary":
                left, right = value(0), value(2)
                if isinstance(left, list) and isinstance(right, list) and parts[1] in "-|&":
                    self.spend((len(left) + len(right) * (parts[1] == "|")) * len(right) // 100)
                return _binary(left, parts[1], right)
            case "contains":
                item, items = value(0), value(1)
                if isinstance(items, str):
                    return item in items
                return item in items and any(_same(item, x) for x in items)
            case "span":
                return _span(*map(value, range(len(parts))))
            case "cast":
                return _cast(parts[0].strip("() \t"), value(1))
            case "index":
                named = parts[0].data == "name" and parts[0].children[0] in scope
                return _index(scope[parts[0].children[0]] if named else value(0), value(1))
            case "mapped":
                inner = scope.new_child()
                return [self(parts[0], inner) for _ in self.loop(parts[1], inner)]
            case "filtered":
                if parts[0].data != "contains":
                    raise ValueError("expected [NAME in ARRAY when CONDITION]")
                target, source = parts[0].children
                names = list(target.scan_values(lambda token: True))
                return list(self._bind(names, self(source, scope), parts[1:], scope.new_child()))
            case _:
                return self._call(parts[0], parts[1], scope)

    def _call(self, name: str, items: Any, scope: Scope) -> Any:
        if name == "defined":
            return all(item.children[0] in scope for item in items.children)
        arguments = self(items, scope)
        function = scope.get(name)
        if isinstance(function, Function):
            bound = dict(zip(function.arguments, arguments, strict=True))
            return self(function.body, scope.new_child(bound))
        if name not in _FUNCTIONS:
            raise ValueError(f"unknown macro function '{name}'{suggestion(name, _FUNCTIONS)}")
        result = _FUNCTIONS[name](*arguments)
        return float(result) if type(result) is int else result
