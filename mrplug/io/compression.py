"""gzip through python-isal: inflating in the background, and deflating on every thread."""

from __future__ import annotations

import ctypes
import io
import mmap
import struct
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from isal import igzip, igzip_lib, isal_zlib

from mrplug.base.errors import Interrupted, MrplugError, blame
from mrplug.base.inputs import open_input
from mrplug.base.workers import Workers
from mrplug.io.store import Store, as_bytes

MAGIC = b"\x1f\x8b"
MAX_RATIO = 1032  # the most that deflate can compress
PIECE_BYTES = 2 << 20
MADV_POPULATE_WRITE = 23


def is_gzip(file: BinaryIO) -> bool:
    """By content, since files are often renamed without being converted."""
    return cast(io.BufferedReader, file).peek(2)[:2] == MAGIC


@contextmanager
def _gzip_errors(path: Path) -> Iterator[None]:
    with blame(path):
        try:
            yield
        except EOFError as error:
            raise MrplugError(f"{path}: truncated: the gzip stream ends early") from error
        except (igzip_lib.IsalError, igzip.BadGzipFile) as error:  # type: ignore[misc]
            cause = str(error).replace("CRC check failed", "wrong checksum")
            raise MrplugError(f"{path}: damaged gzip data ({cause})") from error


@contextmanager
def open_start(path: Path) -> Iterator[BinaryIO]:
    """Open a file that may be gzipped, to read its header."""
    with open_input(path) as file, _gzip_errors(path):
        yield cast(BinaryIO, igzip.IGzipFile(fileobj=file)) if is_gzip(file) else file


def open_inflated(path: Path, folder: str | None) -> BinaryIO:
    """Open a file; if it is gzipped, a nameless copy in `folder` that is not."""
    file = open_input(path)
    if not is_gzip(file):
        return file
    name = f"{path}: while unpacking it in {folder or tempfile.gettempdir()}"
    with file, _gzip_errors(path), ExitStack() as undo:
        with blame(name):
            copy = undo.enter_context(tempfile.TemporaryFile(dir=folder))
            copy.writelines(piece.data for piece in _inflate(file))
            copy.seek(0)
        undo.pop_all()
        return cast(BinaryIO, copy)


@contextmanager
def create_file(workers: Workers, path: Path) -> Iterator[BinaryIO]:
    """A file to write and seek in, which is gzipped at the end if its name says so."""
    with open(path, "wb") as file:
        if not path.name.lower().endswith(".gz"):
            yield file
            return
        with tempfile.TemporaryFile(dir=path.parent) as plain:
            yield cast(BinaryIO, plain)
            plain.seek(0)
            pieces = iter(lambda: plain.read(PIECE_BYTES), b"")
            write_gzip(workers, file, (np.frombuffer(piece, np.uint8) for piece in pieces))


class GzipStore(Store):
    """Takes over a gzipped file: `size` bytes from `offset`, inflated once and checked."""

    def __init__(self, file: BinaryIO, path: Path, offset: int, size: int) -> None:
        self._file, self._path, self._offset = file, path, offset
        self._close = weakref.finalize(self, file.close)
        try:
            self._bytes = np.empty(size, np.uint8)
        except MemoryError:
            raise MrplugError(
                f"{path}: its header claims {size:,} bytes of data, which do not fit in memory; "
                "if the file is sound, gunzip it and it will be read in pieces"
            ) from None
        self._lock = threading.Lock()
        self._inflated = False
        self._pages = iter(range(0, size, PIECE_BYTES))
        self._abandoned = False
        # While `_early`, a read may have the first `_ready` bytes before all are checked.
        self._progress = threading.Condition()
        self._early = self._ready = 0
        self._running = False

    def prefetch(self, workers: Workers) -> None:
        # An error here is met again, and reported, by the first read.
        workers.start(self._inflate_once)

    def abandon(self) -> None:
        self._abandoned = True

    @contextmanager
    def overlapping(self) -> Iterator[None]:
        self._early += 1
        try:
            yield
        except Exception:
            self._inflate_once()  # damage to the file may be the cause, and is the better message
            raise
        finally:
            self._early -= 1
        self._inflate_once()

    def read(self, position: int, into: np.ndarray) -> None:
        end = position + into.nbytes
        if not self._inflated:
            self._prepare_pages()
            with self._progress:
                self._progress.wait_for(lambda: self._ready >= end or not self._running)
            if not self._early or self._ready < end:
                self._inflate_once()
        as_bytes(into)[:] = self._bytes[position:end]

    def _prepare_pages(self) -> None:
        """While another thread inflates, spare it the page faults: up to a third of its time."""
        if sys.platform != "linux":
            return
        madvise = ctypes.CDLL(None).madvise
        while self._lock.locked() and (start := next(self._pages, None)) is not None:
            part = self._bytes[start : start + PIECE_BYTES]
            page = ctypes.c_void_p(part.ctypes.data & -mmap.PAGESIZE)
            madvise(page, ctypes.c_size_t(len(part)), MADV_POPULATE_WRITE)

    def _inflate_once(self) -> None:
        with self._lock:
            if self._inflated:
                return
            try:
                self._advance(0, running=True)
                self._inflate_all()
                self._inflated = True
                self._close()
            finally:
                self._advance(0, running=False)

    def _inflate_all(self) -> None:
        position, size = -self._offset, len(self._bytes)
        with _gzip_errors(self._path):
            self._file.seek(0)
            for piece in _inflate(self._file):
                if self._abandoned:
                    raise Interrupted
                first, last = max(position, 0), min(position + len(piece), size)
                if first < last:
                    self._bytes[first:last] = piece[first - position : last - position]
                    self._advance(last, running=True)
                position += len(piece)
        if position < size:
            raise truncated(self._path, size, max(position, 0))

    def _advance(self, ready: int, *, running: bool) -> None:
        with self._progress:
            self._ready, self._running = ready, running
            self._progress.notify_all()


def truncated(path: Path, claimed: int, held: int) -> MrplugError:
    return MrplugError(
        f"{path}: truncated: its header claims {claimed:,} bytes of data, but it holds {held:,}"
    )


def _inflate(file: BinaryIO) -> Iterator[np.ndarray]:
    """Every member of the file. Large pieces keep this thread from queueing for the interpreter."""
    data = file.read(PIECE_BYTES)
    while data.startswith(MAGIC):
        member = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
        while not member.eof:
            if member.needs_input and not data and not (data := file.read(PIECE_BYTES)):
                raise EOFError
            # Pieces of one size reuse their memory; fresh pages would cost a fifth of the time.
            yield np.frombuffer(member.decompress(data, PIECE_BYTES), np.uint8)
            data = b""
        data = member.unused_data
        if len(data) < 1024:
            data += file.read(PIECE_BYTES)
        data = data.lstrip(b"\0")


def write_gzip(workers: Workers, file: BinaryIO, arrays: Iterable[np.ndarray]) -> None:
    """Write one gzip member, made of pieces that are deflated side by side."""

    def deflate(piece: np.ndarray) -> tuple[np.ndarray, bytes]:
        compressor = isal_zlib.compressobj(1, wbits=-15)
        return piece, compressor.compress(piece.data) + compressor.flush(isal_zlib.Z_SYNC_FLUSH)

    pieces = (
        as_bytes(array)[start : start + PIECE_BYTES]
        for array in arrays
        for start in range(0, array.nbytes, PIECE_BYTES)
    )
    checksum = size = 0
    file.write(MAGIC + b"\x08\0\0\0\0\0\0\xff")
    for piece, deflated in workers.parallel(deflate, pieces):
        checksum, size = isal_zlib.crc32(piece.data, checksum), size + len(piece)
        file.write(deflated)
    final_block = b"\x03\0"
    file.write(final_block + struct.pack("<II", checksum, size % 2**32))
