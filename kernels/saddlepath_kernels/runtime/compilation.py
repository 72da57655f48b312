"""Compile functions in 64 bits, for fixed shapes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from saddlepath_kernels.runtime.memo import Memo

Array = Any  # a JAX array inside a kernel, a NumPy array outside
Floats = NDArray[np.float64]
Result = TypeVar("Result")

_NARROW = 8  # the draws of a small request

_WANTED_OPTIONS: dict[str, Any] = {
    # On a CPU, XLA drops barriers before it fuses, then recomputes shared values in every reader.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    # Loops of small operations then run in order, on one thread.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# The older code generator compiles sooner, but vectorises few loops.
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False}
_QUICK_TO_RUN = {"xla_cpu_experimental_ynn_fusion_type": ""}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}

_is_brief: ContextVar[bool] = ContextVar("is_brief", default=False)


@contextmanager
def briefly() -> Iterator[None]:
    """Kernels that are called in here do little work, so a core does not optimise their code.

    They then compile in a third of the time, and may round differently.
    """
    token = _is_brief.set(not accelerator_bytes())
    try:
        yield
    finally:
        _is_brief.reset(token)


@cache
def _compiler_options(hot: bool, is_brief: bool = False) -> dict[str, Any]:
    """Those of the wanted options that this version of XLA knows."""

    def accepted(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile()
        except (RuntimeError, ValueError):
            return False
        return True

    wanted = _WANTED_OPTIONS | (_QUICK_TO_RUN if hot else _QUICK_TO_COMPILE)
    wanted |= _UNOPTIMISED if is_brief else {}
    if accepted(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if accepted({name: value})}


_narrowing = 1


def narrow_by(factor: int) -> None:
    """Kernels that are built from now on plan for this many times less of an accelerator."""
    global _narrowing
    _narrowing = factor


def accelerator_bytes() -> int:
    """What kernels may plan for of this process's share of its device, or 0 on a CPU."""
    return _device_bytes() // _narrowing


@cache
def _device_bytes() -> int:
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined, unused-ignore]
    return int((device.memory_stats() or {}).get("bytes_limit", 0))


def namespace(array: Array) -> Any:
    """For code that runs both in kernels and on the host."""
    return np if isinstance(array, np.ndarray) else jnp


def keep(values: Result) -> Result:
    """Have these values computed once and stored, unless they are few.

    XLA turns a loop over a few numbers into one function, which must hold no barrier.
    """
    if all(np.size(x) < 128 or isinstance(x, np.ndarray) for x in jax.tree.leaves(values)):
        return values
    kept: Result = jax.lax.optimization_barrier(values)
    return kept


class Kernel(Generic[Result]):
    """A compiled function from NumPy arrays to NumPy arrays.

    Precision is set around each call, never globally: the host program may use JAX too.
    """

    def __init__(self, function: Callable[..., Result], hot: bool = False) -> None:
        """A `hot` kernel spends its time in long elementwise loops."""
        self.function, self._hot = function, hot
        self._executables = Memo()

    def compiled_for(self, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        is_brief = _is_brief.get()
        signature = (is_brief, structure, *map(_kind, leaves))

        def build() -> Any:
            # An accelerator would otherwise keep 10 bits in products of single precision.
            precision = "highest" if accelerator_bytes() else None
            with jax.enable_x64(), jax.default_matmul_precision(precision):
                options = _compiler_options(self._hot, is_brief)
                return jax.jit(self.function, compiler_options=options).lower(*args).compile()

        return self._executables.get(signature, build)

    def __call__(self, *args: Any) -> Result:
        result: Result = jax.tree.map(np.asarray, self.on_device(*args))
        return result

    def on_device(self, *args: Any) -> Result:
        """For results that another kernel will read."""
        with jax.enable_x64():
            result: Result = self.compiled_for(*args)(*args)
            return result


def _kind(leaf: Any) -> tuple[tuple[int, ...], Any]:
    array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return array.shape, array.dtype


class BatchedKernel(Generic[Result]):
    """A function of one draw, applied to any number of them, `width` at a time.

    One width means one compilation, and a draw's bits do not depend on its neighbours. An
    accelerator's is in the thousands, so it has a narrow one too, for calls with few draws.
    """

    def __init__(self, function: Callable[..., Result], width: int) -> None:
        def alone(*args: Any) -> Any:
            return jax.tree.map(lambda x: x[None], function(*take(args, 0)))

        self.width = width
        self.kernel: Kernel[Result] = Kernel(jax.vmap(function) if width > 1 else alone)

    def prepare(self, *one_draw: Any) -> None:
        """Compile for arguments of these shapes, without running."""
        self.kernel.compiled_for(*take(take(one_draw, None), np.zeros(self._width_for(1), int)))

    def _width_for(self, count: int) -> int:
        return min(self.width, _NARROW) if count <= _NARROW and accelerator_bytes() else self.width

    def __call__(self, *args: Any) -> Result:
        count = len(jax.tree.leaves(args)[0])
        results = []
        width = self._width_for(count)
        for start in range(0, count, width):
            stop = start + width
            rows = (
                slice(start, stop) if stop <= count else np.arange(start, stop).clip(max=count - 1)
            )
            results.append(take(self.kernel(*take(args, rows)), slice(count - start)))
        return results[0] if len(results) == 1 else concatenated(results)


def take(tree: Result, rows: Any) -> Result:
    """Some draws of a batch."""
    taken: Result = jax.tree.map(lambda leaf: leaf[rows], tree)
    return taken


def concatenated(trees: Sequence[Result], axis: int = 0) -> Result:
    """Several batches as one."""
    whole: Result = jax.tree.map(lambda *parts: np.concatenate(parts, axis), *trees)
    return whole


def replaced(tree: Result, rows: Any, new: Result) -> Result:
    """A copy of a batch with other values for some draws."""

    def put(old: Array, values: Array) -> Array:
        copy = old.copy()
        copy[rows] = values
        return copy

    result: Result = jax.tree.map(put, tree, new)
    return result
