"""Keeping two batches from making the same files at once.

Each name is one byte of a lock file in the journal's folder. The system frees such a lock when its
process ends, however that comes about, and hands it to no child.
"""

import errno
import fcntl
import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mrplug.base.errors import blame
from mrplug.batch.plan import Job
from mrplug.host.context import Context

POLL_SECONDS = 0.2


class Locks:
    def __init__(self, ctx: Context, journal: str) -> None:
        self._ctx, self._path = ctx, os.path.join(journal, "lock")
        with blame(self._path):
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        self._usable = True

    @contextmanager
    def holding(self, jobs: Iterable[Job]) -> Iterator[None]:
        """Wait until no other batch works on these jobs. Others can run beside them."""
        places = {_place(name): job.item for job in jobs for name in _names(job)}
        try:
            # In one order for all batches, so that no two wait for each other.
            for place in sorted(places):
                if not self._take(place):
                    self._ctx.say(f"another batch is working on {places[place]}; waiting for it")
                    while not self._take(place):
                        self._ctx.stop.wait(POLL_SECONDS)
                        self._ctx.check_stop()
            yield
        finally:
            for place in places if self._usable else ():
                fcntl.lockf(self._file, fcntl.LOCK_UN, 1, place)

    def close(self) -> None:
        os.close(self._file)

    def _take(self, place: int) -> bool:
        try:
            if self._usable:
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, place)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                return False
            self._usable = False
            self._ctx.messages.say(
                f"{self._path}: cannot be locked ({error.strerror}), so make sure that no second "
                "batch is making the same files",
                "WARNING",
            )
        return True


def _names(job: Job) -> Iterable[str]:
    """The first output of each stage stands for the rest."""
    return {step.stage: step.outputs[0] for step in reversed(job.steps) if step.outputs}.values()


def _place(name: str) -> int:
    return int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:6])
