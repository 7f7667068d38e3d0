"""A Unix socket that admits only its owner, and waiting on it."""

import select
import signal
import socket
from collections.abc import Iterable
from contextlib import suppress

from mrplug.cli import client


class Listener(socket.socket):
    def __init__(self, path: str) -> None:
        super().__init__(socket.AF_UNIX)
        self.bind(path)
        self.listen(socket.SOMAXCONN)

    def admit(self) -> socket.socket | None:
        with suppress(OSError):
            link = self.accept()[0]
            if client.is_own(link):
                return link
            link.close()
        return None


class Waiter:
    """Waits for input, and also wakes when a child of this process ends."""

    def __init__(self) -> None:
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        signal.signal(signal.SIGCHLD, lambda number, frame: None)
        signal.set_wakeup_fd(self._waker.fileno(), warn_on_full_buffer=False)

    def readable(self, links: Iterable[socket.socket], wait: bool | float) -> list[socket.socket]:
        """`wait` says whether to wait, or for how many seconds at most."""
        by_number = {link.fileno(): link for link in (*links, self._woken)}
        poll = select.poll()
        for number in by_number:
            poll.register(number, select.POLLIN)
        found = [
            by_number[number] for number, _ in poll.poll(None if wait is True else wait * 1000)
        ]
        if self._woken in found:
            self._woken.recv(4096)
            found.remove(self._woken)
        return found

    def close(self) -> None:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        self._woken.close()
        self._waker.close()
