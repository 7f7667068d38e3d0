"""A pool of threads that costs little under the interpreter's lock.

`concurrent.futures` holds that lock for about 0.1 ms a task, which on many cores is the limit.
"""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Generic, TypeVar

R = TypeVar("R")


class Task(Generic[R]):
    def __init__(self, work: Callable[[], R]) -> None:
        self._work = [work]  # whoever takes this out runs the task, or cancels it
        self._error: BaseException | None = None
        self._running = threading.Lock()
        self._running.acquire()

    @property
    def finished(self) -> bool:
        return not self._running.locked()

    def run(self) -> None:
        if work := self._take():
            try:
                self._result = work()
            except BaseException as error:
                self._error = error
            del work
            self._running.release()

    def cancel(self) -> None:
        """A task that has started runs on."""
        if self._take():
            self._running.release()

    def wait(self) -> None:
        with self._running:
            pass

    def result(self) -> R:
        self.wait()
        if self._error:
            try:
                raise self._error
            finally:
                self._error = None  # or its traceback would keep this task and its arrays alive
        return self._result

    def _take(self) -> Callable[[], R] | None:
        try:
            return self._work.pop()
        except IndexError:
            return None


class Pool:
    """Tasks start in the order of their arrival, on at most `count` threads."""

    def __init__(self, count: int) -> None:
        self._count, self._closed = count, False
        self._queue: SimpleQueue[Task | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()

    @property
    def is_caller(self) -> bool:
        """Whether a task of this pool is asking."""
        return threading.current_thread() in self._threads

    def submit(self, task: Task) -> None:
        with self._lock:
            if self._closed:
                raise RuntimeError("the run has ended, and its threads with it")
            if len(self._threads) < self._count:
                name = f"mrplug_{len(self._threads)}"
                self._threads.append(threading.Thread(target=self._serve, name=name, daemon=True))
                self._threads[-1].start()
            self._queue.put(task)

    def close(self) -> None:
        """Wait for the tasks that have started, and cancel the others."""
        with self._lock:
            self._closed = True
            self._queue.put(None)
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join()

    def _serve(self) -> None:
        while task := self._queue.get():
            if self._closed:
                task.cancel()
            task.run()
            del task
        self._queue.put(None)
