"""Messages and progress, on standard error."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum

from mrplug.options import StandardOptions

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class Level(IntEnum):
    """How much is printed, numbered as in MRTRIX_LOGLEVEL."""

    QUIET = 0
    NORMAL = 1
    INFO = 2
    DEBUG = 3


def chosen_level(options: StandardOptions, inherited: Level | None) -> Level:
    if options.quiet:
        return Level.QUIET
    if options.debug or options.info:
        return Level.DEBUG if options.debug else Level.INFO
    if inherited is not None:
        return inherited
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
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    if not (shown and sys.stderr and sys.stderr.isatty()):
        yield lambda done: None
        return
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
