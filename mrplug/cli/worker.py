"""One warm call: a fork of the warm process takes on all that the caller has, and runs it.

Whatever it cannot take on, it refuses by ending before it says "ready". The caller then runs cold.
"""

import fcntl
import os
import resource
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from mrplug.cli import client, program

# Variables that are read when Python starts or a library is imported, which is over by now.
READ_AT_START = (
    *(b"PYTHON", b"LD_", b"MALLOC_", b"GLIBC_", b"NPY_", b"NUMPY_", b"SCIPY_", b"OPENBLAS_CORE"),
    *(b"JAX_", b"XLA_", b"PJRT_", b"TF_", b"TPU_", b"NIBABEL_", b"NIPY_"),
)
RIGHTS = ("Uid", "Gid", "Groups", "CapEff", "CapBnd", "NoNewPrivs", "Seccomp")
LIMITS = {getattr(resource, name) for name in dir(resource) if name.startswith("RLIMIT_")}
MAX_DESCRIPTORS = 253  # in one message


def serve(link: socket.socket) -> None:
    caller = client.peer(link)
    descriptors = socket.recv_fds(link, 1, MAX_DESCRIPTORS)[1]
    installation, arguments, environment, streams, umask, signals = client.receive(link)
    theirs = installation, _read_at_start(environment), _confinement(str(caller))
    ours = client.installation(), _read_at_start(client.ENVIRONMENT), _confinement("self")
    if not caller or theirs != ours:
        return
    # Out of the way of the numbers that the caller's streams are to have here.
    above = max([2, *streams]) + 1
    own, lifeline, folder, *copies = (_moved(n, above) for n in (link.detach(), *descriptors))
    link = socket.socket(fileno=own)
    os.setpgid(0, 0)
    os.fchdir(folder)
    os.close(folder)
    os.umask(umask)
    _take_streams(streams, copies)
    _take_environment(environment)
    _take_share_of_machine(caller)
    _take_signals(*signals)
    _die_with(lifeline)  # a caller that is gone already fails to answer below
    sys.argv[1:] = map(os.fsdecode, arguments)
    client.send(link, "ready", os.getpid())
    if client.receive(link):
        outcome = program.run(client.Call(sys.argv[1:]))
        # Readers of these, and the caller, need not wait until the memory is given back.
        for number in streams:
            with suppress(OSError):
                os.close(number)
        client.send(link, "hand over" if isinstance(outcome, str) else "ended", outcome)


def _read_at_start(environment: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
    return {name: text for name, text in environment.items() if name.startswith(READ_AT_START)}


def _confinement(pid: str) -> list[object]:
    """Groups, containers and control groups, which a call must not escape by running here."""
    process = Path("/proc", pid)
    status = (process / "status").read_bytes().decode("latin-1").splitlines()
    found: list[object] = [line for line in status if line.startswith(RIGHTS)]
    found += [os.readlink(space) for space in sorted((process / "ns").iterdir())]
    with suppress(FileNotFoundError):
        found.append((process / "cgroup").read_bytes())
    return [*found, os.readlink(process / "root")]


def _moved(descriptor: int, lowest: int) -> int:
    copy = fcntl.fcntl(descriptor, fcntl.F_DUPFD_CLOEXEC, lowest)
    os.close(descriptor)
    return copy


def _take_streams(numbers: Sequence[int], copies: Sequence[int]) -> None:
    """All of them, not just three: `<(...)` gives a command a name such as /dev/fd/63."""
    encoding = sys.stderr.encoding if sys.stderr else None
    os.closerange(0, 3)
    for number, copy in zip(numbers, copies, strict=True):
        if os.path.lexists(f"/proc/self/fd/{number}"):
            raise FileExistsError(number)  # a library holds that number
        os.dup2(copy, number)
        os.close(copy)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = None
        if number in numbers:
            by_line = number == 2 or (number == 1 and os.environ.get("PYTHONUNBUFFERED"))
            manner = "w" if number else "r", 1 if by_line else -1, encoding, "backslashreplace"
            stream = open(number, *manner, newline="\n", closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)


def _take_environment(environment: Mapping[bytes, bytes]) -> None:
    os.environb.clear()
    os.environb.update(environment)
    client.ENVIRONMENT.clear()
    client.ENVIRONMENT.update(environment)
    # What libraries have worked out from the old one, or would share between calls.
    time.tzset()
    tempfile.tempdir = None
    if random := sys.modules.get("numpy.random"):
        random.seed()


def _take_share_of_machine(caller: int) -> None:
    """What `ulimit`, `nice` and `taskset` have set."""
    for limit in LIMITS:
        if (wanted := resource.prlimit(caller, limit)) != resource.getrlimit(limit):
            resource.setrlimit(limit, wanted)
    os.setpriority(os.PRIO_PROCESS, 0, os.getpriority(os.PRIO_PROCESS, caller))
    os.sched_setaffinity(0, os.sched_getaffinity(caller))


def _take_signals(ignored: Sequence[int], blocked: set[int]) -> None:
    for number in set(range(1, 32)) - {signal.SIGKILL, signal.SIGSTOP}:
        if number in ignored or signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, signal.SIG_IGN if number in ignored else signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _die_with(lifeline: int) -> None:
    """Have the kernel kill this process, even a stopped one, when the caller's pipe closes."""
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
