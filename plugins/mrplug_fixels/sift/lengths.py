"""The sparse matrix of each streamline's length in each fixel, and sums over its entries.

A streamline's entries are padded to whole runs, and runs are gathered into blocks of one shape.
Sums are taken in the order of the blocks, so no result depends on the number of threads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Context, Kernel

RUN = 8
CHUNK = 1 << 12  # runs whose intermediate results stay in the processor's cache
BLOCK = 1 << 17  # runs
LINES = 1 << 15  # the most streamlines in a block
LEAST_FIXELS = 1 << 13
ALIGNMENT = 64  # XLA copies an argument that does not start on such a boundary

Values = Sequence[Array]
Visit = Callable[[Array, Values, Values], tuple[Values, Values]]
Sweep = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], tuple[np.ndarray, np.ndarray]]


@dataclass
class Block:
    first: int  # the streamline from which `owners` count
    owners: np.ndarray
    fixels: np.ndarray
    lengths: np.ndarray
    runs: int = 0


class Lengths:
    """An entry takes six bytes. Entries that only pad a run have length 0, in fixel 0."""

    def __init__(self, ctx: Context, lines: int, fixels: int) -> None:
        self.lines, self.fixels = lines, fixels
        self._ctx = ctx
        self._blocks: list[Block] = []

    @property
    def empty(self) -> bool:
        return not self._blocks

    def append(self, owners: np.ndarray, fixels: np.ndarray, lengths: np.ndarray) -> None:
        """Add what `in_runs` returns, for streamlines that follow all earlier ones."""
        while len(owners):
            last = self._blocks[-1] if self._blocks else None
            if not last or last.runs == BLOCK or owners[0] >= last.first + LINES:
                entries = _zeros((RUN, BLOCK), np.int32), _zeros((RUN, BLOCK), np.float16)
                last = Block(int(owners[0]), _zeros((BLOCK,), np.int32), *entries)
                self._blocks.append(last)
            count = min(BLOCK - last.runs, int(np.searchsorted(owners, last.first + LINES)))
            place = slice(last.runs, last.runs + count)
            last.owners[place] = owners[:count] - last.first
            last.fixels[:, place], last.lengths[:, place] = fixels[:count].T, lengths[:count].T
            last.runs += count
            owners, fixels, lengths = owners[count:], fixels[count:], lengths[count:]

    def finish(self) -> None:
        """Sort each block's runs by place, so that their fixels are found in the cache."""

        def sort(block: Block) -> None:
            places = block.fixels[0, : block.runs] >> max(self.fixels.bit_length() - 16, 0)
            order = np.argsort(places.astype(np.uint16), kind="stable")
            for row in (block.owners, *block.fixels, *block.lengths):
                row[: block.runs] = row.take(order)

        for _ in self._ctx.parallel(sort, self._blocks):
            pass

    def sweep(self, visit: Visit, of_lines: int, of_fixels: int) -> Sweep:
        """A function from so many arrays over the streamlines and the fixels to sums over both.

        `visit(length, values of its streamline, values of its fixel)` returns what an entry adds to
        the sums of that streamline and to those of that fixel.
        """
        size = max(1 << (self.fixels - 1).bit_length(), LEAST_FIXELS)

        def arguments(block: Block, lines: np.ndarray, fixels: np.ndarray) -> list[np.ndarray]:
            chunks, window = np.int32(-(-block.runs // CHUNK)), lines[:, block.first :][:, :LINES]
            entries = block.fixels.ravel(), block.lengths.ravel()
            return [np.asarray(chunks), block.owners, *entries, window, fixels]

        def tables(lines: Sequence[np.ndarray], fixels: Sequence[np.ndarray]) -> tuple:
            return _table(lines, of_lines, self.lines + LINES), _table(fixels, of_fixels, size)

        kernel = Kernel(sum_entries, {"visit": visit})
        run = self._ctx.prepare(kernel, *arguments(self._blocks[0], *tables([], [])))

        def call(lines: Sequence[np.ndarray], fixels: Sequence[np.ndarray]) -> tuple:
            given = tables(lines, fixels)
            results = self._ctx.parallel(lambda block: run(*arguments(block, *given)), self._blocks)
            # Strict, since a `parallel` that is not run to its end holds on to the tables.
            for block, result in zip(self._blocks, results, strict=True):
                if block is self._blocks[0]:
                    by_line = np.zeros((len(result["lines"]), self.lines + LINES))
                    by_fixel = np.zeros((len(result["fixels"]), self.fixels))
                by_line[:, block.first :][:, :LINES] += result["lines"]
                by_fixel += result["fixels"][:, : self.fixels]
            return by_line[:, : self.lines], by_fixel

        return call


def in_runs(owners: np.ndarray, fixels: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """The owner, fixels and lengths of each run, from entries in the order of their `owners`."""
    counts = np.bincount(owners)
    runs = -(-counts // RUN)
    padding = RUN * runs - counts
    places = np.arange(len(owners)) + np.repeat(np.cumsum(padding) - padding, counts)
    padded = [np.zeros((runs.sum(), RUN), dtype) for dtype in (np.int32, np.float16)]
    padded[0].ravel()[places], padded[1].ravel()[places] = fixels, lengths
    return np.repeat(np.arange(len(runs)), runs), *padded


def sum_entries(
    chunks: Array,
    owners: Array,
    fixels: Array,
    lengths: Array,
    by_line: Array,
    by_fixel: Array,
    *,
    visit: Visit,
) -> dict[str, Array]:
    """The kernel: what `visit` adds up over the first `chunks` of a block.

    Every array in the loops has one axis, since XLA's gathers are several times slower with more.
    """
    line_tables, fixel_tables = list(by_line), list(by_fixel)

    def add_chunk(chunk: Array, sums: tuple[Values, Values]) -> tuple[Values, Values]:
        owner = lax.dynamic_slice_in_dim(owners, chunk * CHUNK, CHUNK)
        known = [_taken(table, owner) for table in line_tables]

        def add_rank(rank: Array, sums: tuple[Values, Values]) -> tuple[Values, Values]:
            fixel, length = (
                lax.dynamic_slice_in_dim(array, rank * BLOCK + chunk * CHUNK, CHUNK)
                for array in (fixels, lengths)
            )
            own, other = visit(length, known, [_taken(table, fixel) for table in fixel_tables])
            return list(map(jnp.add, sums[0], own)), _added(sums[1], fixel, other)

        start = [jnp.zeros(CHUNK, by_line.dtype) for _ in sums[0]], sums[1]
        by_run, others = lax.fori_loop(0, RUN, add_rank, start)
        return _added(sums[0], owner, by_run), others

    example = visit(lengths[0], list(by_line[:, 0]), list(by_fixel[:, 0]))
    lines, others = (
        [jnp.zeros(table.shape[1], table.dtype) for _ in values]
        for table, values in zip((by_line, by_fixel), example)
    )
    lines, others = lax.fori_loop(0, chunks, add_chunk, (lines, others))
    return {
        "lines": jnp.array(lines).reshape(-1, by_line.shape[1]),
        "fixels": jnp.array(others).reshape(-1, by_fixel.shape[1]),
    }


def _taken(table: Array, indices: Array) -> Array:
    return table.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _added(sums: Values, indices: Array, values: Values) -> Values:
    return [
        table.at[indices].add(value, mode="promise_in_bounds", wrap_negative_indices=False)
        for table, value in zip(sums, values)
    ]


def _table(arrays: Sequence[np.ndarray], rows: int, size: int) -> np.ndarray:
    table = _zeros((rows, size), np.float32)
    for row, array in zip(table, arrays):
        row[: len(array)] = array
    return table


def _zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    size = np.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)
