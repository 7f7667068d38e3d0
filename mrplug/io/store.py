"""Where an image's bytes are: in a file, read in pieces, or in memory."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import IO

import numpy as np

from mrplug.base.errors import MrplugError, StrPath, blame
from mrplug.base.workers import Workers

SCRATCH_MEMORY_BYTES = 64 << 20


def as_bytes(array: np.ndarray) -> np.ndarray:
    """A flat byte view of a C-contiguous array."""
    return array.reshape(-1).view(np.uint8)


class Store:
    """Bytes that any thread can read or write at any position."""

    def read(self, position: int, into: np.ndarray) -> None:
        raise NotImplementedError

    def write(self, position: int, array: np.ndarray) -> None:
        raise NotImplementedError

    def read_rows(self, positions: Sequence[int], into: np.ndarray) -> None:
        """Fill equal parts of a C-contiguous array, each from its own position."""
        for position, row in zip(positions, into.reshape(len(positions), -1)):
            self.read(position, row)

    def write_rows(self, positions: Sequence[int], array: np.ndarray) -> None:
        for position, row in zip(positions, array.reshape(len(positions), -1)):
            self.write(position, row)

    def prefetch(self, workers: Workers) -> None:
        """Begin any slow preparation in the background."""

    def abandon(self) -> None:
        """Stop that preparation."""

    def overlapping(self) -> AbstractContextManager[None]:
        """Within this, a read need not wait for all of the preparation; the block's end does."""
        return nullcontext()


class MemoryStore(Store):
    def __init__(self, array: np.ndarray) -> None:
        self.bytes = as_bytes(array)

    def read(self, position: int, into: np.ndarray) -> None:
        as_bytes(into)[:] = self.bytes[position : position + into.nbytes]

    def write(self, position: int, array: np.ndarray) -> None:
        self.bytes[position : position + array.nbytes] = as_bytes(array)


class FileStore(Store):
    """Takes over an open file. It is not mapped, so memory stays flat and faults are errors."""

    def __init__(self, file: IO[bytes], offset: int, name: StrPath) -> None:
        self._descriptor, self._offset, self._name = file.fileno(), offset, name
        self.close = weakref.finalize(self, file.close)

    def read(self, position: int, into: np.ndarray) -> None:
        self.read_rows([position], into)

    def write(self, position: int, array: np.ndarray) -> None:
        self.write_rows([position], array)

    def read_rows(self, positions: Sequence[int], into: np.ndarray) -> None:
        self._move(os.preadv, positions, into)

    def write_rows(self, positions: Sequence[int], array: np.ndarray) -> None:
        self._move(os.pwritev, positions, array)

    def _move(self, call: Callable[..., int], positions: Sequence[int], array: np.ndarray) -> None:
        whole, length = as_bytes(array).data, array.nbytes // len(positions)
        with blame(self._name):
            for k, start in enumerate(positions):
                rest, position = whole[k * length : (k + 1) * length], start + self._offset
                while rest:
                    if not (count := call(self._descriptor, [rest], position)):
                        raise MrplugError(f"{self._name}: the file was truncated while it was read")
                    rest, position = rest[count:], position + count


class BitStore(Store):
    """Reads a byte for each bit of another store."""

    def __init__(self, packed: Store) -> None:
        self._packed = packed

    def prefetch(self, workers: Workers) -> None:
        self._packed.prefetch(workers)

    def abandon(self) -> None:
        self._packed.abandon()

    def read(self, position: int, into: np.ndarray) -> None:
        first, skipped = divmod(position, 8)
        self._packed.read(first, packed := np.empty(-(-(skipped + into.nbytes) // 8), np.uint8))
        as_bytes(into)[:] = np.unpackbits(packed)[skipped : skipped + into.nbytes]


def scratch_store(size: int, folder: StrPath | None, name: StrPath) -> Store:
    """Room for `size` bytes: memory if they are few, else a file in `folder` that has no name."""
    if size <= SCRATCH_MEMORY_BYTES:
        return MemoryStore(np.empty(size, np.uint8))
    with blame(name):
        return FileStore(tempfile.TemporaryFile(dir=folder), 0, name)
