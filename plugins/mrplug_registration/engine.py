"""The threads and the compiled kernels that one registration uses."""

import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mrplug import Context, Kernel

T = TypeVar("T")
R = TypeVar("R")
MIN_ROWS, ROWS_GROWTH = 1_700_000, 3
ALIGNMENT = 64  # XLA uses an array that is aligned to this without copying it


@dataclass(frozen=True)
class Engine:
    """`parallel` is the run's, or plain `map` for a registration that is one task among many.

    The pieces of work are the same either way, and so are the results.
    """

    parallel: Callable[..., Iterable[Any]]
    resident: Callable[[Kernel], Callable[..., dict[str, Any]]]
    upload: Callable[[np.ndarray], Any]
    on_cpu: bool
    _functions: dict[Hashable, Any] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def of(cls, ctx: Context, *, threaded: bool = True) -> "Engine":
        parallel = ctx.parallel if threaded else map
        return cls(parallel, ctx.resident, ctx.upload, ctx.platform == "cpu")

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return list(self.parallel(function, items))

    def run(self, task: Callable[[], R]) -> R:
        """One piece of heavy work, which counts against the run's threads like any other."""
        return self.map(lambda _: task(), [None])[0]

    def function(self, kernel: Callable[..., Any], **constants: Hashable) -> Callable[..., Any]:
        key = kernel, *constants.items()
        with self._lock:
            if key not in self._functions:
                self._functions[key] = self.resident(Kernel(kernel, constants))
            return self._functions[key]

    def block(self, size: int) -> int:
        """The number of items in a call, given the one that suits a CPU."""
        return size if self.on_cpu else size * 32


def roomy_table(rows: int, columns: int) -> np.ndarray:
    """Zeros with at least so many rows, in one of very few sizes, which share their compilations.

    Rows that are never written take no memory.
    """
    size = MIN_ROWS
    while size < rows:
        size *= ROWS_GROWTH
    space = np.zeros(size * columns + ALIGNMENT // 4, np.float32)
    start = -space.ctypes.data % ALIGNMENT // 4
    return space[start : start + size * columns].reshape(size, columns)
