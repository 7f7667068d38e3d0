"""Messages and progress on standard error, and results on standard output."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

from mrplug.base.errors import MrplugError, blame

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class Level(IntEnum):
    """How much is printed, numbered as in MRTRIX_LOGLEVEL."""

    QUIET = 0
    NORMAL = 1
    INFO = 2
    DEBUG = 3


class Reporter(Protocol):
    """A way to tell the user something. A command's `Context` is one."""

    def warn(self, text: str) -> None: ...

    def info(self, text: str) -> None: ...


def default_level() -> Level:
    if os.environ.get("MRTRIX_QUIET"):
        return Level.QUIET
    try:
        return Level(min(max(int(os.environ.get("MRTRIX_LOGLEVEL", "")), 0), 3))
    except ValueError:
        return Level.NORMAL


def printable(text: str) -> str:
    """Escape what could end a line or steer a terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def report(command: str, tag: str, text: str) -> None:
    _write(f"{command}: [{tag}] {text}" if tag else f"{command}: {text}")


@dataclass
class Messages:
    """What one run of `command` says. When `strict`, a warning is an error."""

    command: str
    level: Level
    strict: bool
    emit: Callable[[str, str, str], None] = report
    shows_progress: bool = True
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text in self.warnings and not self.strict:
            return
        self.warnings.append(text)
        if self.strict:
            raise MrplugError(f"{text} (a warning, fatal under -failonwarn)")
        self.say(text, "WARNING")

    def say(self, text: str, tag: str = "") -> None:
        if self.level >= Level.NORMAL:
            self.emit(self.command, tag, text)

    def info(self, text: str) -> None:
        if self.level >= Level.INFO:
            self.emit(self.command, "INFO", text)

    def bar(self, label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        shown = self.shows_progress and self.level > Level.QUIET
        return _progress_bar(f"{self.command}: {label}", total, shown)


def print_result(text: str) -> None:
    if not sys.stdout:
        raise MrplugError("standard output is closed")
    with blame("standard output"):
        sys.stdout.flush()
        sys.stdout.buffer.write(_encoded(text))
        sys.stdout.buffer.flush()


def _encoded(text: str) -> bytes:
    try:
        return os.fsencode(text)
    except UnicodeEncodeError:  # a header's text, in an ASCII locale
        return text.encode("utf-8", "surrogateescape")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        _write("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())


def _write(line: str) -> None:
    # A reader of the messages that has gone away is no reason to lose the results.
    with suppress(OSError, AttributeError):
        sys.stderr.write(printable(line) + "\n")
        sys.stderr.flush()


@contextmanager
def _progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    if not (shown and sys.stderr and sys.stderr.isatty()):
        yield lambda done: None
        return
    # Only a terminal needs rich, which is slow to import.
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        redirect_stdout=False,
    ) as display:
        task = display.add_task(printable(label), total=total)
        yield lambda done: display.advance(task, done)
