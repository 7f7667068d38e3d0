"""The threads of a run. All heavy work goes through them, which is what bounds the cores in use."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import copy_context
from functools import partial
from typing import Protocol, TypeVar

from mrplug.base.errors import Interrupted
from mrplug.base.pool import Pool, Task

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
    started before it. What a task shares out in turn with `each` goes to the threads that are idle,
    and with `parallel` it stays on its own thread. Once `stop` is set, the work ends with
    `Interrupted`.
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
        self._pool: Pool | None = shared._pool if shared else None
        if not shared and count > 1:
            self._pool = Pool(count)
            self._cleanup.callback(self._pool.close)

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Interrupted

    def start(self, task: Callable[[], object]) -> None:
        """Run `task` in the background if there is a thread to spare; else not at all."""
        if self._pool:
            self._pool.submit(Task(task))

    def parallel(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Results in order, with few enough in flight to keep memory flat."""
        # Twice the threads, so that one slow task does not leave the others idle.
        results = self._map(function, items, 2 * self.count, self.count // 4)
        self._cleanup.callback(results.close)
        yield from results

    def each(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """All results at once, which wakes the caller's thread far less often."""
        return list(self._map(function, items, math.inf, 8 * self.count))

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Advance]:
        within_task = self._pool and self._pool.is_caller
        with nullcontext(lambda _: None) if within_task else self._bar(label, total) as advance:

            def step(done: int) -> None:
                self.check_stop()
                advance(done)

            yield step

    def on_close(self, action: Callable[[], object]) -> None:
        """Have `action` end some background work before the threads are waited for."""
        self._cleanup.callback(action)

    def close(self) -> None:
        self._cleanup.close()

    def _map(
        self, function: Callable[[T], R], items: Iterable[T], window: float, ahead: int
    ) -> Generator[R, None, None]:
        """If the caller must wait at all, it sleeps until so many tasks `ahead` are done too."""
        within_task = bool(self._pool and self._pool.is_caller)
        if not self._pool or (within_task and window < math.inf):
            for result in map(function, items):
                self.check_stop()
                yield result
            return
        pending: deque[Task[R]] = deque()

        def oldest() -> R:
            if within_task:  # it must not wait for a task that no thread is free to start
                for task in pending:
                    if pending[0].finished:
                        break
                    task.run()
            elif not pending[0].finished:
                pending[min(ahead, len(pending) - 1)].wait()
            result = pending[0].result()
            pending.popleft()
            self.check_stop()
            return result

        try:
            for item in items:
                pending.append(Task(partial(copy_context().run, function, item)))
                self._pool.submit(pending[-1])
                if len(pending) >= window:
                    yield oldest()
            while pending:
                yield oldest()
        finally:
            for task in pending:
                task.cancel()
            for task in pending:
                task.wait()
