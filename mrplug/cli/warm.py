"""The warm process: it imports everything, runs nothing, and forks a worker for each call.

It has a session of its own, so that it is still there to remove the folder after a `kill -9` of the
whole job. It learns of the end of `exec`, however that comes, from a socket that closes.
"""

import gc
import os
import shutil
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mrplug.cli import client, preload, worker
from mrplug.cli.listener import Listener, Waiter

WATCH_SECONDS = 0.1


@contextmanager
def warm_process(folder: str) -> Iterator[None]:
    ours, lifeline = socket.socketpair()
    # Calls can queue here from now on, while the imports are still going on.
    with lifeline, Listener(os.path.join(folder, client.WARM_SOCKET)) as listener:
        pid = os.fork() if _can_fork() else None
        if pid == 0:
            _live(listener, lifeline, folder)
    try:
        yield
    finally:
        if pid:
            # It may be in the middle of a long import. Its workers end with their own callers.
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        ours.close()


def _live(listener: Listener, lifeline: socket.socket, folder: str) -> None:
    try:
        with suppress(Exception):
            _detach(keep=(listener.fileno(), lifeline.fileno()))
            _serve(listener, lifeline)
        listener.close()  # from here on, calls run cold
        lifeline.recv(1)
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        os._exit(0)


def _detach(keep: tuple[int, ...]) -> None:
    """Let go of the caller's terminal and pipes, whose readers would otherwise wait for it."""
    os.setsid()
    for kind in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(kind, signal.SIG_DFL)
    for number in set(map(int, os.listdir("/proc/self/fd"))).difference(keep):
        with suppress(OSError):
            os.close(number)
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(number)


def _serve(listener: Listener, lifeline: socket.socket) -> None:
    """Returns when `exec` has ended, or when a plugin has made forking unsafe."""
    waiter = Waiter()
    calls: dict[int, socket.socket] = {}
    stopped: set[int] = set()
    preload.essentials()
    steps, idle = preload.extras(), False
    while _can_fork():
        # Otherwise a worker's first collection would touch, and so copy, every page.
        gc.freeze()
        ready = waiter.readable([listener, lifeline], wait=idle and (not calls or WATCH_SECONDS))
        _reap(calls)
        stopped = _mirror_stops(calls, stopped)
        if lifeline in ready:
            return
        if not ready:
            idle = not next(steps, False)
        elif link := listener.admit():
            if (pid := os.fork()) == 0:
                try:
                    waiter.close()
                    listener.close()
                    for held in (lifeline, *calls.values()):
                        held.close()
                    worker.serve(link)
                finally:
                    os._exit(1)
            calls[pid] = link


def _reap(calls: dict[int, socket.socket]) -> None:
    """Tell callers how their workers ended. One that crashed or was killed could not."""
    for pid in list(calls):
        found, status = os.waitpid(pid, os.WNOHANG)
        if found:
            with calls.pop(pid) as link, suppress(OSError):
                client.send(link, "ended", os.waitstatus_to_exitcode(status))


def _mirror_stops(calls: dict[int, socket.socket], stopped: set[int]) -> set[int]:
    """Stop the workers whose callers are stopped, since a caller cannot pass SIGSTOP on."""
    now = set()
    for pid, link in calls.items():
        with suppress(OSError), open(f"/proc/{client.peer(link)}/stat", "rb") as file:
            if file.read().rpartition(b")")[2].split()[0] == b"T":
                now.add(pid)
    for pid in (now ^ stopped) & calls.keys():
        os.kill(pid, signal.SIGSTOP if pid in now else signal.SIGCONT)
    return now


def _can_fork() -> bool:
    """Only with one thread: JAX, once it has started a device, would hang in the child."""
    with suppress(OSError):
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False
