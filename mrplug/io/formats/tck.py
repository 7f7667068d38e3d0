"""MRtrix3's `.tck`: rows of x y z, a NaN row after each streamline and an Inf row at the end."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mrplug.base.errors import MrplugError, blame
from mrplug.io.compression import create_file, open_inflated
from mrplug.io.files import Files
from mrplug.io.formats import keyvalues
from mrplug.io.store import FileStore
from mrplug.io.tractogram import SMALL_WINDOW, WINDOW_BYTES, PointFile, Streamlines, Tractogram

TYPES = {"float32le": "<f4", "float32be": ">f4", "float64le": "<f8", "float64be": ">f8"}
STRUCTURE = ("datatype", "file", "count", "total_count")
INDEX_ROWS = 1 << 20
WRITE_BYTES = 256 << 10
SPARE_HEADER_BYTES = 512
END_ROW = np.full(3, np.inf, "<f4").tobytes()
ROW_BYTES = len(END_ROW)

# Each file of a subset as (the name to blame, the path to write), and the subset's indices.
Subset = tuple[Sequence[tuple[str, str]], np.ndarray]


def read(files: Files, path: Path) -> Tractogram:
    file = open_inflated(path, files.scratch_folder)
    try:
        entries, size = keyvalues.read_entries(file, "mrtrix tracks", needs_end=True)
        datatype = keyvalues.take(entries, "datatype")
        if datatype.lower() not in TYPES:
            raise ValueError(f'its data type, "{datatype}", is not Float32 or Float64, LE or BE')
        offset = keyvalues.data_offset(keyvalues.take(entries, "file"), size)
    except BaseException:
        file.close()
        raise
    points = PointFile(file, offset, np.dtype(TYPES[datatype.lower()]))
    rows, spare = divmod(
        max(os.fstat(file.fileno()).st_size - offset, 0), 3 * points.dtype.itemsize
    )
    bounds, end = _index(files, points, rows)
    count, claimed = len(bounds) - 1, keyvalues.take(entries, "count", "")
    agrees = claimed.lstrip("0") == str(count).lstrip("0") and claimed != ""
    if bounds[-1] != end or (end == rows and (spare or not agrees)):
        raise MrplugError(
            f"{path}: truncated: the data break off after {count} streamlines"
            + f", and its header counts {claimed}" * bool(claimed)
        )
    if end == rows:
        files.messages.warn(
            f"{path}: the end marker is missing, but all {count} streamlines are there"
        )
    elif claimed and not agrees:
        files.messages.warn(
            f"{path}: its header counts {claimed} streamlines, but it holds {count}; using all"
        )
    return Tractogram(points, bounds, entries)


def _index(files: Files, points: PointFile, rows: int) -> tuple[np.ndarray, int]:
    """The row at which each streamline starts, and that of the end marker (`rows` if none)."""

    def scan(start: int) -> tuple[np.ndarray, int]:
        x = points.rows(start, min(start + INDEX_ROWS, rows))[:, 0]
        marks = np.flatnonzero(~np.isfinite(x))
        end = int(marks[np.isinf(x[marks])].min(initial=rows - start))
        return marks[marks < end] + (start + 1), start + end

    bounds, end = [np.zeros(1, np.int64)], rows
    for starts, stop in files.workers.parallel(scan, range(0, rows, INDEX_ROWS)):
        # Leaving the loop early would keep the file open until the run ends.
        if end == rows:
            bounds.append(starts)
            end = stop
    return np.concatenate(bounds), end


def write(files: Files, tractogram: Tractogram, path: Path) -> None:
    total = tractogram.entries.get("total_count", str(len(tractogram)))
    with create_file(files.workers, path) as file:
        file.write(_header(_shared_header(files, tractogram.entries), len(tractogram), total))
        for rows in tractogram.map(
            files.workers, lambda _, batch: np.ascontiguousarray(batch.points, "<f4")
        ):
            file.write(rows.data)
        file.write(END_ROW)


class GrowingFile:
    """A file whose header is written last, into room that is left for it."""

    def __init__(
        self, files: Files, file: BinaryIO, name: Path, entries: Mapping[str, str]
    ) -> None:
        self._files, self._store = files, FileStore(file, 0, name)
        self._start = self._end = len(self._header(entries, 0, 0)) + SPARE_HEADER_BYTES

    def append(self, rows: np.ndarray) -> None:
        self._store.write(self._end, rows.astype("<f4", copy=False))
        self._end += rows.nbytes

    def finish(self, entries: Mapping[str, str], count: int) -> None:
        self.append(np.frombuffer(END_ROW, "<f4"))
        header = self._header(entries, count, self._start)
        shift = len(header) - self._start
        for stop in range(self._end, self._start, -WRITE_BYTES) if shift else ():
            part = np.empty(min(WRITE_BYTES, stop - self._start), np.uint8)
            self._store.read(stop - len(part), part)
            self._store.write(stop - len(part) + shift, part)
        self._store.write(0, np.frombuffer(header, np.uint8))

    def _header(self, entries: Mapping[str, str], count: int, size: int) -> bytes:
        shared = _shared_header(self._files, entries)
        return _header(shared, count, entries.get("total_count", count), size)


def _shared_header(files: Files, entries: Mapping[str, str]) -> bytes:
    free = {key: text for key, text in entries.items() if key.lower() not in STRUCTURE}
    return b"mrtrix tracks\n" + keyvalues.format_entries(files.with_history(free))


def _header(shared: bytes, count: int, total: int | str, size: int = 0) -> bytes:
    own = keyvalues.format_entries({"total_count": str(total)})
    text = b"%sdatatype: Float32LE\ncount: %-10d\n%s" % (shared, count, own)
    return keyvalues.close_header(text, size)


def write_subsets(files: Files, tractogram: Tractogram, subsets: Sequence[Subset]) -> None:
    """Every byte's place in its file is known beforehand, so batches are written in any order."""
    if not subsets:
        return
    blank = _header(_shared_header(files, tractogram.entries), 0, len(tractogram))
    before, _, after = blank.rpartition(b"\ncount: %-10d" % 0)
    members = np.concatenate([indices for _, indices in subsets]).astype(np.int64, copy=False)
    bounds = np.cumsum([0, *(len(indices) for _, indices in subsets)])
    places = np.zeros(len(members) + 1, np.int64)
    np.cumsum((tractogram.counts[members] + 1) * ROW_BYTES, out=places[1:])

    def put(subset: int, first: int, last: int, data: bytes | memoryview) -> None:
        """Write members `first` to `last`, with the header or the end marker if they border it."""
        start, stop = bounds[subset], bounds[subset + 1]
        parts, place = [data], len(blank) + int(places[first] - places[start])
        if first == start:
            parts, place = [b"%s\ncount: %-10d%s" % (before, stop - start, after), data], 0
        if last == stop:
            parts.append(END_ROW)
        for name, path in subsets[subset][0]:
            _write_at(name, path, parts, place)

    def put_batch(positions: np.ndarray, batch: Streamlines) -> None:
        data = np.ascontiguousarray(batch.points, "<f4").reshape(-1).view(np.uint8).data
        owners = np.searchsorted(bounds, positions, "right") - 1
        cuts = np.flatnonzero(np.diff(owners, prepend=-1))
        edges = [*(batch.starts[cuts] * ROW_BYTES).tolist(), len(data)]
        lasts = positions[[*(cuts[1:] - 1), -1]] + 1
        runs = zip(owners[cuts].tolist(), positions[cuts].tolist(), lasts.tolist())
        for k, (subset, first, last) in enumerate(runs):
            put(subset, first, last, data[edges[k] : edges[k + 1]])

    # A small window stays in the processor's cache; a large one opens each file less often.
    window = min(max(len(subsets) * WRITE_BYTES, SMALL_WINDOW), WINDOW_BYTES)
    for _ in tractogram.map(files.workers, put_batch, members, window=window):
        pass
    for subset in np.flatnonzero(np.diff(bounds) == 0).tolist():
        files.workers.check_stop()
        put(subset, bounds[subset], bounds[subset], b"")


def _write_at(name: str, path: str, parts: list[bytes | memoryview], place: int) -> None:
    with blame(name):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            done = os.pwritev(descriptor, parts, place)
            while done < sum(map(len, parts)):
                done += os.pwrite(descriptor, b"".join(parts)[done:], place + done)
        finally:
            os.close(descriptor)
