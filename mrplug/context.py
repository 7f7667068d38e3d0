"""One run of a command: its settings, messages, threads, inputs and pending outputs."""

from __future__ import annotations

import os
import shlex
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar

from mrplug.errors import Interrupted, MrplugError, StrPath, blame
from mrplug.io.formats import format_of, suffix_of
from mrplug.io.inputs import Stamp, stamp
from mrplug.io.pipes import Pipes
from mrplug.io.transaction import Transaction
from mrplug.messages import Level, chosen_level, printable, progress_bar, report
from mrplug.options import StandardOptions
from mrplug.settings import Settings, load_settings
from mrplug.version import __version__
from mrplug.workers import Workers, available_cores

if TYPE_CHECKING:
    import numpy as np

    from mrplug.compute.engine import Slab
    from mrplug.compute.kernel import Kernel
    from mrplug.io.image import Image
    from mrplug.io.numbers import Rows
    from mrplug.io.output import Output
    from mrplug.io.tractogram import Tractogram

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Result:
    """What a finished run wrote, warned of, and had for standard output."""

    outputs: tuple[str, ...]
    warnings: tuple[str, ...]
    stdout: str


class Context:
    """A command's only link to the world, handed to it as its first argument.

    The host builds it. A run started from another (`parent`) inherits that one's standard options
    and shares its threads.
    """

    def __init__(
        self,
        words: Sequence[str],
        options: StandardOptions,
        *,
        parent: Context | None = None,
        stop: threading.Event | None = None,
        settings: Settings | None = None,
        capture: bool = False,
    ) -> None:
        self.words = tuple(words)
        self.parent = parent
        self.stop = stop or threading.Event()
        settings = settings or (parent.settings if parent else load_settings())
        self.settings: Settings = settings.updated(options.config or (), "-config")
        self.level: Level = chosen_level(options, parent.level if parent else None)
        self.force: bool = options.force or bool(parent and parent.force)
        self.device: str = options.device or (parent.device if parent else "auto")
        self.device_slot: int | None = parent.device_slot if parent else None
        self.folder: str = parent.folder if parent else ""
        self.strict: bool = (
            options.failonwarn
            or bool(parent and parent.strict)
            or self.settings.flag("FailOnWarn", False)
        )
        self.emit: Callable[[str, str, str], None] = parent.emit if parent else report
        self.shows_progress: bool = parent.shows_progress if parent else True
        self.warnings: list[str] = []
        self.inputs: dict[str, Stamp | None] = {}
        self.stdout: list[str] = []
        self.transaction = Transaction(self.force)
        self.pipes = Pipes(self.settings)
        self._capture = capture
        self._cleanup = ExitStack()
        threads = options.nthreads
        if threads is None:
            threads = int(self.settings.number("NumberOfThreads", available_cores()))
        inherits = options.nthreads is None and settings.entries.get(
            "NumberOfThreads"
        ) == self.settings.entries.get("NumberOfThreads")
        if parent and (inherits or threads >= parent.threads):
            self.workers: Workers = parent.workers
        else:
            self.workers = Workers(min(max(threads, 1), 4 * available_cores()))
            self._cleanup.callback(self.workers.close)

    # What commands use

    @property
    def threads(self) -> int:
        """How many cores the run may use."""
        return self.workers.count

    @property
    def history(self) -> str:
        """The command line as one line of text, for the header of an output."""
        return printable(f"mrplug {shlex.join(self.words)}  (version={__version__})")

    def warn(self, text: str) -> None:
        """Print a warning; under `-failonwarn`, fail with it."""
        self.warnings.append(text)
        if self.strict:
            raise MrplugError(f"{text} (a warning, fatal under -failonwarn)")
        self._say(Level.NORMAL, "WARNING", text)

    def say(self, text: str) -> None:
        """Print a message unless `-quiet`."""
        self._say(Level.NORMAL, "", text)

    def info(self, text: str) -> None:
        """Print a message under `-info` or `-debug`."""
        self._say(Level.INFO, "INFO", text)

    def print(self, text: str) -> None:
        """Print a line of results on standard output."""
        if self._capture:
            self.stdout.append(text + "\n")
            return
        if not sys.stdout:
            raise MrplugError("standard output is closed")
        with blame("standard output"):
            sys.stdout.flush()
            sys.stdout.buffer.write(os.fsencode(text + "\n"))
            sys.stdout.buffer.flush()

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        """Show a bar on a terminal. Yields a function to call with each amount of work done."""
        shown = self.shows_progress and self.level > Level.QUIET
        with progress_bar(f"{self.words[0]}: {label}", total, shown) as advance:

            def step(done: int) -> None:
                self.check_stop()
                advance(done)

            yield step

    def parallel(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Like `map`, on the run's threads. `function` must not call this in turn."""
        results = self.workers.map(function, items)
        self._cleanup.callback(results.close)
        for result in results:
            self.check_stop()
            yield result

    def open_image(self, path: StrPath) -> Image:
        """Read an image's header. Its voxels are read as they are needed."""
        from mrplug.io.images import read_image

        image = read_image(self, Path(self.pipes.receive(self.locate(path))))
        self._cleanup.callback(image.store.abandon)
        image.store.prefetch(self.workers)
        return image

    def is_image(self, path: StrPath) -> bool:
        """Whether a name is that of an image or a pipe, for an argument that may be either."""
        from mrplug.registry import installed

        return str(path) == "-" or bool(suffix_of(Path(path), installed().image_formats))

    def is_tractogram(self, path: StrPath) -> bool:
        from mrplug.registry import installed

        return bool(suffix_of(Path(path), installed().tractogram_formats))

    def open_tractogram(self, path: StrPath) -> Tractogram:
        """Index a tractogram. Its points are read as they are needed."""
        from mrplug.io.tractograms import read_tractogram

        return read_tractogram(self, Path(self.locate(path)))

    def read_numbers(self, path: StrPath, *, column: bool = False) -> Rows:
        """Read a numeric text file; `column` says that it holds one row or one column."""
        from mrplug.io.numbers import read_numbers

        self.note_input(path)
        return read_numbers(self.locate(path), column=column)

    def map_voxels(
        self,
        kernel: Kernel,
        inputs: Image | Sequence[Image],
        outputs: Mapping[str, Path | Output | None],
        *,
        mask: StrPath | None = None,
        fill: float = 0.0,
    ) -> dict[str, int]:
        """Run a kernel on every voxel and write the results that `outputs` has a path for.

        The outputs lie on the grid of the first input and hold `fill` outside the mask. Returns,
        for each boolean result that is not named in `outputs`, the number of voxels where it held.
        """
        from mrplug.compute.engine import map_voxels

        return map_voxels(self, kernel, inputs, outputs, mask, fill)

    def scan_voxels(self, kernel: Kernel, inputs: Image | Sequence[Image]) -> Iterator[Slab]:
        """Run a kernel on every voxel and yield its results a slab at a time."""
        from mrplug.compute.engine import scan_voxels

        return scan_voxels(self, kernel, inputs)

    def call(self, kernel: Kernel, *arrays: np.ndarray) -> dict[str, np.ndarray]:
        """Run a kernel once on whole arrays, for work that is not voxel by voxel.

        Each new set of shapes is compiled and cached, so pad the arrays to a few fixed ones.
        """
        from mrplug.compute.arrays import call_kernel

        return call_kernel(self, kernel, arrays)

    def write_tractogram(self, tractogram: Tractogram, path: StrPath) -> None:
        from mrplug.io.tractograms import write_tractogram

        write_tractogram(self, tractogram, Path(path))

    def write_subsets(
        self, tractogram: Tractogram, subsets: Sequence[tuple[Sequence[str], np.ndarray]]
    ) -> None:
        """Write each subset, given by rising streamline indices, to all of its paths.

        The time grows with the bytes written, and one file per thread is open at once.
        """
        from mrplug.io.tractograms import write_subsets

        write_subsets(self, tractogram, subsets)

    def write_image(self, image: Image, output: Path | Output) -> None:
        """Write an image as it is; an `Output` can change its strides, type and entries."""
        from mrplug.io.output import copy_image

        copy_image(self, image, output)

    def reserve(self, path: StrPath) -> str:
        """Claim an output, and return the temporary name under which to write it."""
        return self.transaction.reserve(self.locate(path))

    @contextmanager
    def create(self, path: StrPath) -> Iterator[BinaryIO]:
        """Open an output for writing. It gets its name when the command has succeeded."""
        with blame(path), open(self.transaction.staged(self.locate(path)), "wb") as file:
            yield file

    def run(self, *words: StrPath | float) -> Result:
        """Run another command, of any plugin. Its outputs are committed when it ends."""
        from mrplug.invocation import run_words

        return run_words(words, self)

    # What the host uses

    def locate(self, path: StrPath) -> str:
        """`path` as seen from the run's folder, which on a cluster is not the process's."""
        name = os.fspath(path)
        return name if name == "-" else os.path.join(self.folder, name)

    def note_input(self, path: StrPath) -> None:
        name = os.path.abspath(self.locate(path))
        self.inputs.setdefault(name, stamp(name))

    def with_history(self, entries: Mapping[str, str]) -> dict[str, str]:
        """Header entries with this command added to their history."""
        if len(self.words) == 1:
            return dict(entries)
        lines = [entries.get("command_history"), self.history]
        return {**entries, "command_history": "\n".join(filter(None, lines))}

    def reserve_image(self, path: Path) -> Path:
        from mrplug.registry import installed

        if str(path) == "-":
            unpiped = not self._capture and (not sys.stdout or sys.stdout.isatty())
            return Path(self.pipes.create(to_terminal=unpiped))
        for name in format_of(path, installed().image_formats, "image").files(path):
            self.reserve(name)
        return path

    def check_environment(self) -> None:
        from mrplug.registry import installed

        # A stranger's broken plugin says nothing about these results, so it is never fatal.
        for problem in () if self.parent else installed().problems:
            self._say(Level.NORMAL, "WARNING", problem)
        if self.device in ("gpu", "tpu"):
            from mrplug.compute.devices import find_devices

            find_devices(self.device)

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Interrupted

    def commit(self) -> Result:
        self.check_stop()
        with self.transaction.commit() as written:
            piped = self.pipes.send(self.print)
        return Result((*written, *piped), tuple(self.warnings), "".join(self.stdout))

    def __enter__(self) -> Context:
        return self

    def __exit__(self, *exception: Any) -> None:
        try:
            self._cleanup.close()
        finally:
            self.transaction.close()
            self.pipes.close(keep=self.transaction.targets)

    def _say(self, level: Level, tag: str, text: str) -> None:
        if self.level >= level:
            self.emit(self.words[0], tag, text)
