"""The nodes of each streamline."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

MAX_NODE = 65_535
NODE = np.uint16
ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Assignments:
    """Streamline k has the nodes `nodes[starts[k]:starts[k + 1]]`; node 0 means unassigned."""

    nodes: np.ndarray
    starts: np.ndarray

    @classmethod
    def from_table(cls, table: np.ndarray) -> "Assignments":
        return cls(table.reshape(-1), np.arange(len(table) + 1) * table.shape[1])

    @classmethod
    def from_sets(cls, owners: np.ndarray, nodes: np.ndarray, count: int) -> "Assignments":
        """Each streamline's distinct nodes in rising order, from pairs of streamline and node."""
        keys = distinct(owners.astype(np.int64) << 16 | nodes)
        return cls(keys.astype(NODE), np.searchsorted(keys >> 16, np.arange(count + 1)))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def pairs(self) -> np.ndarray | None:
        """The (n, 2) table, if every streamline has exactly two nodes."""
        return self.nodes.reshape(-1, 2) if (np.diff(self.starts) == 2).all() else None

    @property
    def owners(self) -> np.ndarray:
        """The streamline of each entry of `nodes`."""
        return np.repeat(np.arange(len(self), dtype=np.uint32), np.diff(self.starts))

    def as_sets(self) -> "Assignments":
        return Assignments.from_sets(self.owners, self.nodes, len(self))

    def visits(self) -> tuple[np.ndarray, np.ndarray]:
        """Streamline and node, once for each node that a streamline has."""
        if self.pairs is None:
            sets = self.as_sets()
            return sets.owners, sets.nodes
        new = np.ones(len(self.nodes), bool)
        new[1::2] = self.nodes[1::2] != self.nodes[::2]
        return (np.arange(len(new), dtype=np.uint32) >> 1)[new], self.nodes[new]

    def combinations(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Streamline, node and node, for every entry with itself and with each later one."""
        owners = self.owners
        later = self.starts[1:][owners] - np.arange(len(owners))
        first = np.repeat(np.arange(len(owners)), later)
        second = first + np.arange(len(first)) - (np.cumsum(later) - later)[first]
        return owners[first], self.nodes[first], self.nodes[second]

    def text(self) -> Iterator[bytes]:
        """A line per streamline, put together from a table of the nodes' digits."""
        top = int(self.nodes.max(initial=0))
        words = np.array([b"%d " % node for node in range(top + 1)], "S8").view(np.uint8)
        words = words.reshape(-1, 8)
        for row in range(0, len(self), ROWS_AT_ONCE):
            starts = self.starts[row : row + ROWS_AT_ONCE + 1]
            letters = np.take(words, self.nodes[starts[0] : starts[-1]], axis=0)
            letters = letters[letters != 0]
            letters[np.flatnonzero(letters == ord(" "))[starts[1:] - starts[0] - 1]] = ord("\n")
            yield letters.tobytes()


def distinct(keys: np.ndarray) -> np.ndarray:
    """As `np.unique`, which is many times slower on long arrays of integers."""
    ordered = np.sort(keys)
    return ordered[run_starts(ordered)]


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    changes = np.ones(len(values), bool)
    changes[1:] = values[1:] != values[:-1]
    return np.flatnonzero(changes)


def listed(nodes: np.ndarray | Sequence[object]) -> str:
    more = f" and {len(nodes) - 12} more" * (len(nodes) > 12)
    return ", ".join(map(str, nodes[:12])) + more
