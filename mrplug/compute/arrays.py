"""Kernels on arrays in memory, for the Python functions of plugins."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from mrplug.compute.blocks import Blocks, compile_program
from mrplug.compute.devices import find_devices
from mrplug.compute.kernel import REDO, Kernel
from mrplug.compute.program import split_constants, working_type
from mrplug.library import library_context

if TYPE_CHECKING:
    from mrplug.context import Context

SLAB_BLOCKS = 8


def apply_kernel(kernel: Kernel, *arrays: Any) -> dict[str, Any]:
    """Run a kernel along the last axis of arrays whose other axes broadcast together.

    NumPy input goes through the block engine, as in a command, and gives NumPy results. With any
    JAX array, the function is applied under `vmap` in that array's precision and without its
    fallback, so the call can stand inside `jit`, `vmap` and `grad`.
    """
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves([arrays, {**kernel.constants}])):
        lead, rows = _rows(jnp, arrays)
        results = _traced(kernel, rows)
    else:
        lead, rows = _rows(np, arrays)
        results = _in_blocks(kernel, rows)
    return {k: v.reshape(lead + v.shape[1:]) for k, v in results.items() if k != REDO}


def _rows(library: Any, arrays: tuple[Any, ...]) -> tuple[tuple[int, ...], list[Any]]:
    given = [library.asarray(array) for array in arrays]
    lead = np.broadcast_shapes(*(array.shape[:-1] for array in given))
    full = [library.broadcast_to(array, lead + array.shape[-1:]) for array in given]
    return lead, [array.reshape(math.prod(lead), array.shape[-1]) for array in full]


def _traced(kernel: Kernel, rows: list[Any]) -> dict[str, Any]:
    dtype = jnp.result_type(*rows, jnp.float32)

    def cast(leaf: Any) -> Any:
        return jnp.asarray(leaf, dtype if jnp.result_type(leaf).kind == "f" else None)

    tables, static = split_constants(kernel)
    function = partial(kernel.function, **jax.tree.map(cast, tables), **static)
    with jax.default_matmul_precision("highest"):
        return dict(jax.vmap(function)(*(row.astype(dtype) for row in rows)))


def _in_blocks(kernel: Kernel, rows: list[np.ndarray]) -> dict[str, np.ndarray]:
    count = len(rows[0])
    with library_context() as ctx:
        blocks = Blocks(ctx, kernel, [row.shape[1] for row in rows], None)
        step = SLAB_BLOCKS * blocks.size

        def work(start: int) -> dict[str, np.ndarray]:
            return blocks.run([row[start : start + step].T for row in rows], None, start // step)

        results: dict[str, np.ndarray] = {}
        starts = range(0, max(count, 1), step)
        for start, slab in zip(starts, ctx.parallel(work, starts)):
            for name, values in slab.items():
                if name not in results:
                    results[name] = np.zeros((count, *values.shape[:-1]), values.dtype)
                results[name][start : start + step] = np.moveaxis(values, -1, 0)
        return results


def call_kernel(ctx: Context, kernel: Kernel, arrays: tuple[np.ndarray, ...]) -> dict[str, Any]:
    inputs = [np.asarray(a, working_type(a.dtype, kernel.float64)) for a in arrays]
    specs = [(array.shape, array.dtype.name) for array in inputs]
    device = find_devices(ctx.device, ctx.device_slot)[0]
    return compile_program(ctx, kernel, specs, device, mapped=False)(*inputs)
