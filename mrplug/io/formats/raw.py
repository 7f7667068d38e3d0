"""The part that all built-in image formats share: raw voxels after a header, gzipped or not."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.base.inputs import open_input
from mrplug.io.compression import MAX_RATIO, GzipStore, is_gzip, truncated, write_gzip
from mrplug.io.datatypes import to_stored
from mrplug.io.files import Files
from mrplug.io.header import Header
from mrplug.io.image import Image
from mrplug.io.layout import stream
from mrplug.io.store import BitStore, FileStore, Store


def open_voxels(files: Files, header: Header, path: Path, offset: int) -> Image:
    """The image whose voxels start at `offset` in `path`. Booleans are packed eight to a byte."""
    files.note_input(path)
    count = header.voxels * header.volumes
    size = -(-count // 8) if header.dtype == bool else count * header.dtype.itemsize
    file = open_input(path)
    held = os.fstat(file.fileno()).st_size
    store: Store
    # Voxels with no header before them can start like gzip by chance.
    if is_gzip(file) and (offset, size) != (0, held):
        if offset + size > held * MAX_RATIO:
            file.close()
            raise MrplugError(
                f"{path}: truncated: its header claims {size:,} bytes of data, "
                f"more than {held:,} bytes of gzip can hold"
            )
        store = GzipStore(file, path, offset, size)
    else:
        store = FileStore(file, offset, path)
        if offset + size > held:
            raise truncated(path, size, max(held - offset, 0))
    if header.dtype == bool:
        store = BitStore(store)
    return Image(header, store)


def write_voxels(
    files: Files,
    image: Image,
    path: Path,
    preamble: bytes = b"",
    dtype: np.dtype | None = None,
    trailer: bytes = b"",
) -> None:
    """Write the voxels in the header's order, as `dtype` if that is given."""
    header = image.header
    arrays = stream(image.store, header, header.strides)
    if dtype is not None:
        arrays = _converted(files, arrays, dtype, image.name)
    elif header.dtype == bool:
        arrays = _packed(arrays)
    before, after = np.frombuffer(preamble, np.uint8), np.frombuffer(trailer, np.uint8)
    parts = itertools.chain([before], arrays, [after])
    with open(path, "wb") as file:
        if path.name.lower().endswith((".gz", ".mgz")):
            write_gzip(files.workers, file, parts)
        else:
            for part in parts:
                files.workers.check_stop()
                file.write(part.data)


def _converted(
    files: Files, arrays: Iterable[np.ndarray], dtype: np.dtype, name: str
) -> Iterator[np.ndarray]:
    """For a format that lacks the image's type. Raises ValueError if a whole number is lost."""
    overflows = 0
    for array in arrays:
        converted, misfits = to_stored(array, dtype)
        if misfits and dtype.kind != "f":
            raise ValueError(f"it holds whole numbers of at most {8 * dtype.itemsize} bits")
        overflows += misfits
        yield converted
    if overflows:
        files.messages.warn(f"{name}: {overflows:,} values overflowed this format's {dtype.name}")


def _packed(arrays: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    rest = np.zeros(0, bool)
    for array in arrays:
        flags = np.concatenate([rest, array.ravel()])
        whole = len(flags) // 8 * 8
        yield np.packbits(flags[:whole])
        rest = flags[whole:]
    yield np.packbits(rest)
