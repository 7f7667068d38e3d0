"""From a kernel and the shapes of its inputs to the program that is to be compiled."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.compute.kernel import Kernel

Spec = tuple[tuple[int, ...], str]
TRANSFERS = ("host_to_device", "device_to_device", "device_to_host")
UNUSUAL = ["jax_disable_jit", "jax_debug_nans", "jax_debug_infs"]
UNUSUAL += [f"jax_transfer_guard_{way}" for way in TRANSFERS]


@dataclass(frozen=True)
class _Table:
    """Stands among a kernel's constants for the array that is passed at this position."""

    position: int


@dataclass(frozen=True, eq=False)
class Plan:
    """All that decides a kernel's machine code. `wanted` results are kept, and boolean ones."""

    function: Callable[..., Any]
    constants: dict[str, Any]
    inputs: tuple[Spec, ...]
    tables: tuple[Spec, ...]
    float64: bool
    mapped: bool
    wanted: tuple[str, ...] | None
    cpu_options: dict[str, Any]

    def lower(self, device: Any = None, platform: str | None = None) -> Any:
        """The traced program, for `device` or for a `platform` that need not be present."""

        def program(*leaves: Any) -> dict[str, Any]:
            inputs, tables = leaves[: len(self.inputs)], leaves[len(self.inputs) :]

            def one(*values: Any) -> Any:
                return self.function(*values, **with_tables(self.constants, tables))

            results = (jax.vmap(one, -1, -1) if self.mapped else one)(*inputs)
            if not isinstance(results, Mapping):
                raise MrplugError("the plugin's kernel must return a dict of named results")
            return {
                name: result
                for name, result in results.items()
                if self.wanted is None or name in self.wanted or result.dtype == bool
            }

        sharding = _on_one_device(device) if device else None
        with standard_calling(self.float64), standard_tracing():
            specs = self.inputs + self.tables
            shapes = [jax.ShapeDtypeStruct(*spec, sharding=sharding) for spec in specs]
            traced = jax.jit(program, out_shardings=sharding).trace(*shapes)
            return traced.lower(lowering_platforms=(platform,) if platform else None)


def _on_one_device(device: Any) -> Any:
    # Later versions of JAX have the function, and are to lose the class.
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)


@contextmanager
def standard_tracing() -> Iterator[None]:
    """The rules that kernels are written for, whatever the caller or JAX's variables have set."""
    # Accelerators multiply float32 matrices at reduced precision unless told not to.
    with (
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def standard_calling(float64: bool) -> AbstractContextManager[Any]:
    """As `standard_tracing`, for compiled kernels; NaN and infinity are results like any other."""
    # Every call pays for each setting that is entered, and does so under the interpreter's lock.
    config: Any = jax.config
    for name in UNUSUAL:
        if getattr(config, name, True):
            return _all_standard(float64)
    return nullcontext() if config.jax_enable_x64 == float64 else jax.enable_x64(float64)


@contextmanager
def _all_standard(float64: bool) -> Iterator[None]:
    with (
        jax.enable_x64(float64),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield


def split_constants(kernel: Kernel) -> tuple[dict[str, Any], list[Any]]:
    """The constants with their tables taken out, and those tables."""
    tables: list[Any] = []

    def take(value: Any, numbers: Any = float) -> Any:
        if isinstance(value, numbers | np.ndarray | jax.Array):
            tables.append(value)
            return _Table(len(tables) - 1)
        if hasattr(value, "_fields"):
            return jax.tree.map(lambda leaf: take(leaf, float | int | np.generic), value)
        if _is_plain_sequence(value):
            return tuple(value)
        return value.item() if isinstance(value, np.generic) else value

    def is_whole(value: Any) -> bool:
        return hasattr(value, "_fields") or _is_plain_sequence(value)

    return jax.tree.map(take, dict(kernel.constants), is_leaf=is_whole), tables


def with_tables(constants: dict[str, Any], tables: Sequence[Any]) -> dict[str, Any]:
    return jax.tree.map(lambda v: tables[v.position] if isinstance(v, _Table) else v, constants)


def _is_plain_sequence(value: Any) -> bool:
    return type(value) in (tuple, list) and all(
        isinstance(item, int | float | str | np.generic | None) or _is_plain_sequence(item)
        for item in value
    )


@cache
def working_type(dtype: Any, float64: bool, narrow: bool = False) -> np.dtype:
    """Numbers take the kernel's precision; `narrow` leaves small types as they are."""
    given = np.dtype(dtype)
    if given.kind == "f" and not (narrow and given.itemsize < 4):
        return np.dtype(np.float64 if float64 else np.float32)
    if given.kind in "iu" and not (narrow and given.itemsize <= 4):
        return np.dtype(np.int32)
    return given.newbyteorder("=")


def as_type(values: Any, dtype: Any) -> np.ndarray:
    if type(values) is np.ndarray and values.dtype == dtype and values.flags.c_contiguous:
        return values
    array = np.asarray(values)
    converted = np.asarray(array, dtype, order="C")
    narrowed = array.dtype.kind in "iu" and not np.can_cast(array.dtype, dtype)
    if narrowed and converted.dtype.kind in "iu" and (converted != array).any():
        raise MrplugError(f"a kernel was given whole numbers that do not fit in {converted.dtype}")
    return converted


def make_plan(
    kernel: Kernel,
    inputs: Sequence[Spec],
    mapped: bool,
    wanted: Collection[str] | None,
    narrow: bool = False,
) -> tuple[Plan, list[np.ndarray]]:
    """The plan for inputs of these shapes and types, and the tables that follow them in a call."""
    constants, tables = split_constants(kernel)
    arrays = [
        as_type(table, working_type(table.dtype, kernel.float64, narrow))
        for table in map(np.asarray, tables)
    ]
    specs = tuple((array.shape, array.dtype.name) for array in arrays)
    names = None if wanted is None else tuple(sorted(wanted))
    facts = kernel.float64, mapped, names, dict(kernel.cpu_options)
    plan = Plan(kernel.function, constants, tuple(inputs), specs, *facts)
    return plan, arrays
