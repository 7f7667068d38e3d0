"""The bound for rejection sampling: which turns to probe, and by how much to exceed the best.

As in Tournier et al. (2010, 2012), it is calibrated on the sharpest FOD that lmax allows. The
probes also decide where a streamline ends, so their pattern is part of the distribution.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

RESOLUTION = 0.001  # radians
MOST_PROBES = 1024


def spike(lmax: int, angles: np.ndarray) -> np.ndarray:
    """The sharpest FOD, at these angles from its axis, as a share of its peak."""
    series = np.array([(2 * degree + 1) * (1 - degree % 2) for degree in range(lmax + 1)])
    return np.polynomial.legendre.legval(np.cos(angles), series / series.sum())


def calibrate(weigh: Callable[[np.ndarray], np.ndarray], cone: float) -> tuple[np.ndarray, float]:
    """The probes (n, 2), as turns about two axes, and the margin, that together cost least.

    `weigh` gives the weight of turns away from a spike. Probes that leave no turn further than a
    gap from one of them need a margin of the spike's weight over that at the gap.
    """
    gaps = np.arange(0, max(cone, 2 * RESOLUTION), RESOLUTION)
    weights = weigh(gaps)
    positive = np.logical_and.accumulate(weights > 0)
    reach = gaps[min(positive.sum(), len(gaps) - 1)]
    gaps, margins = gaps[positive][1:], weights[0] / weights[positive][1:]
    lattice = _lattice()
    radii = np.hypot(*lattice.T)
    counts = np.searchsorted(radii, (cone + gaps) / (math.sqrt(3) * gaps), "right")
    costs = counts + (1 + margins) * (cone / reach) ** 2 / 2
    if not len(costs):
        return lattice[:1], 1.0
    best = np.argmin(np.where(counts <= MOST_PROBES, costs, np.inf))
    turns = lattice[: min(counts[best], MOST_PROBES)] * math.sqrt(3) * gaps[best]
    return turns, float(margins[best])


def _lattice() -> np.ndarray:
    """The triangular lattice of unit spacing, from the centre outwards."""
    i, j = np.mgrid[-24:25, -24:25].reshape(2, -1)
    points = np.column_stack([i + j / 2, j * math.sqrt(3) / 2])
    return points[np.argsort(np.hypot(*points.T), kind="stable")]
