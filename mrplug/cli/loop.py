"""The command lines of `for_each`, and running them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

from mrplug.base.errors import MrplugError
from mrplug.base.guardian import run_guarded
from mrplug.base.messages import Level
from mrplug.cli import client, supervisor
from mrplug.cli.program import Ended
from mrplug.host.context import Context

PLACEHOLDER = re.compile("(IN|NAME|PRE|UNI)")
OPERATOR = re.compile(r"[;|&(){}]|&&|\|\||\|&|&?\d?>>?(&\d)?|<")
WILDCARD = re.compile(r"([*?]|\[[\w!^-]+\])")


class Finished(NamedTuple):
    status: int
    stdout: str
    stderr: str


def command_lines(
    ctx: Context, inputs: Sequence[str], words: Sequence[str], exclude: Sequence[str]
) -> list[tuple[str, str]]:
    """Each input that is not excluded, with its line for a shell."""
    kept = list(inputs)
    for text in exclude:
        dropped = [text] if text in inputs else [item for item in inputs if _finds(text, item)]
        if not dropped:
            ctx.warn(f"-exclude {text}: it matches no input")
        kept = [item for item in kept if item not in dropped]
    if not kept:
        raise MrplugError("-exclude leaves no input")
    if len(words) == 1:  # the whole command line in quotes
        with suppress(ValueError):
            words = shlex.split(words[0])
    start = _shared_length(kept)
    end = _shared_length([item[start:][::-1] for item in kept])
    lines = []
    for item in kept:
        name = os.path.basename(item.rstrip("/"))
        stem = os.path.splitext(name.removesuffix(".gz"))[0]
        values = {"IN": item, "NAME": name, "PRE": stem, "UNI": item[start : len(item) - end]}
        lines.append((item, " ".join(_for_shell(words, values))))
    return lines


def _shared_length(texts: Sequence[str]) -> int:
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*texts))))


def _finds(pattern: str, item: str) -> bool:
    try:
        return bool(re.search(pattern, item))
    except re.error as error:
        raise MrplugError(f"-exclude {pattern}: no input, and no regular expression") from error


def _for_shell(words: Sequence[str], values: dict[str, str]) -> Iterator[str]:
    """Operators, wildcards and `$(...)` of the user's own are left to the shell, and no more."""
    depth = 0  # of the brackets of a substitution that spans several words
    for before, word in pairwise(["", *words]):
        if OPERATOR.fullmatch(word):
            yield word
        elif before == "-c" and not word.startswith(("$(", "`")) and " " in word:  # a script
            yield _quoted(word, values)
        elif "$(" in word or "`" in word or (depth and ")" in word):
            depth = max(depth + word.count("(") - word.count(")"), 0)
            yield PLACEHOLDER.sub(lambda found: shlex.quote(values[found[0]]), word)
        else:
            yield _quoted(word, values)


def _quoted(word: str, values: dict[str, str]) -> str:
    parts = WILDCARD.split(word) if " " not in word else [word]
    filled = [PLACEHOLDER.sub(lambda found: values[found[0]], part) for part in parts]
    quoted = (part if k % 2 or not part else shlex.quote(part) for k, part in enumerate(filled))
    return "".join(quoted) or "''"


def run_all(ctx: Context, lines: Sequence[tuple[str, str]]) -> None:
    if client.FOLDER not in os.environ:
        _again_under_exec(ctx)
        return
    failures: list[tuple[str, Finished]] = []
    lanes = ThreadPoolExecutor(max(ctx.options.nthreads or 1, 1))
    try:
        with ctx.progress(f"{len(lines)} inputs", len(lines)) as advance:
            for (item, line), done in zip(lines, lanes.map(lambda one: _run(ctx, one[1]), lines)):
                ctx.info(line)
                if done.status:
                    failures.append((item, done))
                else:
                    _pass_on(ctx, item, done)
                advance(1)
    finally:
        lanes.shutdown(cancel_futures=True)
    for item, done in failures:
        ctx.emit("for_each", "WARNING", f'"{item}" failed with exit status {done.status}:')
        for said in (done.stdout + done.stderr).splitlines():
            ctx.emit("for_each", "", f"    {said}")
    if failures:
        raise MrplugError(f"{len(failures)} of {len(lines)} commands failed")


def _again_under_exec(ctx: Context) -> None:
    """So that the commands find the shims and a warm process."""
    program = [sys.executable, "-P", "-m", "mrplug"]
    if not ctx.parent and os.environ.get("MRPLUG_OWNS_PROCESS") == "1":
        silent = replace(ctx.messages, level=Level.QUIET)
        raise Ended(supervisor.supervise(silent, [*program, *ctx.words]))
    done = subprocess.run([*program, *ctx.words], cwd=ctx.folder or None, capture_output=True)
    ctx.print(os.fsdecode(done.stdout), end="")
    if done.returncode:
        raise MrplugError(" / ".join(os.fsdecode(done.stderr).splitlines()))


def _run(ctx: Context, line: str) -> Finished:
    shell = shutil.which("bash") or "/bin/sh"
    # Not this process's own variables, which hold other libraries to one thread.
    options = {"cwd": ctx.folder or None, "env": client.ENVIRONMENT}
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        status = run_guarded([shell, "-c", line], ctx.check_stop, stdout=out, stderr=err, **options)
        out.seek(0), err.seek(0)
        return Finished(status, os.fsdecode(out.read()), os.fsdecode(err.read()))


def _pass_on(ctx: Context, item: str, done: Finished) -> None:
    ctx.print(done.stdout, end="")
    for said in done.stderr.splitlines():
        if "[WARNING]" in said:
            ctx.say(f"{item}: {said}")
        else:
            ctx.info(said)
