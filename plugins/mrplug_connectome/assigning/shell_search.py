"""Finding the best labelled voxel around each of many points."""

import math
from collections.abc import Callable

import numpy as np

from mrplug import MrplugError
from mrplug_connectome.parcellation import Parcellation

MAX_PADDED_VOXELS = 1 << 28
CANDIDATES_AT_ONCE = 1 << 18

# From the points concerned and the vectors (3, n) from them to voxel centres, to costs.
Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]


class ShellSearch:
    """Visits voxels by rising distance, and drops each point once nothing further can be better.

    Ties go to the nearer offset, then to the lower z, y and x, as in MRtrix3.
    """

    def __init__(self, nodes: Parcellation, radius: float) -> None:
        self._nodes, self._radius = nodes, radius
        self._axes = nodes.affine[:3, :3]
        spacing = np.linalg.norm(self._axes, axis=0)
        self._slack = np.linalg.norm(spacing) / 2
        reach = np.floor((radius + self._slack) / spacing)
        if math.prod(nodes.shape + 4 * reach) > max(MAX_PADDED_VOXELS, 2 * nodes.labels.size):
            raise MrplugError(
                f"a search of {radius:g} mm is too far for the voxels of {nodes.name}"
            )
        self._reach = reach.astype(int)
        self._padded = np.pad(nodes.labels, [(2 * r, 2 * r) for r in self._reach[::-1]])
        self._steps = np.array(self._padded.strides[::-1]) // self._padded.itemsize
        offsets = np.indices(2 * self._reach[::-1] + 1, np.int32).reshape(3, -1)[::-1]
        offsets -= self._reach[:, None]
        distances = np.linalg.norm(offsets * spacing[:, None], axis=0)
        order = np.argsort(distances, kind="stable")[: np.sum(distances < radius + self._slack)]
        self._offsets, self._distances = offsets[:, order], distances[order]

    def best(self, points: np.ndarray, voxels: np.ndarray, cost: Cost) -> np.ndarray:
        """The label whose voxel costs least, if that is under the radius.

        A voxel must never cost less than its distance from the point.
        """
        labels = np.zeros(len(points), self._padded.dtype)
        least = np.full(len(points), self._radius)
        active = np.flatnonzero(self._nodes.contains(voxels, self._reach))
        to_centre = self._axes @ voxels + self._nodes.affine[:3, 3:] - points.T
        away = np.sqrt((to_centre**2).sum(axis=0))
        bases = np.zeros(len(points), np.intp)
        bases[active] = self._steps @ (voxels[:, active] + 2 * self._reach[:, None])
        start = 0
        while len(active) and start < len(self._distances):
            # The voxel itself, then its faces and edges, settle most points.
            stop = start + min(
                max(CANDIDATES_AT_ONCE // len(active), 8), 6 * start + 1, start + 256
            )
            offsets = self._offsets[:, start:stop]
            found = np.take(self._padded, bases[active] + (self._steps @ offsets)[:, None])
            hits = np.flatnonzero(found > 0)
            which, who = np.divmod(hits, len(active))
            who = active[who]
            costs = cost(who, to_centre.take(who, 1) + (self._axes @ offsets).take(which, 1))
            (better,) = np.nonzero(costs < least[who])
            np.minimum.at(least, who[better], costs[better])
            # Of equal costs the first offset wins, so it is written last.
            best = better[costs[better] == least[who[better]]][::-1]
            labels[who[best]] = found.take(hits[best])
            start = stop
            if start < len(self._distances):
                active = active[least[active] > self._distances[start] - away[active]]
        return labels
