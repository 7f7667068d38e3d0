"""Kernels on arrays in memory."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.compute.blocks import Blocks, compile_program
from mrplug.compute.devices import find_devices
from mrplug.compute.kernel import REDO, Kernel
from mrplug.compute.machine import Machine
from mrplug.compute.neighbours import neighbourhoods
from mrplug.compute.plan import (
    as_type,
    split_constants,
    standard_tracing,
    with_tables,
    working_type,
)

SLAB_BLOCKS = 8
TASKS = 64  # enough to share among the cores of a large machine


def is_traced(kernel: Kernel, arrays: Sequence[Any]) -> bool:
    return any(isinstance(v, jax.Array) for v in jax.tree.leaves([arrays, {**kernel.constants}]))


def traced(kernel: Kernel, arrays: Sequence[Any]) -> dict[str, Any]:
    """The kernel under `vmap`, as a part of the caller's own JAX program."""
    constants, tables = split_constants(kernel)
    with standard_tracing():
        lead, rows = _rows(jnp, kernel, arrays)
        dtype = jnp.result_type(*rows, jnp.float32)
        rows = [row.astype(dtype) for row in rows]
        if (missing := kernel.width - rows[0].shape[1]) > 0:
            rows[0] = jnp.hstack([rows[0], jnp.repeat(rows[0][:, :1], missing, axis=1)])
        if kernel.radius:
            rows = [_cubes(row.reshape(*lead, -1), kernel) for row in rows]
        tables = [jnp.asarray(t, dtype if jnp.result_type(t).kind == "f" else None) for t in tables]
        results = jax.vmap(partial(kernel.function, **with_tables(constants, tables)))(*rows)
    trimmed = {k: v[:, : kernel.trim[k]] if k in kernel.trim else v for k, v in results.items()}
    return _shaped(trimmed, lead)


def in_blocks(machine: Machine, kernel: Kernel, arrays: Sequence[Any]) -> dict[str, np.ndarray]:
    lead, rows = _rows(np, kernel, arrays)
    if jax.config.jax_enable_x64 and any(row.dtype == np.float64 for row in rows):  # type: ignore[attr-defined]
        kernel = _in_float64(kernel)
    count = len(rows[0])
    blocks = Blocks(machine, kernel, [row.shape[1] for row in rows], None)
    per_task = 1 if kernel.radius else min(max(-(-count // (TASKS * blocks.size)), 1), SLAB_BLOCKS)
    step = per_task * blocks.size

    def columns(row: np.ndarray, start: int) -> np.ndarray:
        if not (kernel.radius and count):
            return row[start : start + step].T
        voxels = np.arange(start, min(start + step, count))
        return neighbourhoods(lambda run: row[run].T, lead, (3, 2, 1), voxels, kernel.radii)

    results: dict[str, np.ndarray] = {}
    lock = threading.Lock()

    def work(start: int) -> None:
        slab = blocks.run([columns(row, start) for row in rows], None, start // step)
        for name, values in slab.items():
            with lock:
                if name not in results:
                    results[name] = np.zeros((count, *values.shape[:-1]), values.dtype)
            results[name][start : start + step] = values.transpose(-1, *range(values.ndim - 1))

    machine.workers.each(work, range(0, max(count, 1), step))
    return _shaped(results, lead)


def prepare(
    machine: Machine, kernel: Kernel, arrays: Sequence[Any], narrow: bool
) -> Callable[..., dict[str, np.ndarray]]:
    given = [np.asarray(array) for array in arrays]
    types = [working_type(array.dtype, kernel.float64, narrow) for array in given]
    specs = [(array.shape, dtype.name) for array, dtype in zip(given, types)]
    device = find_devices(machine)[0]
    program = compile_program(machine, kernel, specs, device, mapped=False, narrow=narrow)
    return lambda *inputs: program(*(as_type(a, t) for a, t in zip(inputs, types, strict=True)))


def _in_float64(kernel: Kernel) -> Kernel:
    return replace(kernel, float64=True, fallback=kernel.fallback and _in_float64(kernel.fallback))


def _rows(library: Any, kernel: Kernel, arrays: Sequence[Any]) -> tuple[tuple[int, ...], list[Any]]:
    given = [library.asarray(array) for array in arrays]
    lead = np.broadcast_shapes(*(array.shape[:-1] for array in given))
    if kernel.radius and len(lead) != 3:
        raise MrplugError("a kernel with a radius takes arrays of shape (X, Y, Z, values)")
    full = [library.broadcast_to(array, lead + array.shape[-1:]) for array in given]
    return lead, [array.reshape(math.prod(lead), array.shape[-1]) for array in full]


def _cubes(array: Any, kernel: Kernel) -> Any:
    nx, ny, nz, volumes = array.shape
    padded = jnp.pad(array, [(r, r) for r in (*kernel.radii, 0)], constant_values=jnp.nan)
    corners = itertools.product(*map(range, kernel.cube))
    shifted = [padded[i : i + nx, j : j + ny, k : k + nz] for i, j, k in corners]
    return jnp.stack(shifted, axis=3).reshape(-1, *kernel.cube, volumes)


def _shaped(results: Any, lead: tuple[int, ...]) -> dict[str, Any]:
    return {k: v.reshape(lead + v.shape[1:]) for k, v in results.items() if k != REDO}
