"""The sparse matrix of each streamline's length in each lobe, on the device, and sums over it.

A block holds a fixed number of streamlines. Sums are taken in the order of the blocks, so no result
depends on the number of threads.
"""

import mmap
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Context, Kernel
from mrplug_fixels.sift.model import RUN, DensityModel, Entries, running, spread_out

T = TypeVar("T")

CPU_CHUNK = 1 << 12  # runs whose intermediate results stay in the processor's cache
ACCELERATOR_CHUNK = ACCELERATOR_LINES = 1 << 18
# The streamlines in a block, for tractograms of up to so many: enough blocks to share out, and
# few enough that the calls cost little.
CPU_LINES = {1 << 19: 1 << 14, 1 << 22: 1 << 15, np.inf: 1 << 16}
CPU_LANES = 64  # the most tables over the lobes that are added to at once
FAN = 8  # tables that one call adds up
LEAST_SIZE = 1 << 13

Values = Sequence[Array]
Visit = Callable[[Array, Values, Values], tuple[Values, Values]]


class Block(NamedTuple):
    """`chunks` of the runs are in use. A chunk has its runs' first entries, then their second."""

    chunks: Array
    owners: Array
    entries: Array


class Coding(NamedTuple):
    """How the model packs an entry."""

    bits: Any
    unit: Any

    def unpacked(self, entries: Array) -> tuple[Array, Array]:
        """Their lobes and their lengths."""
        bits = self.bits.astype(jnp.uint32)
        steps = (entries & ((1 << bits) - 1)).astype(jnp.int32)
        return (entries >> bits).astype(jnp.int32), steps * self.unit


class Lengths:
    """`blocks[k]` has `counts[k]` streamlines. Arrays over them are padded to `lines` items, and
    arrays over the lobes to `lobes`."""

    def __init__(self, ctx: Context, model: DensityModel) -> None:
        self._ctx, self._coding = ctx, Coding(model.bits, model.unit)
        self.lobes = roomy(len(model.mask))
        self.lines, self._chunk, self._lanes = ACCELERATOR_LINES, ACCELERATOR_CHUNK, 1
        if ctx.platform == "cpu":
            self.lines = next(size for most, size in CPU_LINES.items() if len(model.tracks) <= most)
            self._chunk, self._lanes = CPU_CHUNK, CPU_LANES
        self.counts: list[int] = []
        self.blocks = list(ctx.parallel(self._arrange, self._groups(model)))
        self._add = ctx.resident(Kernel(add_tables))
        self._zeros = {rows: self.over_lobes(*[np.zeros(0)] * rows) for rows in (1, 2)}

    def kernel(self, function: Callable[..., Any], **constants: Any) -> Callable[..., Any]:
        """For a function that takes a `Block`'s parts first, and passes `layout` on to `sweep`."""
        layout = {"coding": self._coding, "chunk": self._chunk}
        return self._ctx.resident(Kernel(function, constants | {"layout": layout}))

    def over_lobes(self, *arrays: np.ndarray) -> Array:
        padded = [np.pad(array, (0, self.lobes - len(array))) for array in arrays]
        return self._ctx.upload(np.array(padded, np.float32))

    def each(self, function: Callable[[int], T]) -> list[T]:
        """`function` of each block's number, on the threads."""
        return self._ctx.each(function, range(len(self.blocks)))

    def total(self, add: Callable[[int, Array], Array], rows: int) -> Array:
        """A table (rows, lobes) of zeros, after `add(number, table)` for every block."""
        count, zeros = len(self.blocks), self._zeros[rows]

        def add_lane(first: int) -> Array:
            return reduce(lambda table, k: add(k, table), range(first, count, self._lanes), zeros)

        def add_up(tables: list[Array]) -> Array:
            return self._add(*tables, *[zeros] * (FAN - len(tables)))["sum"]

        tables = self._ctx.each(add_lane, range(min(count, self._lanes)))
        while len(tables) > 1:
            groups = [tables[k : k + FAN] for k in range(0, len(tables), FAN)]
            tables = self._ctx.each(add_up, groups)
        return tables[0]

    def fetch(self, arrays: Values, dtype: type = float) -> np.ndarray:
        """An array for each block, as one over the streamlines."""
        parts = [np.asarray(array)[:count] for array, count in zip(arrays, self.counts)]
        return np.concatenate(parts, dtype=dtype)

    def _groups(self, model: DensityModel) -> Iterator[tuple[list[Entries], int]]:
        # Room never shrinks, so that most tractograms need one compilation.
        room = max(8 * self.lines, self._chunk)
        for group in model.entries(self._ctx, self.lines):
            runs = sum(len(batch.packed) for batch in group)
            room = max(room, roomy(runs))
            self.counts.append(sum(len(batch.counts) for batch in group))
            yield group, room

    def _arrange(self, job: tuple[list[Entries], int]) -> Block:
        """Runs are sorted by place, so that their lobes are found in the cache."""
        rows, runs, _ = map(np.concatenate, zip(*job[0]))
        chunks = -(-len(rows) // self._chunk)
        shift = self._coding.bits + max(self.lobes.bit_length() - 17, 0)
        order = np.argsort((rows[:, 0] >> shift).astype(np.uint16), kind="stable")
        owners = untouched(job[1], np.uint16 if self.lines <= 1 << 16 else np.int32)
        owners[: len(rows)] = spread_out(np.arange(len(runs), dtype=np.int32), running(runs)).take(
            order
        )
        entries = untouched(job[1] * RUN, np.uint32)
        for k, chunk in enumerate(entries.reshape(-1, RUN, self._chunk)[:chunks]):
            chosen = order[k * self._chunk :][: self._chunk]
            chunk[:, : len(chosen)] = rows.take(chosen, 0).T
        return Block(*map(self._ctx.upload, (np.array(chunks, np.int32), owners, entries)))


def add_tables(*tables: Array) -> dict[str, Array]:
    return {"sum": reduce(jnp.add, tables)}


def sweep(
    block: Values,
    visit: Visit,
    of_lines: Values,
    of_lobes: Values,
    sums: tuple[Values, Values],
    *,
    coding: Coding,
    chunk: int,
) -> tuple[Values, Values]:
    """`sums`, over the streamlines and over the lobes, with what each entry adds to them.

    `visit(length, values of its streamline, values of its lobe)` returns those two lists. Every
    array in the loops has one axis, since XLA's gathers are several times slower with more.
    """
    chunks, owners, entries = block

    def add_chunk(number: Array, sums: tuple[Values, Values]) -> tuple[Values, Values]:
        owner = lax.dynamic_slice_in_dim(owners, number * chunk, chunk).astype(jnp.int32)
        known = [taken(table, owner) for table in of_lines]

        def add_rank(rank: Array, sums: tuple[Values, Values]) -> tuple[Values, Values]:
            entry = lax.dynamic_slice_in_dim(entries, (number * RUN + rank) * chunk, chunk)
            lobe, length = coding.unpacked(entry)
            own, other = visit(length, known, [taken(table, lobe) for table in of_lobes])
            return list(map(jnp.add, sums[0], own)), added(sums[1], lobe, other)

        start = [jnp.zeros(chunk, table.dtype) for table in sums[0]], sums[1]
        by_run, others = lax.fori_loop(0, RUN, add_rank, start)
        return added(sums[0], owner, by_run), others

    return lax.fori_loop(0, chunks, add_chunk, (list(sums[0]), list(sums[1])))


def taken(table: Array, indices: Array) -> Array:
    return table.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def added(sums: Values, indices: Array, values: Values) -> Values:
    return [
        table.at[indices].add(value, mode="promise_in_bounds", wrap_negative_indices=False)
        for table, value in zip(sums, values)
    ]


def roomy(size: int) -> int:
    """One of few sizes, which share their compilations."""
    return max(1 << (size - 1).bit_length(), LEAST_SIZE)


def untouched(size: int, dtype: type) -> np.ndarray:
    """Zeros that take no memory until they are written, aligned so that XLA need not copy them."""
    pages = mmap.mmap(-1, size * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE)
    return np.frombuffer(pages, dtype)
