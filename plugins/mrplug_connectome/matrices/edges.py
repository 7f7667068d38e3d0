"""From assigned streamlines to the values of edges."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrplug_connectome.assignments import Assignments, distinct


@dataclass(frozen=True)
class Edges:
    """The edges that have streamlines, by rising `row * size + column`, with row <= column."""

    size: int
    keys: np.ndarray
    values: np.ndarray
    empty: float

    def rows(self, symmetric: bool, zero_diagonal: bool) -> Iterator[np.ndarray]:
        """The dense matrix, a row at a time."""
        first, second = np.divmod(self.keys, self.size)
        values = self.values
        if symmetric:
            first, second = np.concatenate([first, second]), np.concatenate([second, first])
            order = np.argsort(first)
            first, second, values = first[order], second[order], np.tile(values, 2)[order]
        bounds = np.searchsorted(first, np.arange(self.size + 1))
        for node in range(self.size):
            row, own = np.zeros(self.size), slice(bounds[node], bounds[node + 1])
            row[0 if symmetric else node :] = self.empty
            row[second[own]] = values[own]
            if zero_diagonal:
                row[node] = 0
            yield row

    def vector(self) -> np.ndarray:
        """The first row, which is where a vector's values are kept."""
        return next(self.rows(False, False))


def contributions(
    assigned: Assignments, size: int, *, lists: bool, vector: bool
) -> tuple[np.ndarray | slice, np.ndarray]:
    """Which streamline adds to which edge, the edge as `row * size + column`."""
    if not lists:
        first, second = assigned.nodes.reshape(-1, 2).T.astype(np.int64)
        low, high = np.minimum(first, second), np.maximum(first, second)
        return slice(None), second if vector else low * size + high
    if vector:
        return assigned.owners, assigned.nodes.astype(np.int64)
    owners, low, high = assigned.combinations()
    # As in MRtrix3, a streamline in just one node joins that node to node 0.
    alone = np.diff(assigned.starts)[owners] == 1
    return owners, np.where(alone, 0, low.astype(np.int64)) * size + high


class EdgeSums:
    """Running statistics of the edges met so far. Memory grows with those edges alone."""

    def __init__(self, size: int, statistic: str) -> None:
        self._size, self._statistic = size, statistic
        self._keys = np.empty(0, np.int64)
        self._values, self._weights = np.empty(0), np.empty(0)
        self._waiting: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, keys: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
        """Weights count in a sum and a mean, and not in a minimum or maximum."""
        extreme = self._statistic in ("min", "max")
        self._waiting.append((keys, values if extreme else values * weights, weights))
        if sum(len(part[0]) for part in self._waiting) > max(len(self._keys), 1 << 20):
            self._merge()

    def edges(self) -> Edges:
        self._merge()
        values, extreme = self._values, self._statistic in ("min", "max")
        if self._statistic == "mean":
            values = values / np.where(self._weights == 0, 1, self._weights)
        return Edges(self._size, self._keys, values, np.nan if extreme else 0.0)

    def _merge(self) -> None:
        parts = [(self._keys, self._values, self._weights), *self._waiting]
        keys, values, weights = map(np.concatenate, zip(*parts))
        self._keys, self._waiting = distinct(keys), []
        slots = self._slots(keys)
        self._weights = np.bincount(slots, weights).astype(float, copy=False)
        if self._statistic in ("min", "max"):
            self._values = np.full(len(self._keys), np.nan)
            (np.fmin if self._statistic == "min" else np.fmax).at(self._values, slots, values)
        else:
            self._values = np.bincount(slots, values).astype(float, copy=False)

    def _slots(self, keys: np.ndarray) -> np.ndarray:
        if self._size**2 > 1 << 23:
            return np.searchsorted(self._keys, keys)
        table = np.empty(self._size**2, np.intp)
        table[self._keys] = np.arange(len(self._keys))
        return table[keys]
