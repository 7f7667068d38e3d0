"""Running one command line: the one place that owns the process's signals and exit status."""

import io
import os
import signal
import sys
import threading
import traceback
import warnings
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any

from mrplug import cli, host
from mrplug.base.errors import Interrupted, MrplugWarning, UnsupportedError, blame, describe
from mrplug.base.messages import Level, Messages, report
from mrplug.base.version import __version__
from mrplug.cli.client import Call

COMPLETION_OPTIONS = ("--install-completion", "--show-completion")
# Schedulers end a job with the last four.
ENDING_SIGNALS = ("SIGINT", "SIGHUP", "SIGALRM", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU")
M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3


class Ended(BaseException):
    """Raised by `exec`, to end as its command did. A negative status is a signal."""

    def __init__(self, status: int) -> None:
        self.status = status


def run(call: Call) -> int | str:
    """The exit status, negative for a signal; or the program that is to take the call over."""
    _tune_process()
    warnings.showwarning = lambda *warning, **more: None  # until there is a run to show them in
    stop = threading.Event()
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        # Only the first signal raises, so that a second cannot cut the clean-up short.
        received.append(number)
        if not stop.is_set():
            stop.set()
            raise Interrupted

    for number in (getattr(signal, name) for name in ENDING_SIGNALS):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)
    outcome = _guarded(call, stop)
    stop.set()
    # Dying of the signal tells a calling shell to stop its loop too.
    return -received[0] if received else outcome


def _tune_process() -> None:
    """Settings for the whole process, which the library leaves alone in other programs."""
    # A run's own threads each take a block, so the libraries under them get one thread each.
    for name in ("OPENBLAS", "MKL", "OMP"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    os.environ.update(VECLIB_MAXIMUM_THREADS="1", MRPLUG_OWNS_PROCESS="1")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # A thread that inflates a file must not wait long for the one that imports.
    sys.setswitchinterval(0.0005)
    # File names pass through these, and may be any bytes.
    for stream in (sys.stdin, sys.stdout):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="surrogateescape")


def _keep_freed_memory() -> None:
    """Have glibc reuse the buffers of finished blocks, instead of faulting in new pages."""
    import ctypes

    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 64 << 20)
        # Or it would unmap a thread's heap whenever that is empty, under the interpreter's lock.
        mallopt(M_TOP_PAD, 64 << 20)


def _keep_to_cpu() -> None:
    os.environ["JAX_PLATFORMS"] = "cpu"
    if jax := sys.modules.get("jax"):  # in a warm process, it has read its variables already
        jax.config.update("jax_platforms", "cpu")


def _guarded(call: Call, stop: threading.Event) -> int | str:
    name, debug, words = "mrplug", False, call.words or ["-help"]
    try:
        registry = host.registry.installed()
        if "_MRPLUG_COMPLETE" in os.environ or words[0] in COMPLETION_OPTIONS:
            return _complete()
        if words[0] == "help" and "help" not in registry.commands:
            words = [*words[1:], "-help"]
        if not registry.has(words[0]) and call.shim is None:
            _show(_about(words[0]))
            return 0
        name = words[0]
        try:
            if call.shim is not None and "".join(words[1:]).startswith("__print_"):
                raise UnsupportedError(f"mrplug lacks {words[1]}")
            invocation = host.invocation.parse(words)
            if call.shim is not None and not isinstance(invocation, str):
                cli.handover.check_files(invocation)
        except UnsupportedError as lack:
            if call.shim is None:
                raise
            return cli.handover.choose_program(call.shim, words, lack)
        if isinstance(invocation, str):
            _show(invocation)
            return 0
        debug = invocation.standard.level(None) is Level.DEBUG
        if invocation.standard.device == "cpu":
            _keep_to_cpu()
        _keep_freed_memory()
        ctx = invocation.context(stop=stop)
        warnings.showwarning = partial(_show_warning, ctx.messages)
        invocation.execute(ctx)
        return 0
    except Ended as ended:
        return ended.status
    except BaseException as error:
        if debug:
            traceback.print_exception(error)
        report(name, "ERROR", describe(Interrupted() if stop.is_set() else error))
        return 1
    finally:
        with suppress(OSError, AttributeError):
            sys.stdout.flush()


def _show_warning(
    messages: Messages, text: Warning | str, kind: type[Warning], *where: Any
) -> None:
    """Python's warnings are for programmers, unless a plugin raised one for its users."""
    if kind is UserWarning or issubclass(kind, MrplugWarning):
        messages.say(str(text), "WARNING")
    elif messages.level is Level.DEBUG:
        messages.say(f"{where[0]}, line {where[1]}: {kind.__name__}: {text}", "DEBUG")


def _about(word: str) -> str:
    """The answer to a first word that is no command."""
    registry = host.registry.installed()
    for problem in registry.problems:
        report("mrplug", "WARNING", problem)
    option = word.lstrip("-")
    if option and option != word and "version".startswith(option):
        return f"mrplug {__version__}"
    if not (option and (option != word or word == "help") and "help".startswith(option)):
        registry.command(word)
    return host.help.overview(registry.listings.values())


def _show(text: str) -> None:
    # A reader such as `head` may leave as soon as it has seen enough.
    with blame("standard output"), suppress(BrokenPipeError):
        print(text, flush=True)


def _complete() -> int:
    try:
        host.front.application(host.registry.installed().commands.values())(prog_name="mrplug")
    except SystemExit as done:
        return int(bool(done.code))
    return 0
