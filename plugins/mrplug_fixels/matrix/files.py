"""The folder that holds a connectivity matrix by rows: index.mif, fixels.mif and values.mif."""

import itertools
import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mrplug import Context, Fixels, Image, MrplugError, make_header

NAMES = "index.mif", "fixels.mif", "values.mif"
PART_ENTRIES = 1 << 19

# The number of entries in each of some rows, and those entries' columns and values.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


class Connectivity:
    """Entry (f, g) is the share of fixel f's streamlines that also visit fixel g.

    It is stored as compressed sparse rows: those of row f lie from `starts[f]` to `starts[f + 1]`
    in `columns` (int32) and `values` (float32). These two are read when they are first used, and
    take eight bytes an entry. `rows` reads a part instead, from any thread.
    """

    def __init__(self, starts: np.ndarray, columns: Image, values: Image, name: str) -> None:
        self.starts, self.name = starts, name
        self._columns, self._values = columns, values

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def columns(self) -> np.ndarray:
        return self._read_columns(slice(None))

    @cached_property
    def values(self) -> np.ndarray:
        return self._read_values(slice(None))

    def rows(self, start: int, stop: int) -> Rows:
        """The `starts` (from 0), `columns` and `values` of these rows alone."""
        starts = self.starts[start : stop + 1]
        part = slice(int(starts[0]), int(starts[-1]))
        if part.start == part.stop:
            return starts - starts[0], np.zeros(0, np.int32), np.zeros(0, np.float32)
        return starts - starts[0], self._read_columns(part), self._read_values(part)

    def parts(self, entries: int = PART_ENTRIES) -> list[tuple[int, int]]:
        """Arguments for `rows` that cover the matrix, each with about so many entries."""
        return even_parts(self.starts, entries)

    def _read_columns(self, part: slice) -> np.ndarray:
        columns = self._columns[part].reshape(-1)
        lowest = 0 if columns.dtype.kind == "u" else columns.min()
        if not 0 <= lowest <= columns.max() < len(self):
            raise MrplugError(f"{self._columns.name}: it names a fixel that the matrix lacks")
        return columns.view(np.int32) if columns.dtype == np.uint32 else columns.astype(np.int32)

    def _read_values(self, part: slice) -> np.ndarray:
        values = self._values[part].reshape(-1).real.astype(np.float32, copy=False)
        if not 0 <= values.min() <= values.max() < np.inf:
            raise MrplugError(f"{self._values.name}: a connectivity is negative or not finite")
        return values


def even_parts(starts: np.ndarray, size: int) -> list[tuple[int, int]]:
    """Ranges of items, which begin at these running totals, with about `size` in each range."""
    cuts = np.searchsorted(starts, np.arange(size, starts[-1], size))
    bounds = np.unique([0, *cuts, len(starts) - 1]).tolist()
    return list(itertools.pairwise(bounds))


def read_connectivity(ctx: Context, folder: str | os.PathLike[str], fixels: Fixels) -> Connectivity:
    """The matrix in a folder that fixelconnectivity wrote. It is refused if of other fixels."""
    for name in NAMES:
        if not os.path.isfile(ctx.locate(Path(folder, name))):
            raise MrplugError(
                f"{folder}: not a matrix from fixelconnectivity, since it has no {name}"
            )
    index, columns, values = (ctx.open_image(Path(folder, name), exact=True) for name in NAMES)
    if index.shape[1:] != (1, 1, 2):
        size = " x ".join(map(str, index.shape))
        raise MrplugError(f"{index.name}: a matrix's index is n x 1 x 1 x 2, not {size}")
    if index.shape[0] != len(fixels):
        raise MrplugError(
            f"{folder}: this matrix is for {index.shape[0]} fixels, but {fixels.name} has "
            f"{len(fixels)}; is it from another template?"
        )
    for image in (index, columns, values):
        fixels.check_own(image)
    counts, offsets = np.nan_to_num(index.data.real).reshape(-1, 2).astype(np.int64).T
    starts = np.concatenate([[0], np.cumsum(counts)])
    sizes = {size for image in (columns, values) for size in (image.shape[0], np.prod(image.shape))}
    if sizes != {starts[-1]} or ((counts < 0) | ((offsets != starts[:-1]) & (counts > 0))).any():
        raise MrplugError(
            f"{folder}: its index.mif does not fit its fixels.mif and values.mif; make the matrix "
            "again with fixelconnectivity"
        )
    return Connectivity(starts, columns, values, os.fspath(folder))


def reserve(ctx: Context, folder: Path) -> None:
    for stem in ("directions.mif", "directions.nii"):
        if os.path.exists(ctx.locate(folder / stem)):
            raise MrplugError(f"{folder}: this is a fixel folder; the matrix needs one of its own")
    for name in NAMES:
        ctx.reserve(folder / name)


def write(ctx: Context, folder: Path, fixels: Fixels, parts: Iterable[Rows]) -> None:
    """The entries go to disk as they come, so the two headers are completed at the end."""
    entries = {"nfixels": str(len(fixels)), "fixel_index": fixels.identity}
    text = "".join(f"{key}: {value}\n" for key, value in entries.items())
    text += f"command_history: {ctx.history}\n"
    start, counts = len(_preamble(0, "", text)), []

    def placed() -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        place = start
        for sizes, columns, values in parts:
            counts.append(sizes)
            yield place, columns, values
            place += 4 * len(columns)

    with ctx.create(folder / NAMES[1]) as one, ctx.create(folder / NAMES[2]) as other:

        def store(part: tuple[int, np.ndarray, np.ndarray]) -> None:
            _write_at(one, part[0], part[1].astype("<i4", copy=False))
            _write_at(other, part[0], part[2].astype("<f4", copy=False))

        for _ in ctx.parallel(store, placed()):
            pass
        sizes = np.concatenate(counts).astype(np.uint64)
        one.write(_preamble(int(sizes.sum()), "UInt32LE", text))
        other.write(_preamble(int(sizes.sum()), "Float32LE", text))
    index = np.column_stack([sizes, (np.cumsum(sizes) - sizes) * (sizes > 0)])[:, None, None]
    header = make_header(index.shape, index.dtype, np.eye(4), strides=(2, 3, 4, 1))
    with ctx.create_image(folder / NAMES[0], header.with_entries(**entries)) as writer:
        writer[()] = index


def _preamble(count: int, datatype: str, entries: str) -> bytes:
    """A header whose length does not depend on the count or the type."""
    axes = "".join(f"transform: {row}\n" for row in ("1, 0, 0, 0", "0, 1, 0, 0", "0, 0, 1, 0"))
    rest = f"vox: 1,1,1\nlayout: +0,+1,+2\n{axes}{entries}".encode(errors="replace")
    size = (len(rest) + 192) // 64 * 64
    first = f"mrtrix image\ndim: {count},1,1\ndatatype: {datatype}\n".encode()
    return (first + rest + b"file: . %d\nEND\n" % size).ljust(size, b"\0")


def _write_at(file: BinaryIO, place: int, array: np.ndarray) -> None:
    left = array.view(np.uint8).data
    while left:
        written = os.pwrite(file.fileno(), left, place)
        left, place = left[written:], place + written
