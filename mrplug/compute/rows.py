"""Kernels that take a fixed number of rows, such as points or seeds, for any number of them."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from mrplug.compute.kernel import Kernel

Prepared = Callable[..., dict[str, np.ndarray]]


class Prepares(Protocol):
    """A command's `Context`, as far as this layer knows it."""

    def prepare(self, kernel: Kernel, *arrays: np.ndarray) -> Prepared: ...


def pad_rows(array: np.ndarray, size: int, fill: float | None = 0) -> np.ndarray:
    """`array` with `size` rows. The added ones hold `fill`, or for None repeat the first."""
    if len(array) == size:
        return array
    padded = np.empty((size, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    padded[len(array) :] = array[:1] if fill is None else fill
    return padded


def in_blocks(ctx: Prepares, kernel: Kernel, size: int, *examples: np.ndarray) -> Prepared:
    """A kernel of `size` rows, each like one of `examples`, as a function of any number of rows."""
    run = ctx.prepare(kernel, *(pad_rows(example[None], size) for example in examples))

    def call(*arrays: np.ndarray) -> dict[str, np.ndarray]:
        count = len(arrays[0])
        starts = range(0, max(count, 1), size)
        parts = [run(*(pad_rows(array[k : k + size], size) for array in arrays)) for k in starts]
        return {name: np.concatenate([part[name] for part in parts])[:count] for name in parts[0]}

    return call
