"""The `mrplug` program: the one place that owns the process, its signals and its exit status."""

import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from types import FrameType
from typing import NoReturn

from mrplug import host
from mrplug.base.errors import Interrupted, blame, describe
from mrplug.base.messages import Level, report
from mrplug.base.version import __version__

COMPLETION_OPTIONS = ("--install-completion", "--show-completion")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def main() -> NoReturn:
    _tune_process()
    stop = threading.Event()
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        # Only the first signal raises, so that a second cannot cut the clean-up short.
        received.append(number)
        if not stop.is_set():
            stop.set()
            raise Interrupted

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)
    status = _guarded(sys.argv[1:], stop)
    stop.set()
    if received and status:
        # Dying of the signal tells a calling shell to stop its loop too.
        signal.signal(received[0], signal.SIG_DFL)
        signal.raise_signal(received[0])
    # Everything is closed by now, and unloading JAX would take a quarter of a second.
    os._exit(status)


def _tune_process() -> None:
    """Settings for the whole process, which the library leaves alone in other programs."""
    # A run's own threads each take a block, so the libraries under them get one thread each.
    for name in ("OPENBLAS", "MKL", "OMP"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    os.environ.update(VECLIB_MAXIMUM_THREADS="1", PJRT_NPROC="1", MRPLUG_OWNS_PROCESS="1")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # Collections while importing JAX find nothing and cost a fifth of the import.
    gc.set_threshold(200_000)
    # A thread that inflates a file must not wait long for the one that imports.
    sys.setswitchinterval(0.0005)


def _keep_freed_memory() -> None:
    """Have glibc reuse the buffers of finished blocks, instead of faulting in new pages."""
    import ctypes

    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 64 << 20)


def _guarded(words: Sequence[str], stop: threading.Event) -> int:
    name, debug = "mrplug", False
    try:
        registry = host.registry.installed()
        first = words[0] if words else "-help"
        if "_MRPLUG_COMPLETE" in os.environ or first in COMPLETION_OPTIONS:
            return _complete()
        if first not in registry.commands:
            _show(_about(first))
            return 0
        name = first
        invocation = host.invocation.parse(words)
        if isinstance(invocation, str):
            _show(invocation)
            return 0
        debug = invocation.standard.level(None) is Level.DEBUG
        if invocation.standard.device == "cpu":
            os.environ["JAX_PLATFORMS"] = "cpu"
        _keep_freed_memory()
        invocation.execute(invocation.context(stop=stop))
        return 0
    except BaseException as error:
        if debug:
            traceback.print_exception(error)
        report(name, "ERROR", describe(Interrupted() if stop.is_set() else error))
        return 1
    finally:
        with suppress(OSError, AttributeError):
            sys.stdout.flush()


def _about(word: str) -> str:
    """The answer to a first word that is no command."""
    registry = host.registry.installed()
    for problem in registry.problems:
        report("mrplug", "WARNING", problem)
    option = word.lstrip("-")
    if option and option != word and "version".startswith(option):
        return f"mrplug {__version__}"
    if not (option and option != word and "help".startswith(option)):
        registry.command(word)
    return host.help.overview(registry.commands.values())


def _show(text: str) -> None:
    with blame("standard output"):
        print(text, flush=True)


def _complete() -> int:
    try:
        host.front.application(host.registry.installed().commands.values())(prog_name="mrplug")
    except SystemExit as done:
        return int(bool(done.code))
    return 0
