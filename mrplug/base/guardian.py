"""Programs that end with the run that started them, even if that is killed with `kill -9`."""

import os
import signal
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

# A shell reads a process group from a pipe, and kills it if the pipe closes without a second line.
GUARD = 'read group && { read finished || kill -s KILL -- "-$group"; }'


def run_guarded(words: Sequence[str], check_stop: Callable[[], None], **options: Any) -> int:
    """The exit status of a program that runs in a session of its own, with no standard input."""
    with _guard() as watch:
        process = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, start_new_session=True, **options
        )
        watch(process.pid)
        try:
            while not _ends_within(process, 0.1):
                check_stop()
        except BaseException:
            for number in (signal.SIGTERM, signal.SIGKILL):
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, number)
                _ends_within(process, 2)
            raise
    return process.returncode


@contextmanager
def _guard() -> Iterator[Callable[[object], None]]:
    silent: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        ["/bin/sh", "-c", GUARD], 0, stdin=subprocess.PIPE, start_new_session=True, **silent
    ) as shell:

        def tell(line: object) -> None:
            with suppress(OSError):
                shell.stdin.write(f"{line}\n".encode())  # type: ignore[union-attr]

        yield tell
        tell("finished")


def _ends_within(process: subprocess.Popen, seconds: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None
