"""The process of `mrplug exec`: it sets the stage, runs the command, and clears up after it."""

import ctypes
import errno
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from types import FrameType

import platformdirs

from mrplug.base.errors import MrplugError
from mrplug.base.messages import Messages
from mrplug.cli import client
from mrplug.cli.listener import Listener
from mrplug.cli.shims import shim_names, write_shim
from mrplug.cli.tally import Tally
from mrplug.cli.warm import warm_process

LONGEST_FOLDER = 90  # a socket's path has room for 104 bytes on some systems
PR_SET_PDEATHSIG = 1


def supervise(messages: Messages, command: Sequence[str]) -> int:
    """The command's exit status, negative for a signal."""
    with ExitStack() as cleanup:
        folder = _private_folder()
        cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        cleanup.enter_context(warm_process(folder))
        for name in (*shim_names(), None):
            program = [sys.executable, "-I", "-S", client.__file__]
            write_shim(os.path.join(folder, name or "mrplug"), program, name)
        tally = Tally(cleanup.enter_context(Listener(os.path.join(folder, client.TALLY_SOCKET))))
        try:
            process = _start(command, folder)
        except OSError as error:
            messages.emit(messages.command, "ERROR", _cannot_start(command[0], error))
            return 127 if error.errno == errno.ENOENT else 126  # as a shell does
        status = tally.follow(process)
    for line in tally.summary():
        messages.say(line)
    return status


def _private_folder() -> str:
    """In the first place that can hold programs and sockets, and can be named in PATH."""
    for place in (tempfile.gettempdir(), "/tmp", "/var/tmp", platformdirs.user_cache_dir()):
        fits = len(os.fsencode(place)) + 21 <= LONGEST_FOLDER and os.pathsep not in place
        with suppress(OSError):
            if fits and not os.statvfs(place).f_flag & getattr(os, "ST_NOEXEC", 0):
                return tempfile.mkdtemp(prefix="mrplug-exec-", dir=place)
    raise MrplugError("found no place for the shims; set TMPDIR to a folder where programs may run")


def _start(command: Sequence[str], folder: str) -> subprocess.Popen[bytes]:
    """Start the command, and pass on to it the signals that this process gets."""
    own = os.fsencode(folder)
    path = own + os.pathsep.encode() + client.ENVIRONMENT.get(b"PATH", os.defpath.encode())
    environment = client.ENVIRONMENT | {b"PATH": path, client.FOLDER.encode(): own}
    numbers = [getattr(signal, name) for name in client.PASSED_ON]
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        prepare = partial(_prepare, os.getpid(), numbers, blocked)
        process = subprocess.Popen(command, env=environment, close_fds=False, preexec_fn=prepare)
    except BaseException:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        raise
    if hasattr(signal, "sigwaitinfo"):
        threading.Thread(target=_relay, args=(process, numbers), daemon=True).start()
    else:
        for number in numbers:
            signal.signal(number, partial(_pass_on, process))
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    return process


def _relay(process: subprocess.Popen[bytes], numbers: list[int]) -> None:
    """A terminal sends Ctrl-C to all of its foreground processes, and `kill` only to this one."""
    while True:
        sent = signal.sigwaitinfo(numbers)
        if sent.si_pid or sent.si_signo not in (signal.SIGINT, signal.SIGQUIT):
            with suppress(OSError):
                if process.returncode is None:
                    os.kill(process.pid, sent.si_signo)


def _prepare(parent: int, numbers: list[int], blocked: set[int | signal.Signals]) -> None:
    """In the command's process. `kill -9` cannot be passed on, so Linux is asked to do that."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)
    for number in numbers:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _pass_on(process: subprocess.Popen[bytes], number: int, frame: FrameType | None) -> None:
    """As `_relay`, for a system that does not name the sender."""
    if number not in (signal.SIGINT, signal.SIGQUIT) or not _in_foreground():
        process.send_signal(number)


def _in_foreground() -> bool:
    with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False


def _cannot_start(program: str, error: OSError) -> str:
    if os.path.isfile(program):
        return f"{program}: {error.strerror}; for a script, try: mrplug exec bash {program}"
    return f"{program}: {'command not found' if error.errno == errno.ENOENT else error.strerror}"
