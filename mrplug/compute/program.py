"""Compiling a kernel for fixed shapes and one device, once."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from mrplug.compute import cache
from mrplug.compute.devices import able_device, owns_process
from mrplug.compute.kernel import Kernel
from mrplug.errors import MrplugError
from mrplug.workers import tied_to_cores

Spec = tuple[tuple[int, ...], str]

# The first two keep a call on the thread that made it. Otherwise XLA moves parts of it to its own
# pool, where the blocks of all threads queue up.
CPU_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_prefer_vector_width": 512,
}

_compiling = threading.Lock()
# Two threads inside batched LAPACK calls can deadlock XLA's thread pool.
_calling_library = threading.Lock()


@dataclass(frozen=True)
class Plan:
    """All that decides a kernel's machine code. `wanted` results are kept, and boolean ones."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    tree: Any
    specs: tuple[Spec, ...]
    float64: bool
    mapped: bool
    wanted: tuple[str, ...] | None

    def lower(self, device: Any = None, platform: str | None = None) -> Any:
        """The traced program, for `device` or for a `platform` that need not be present."""

        def program(*leaves: Any) -> dict[str, Any]:
            inputs, tables = jax.tree.unflatten(self.tree, leaves)

            def one(*values: Any) -> Any:
                return self.function(*values, **tables, **dict(self.static))

            results = (jax.vmap(one, -1, -1) if self.mapped else one)(*inputs)
            if not isinstance(results, Mapping):
                raise MrplugError("the plugin's kernel must return a dict of named results")
            return {
                name: result
                for name, result in results.items()
                if self.wanted is None or name in self.wanted or result.dtype == bool
            }

        sharding = jax.sharding.SingleDeviceSharding(device) if device else None
        # Accelerators multiply float32 matrices at reduced precision unless told not to.
        with jax.enable_x64(self.float64), jax.default_matmul_precision("highest"):
            shapes = [jax.ShapeDtypeStruct(*spec, sharding=sharding) for spec in self.specs]
            traced = jax.jit(program, out_shardings=sharding).trace(*shapes)
            return traced.lower(lowering_platforms=(platform,) if platform else None)

    def persistent_key(self) -> str | None:
        """None unless another process would mean the same thing by the same key."""
        module = sys.modules.get(getattr(self.function, "__module__", ""))
        name = getattr(self.function, "__qualname__", "")
        file = getattr(module, "__file__", None)
        if not file or module is sys.modules["__main__"]:
            return None
        if getattr(module, name, None) is not self.function or not _is_plain(self.static):
            return None
        rest = (self.static, str(self.tree), self.specs, self.float64, self.mapped, self.wanted)
        return repr((file, name, rest))


def _is_plain(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


def split_constants(kernel: Kernel) -> tuple[dict[str, Any], dict[str, Any]]:
    """The constants that are arguments, and those that are compiled in."""
    tables, static = {}, {}
    for name, value in kernel.constants.items():
        if isinstance(value, float | np.ndarray | jax.Array) or hasattr(value, "_fields"):
            tables[name] = value
        else:
            value = value.item() if isinstance(value, np.generic) else value
            static[name] = tuple(value) if isinstance(value, list) else value
    return tables, static


def working_type(dtype: Any, float64: bool) -> np.dtype:
    kind = np.dtype(dtype).kind
    if kind == "f":
        return np.dtype(np.float64 if float64 else np.float32)
    return np.dtype(np.int32 if kind in "iu" else dtype)


def make_plan(
    kernel: Kernel, inputs: Sequence[Spec], mapped: bool, wanted: Collection[str] | None
) -> tuple[Plan, list[np.ndarray]]:
    """The plan for inputs of these shapes and types, and the tables that follow them in a call."""
    tables, static = split_constants(kernel)
    leaves, tree = jax.tree.flatten(([0] * len(inputs), tables))
    arrays = [np.asarray(leaf) for leaf in leaves[len(inputs) :]]
    arrays = [array.astype(working_type(array.dtype, kernel.float64), "C") for array in arrays]
    specs = (*inputs, *((array.shape, array.dtype.name) for array in arrays))
    names = None if wanted is None else tuple(sorted(wanted))
    fixed = tuple(sorted(static.items()))
    return Plan(kernel.function, fixed, tree, specs, kernel.float64, mapped, names), arrays


class Program:
    """A compiled kernel with its tables on the device. Any thread may call it."""

    def __init__(self, plan: Plan, tables: list[np.ndarray], device: Any, threads: int) -> None:
        device = able_device(device, plan.float64)
        self._float64 = plan.float64
        with _compiling:
            slot = _slot(plan, device)
            self.was_compiled = not slot and _fill(slot, plan, device, threads)
        self._compiled, self._exclusive = slot
        with jax.enable_x64(self._float64):
            self._tables = jax.device_put(tables, device)

    @property
    def results(self) -> dict[str, Any]:
        """The shape and type of each result."""
        return self._compiled.out_info

    def __call__(self, *inputs: np.ndarray) -> dict[str, np.ndarray]:
        with jax.enable_x64(self._float64), _calling_library if self._exclusive else nullcontext():
            results = self._compiled(*inputs, *self._tables)
            return {name: np.asarray(result) for name, result in results.items()}


@lru_cache(maxsize=64)
def _slot(plan: Plan, device: Any) -> list[Any]:
    return []


def _fill(slot: list[Any], plan: Plan, device: Any, threads: int) -> bool:
    """Load the program into `slot`, or compile it and return True."""
    key = plan.persistent_key()
    if key and (stored := cache.load(key, device)):
        slot += stored, False
        return False
    lowered = plan.lower(device)
    # A library call works only in a process that has lowered it, so such programs are not stored.
    calls_library = "custom_call" in lowered.as_text()
    on_cpu = device.platform == "cpu"
    options = CPU_OPTIONS | {"xla_cpu_parallel_codegen_split_count": min(threads, 32)}
    # XLA's compiler has a pool of its own, as large as the machine.
    with tied_to_cores(threads) if owns_process() else nullcontext():
        try:
            compiled = lowered.compile(options if on_cpu else {})
        except jax.errors.JaxRuntimeError:
            compiled = lowered.compile()  # a later XLA may not know these options
    if key and not calls_library:
        cache.save(key, device, compiled)
    slot += compiled, calls_library and on_cpu
    return True
