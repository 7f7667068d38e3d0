"""One number for each streamline, from the values along it. The conventions are MRtrix3's."""

from typing import NamedTuple

import numpy as np

STATISTICS = ("mean", "median", "min", "max")


class TrackValues(NamedTuple):
    """Streamline k has `counts[k]` float32 values from `starts[k]`, and then one row of zeros.

    `lengths` are in proportion to how much of the streamline each value stands for. `by_voxel`
    says that the values are those of the voxels crossed, and not of the points.
    """

    values: np.ndarray
    lengths: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    by_voxel: bool

    def with_gaps(self, fill: float) -> np.ndarray:
        """A copy of the values, with `fill` after each streamline."""
        values = self.values.copy()
        values[self.starts + self.counts] = fill
        return values


def summarise(samples: TrackValues, statistic: str) -> np.ndarray:
    """A NaN makes a mean NaN, and is left out of the other statistics."""
    if statistic == "mean":
        return _mean(samples)
    if statistic == "median":
        return _weighted_median(samples) if samples.by_voxel else _median(samples)
    extreme = np.fmin if statistic == "min" else np.fmax
    return extreme.reduceat(samples.with_gaps(np.nan), samples.starts)


def _mean(samples: TrackValues) -> np.ndarray:
    total = np.add.reduceat(samples.lengths, samples.starts)
    with np.errstate(invalid="ignore"):
        mean = np.add.reduceat(samples.values * samples.lengths, samples.starts) / total
    return mean if samples.by_voxel else np.where(total > 0, mean, 0)


def _median(samples: TrackValues) -> np.ndarray:
    values = samples.with_gaps(np.nan)
    counts = np.add.reduceat(~np.isnan(values), samples.starts, dtype=np.intp)
    keys = np.sort(_keys(values, samples.counts))
    middle = keys[samples.starts + np.stack([np.maximum(counts - 1, 0), counts]) // 2]
    return _ordered_bits(middle.astype(np.int32) ^ np.int32(-(1 << 31))).view(np.float32).mean(0)


def _weighted_median(samples: TrackValues) -> np.ndarray:
    """In rising order, the last value with which at most half of the length is covered.

    If the lowest value alone covers more, it is that one.
    """
    values = samples.with_gaps(np.nan)
    order = np.argsort(_keys(values, samples.counts))
    covered = np.cumsum(np.where(np.isnan(values), 0, samples.lengths)[order], dtype=float)
    ends = covered[samples.starts + samples.counts]
    beyond = np.searchsorted(covered, (ends + np.append(0, ends[:-1])) / 2, "right")
    return values[order[np.clip(beyond - 1, samples.starts, samples.starts + samples.counts)]]


def _keys(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Integers that sort by streamline and then by value, with NaN last."""
    bits = _ordered_bits(np.where(np.isnan(values), np.float32(np.nan), values).view(np.int32))
    return np.repeat((np.arange(len(counts)) << 32) + (1 << 31), counts + 1) + bits


def _ordered_bits(bits: np.ndarray) -> np.ndarray:
    """From the bits of floats to integers in the same order, and back."""
    return bits ^ (bits >> 31 & 0x7FFFFFFF)
