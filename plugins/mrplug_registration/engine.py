"""The threads and the compiled kernels that one registration uses."""

import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mrplug import Context, Kernel

R = TypeVar("R")
MIN_ROWS, ROWS_GROWTH = 1_700_000, 3
ALIGNMENT = 64  # XLA uses an array that is aligned to this without copying it


@dataclass(frozen=True)
class Engine:
    """`threads` are its share, if other registrations run beside it. No result depends on them."""

    map: Callable[[Callable[..., Any], Iterable[Any]], list[Any]]
    resident: Callable[[Kernel], Callable[..., dict[str, Any]]]
    upload: Callable[[np.ndarray], Any]
    on_cpu: bool
    threads: int
    _functions: dict[Hashable, Any] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def of(cls, ctx: Context) -> "Engine":
        return cls(ctx.each, ctx.resident, ctx.upload, ctx.platform == "cpu", ctx.threads)

    def run(self, task: Callable[[], R]) -> R:
        """One piece of heavy work, which counts against the run's threads like any other."""
        return self.map(lambda _: task(), [None])[0]

    def function(self, kernel: Callable[..., Any], /, **constants: Hashable) -> Callable[..., Any]:
        key = kernel, *constants.items()
        with self._lock:
            if key not in self._functions:
                self._functions[key] = self.resident(Kernel(kernel, constants))
            return self._functions[key]

    def table(self, columns: np.ndarray) -> Any:
        """A `roomy_table` on the device, whose first rows hold `columns` (columns, rows)."""
        table = roomy_table(*columns.shape[::-1])
        self.in_parts(lambda part: np.copyto(table[part], columns[:, part].T), columns.shape[1])
        return self.upload(table)

    def in_parts(self, function: Callable[[slice], R], count: int) -> list[R]:
        """A part of so many items for each thread, for work that may be cut in any way."""
        step = -(-count // self.threads)
        return self.map(function, [slice(k, min(k + step, count)) for k in range(0, count, step)])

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
