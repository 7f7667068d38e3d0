"""Enhancement of a connectome's edges by the size of the subnetwork that they are part of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mrplug import Context
from mrplug_stats.enhancement.interface import Enhancement

# Levels times nodes, for the shuffles that are treated as one graph.
MOST_GAINS = 1 << 22


@dataclass(frozen=True, eq=False)
class _Network(Enhancement):
    """The elements are the upper triangle of a connectome, with its diagonal, row by row."""

    nodes: int
    discrete = True

    @property
    def count(self) -> int:
        return self.nodes * (self.nodes + 1) // 2


@dataclass(frozen=True, eq=False)
class NetworkSize(_Network):
    """NBS: the number of connected edges whose Z reaches `threshold`."""

    threshold: float

    def enhancer(self, ctx: Context) -> Callable[[np.ndarray], np.ndarray]:
        return lambda z: _summed_sizes(self.nodes, 1 * (z >= self.threshold), np.ones(1), 1)


@dataclass(frozen=True, eq=False)
class ThresholdFreeNetwork(_Network):
    """TFNBS: the sum of size^e h^H over the thresholds h = dh, 2 dh ... that an edge reaches."""

    dh: float
    e: float
    h: float

    def enhancer(self, ctx: Context) -> Callable[[np.ndarray], np.ndarray]:
        def enhance(z: np.ndarray) -> np.ndarray:
            levels = (z / self.dh).clip(0).astype(np.int32)
            heights = (np.arange(1, levels.max() + 1) * self.dh) ** self.h
            together = max(MOST_GAINS // (self.nodes * (len(heights) + 1)), 1)
            parts = np.split(levels, range(together, z.shape[1], together), axis=1)
            return np.hstack([_summed_sizes(self.nodes, part, heights, self.e) for part in parts])

        return enhance


def _summed_sizes(nodes: int, levels: np.ndarray, heights: np.ndarray, power: float) -> np.ndarray:
    """The shuffles form one graph, whose components merge as the threshold falls."""
    edges, total = np.array(np.triu_indices(nodes)), nodes * levels.shape[1]
    element, shuffle = np.nonzero(levels)
    reached = levels[element, shuffle]
    ends = edges[:, element] + shuffle * nodes
    order = np.argsort(reached.astype(np.min_scalar_type(len(heights))), kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(reached, minlength=len(heights) + 1)[1:])]
    labels, sizes = np.arange(total), np.zeros(total)
    gains = np.zeros((len(heights), total))
    for level in reversed(range(len(heights))):
        one, other = labels[ends[:, order[starts[level] : starts[level + 1]]]]
        sizes += np.bincount(one, minlength=len(sizes))
        if (joins := one != other).any():
            links = np.ones(joins.sum()), (one[joins], other[joins])
            merged = connected_components(sparse.coo_array(links, (len(sizes),) * 2), False)[1]
            labels, sizes = merged[labels], np.bincount(merged, sizes)
        gains[level] = (sizes**power * heights[level])[labels]
    result = np.zeros(levels.shape)
    result[element, shuffle] = np.cumsum(gains, axis=0)[reached - 1, ends[0]]
    return result
