"""The threads of a run. All heavy work goes through them, which is what bounds the cores in use."""

import os
import random
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def tied_to_cores(count: int) -> Iterator[None]:
    """Keep every thread of the process on `count` cores, for a library that has no such setting."""
    if count >= available_cores() or not hasattr(os, "sched_setaffinity"):
        yield
        return

    def tie(cores: Iterable[int]) -> None:
        for thread in Path("/proc/self/task").glob("*"):
            with suppress(OSError):
                os.sched_setaffinity(int(thread.name), cores)

    allowed = sorted(os.sched_getaffinity(0))
    # At random, so that runs side by side do not all pick the same ones.
    tie(random.SystemRandom().sample(allowed, count))
    try:
        yield
    finally:
        tie(allowed)


class Workers:
    """A pool of `count` threads; with a count of one, the caller's own thread.

    A task may wait only for tasks that were started before it.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, "mrplug") if count > 1 else None

    def start(self, task: Callable[[], object]) -> None:
        """Run `task` in the background if there is a thread to spare; else not at all."""
        if self._pool:
            self._pool.submit(task)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
        """Results in order, with few enough in flight to keep memory flat."""
        if not self._pool:
            yield from map(function, items)
            return
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(self._pool.submit(function, item))
                if len(pending) > self.count + 1:
                    yield pending[0].result()
                    pending.popleft()
            while pending:
                yield pending[0].result()
                pending.popleft()
        finally:
            wait([future for future in pending if not future.cancel()])

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
