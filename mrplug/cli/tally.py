"""What ran where under `mrplug exec`, and for how long."""

import os
import socket
import subprocess
import time
from collections import defaultdict
from contextlib import closing, suppress
from typing import NamedTuple

from mrplug.cli.client import COLD, MRTRIX, WARM
from mrplug.cli.listener import Listener, Waiter


class TimedCall(NamedTuple):
    name: str
    where: str
    start: float
    end: float


class Tally:
    """Each call holds a connection for as long as it runs. Its last line there says where."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._open: dict[socket.socket, bytes] = {}
        self._steps: list[TimedCall] = []
        self._start = self._end = time.monotonic()

    def follow(self, process: subprocess.Popen[bytes]) -> int:
        """Count calls until `process` ends, and return its status."""
        with closing(Waiter()) as waiter:
            while True:
                status = process.poll()
                ready = waiter.readable([self._listener, *self._open], wait=status is None)
                if status is not None and not ready:
                    break
                for link in ready:
                    self._read(link)
        for link in list(self._open):
            self._finish(link)
        self._end = time.monotonic()
        return status

    def summary(self) -> list[str]:
        lines = []
        for title, places in (("in mrplug", (WARM, COLD)), ("handed to MRtrix3", (MRTRIX,))):
            steps = [step for step in self._steps if step.where in places]
            lines.append(f"{title}: {_listed(steps)}")
        if cold := sum(step.where == COLD for step in self._steps):
            lines.append(f"{cold} of mrplug's calls started cold, without the warm process")
        total = self._end - self._start
        rest = max(total - _busy(self._steps), 0)
        return [*lines, f"all other programs: {rest:.2f} s, of {total:.2f} s in all"]

    def _read(self, link: socket.socket) -> None:
        if link is self._listener:
            if admitted := self._listener.admit():
                self._open[admitted] = b""
        elif part := link.recv(4096):
            self._open[link] += part
        else:
            self._finish(link)

    def _finish(self, link: socket.socket) -> None:
        link.close()
        with suppress(ValueError):
            name, where, start = self._open.pop(link).decode().split()[-3:]
            name = os.fsdecode(bytes.fromhex(name))
            self._steps.append(TimedCall(name, where, float(start), time.monotonic()))


def _listed(steps: list[TimedCall]) -> str:
    by_name = defaultdict(list)
    for step in steps:
        by_name[step.name].append(step)
    parts = [
        f"{name}{f' x{len(calls)}' * (len(calls) > 1)} {_busy(calls):.2f} s"
        for name, calls in sorted(by_name.items(), key=lambda item: -_busy(item[1]))
    ]
    return f"{_busy(steps):.2f} s ({', '.join(parts)})" if steps else "nothing"


def _busy(steps: list[TimedCall]) -> float:
    """The time in which at least one of them ran."""
    total = reached = 0.0
    for step in sorted(steps, key=lambda step: step.start):
        total += max(step.end - max(step.start, reached), 0)
        reached = max(reached, step.end)
    return total
