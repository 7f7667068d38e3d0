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
CHUNK = 1 << 10  # runs whose intermediate results stay in the processor's cache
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
                entries = (_zeros((BLOCK, RUN), dtype) for dtype in (np.int32, np.float16))
                last = Block(int(owners[0]), _zeros((BLOCK,), np.int32), *entries)
                self._blocks.append(last)
            count = min(BLOCK - last.runs, int(np.searchsorted(owners, last.first + LINES)))
            place = slice(last.runs, last.runs + count)
            last.owners[place] = owners[:count] - last.first
            last.fixels[place], last.lengths[place] = fixels[:count], lengths[:count]
            last.runs += count
            owners, fixels, lengths = owners[count:], fixels[count:], lengths[count:]

    def sweep(self, visit: Visit, of_lines: int, of_fixels: int) -> Sweep:
        """A function from so many arrays over the streamlines and the fixels to sums over both.

        `visit(length, values of its streamline, values of its fixel)` returns what an entry adds to
        the sums of that streamline and to those of that fixel.
        """
        size = max(1 << (self.fixels - 1).bit_length(), LEAST_FIXELS)

        def arguments(block: Block, lines: np.ndarray, fixels: np.ndarray) -> list[np.ndarray]:
            chunks, window = np.int32(-(-block.runs // CHUNK)), lines[block.first :][:LINES]
            return [np.asarray(chunks), block.owners, block.fixels, block.lengths, window, fixels]

        def tables(lines: Sequence[np.ndarray], fixels: Sequence[np.ndarray]) -> tuple:
            return _columns(lines, self.lines + LINES, of_lines), _columns(fixels, size, of_fixels)

        kernel = Kernel(sum_entries, {"visit": visit})
        run = self._ctx.prepare(kernel, *arguments(self._blocks[0], *tables([], [])))

        def call(lines: Sequence[np.ndarray], fixels: Sequence[np.ndarray]) -> tuple:
            given = tables(lines, fixels)
            results = self._ctx.parallel(lambda block: run(*arguments(block, *given)), self._blocks)
            for block, result in zip(self._blocks, results):
                if block is self._blocks[0]:
                    by_line = np.zeros((self.lines + LINES, result["lines"].shape[1]))
                    by_fixel = np.zeros((self.fixels, result["fixels"].shape[1]))
                by_line[block.first :][:LINES] += result["lines"]
                by_fixel += result["fixels"][: self.fixels]
            return by_line[: self.lines].T, by_fixel.T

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
    """The kernel: what `visit` adds up over the first `chunks` of a block."""

    def terms(chunk: Array | int) -> tuple[Array, Array, Values, Values]:
        owner, fixel, length = (
            lax.dynamic_slice_in_dim(array, chunk * CHUNK, CHUNK).astype(dtype)
            for array, dtype in ((owners, "uint32"), (fixels, "uint32"), (lengths, by_line.dtype))
        )
        known = _rows(by_line, owner[:, None]), _rows(by_fixel, fixel)
        return owner, fixel, *visit(length, *known)

    def add(chunk: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        owner, fixel, to_lines, to_fixels = terms(chunk)
        to_runs = [sum(term.T[1:], term.T[0]) for term in to_lines]
        return _added(sums[0], owner, to_runs), _added(sums[1], fixel, to_fixels)

    widths = map(len, terms(0)[2:])
    one, other = (jnp.zeros((len(t), w), t.dtype) for t, w in zip((by_line, by_fixel), widths))
    return dict(zip(("lines", "fixels"), lax.fori_loop(0, chunks, add, (one, other))))


def _rows(table: Array, indices: Array) -> Values:
    columns = range(table.shape[1])
    flat = (indices * table.shape[1] + column for column in columns)
    return [table.ravel().at[places].get(mode="promise_in_bounds") for places in flat]


def _added(table: Array, indices: Array, values: Values) -> Array:
    if not values:
        return table
    return table.at[indices].add(jnp.stack(values, axis=-1), mode="promise_in_bounds")


def _columns(arrays: Sequence[np.ndarray], rows: int, width: int) -> np.ndarray:
    table = _zeros((rows, width), np.float32)
    for column, array in zip(table.T, arrays):
        column[: len(array)] = array
    return table


def _zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    size = np.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)
