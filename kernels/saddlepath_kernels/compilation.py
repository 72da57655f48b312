"""Compile functions in 64 bits, for fixed shapes."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

Array = Any  # a JAX array inside a kernel, a NumPy array outside
Floats = NDArray[np.float64]
Result = TypeVar("Result")


class Kernel(Generic[Result]):
    """A compiled function from NumPy arrays to NumPy arrays.

    Precision is set around each call, never globally: the host program may use JAX too.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self.jitted = jax.jit(function)
        self._seen: set[object] = set()
        self._first_call = threading.Lock()

    def __call__(self, *args: Any) -> Result:
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(args))
        if shapes in self._seen:
            return self._run(args)
        with self._first_call:  # or every thread would compile its own copy
            result = self._run(args)
            self._seen.add(shapes)
            return result

    def _run(self, args: tuple[Any, ...]) -> Result:
        with jax.enable_x64():
            result: Result = jax.tree.map(np.asarray, self.jitted(*args))
            return result


class BatchedKernel(Generic[Result]):
    """A function of one draw, applied to any number of them, `width` at a time.

    One width means one compilation, and a draw's bits do not depend on its neighbours.
    """

    def __init__(self, function: Callable[..., Result], width: int) -> None:
        def alone(*args: Any) -> Any:
            return jax.tree.map(lambda x: x[None], function(*take(args, 0)))

        self.width = width
        self.kernel: Kernel[Result] = Kernel(jax.vmap(function) if width > 1 else alone)

    def __call__(self, *args: Any) -> Result:
        count = len(jax.tree.leaves(args)[0])
        results = []
        for start in range(0, count, self.width):
            stop = start + self.width
            rows = slice(start, stop) if stop <= count else np.arange(start, stop).clip(max=count - 1)
            results.append(take(self.kernel(*take(args, rows)), slice(count - start)))
        if len(results) == 1:
            return results[0]
        joined: Result = jax.tree.map(lambda *parts: np.concatenate(parts), *results)
        return joined


def width_for(numbers_per_draw: float) -> int:
    """As many draws as keep a kernel's working set near a core's cache."""
    fitting = 2 ** int(np.log2(max(1.0, 2**17 / max(numbers_per_draw, 1))))
    return int(min(fitting, 256)) if fitting >= 8 else 1


def take(tree: Result, rows: Any) -> Result:
    """Some draws of a batch."""
    taken: Result = jax.tree.map(lambda leaf: leaf[rows], tree)
    return taken


def replaced(tree: Result, rows: Any, new: Result) -> Result:
    """A copy of a batch with other values for some draws."""

    def put(old: Array, values: Array) -> Array:
        copy = old.copy()
        copy[rows] = values
        return copy

    result: Result = jax.tree.map(put, tree, new)
    return result
