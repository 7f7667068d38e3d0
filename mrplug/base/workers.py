"""The threads of a run. All heavy work goes through them, which is what bounds the cores in use."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Protocol, TypeVar

from mrplug.base.errors import Interrupted

T = TypeVar("T")
R = TypeVar("R")
Advance = Callable[[int], None]


class Parallel(Protocol):
    """Threads, and a way to show how far they are. A command's `Context` is one."""

    def parallel(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]: ...

    def progress(self, label: str, total: int) -> AbstractContextManager[Advance]: ...


class Workers:
    """One run's use of `count` threads; with a count of one, of the caller's own thread.

    The threads are those of `shared`, if that is given. A task may wait only for tasks that were
    started before it. Once `stop` is set, the work ends with `Interrupted`.
    """

    def __init__(
        self,
        count: int,
        stop: threading.Event,
        bar: Callable[[str, int], AbstractContextManager[Advance]],
        shared: "Workers | None" = None,
    ) -> None:
        self.count, self.stop, self._bar = count, stop, bar
        self._cleanup = ExitStack()
        self._pool: ThreadPoolExecutor | None = shared._pool if shared else None
        if not shared and count > 1:
            self._pool = ThreadPoolExecutor(count, "mrplug")
            self._cleanup.callback(self._pool.shutdown, cancel_futures=True)

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Interrupted

    def start(self, task: Callable[[], object]) -> None:
        """Run `task` in the background if there is a thread to spare; else not at all."""
        if self._pool:
            self._pool.submit(task)

    def parallel(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Results in order, with few enough in flight to keep memory flat."""
        results = self._map(function, items)
        self._cleanup.callback(results.close)
        for result in results:
            self.check_stop()
            yield result

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Advance]:
        with self._bar(label, total) as advance:

            def step(done: int) -> None:
                self.check_stop()
                advance(done)

            yield step

    def on_close(self, action: Callable[[], object]) -> None:
        """Have `action` end some background work before the threads are waited for."""
        self._cleanup.callback(action)

    def close(self) -> None:
        self._cleanup.close()

    def _map(self, function: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
        if not self._pool:
            yield from map(function, items)
            return
        # Twice the threads, so that one slow task does not leave the others idle.
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(self._pool.submit(function, item))
                if len(pending) >= 2 * self.count:
                    yield pending[0].result()
                    pending.popleft()
            while pending:
                yield pending[0].result()
                pending.popleft()
        finally:
            wait([future for future in pending if not future.cancel()])
