"""Compile functions in 64 bits, for fixed shapes."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxlib import xla_client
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
_OPTIMISATION = "xla_backend_optimization_level"

_is_brief: ContextVar[bool] = ContextVar("is_brief", default=False)
_spare_core: ContextVar[int | None] = ContextVar("spare_core", default=None)


@contextmanager
def _setting(variable: ContextVar[Result], value: Result) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def briefly() -> AbstractContextManager[None]:
    """Kernels that are called in here do little work, so a core does not optimise their code.

    They then compile in a third of the time, and may round differently.
    """
    return _setting(_is_brief, True)


def on_spare_core(core: int | None) -> AbstractContextManager[None]:
    """Kernels that are called in here run on a client of XLA that only this core has.

    A client hands most work to its pool of threads. With one thread there, its callers would take
    turns. With more, jaxlib's batched calls of LAPACK can deadlock.
    """
    return _setting(_spare_core, core)


@cache
def _spare_device(core: int) -> Any:
    client: Any = xla_client.make_cpu_client(asynchronous=False)
    return client.devices()[0]


@cache
def _compiler_options(hot: bool, level: int | None) -> dict[str, Any]:
    """Those of the wanted options that this version of XLA knows."""

    def accepted(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile()
        except (RuntimeError, ValueError):
            return False
        return True

    wanted = _WANTED_OPTIONS | (_QUICK_TO_RUN if hot else _QUICK_TO_COMPILE)
    # A level that the user has set holds, and an accelerator's compiler keeps its own.
    if level is not None and _OPTIMISATION not in os.environ.get("XLA_FLAGS", ""):
        wanted |= _QUICK_TO_COMPILE | ({} if accelerator_bytes() else {_OPTIMISATION: level})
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

    def __init__(
        self, function: Callable[..., Result], hot: bool = False, light: bool = False
    ) -> None:
        """A `hot` kernel spends its time in long elementwise loops.

        A `light` one would take longer to optimise than a solve would gain by it.
        """
        self.function, self._hot, self._level = function, hot, 1 if light else None
        self._executables, self._copies = Memo(), Memo()

    def compiled_for(self, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        options = _compiler_options(self._hot, 0 if _is_brief.get() else self._level)
        core, signature = _spare_core.get(), (*options.items(), structure, *map(_kind, leaves))

        def build() -> Any:
            # An accelerator would otherwise keep 10 bits in products of single precision.
            precision = "highest" if accelerator_bytes() else None
            with jax.enable_x64(), jax.default_matmul_precision(precision):
                jitted = jax.jit(self.function, compiler_options=options)
                return jitted.lower(*jax.tree.map(_unplaced, args)).compile()

        def copy() -> Any:
            """Workers find it on disk, now that it has been built."""
            with jax.default_device(_spare_device(core)):
                return build()

        built = self._executables.get(signature, build)
        return built if core is None else self._copies.get((core, signature), copy)

    def __call__(self, *args: Any) -> Result:
        result: Result = jax.tree.map(np.asarray, self.on_device(*args))
        return result

    def on_device(self, *args: Any) -> Result:
        """For results that another kernel will read."""
        with jax.enable_x64():
            compiled = self.compiled_for(*args)
            if _spare_core.get() is None:
                result: Result = compiled(*args)
            else:  # clients share memory, but not arrays
                result = _on_host(compiled(*_on_host(args)))
            return result


def _on_host(tree: Result) -> Result:
    arrays: Result = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, tree)
    return arrays


def _unplaced(leaf: Any) -> Any:
    """An array's place would be part of the kernel's name on disk."""
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if isinstance(leaf, jax.Array) else leaf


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
