"""Choosing values: by the best threshold, or by rank."""

import math

import numpy as np

GOLDEN = 0.61803399
TOLERANCE = 0.01  # the bracket's width at which the search ends, relative to twice the threshold
MAX_STEPS = 200  # a relative tolerance is never met at zero


def best_threshold(values: np.ndarray) -> np.float32:
    """The threshold whose binary image correlates best with the values (Ridgway et al., 2009).

    The optimum is flat, so a golden-section search with MRtrix3's bracket, tolerance and precision
    is used, and not an exact one: only that gives the same voxels.
    """
    ordered = np.sort(values[np.isfinite(values)].astype(np.float32))
    count = len(ordered)
    if not count or ordered[0] == ordered[-1]:
        return ordered[0] if count else np.float32(0)
    spread = ordered.std(dtype=np.float64)
    sums = np.cumsum(ordered, dtype=np.float64)

    def score(threshold: float) -> float:
        below = int(np.searchsorted(ordered, np.float32(threshold), "right"))
        if below in (0, count):
            return 0
        excess = below * sums[-1] / count - sums[below - 1]
        return float(np.float32(excess / math.sqrt(below * (count - below)) / spread))

    least, most = float(ordered[0]), float(ordered[-1])
    with np.errstate(over="ignore"):
        margin = 0.001 * min(float(ordered[-1] - ordered[0]), 2 * (most - least))
        middle = min(float(ordered[0] + ordered[-1]) / 2, most)
    low, high = least + margin, most - margin
    if high - middle > middle - low:
        left, right = middle, middle + (1 - GOLDEN) * (high - middle)
    else:
        left, right = middle - (1 - GOLDEN) * (middle - low), middle
    for _ in range(MAX_STEPS):
        if high - low <= TOLERANCE * (abs(left) + abs(right)):
            break
        if score(right) > score(left):
            low, left, right = left, right, GOLDEN * right + (1 - GOLDEN) * high
        else:
            high, right, left = right, left, GOLDEN * left + (1 - GOLDEN) * low
    return np.float32(left if score(left) > score(right) else right)


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """Flags for the `count` highest finite scores. Ties are all taken, so order plays no part."""
    finite = np.isfinite(scores)
    count = min(count, int(finite.sum()))
    if count <= 0:
        return np.zeros_like(finite)
    return finite & (scores >= np.partition(scores[finite], -count)[-count])
