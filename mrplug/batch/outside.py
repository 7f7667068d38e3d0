"""A step that is another program. Its outputs join the step's transaction like any others."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import IO

from mrplug.base.errors import MrplugError, blame
from mrplug.base.guardian import run_guarded
from mrplug.batch.plan import BatchStep, Job
from mrplug.host.context import Context
from mrplug.io.transaction import real_path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MRTRIX_NTHREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS")
TAIL_BYTES, TAIL_LINES = 2000, 5


def check_programs(jobs: Iterable[Job]) -> None:
    names = set()
    for job in jobs:
        names |= {step.words[0] for step in job.steps if step.program}
        names |= {line.words[0].text for line in job.shares.values() if line.outside}
    for name in sorted(names):
        if not shutil.which(name):
            raise MrplugError(f"{name}: no such program, or it may not be run; check PATH")


def run_program(ctx: Context, step: BatchStep, claim: Callable[[list[str]], None]) -> None:
    for name in step.inputs:
        with blame(name):
            os.stat(ctx.locate(name))
    words = []
    for word in step.program:
        # A file that the author forgot to mark must not let a stale result stand either.
        if word.mark in ("in", "reads") or (
            not word.mark and os.path.isfile(ctx.locate(word.text))
        ):
            ctx.note_input(word.text)
        name = ctx.files.staged(word.text) if word.mark in ("out", "writes") else word.text
        words += [word.lead + name] * (word.mark not in ("reads", "writes"))
    # The program is not told of these, so it may write them under their final names.
    direct = [real_path(ctx.locate(word.text)) for word in step.program if word.mark == "writes"]
    claim(direct)
    try:
        _remove(direct)
        _call(ctx, words)
        for path in filter(os.path.lexists, direct):
            with blame(path):
                os.replace(path, ctx.files.staged(path))
    finally:
        _remove(direct)
        claim([])
    for word in step.program:
        if word.mark in ("out", "writes") and not _is_written(
            ctx.files.staged(word.text), word.mark
        ):
            raise MrplugError(f"{word.text}: {step.words[0]} ended without writing this output")
    ctx.commit()


def _remove(paths: list[str]) -> None:
    for path in paths:
        with blame(path), suppress(FileNotFoundError):
            os.unlink(path)


def _is_written(staged: str, mark: str) -> bool:
    """Many programs take the start of their outputs' names."""
    folder, base = os.path.split(staged)
    found = [name for name in os.listdir(folder) if name.startswith(base)]
    if folders := [name for name in found if os.path.isdir(os.path.join(folder, name))]:
        raise MrplugError(f"{folders[0]}: a step's outputs must be files; mark those with writes:")
    return base in found or (mark == "out" and bool(found))


def _call(ctx: Context, words: list[str]) -> None:
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(ctx.threads))
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as said:
        options = {"stdout": printed, "stderr": said, "cwd": ctx.folder or None}
        with blame(words[0]):
            status = run_guarded(words, ctx.check_stop, env=environment, **options)
        if status:
            end = f"exit status {status}" if status > 0 else f"signal {-status}"
            last = " / ".join(_tail(said) or _tail(printed))
            raise MrplugError(f"{words[0]} ended with {end}{': ' * bool(last)}{last}")
        for line in _tail(said):
            ctx.info(line)
        printed.seek(0)
        if text := os.fsdecode(printed.read()):
            ctx.print(text.removesuffix("\n"))


def _tail(file: IO[bytes]) -> list[str]:
    file.seek(max(file.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
    lines = [line.strip() for line in os.fsdecode(file.read()).splitlines()]
    return list(filter(None, lines))[-TAIL_LINES:]
