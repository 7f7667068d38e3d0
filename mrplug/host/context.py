"""One run of a command, as the command sees it."""

from __future__ import annotations

import shlex
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, TypeVar

from mrplug import compute, io
from mrplug.base.cores import available_cores
from mrplug.base.errors import MrplugError, StrPath, blame
from mrplug.base.messages import Level, Messages, print_result, printable, report
from mrplug.base.settings import Configuration, load_settings
from mrplug.base.text import decoded, read_text
from mrplug.base.version import __version__
from mrplug.base.workers import Advance, Workers
from mrplug.compute.kernel import Kernel
from mrplug.compute.machine import Machine
from mrplug.host.registry import installed
from mrplug.host.standard import StandardOptions
from mrplug.io.files import Files
from mrplug.io.format_spec import suffix_of
from mrplug.io.pipes import Pipes
from mrplug.io.transaction import Transaction

if TYPE_CHECKING:  # a command's declaration names Context, and help must not wait for NumPy
    import numpy as np

    from mrplug.compute.engine import Slab
    from mrplug.io.checkpoint import Checkpoint
    from mrplug.io.columns import Pick
    from mrplug.io.header import Header
    from mrplug.io.image import Image
    from mrplug.io.image_output import Output
    from mrplug.io.image_writer import ImageWriter
    from mrplug.io.numbers import Rows
    from mrplug.io.tractogram import Tractogram
    from mrplug.io.tractogram_output import TractogramWriter

T = TypeVar("T")
R = TypeVar("R")

# The run that this thread is inside, whose threads and device serve the functions that it calls.
current_run: ContextVar[Context | None] = ContextVar("current_run", default=None)


@dataclass(frozen=True)
class Result:
    """What a finished run wrote, warned of, and had for standard output."""

    outputs: tuple[str, ...]
    warnings: tuple[str, ...]
    stdout: str


class _Of(Generic[T]):
    """An attribute of a Context that lives in one of its parts."""

    def __init__(self, part: str) -> None:
        self._part = part

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, ctx: Context | None, owner: type) -> T:
        return getattr(getattr(ctx, self._part), self._name) if ctx else self  # type: ignore[return-value]

    def __set__(self, ctx: Context, value: T) -> None:
        setattr(getattr(ctx, self._part), self._name, value)


class Context:
    """A command's only link to the world, handed to it as its first argument.

    It stands in front of the run's `messages`, `workers`, `files` and `machine`. The host builds
    it. A run started from another (`parent`) inherits that one's standard options and threads.
    """

    level = _Of[Level]("messages")
    strict = _Of[bool]("messages")
    emit = _Of[Callable[[str, str, str], None]]("messages")
    shows_progress = _Of[bool]("messages")
    warnings = _Of[list[str]]("messages")
    stop = _Of[threading.Event]("workers")
    settings = _Of[Configuration]("files")
    folder = _Of[str]("files")
    inputs = _Of[dict[str, Any]]("files")
    transaction = _Of[Transaction]("files")
    pipes = _Of[Pipes]("files")
    device = _Of[str]("machine")
    device_slot = _Of[int | None]("machine")

    def __init__(
        self,
        words: Sequence[str],
        options: StandardOptions,
        *,
        parent: Context | None = None,
        stop: threading.Event | None = None,
        settings: Configuration | None = None,
        capture: bool = False,
        runner: Callable[[Sequence[StrPath | float], Context], Result] | None = None,
    ) -> None:
        self.words, self.parent = tuple(words), parent
        self.force: bool = options.force or bool(parent and parent.force)
        self.stdout: list[str] = []
        self._capture, self._runner, self.options = capture, runner, options
        self._checkpoints: list[Checkpoint] = []
        self._committed = False
        inherited = settings or (parent.settings if parent else load_settings())
        settings = inherited.updated(options.config or (), "-config")
        strict = options.failonwarn or bool(parent and parent.strict)
        self.messages: Messages = Messages(
            self.words[0],
            options.level(parent.level if parent else None),
            strict or settings.flag("FailOnWarn", False),
            parent.emit if parent else report,
            parent.shows_progress if parent else True,
        )
        count, shared = _threads(options, inherited, settings, parent.workers if parent else None)
        self.workers: Workers = Workers(count, stop or threading.Event(), self.messages.bar, shared)
        self.files: Files = Files(
            settings,
            self.messages,
            self.workers,
            Transaction(self.force),
            Pipes(settings),
            installed().image_formats,
            installed().tractogram_formats,
            folder=parent.folder if parent else "",
            history=self.history if len(self.words) > 1 else None,
            client=self,
        )
        device = options.device or (parent.device if parent else "auto")
        slot = parent.device_slot if parent else None
        self.machine: Machine = Machine(self.workers, self.messages, device, slot)

    # What commands use

    @property
    def threads(self) -> int:
        """How many cores the run may use."""
        return self.workers.count

    @property
    def platform(self) -> str:
        """Where kernels run: "cpu", "gpu" or "tpu"."""
        return compute.devices.platform_of(compute.devices.find_devices(self.machine)[0])

    def record_as(self, words: Sequence[str]) -> None:
        """Have headers give these words as the command line, for outputs that must not vary."""
        self.words = tuple(words)
        self.files.history = self.history

    @property
    def history(self) -> str:
        """The command line as one line of text, for the header of an output."""
        return printable(f"mrplug {shlex.join(self.words)}  (version={__version__})")

    def warn(self, text: str) -> None:
        """Print a warning; under `-failonwarn`, fail with it."""
        self.messages.warn(text)

    def say(self, text: str) -> None:
        """Print a message unless `-quiet`."""
        self.messages.say(text)

    def info(self, text: str) -> None:
        """Print a message under `-info` or `-debug`."""
        self.messages.info(text)

    def print(self, text: str, end: str = "\n") -> None:
        """Print a line of results on standard output."""
        (self.stdout.append if self._capture else print_result)(text + end)

    def progress(self, label: str, total: int) -> AbstractContextManager[Advance]:
        """Show a bar on a terminal. Yields a function to call with each amount of work done."""
        return self.workers.progress(label, total)

    def parallel(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Like `map`, on the run's threads. Within a task, it stays on that task's thread."""
        return self.workers.parallel(function, items)

    def each(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """As `parallel`, with all items and results held at once. It suits short tasks better.

        Within a task, threads that are idle take some of the items.
        """
        return self.workers.each(function, items)

    def open_image(self, path: StrPath, *, exact: bool = False, prefetch: bool = True) -> Image:
        """Read an image's header. Its voxels are read as they are needed.

        With `exact`, it is indexed as MRtrix3 does it, which is what axis numbers on a command
        line mean: turned to the axes nearest to right, anterior and superior (unless the setting
        RealignTransform is off), and with all of its axes of size 1. Without `prefetch`, a
        compressed file is not inflated until a voxel is read.
        """
        return io.reading.open_image(self.files, path, exact, prefetch)

    def open_header(self, path: StrPath, *, exact: bool = False) -> Header:
        """An image's header alone, as from `open_image`. Nothing is inflated."""
        return self.open_image(path, exact=exact, prefetch=False).header

    def read_mask(self, path: StrPath, image: Image, *, resample: bool = False) -> np.ndarray:
        """A mask as a flag (X, Y, Z) for each voxel of `image`, whatever their storage orders.

        A mask on another grid is an error, unless `resample` asks for its nearest voxels.
        """
        return io.grids.mask_on_grid(self.messages, self.open_image(path), image, resample)

    def on_grid(self, image: Image, reference: Image) -> Image:
        """`image` indexed as `reference` is. Another grid is an error."""
        return io.grids.on_grid_of(self.messages, image, reference)

    def is_image(self, path: StrPath) -> bool:
        """Whether a name is that of an image or a pipe, for an argument that may be either."""
        return self.files.is_image(path)

    def is_tractogram(self, path: StrPath) -> bool:
        return bool(suffix_of(Path(path), self.files.tractogram_formats))

    def open_tractogram(self, path: StrPath) -> Tractogram:
        """Index a tractogram. Its points are read as they are needed."""
        return io.reading.read_tractogram(self.files, Path(self.locate(path)))

    def read_text(self, path: StrPath) -> str:
        """A text file's content with LF line ends: Unicode, with stray bytes as Windows-1252."""
        self.files.note_input(path)
        return decoded(read_text(self.locate(path)))

    def read_numbers(
        self, path: StrPath, *, column: bool = False, pick: Pick | None = None
    ) -> Rows:
        """Read a numeric text file; `column` says that it holds one row or one column.

        If a heading names the columns, `pick` gets the names, in lower case and with only letters
        and digits, and returns the positions of those wanted, or none if it knows no name.
        """
        return io.numbers.read_input(self.files, path, column=column, pick=pick)

    def map_voxels(
        self,
        kernel: Kernel,
        inputs: Image | Sequence[Image],
        outputs: Mapping[str, Path | Output | None],
        *,
        mask: StrPath | None = None,
        fill: float = 0.0,
        watch: Mapping[str, Callable[[int, np.ndarray], None]] | None = None,
    ) -> dict[str, int]:
        """Run a kernel on every voxel and write the results that `outputs` has a path for.

        The outputs lie on the grid of the first input and hold `fill` outside the mask. Returns,
        for each boolean result that is not named in `outputs`, the number of voxels where it held.

        A function in `watch` gets the result of that name, written or not, from any thread: the
        position in storage of a run of voxels, and their values (count, voxels).
        """
        parts = self.machine, self.files
        return compute.engine.map_voxels(*parts, kernel, inputs, outputs, mask, fill, watch or {})

    def scan_voxels(self, kernel: Kernel, inputs: Image | Sequence[Image]) -> Iterator[Slab]:
        """Run a kernel on every voxel and yield its results a slab at a time."""
        return compute.engine.scan_voxels(self.machine, self.files, kernel, inputs)

    def call(self, kernel: Kernel, *arrays: np.ndarray) -> dict[str, np.ndarray]:
        """Run a kernel once on whole arrays, for work that is not voxel by voxel.

        Each new set of shapes is compiled and cached, so pad the arrays to a few fixed ones.
        """
        return compute.arrays.prepare(self.machine, kernel, arrays, narrow=False)(*arrays)

    def prepare(self, kernel: Kernel, *arrays: np.ndarray) -> Callable[..., dict[str, np.ndarray]]:
        """As `call`, but returns a function that any thread can call with arrays like these.

        The constants go to the device once. Integers of up to 32 bits keep their types.
        """
        return compute.arrays.prepare(self.machine, kernel, arrays, narrow=True)

    def resident(self, kernel: Kernel) -> Callable[..., dict[str, Any]]:
        """As `prepare`, for methods that iterate: the results stay on the device.

        The function takes arrays and numbers, and the results of `upload` and of such functions.
        It is compiled and cached for each new set of shapes. `np.asarray` fetches a result.
        """
        return compute.resident.resident(self.machine, kernel)

    def upload(self, array: np.ndarray, *, float64: bool = False) -> Any:
        """A copy on the device, for an array that many calls of a `resident` kernel use."""
        return compute.resident.upload(self.machine, array, float64)

    def write_tractogram(
        self, tractogram: Tractogram, path: StrPath, template: Image | None = None
    ) -> None:
        """A format that records a grid gets that of `template`, else the tractogram's own, else
        that of an image which the run has opened."""
        io.tractogram_output.write_tractogram(self.files, tractogram, Path(path), template)

    def create_tractogram(
        self, path: StrPath, entries: Mapping[str, str] | None = None, template: Image | None = None
    ) -> AbstractContextManager[TractogramWriter]:
        """As `write_tractogram`, but yields a writer to `append` streamlines to as they come."""
        arguments = Path(path), entries or {}, template
        return io.tractogram_output.create_tractogram(self.files, *arguments)

    def write_subsets(
        self,
        tractogram: Tractogram,
        subsets: Sequence[tuple[Sequence[str], np.ndarray]],
        template: Image | None = None,
    ) -> None:
        """Write each subset, given by rising streamline indices, to all of its paths.

        The time grows with the bytes written, and one file per thread is open at once.
        """
        io.tractogram_output.write_subsets(self.files, tractogram, subsets, template)

    def write_image(
        self, image: Image, output: Path | Output, *, scale: np.ndarray | None = None
    ) -> Header | None:
        """Write an image as it is, and return the header that the file declares.

        An `Output` can change its strides, type and entries. `scale` (X, Y, Z), indexed as the
        image is, multiplies each voxel's values on the way.
        """
        return io.image_output.copy_image(self.files, image, output, scale)

    def create_image(
        self, output: Path | Output, header: Header
    ) -> AbstractContextManager[ImageWriter]:
        """Yield a writer for an image on any grid and of any type, to be filled a box at a time.

        The file gets the type, scaling, strides and entries of `header`, but for what an `Output`
        changes, and for tables that do not have a row for each volume.
        """
        return io.image_output.create_image(self.files, io.image_output.as_output(output), header)

    def reserve_folder(self, path: StrPath) -> None:
        """Allow outputs in a folder that may not exist yet, as a `FolderOut` does."""
        self.transaction.reserve_folder(self.locate(path))

    def share(self, path: StrPath, check: Callable[[str, str], None]) -> None:
        """Claim an output that other runs may write too, such as the index of a folder.

        Write it as usual. It never replaces a file: if there is one when the command ends,
        `check(ours, theirs)` gets both paths, and must raise `MrplugError` unless they agree.
        """
        self.transaction.share(self.locate(path), check)

    def checkpoint(self, output: StrPath, identity: object) -> Checkpoint:
        """A place beside `output` for state that survives a kill. Open the inputs first.

        A later run gets that state if those inputs are unchanged and `identity`, which holds all
        else that the results depend on, has the same `repr`.
        """
        facts = repr((__version__, self.words[0], sorted(self.inputs.items()), identity))
        self._checkpoints.append(io.checkpoint.Checkpoint(self.locate(output), facts))
        return self._checkpoints[-1]

    def reserve(self, path: StrPath) -> str:
        """Claim an output, and return the temporary name under which to write it."""
        return self.transaction.reserve(self.locate(path))

    @contextmanager
    def create(self, path: StrPath) -> Iterator[BinaryIO]:
        """Open an output for writing. It gets its name when the command has succeeded."""
        with blame(path), open(self.files.staged(path), "wb") as file:
            yield file

    def run(self, *words: StrPath | float) -> Result:
        """Run another command, of any plugin. Its outputs are committed when it ends."""
        if self._runner is None:
            raise MrplugError("this context runs no commands; get one from library_context()")
        return self._runner(words, self)

    def locate(self, path: StrPath) -> str:
        """`path` as seen from the run's folder, which on a cluster is not the process's."""
        return self.files.locate(path)

    # What the host uses

    def note_input(self, path: StrPath) -> None:
        self.files.note_input(path)

    def with_history(self, entries: Mapping[str, str]) -> dict[str, str]:
        return self.files.with_history(entries)

    def reserve_image(self, path: Path) -> Path:
        if str(path) == "-":
            unpiped = not self._capture and (not sys.stdout or sys.stdout.isatty())
            return Path(self.pipes.create(to_terminal=unpiped))
        self.files.reserve_image(path)
        return path

    def check_environment(self) -> None:
        # A stranger's broken plugin says nothing about these results, so it is never fatal.
        for problem in () if self.parent else installed().problems:
            self.messages.say(problem, "WARNING")
        known = self.parent.settings.problems if self.parent else ()
        for problem in self.settings.problems[len(known) :]:
            self.warn(problem)
        if self.device in ("gpu", "tpu"):
            compute.devices.find_devices(self.machine)

    def check_stop(self) -> None:
        self.workers.check_stop()

    def commit(self) -> Result:
        self.check_stop()
        with self.transaction.commit() as written:
            piped = self.pipes.send(self.print)
        self._committed = True
        return Result((*written, *piped), tuple(self.warnings), "".join(self.stdout))

    def __enter__(self) -> Context:
        self._outer = current_run.get()
        current_run.set(self)
        return self

    def __exit__(self, *exception: Any) -> None:
        current_run.set(self._outer)
        try:
            self.workers.close()
        finally:
            self.files.close()
            while self._checkpoints:
                self._checkpoints.pop().close(self._committed)


def _threads(
    options: StandardOptions,
    inherited: Configuration,
    settings: Configuration,
    theirs: Workers | None,
) -> tuple[int, Workers | None]:
    """How many threads a run gets, and the parent's workers if it shares those."""
    key = "NumberOfThreads"
    count = options.nthreads
    unchanged = count is None and inherited.entries.get(key) == settings.entries.get(key)
    if count is None:
        count = int(settings.number(key, available_cores()))
    if theirs and (unchanged or count >= theirs.count):
        return theirs.count, theirs
    return min(max(count, 1), 4 * available_cores()), None
