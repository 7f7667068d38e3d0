"""A tractogram: an index of streamlines whose points stay on disk until they are asked for."""

from __future__ import annotations

import itertools
import mmap
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError, blame
from mrplug.base.workers import Parallel

R = TypeVar("R")

WINDOW_BYTES, SMALL_WINDOW = 200 << 20, 25 << 20
BATCH_ROWS = 1 << 18
SPOOL_STREAMLINES = 4096
RUN_LENGTHS = (16, 1)


@dataclass(frozen=True)
class Streamlines:
    """Streamlines in memory: `counts[k]` rows of `points` from `starts[k]`, then a NaN row."""

    points: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)


class PointFile:
    """Takes over an open file of x y z rows, and maps one part of it at a time."""

    def __init__(self, file: IO[bytes], offset: int, dtype: np.dtype) -> None:
        self._descriptor, self._offset, self.dtype = file.fileno(), offset, dtype
        weakref.finalize(self, file.close)

    def rows(self, start: int, stop: int) -> np.ndarray:
        """The mapping, and the memory it takes, lasts as long as the array."""
        if start == stop:
            return np.empty((0, 3), self.dtype)
        first, last = (self._offset + int(row) * 3 * self.dtype.itemsize for row in (start, stop))
        page = first - first % mmap.ALLOCATIONGRANULARITY
        mapped = mmap.mmap(self._descriptor, last - page, access=mmap.ACCESS_READ, offset=page)
        return np.frombuffer(mapped, self.dtype, offset=first - page).reshape(-1, 3)


@dataclass(frozen=True, eq=False, repr=False)
class Tractogram:
    """A sequence of streamlines, each an (n, 3) array in scanner millimetres; n may be 0.

    Get one from `load_tractogram`, `Context.open_tractogram` or `Tractogram.from_streamlines`.
    `entries` are those of a `.tck` header. `grid` is the affine and shape of the reference image,
    for the formats that record one. `unread` names the data of a `.trk` or `.trx` file, for each
    streamline or each point, that are not held here.
    """

    _file: PointFile
    _bounds: np.ndarray
    entries: Mapping[str, str] = field(default_factory=dict)
    grid: tuple[np.ndarray, tuple[int, ...]] | None = None
    name: str = "the tractogram"
    unread: tuple[str, ...] = ()

    @classmethod
    def from_streamlines(
        cls,
        streamlines: Iterable[ArrayLike],
        entries: Mapping[str, str] | None = None,
        grid: tuple[np.ndarray, tuple[int, ...]] | None = None,
    ) -> Tractogram:
        """The points go to a temporary file as they come, so any number of them will fit."""

        def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            source = iter(streamlines)
            while part := [_points(line) for line in itertools.islice(source, SPOOL_STREAMLINES)]:
                yield np.concatenate(part), np.array([len(line) for line in part])

        return cls.from_batches(batches(), entries, grid)

    @classmethod
    def from_batches(
        cls,
        batches: Iterable[tuple[np.ndarray, np.ndarray]],
        entries: Mapping[str, str] | None = None,
        grid: tuple[np.ndarray, tuple[int, ...]] | None = None,
    ) -> Tractogram:
        """As `from_streamlines`, from pairs of points end to end and each streamline's count."""
        sizes = [np.zeros(1, np.int64)]
        name = f"a temporary file in {tempfile.gettempdir()}"
        with blame(name):
            file = tempfile.TemporaryFile()  # noqa: SIM115
        stored = PointFile(file, 0, np.dtype(np.float32))
        for points, counts in batches:
            rows = delimited(points, counts)
            sizes.append(counts + 1)
            with blame(name):
                file.write(rows.data)
                file.flush()
        return cls(stored, np.cumsum(np.concatenate(sizes)), dict(entries or {}), grid)

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, index: int | slice) -> Any:
        """A streamline, or for a slice a list of them."""
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        k = range(len(self))[index]
        return _native(self._file.rows(self._bounds[k], self._bounds[k + 1]))[:-1].copy()

    def __iter__(self) -> Iterator[np.ndarray]:
        for part in _parts(self._bounds, BATCH_ROWS, len(self)):
            batch = self._contiguous(part)
            points = batch.points.copy()
            yield from (points[a : a + n] for a, n in zip(batch.starts, batch.counts))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a deep copy holds the points, since an open file cannot travel."""
        return Tractogram.from_streamlines, (list(self), self.entries, self.grid)

    def __repr__(self) -> str:
        return f"<Tractogram {self.name!r}, {len(self):,} streamlines>"

    @property
    def counts(self) -> np.ndarray:
        """The number of points of each streamline."""
        counts = np.diff(self._bounds)
        counts -= 1
        return counts

    def map(
        self,
        ctx: Parallel,
        function: Callable[[np.ndarray, Streamlines], R],
        members: np.ndarray | None = None,
        *,
        most: int = BATCH_ROWS,
        window: int = WINDOW_BYTES,
    ) -> Iterator[R]:
        """Yield `function(positions, streamlines)` for batches of at `most` so many streamlines.

        It is called on the run's threads. Without `members`, the batches follow each other and
        `positions` are the streamlines' indices. With `members`, an array of indices, `positions`
        index that array: the file is read once, `window` bytes at a time, and within each window
        the streamlines come in the order of `members`.
        """
        total = len(self if members is None else members)
        rounds = [self._in_order(most)] if members is None else self._windows(members, most, window)
        if window <= SMALL_WINDOW:  # one has too few batches for many threads
            rounds = [itertools.chain.from_iterable(rounds)]
        with ctx.progress("streamlines", total) as advance:
            for jobs in rounds:
                for count, result in ctx.parallel(partial(_apply, function), jobs):
                    advance(count)
                    yield result

    def _contiguous(self, part: slice) -> Streamlines:
        bounds = self._bounds[part.start : part.stop + 1]
        points = _native(self._file.rows(bounds[0], bounds[-1]))
        return Streamlines(points, bounds[:-1] - bounds[0], np.diff(bounds) - 1)

    def _in_order(self, most: int) -> Iterator[Job]:
        for part in _parts(self._bounds, 4 * BATCH_ROWS, most):
            yield np.arange(part.start, part.stop), partial(self._contiguous, part)

    def _windows(self, members: np.ndarray, most: int, window: int) -> Iterator[Iterator[Job]]:
        window_rows = max(window // (3 * self._file.dtype.itemsize), (self._bounds[-1] >> 16) + 1)
        windows = (self._bounds // window_rows).astype(np.uint16)[members]
        order = np.argsort(windows, kind="stable")
        for positions in np.split(order, np.cumsum(np.bincount(windows))[:-1]):
            if len(positions):
                yield self._window(positions, members[positions], most)

    def _window(self, positions: np.ndarray, indices: np.ndarray, most: int) -> Iterator[Job]:
        starts, stops = self._bounds[indices], self._bounds[indices + 1]
        first, sizes = starts.min(), stops - starts
        rows = self._file.rows(first, stops.max())
        for part in _parts(np.concatenate([[0], np.cumsum(sizes)]), BATCH_ROWS, most):
            yield positions[part], partial(_gathered, rows, starts[part] - first, sizes[part])


Job = tuple[np.ndarray, Callable[[], Streamlines]]


def delimited(points: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The numbers of streamlines that lie end to end, with a NaN row after each."""
    flat, ends = np.asarray(points, np.float32).reshape(-1), 3 * np.cumsum(counts, dtype=np.int64)
    if len(flat) != ends.max(initial=0):
        raise MrplugError("the streamlines' counts do not add up to the number of points")
    if not np.isfinite(flat).all():
        raise MrplugError("a streamline has a point that is not finite")
    # Whole rows as opaque items are copied three times as fast.
    rows, gap = np.ascontiguousarray(flat).view("V12"), np.full(3, np.nan, np.float32).view("V12")
    return np.insert(rows, ends // 3, gap).view(np.float32)


def _apply(function: Callable[[np.ndarray, Streamlines], R], job: Job) -> tuple[int, R]:
    positions, load = job
    return len(positions), function(positions, load())


def _parts(bounds: np.ndarray, rows: int, most: int) -> Iterator[slice]:
    """Runs of streamlines with at most `rows` rows, unless one alone has more."""
    start = 0
    while start < len(bounds) - 1:
        fitting = int(np.searchsorted(bounds, bounds[start] + rows, "right")) - 1
        stop = max(min(fitting, start + most), start + 1)
        yield slice(start, stop)
        start = stop


def _gathered(rows: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> Streamlines:
    """Rows are copied in runs, several times faster than one by one. A streamline's last run is
    moved back so that it ends with the streamline."""
    packed = np.cumsum(sizes) - sizes
    points = np.empty((sizes.sum(), 3), rows.dtype)
    left = np.arange(len(sizes))
    for length in RUN_LENGTHS:
        long = sizes[left] >= length
        chosen, left = left[long], left[~long]
        if len(chosen):
            counts = -(-sizes[chosen] // length)
            ends = np.cumsum(counts)
            places = np.repeat(packed[chosen] - length * (ends - counts), counts)
            places += np.arange(0, length * len(places), length)
            places[ends - 1] = (packed + sizes)[chosen] - length
            sources = places + np.repeat((starts - packed)[chosen], counts)
            _runs(points, length)[places] = _runs(rows, length)[sources]
    return Streamlines(_native(points), packed, sizes - 1)


def _runs(rows: np.ndarray, length: int) -> np.ndarray:
    """Item k is `length` rows from row k. Opaque items need no alignment, which a file may lack."""
    step = rows.strides[0]
    return np.ndarray(len(rows) - length + 1, f"V{length * step}", rows, strides=(step,))


def _native(rows: np.ndarray) -> np.ndarray:
    return rows.astype(rows.dtype.newbyteorder("="), copy=False)


def _points(streamline: ArrayLike) -> np.ndarray:
    points = np.asarray(streamline, np.float32)
    if points.size and (points.ndim != 2 or points.shape[1] != 3):
        raise MrplugError(f"a streamline must be rows of x, y, z, not of shape {points.shape}")
    return points.reshape(-1, 3)
