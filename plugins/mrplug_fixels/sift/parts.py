"""The entries of some streamlines, as compressed sparse rows, and products with them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.sparse import csc_array, csr_array

from mrplug import Context, Kernel
from mrplug_fixels.sift.lengths import (
    ACCELERATOR_CHUNK,
    CPU_CHUNK,
    Coding,
    added,
    roomy,
    taken,
    untouched,
)
from mrplug_fixels.sift.model import RUN, DensityModel, running, spread_out

PIECE_RUNS = 1 << 18  # that are unpacked at once


class Part(NamedTuple):
    """The streamlines `lines`, in rising order, and the runs of `packed` at which they start.

    `resident` has the arguments of `multiply`, if the part is on the device.
    """

    lines: np.ndarray
    starts: np.ndarray
    packed: np.ndarray
    resident: tuple[Array, ...] = ()

    def rows(self, chosen: np.ndarray) -> Part:
        firsts = self.starts.take(chosen)
        starts = running(self.starts[1:].take(chosen) - firsts)
        places = spread_out(firsts - starts[:-1], starts) + np.arange(starts[-1])
        return Part(self.lines.take(chosen), starts, self.packed.take(places, 0))

    def matrix(self, model: DensityModel, dtype: type = np.float32) -> csr_array:
        """Each streamline's length in each lobe, in the model's steps."""
        lobes, steps = _unpacked(model, self.packed, dtype)
        return csr_array((steps, lobes, RUN * self.starts), (len(self.lines), len(model.mask)))


def multiply(
    chunks: Array,
    owners: Array,
    entries: Array,
    table: Array,
    *,
    bits: Any,
    lines: int,
    chunk: int,
    power: int,
) -> dict[str, Array]:
    def add(number: Array, sums: Array) -> Array:
        entry = lax.dynamic_slice_in_dim(entries, number * chunk * RUN, chunk * RUN)
        lobe, steps = Coding(bits, 1.0).unpacked(entry)
        terms = lax.optimization_barrier(steps**power * taken(table, lobe))
        runs = sum(terms.reshape(-1, RUN).T)
        owner = lax.dynamic_slice_in_dim(owners, number * chunk, chunk)
        return added([sums], owner, [lax.optimization_barrier(runs)])[0]

    return {"sums": lax.fori_loop(0, chunks, add, jnp.zeros(lines))}


class Products:
    """Of parts that have at most so many `lines`, with tables over the lobes."""

    def __init__(self, ctx: Context, model: DensityModel, lines: int) -> None:
        self._ctx, self._lobes, self._room = ctx, roomy(len(model.mask)), ACCELERATOR_CHUNK
        self._chunk = CPU_CHUNK if ctx.platform == "cpu" else ACCELERATOR_CHUNK
        constants = {"bits": np.array(model.bits), "lines": roomy(lines), "chunk": self._chunk}
        self._kernels = [ctx.resident(Kernel(multiply, constants | {"power": p})) for p in (1, 2)]

    def resident(self, parts: Sequence[Part]) -> Part:
        """The parts as one, which is on the device too."""
        lines, starts = _numbering(parts)
        # Room never shrinks, so that most tractograms need one compilation.
        room = self._room = max(self._room, roomy(int(starts[-1])))
        owners, entries = untouched(room, np.int32), untouched(room * RUN, np.uint32)
        owners[: starts[-1]] = spread_out(np.arange(len(lines), dtype=np.int32), starts)
        packed = entries.reshape(-1, RUN)[: starts[-1]]
        np.concatenate([part.packed for part in parts], out=packed)
        arrays = np.array(-(-len(packed) // self._chunk), np.int32), owners, entries
        return Part(lines, starts, packed, tuple(map(self._ctx.upload, arrays)))

    def table(self, values: np.ndarray) -> Array:
        return self._ctx.upload(np.pad(values, (0, self._lobes - len(values))))

    def __call__(self, part: Part, table: Array, *, squared: bool = False) -> np.ndarray:
        """For each streamline, the sum of its steps, or their squares, times its lobes' values."""
        return np.asarray(self._kernels[squared](*part.resident, table)["sums"])[: len(part.lines)]


def joined(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    return Part(*_numbering(parts), np.concatenate([part.packed for part in parts]))


def _numbering(parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
    counts = np.concatenate([part.starts[1:] - part.starts[:-1] for part in parts])
    return np.concatenate([part.lines for part in parts]), running(counts)


def grouped(parts: Iterable[Part], entries: int) -> list[list[Part]]:
    """Runs of parts with at least so many entries in each, but for the last."""
    groups: list[list[Part]] = []
    room = 0
    for part in parts:
        if room <= 0:
            groups.append([])
            room = entries
        groups[-1].append(part)
        room -= part.packed.size
    return groups


def tally(ctx: Context, model: DensityModel, parts: Iterable[Part]) -> np.ndarray:
    """Each lobe's length of these streamlines. Sums of whole steps are exact, in any order."""
    size = len(model.mask)

    def add(group: list[Part]) -> np.ndarray:
        sums = np.zeros(size)
        for part in group:
            for first in range(0, len(part.packed), PIECE_RUNS):
                lobes, steps = _unpacked(model, part.packed[first : first + PIECE_RUNS], float)
                bounds = np.array([0, len(steps)], np.int32)
                sums += csc_array((steps, lobes, bounds), (size, 1)) @ np.ones(1)
        return sums

    return sum(ctx.parallel(add, grouped(parts, 4 * size)), np.zeros(size))


def _unpacked(model: DensityModel, runs: np.ndarray, dtype: type) -> tuple[np.ndarray, np.ndarray]:
    entries = runs.ravel()
    steps = (entries & ((1 << model.bits) - 1)).view(np.int32)
    return (entries >> model.bits).view(np.int32), steps.astype(dtype)
