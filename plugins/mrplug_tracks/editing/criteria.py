"""Which streamlines tckedit keeps, and which parts of them.

These are comparisons at the speed of memory, for which importing JAX would not pay.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrplug import Region, Sphere, Streamlines
from mrplug_tracks.geometry.curves import step_lengths

ANY = (-math.inf, math.inf)


@dataclass(frozen=True)
class Selection:
    """Pieces of a batch: `counts[k]` rows from `starts[k]`, of the streamline `owners[k]`."""

    owners: np.ndarray
    starts: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True)
class Criteria:
    """`lengths` and `weights` are the lowest and the highest that pass.

    A negative weight never passes.
    """

    include: Sequence[Region] = ()
    ordered: Sequence[Region] = ()
    exclude: Sequence[Region] = ()
    masks: Sequence[Region] = ()
    lengths: tuple[float, float] = ANY
    weights: tuple[float, float] = ANY
    ends_only: bool = False
    inverse: bool = False

    @property
    def judges(self) -> bool:
        """Whether there is any test of whole streamlines."""
        limited = (self.lengths, self.weights) != (ANY, ANY)
        return limited or bool(self.include or self.ordered or self.exclude)

    def select(self, batch: Streamlines, weights: np.ndarray) -> Selection:
        points = Points(batch.points)
        kept = batch.counts > 0
        if self.judges:
            kept &= self._passes(batch, points, weights) != self.inverse
        elif not self.inverse:
            kept &= weights >= 0
        if not self.masks:
            return Selection(np.flatnonzero(kept), batch.starts[kept], batch.counts[kept])
        inside = np.full(len(batch.points), self.inverse)
        for mask in self.masks:
            inside[points.within(mask)] = not self.inverse
        inside &= np.repeat(kept, batch.counts + 1)
        inside[batch.starts + batch.counts] = False
        starts, stops = np.flatnonzero(np.diff(inside, prepend=False)).reshape(-1, 2).T
        long = stops - starts > 1
        return Selection(_owners(batch.starts, starts[long]), starts[long], (stops - starts)[long])

    def _passes(self, batch: Streamlines, points: "Points", weights: np.ndarray) -> np.ndarray:
        passes, starts = _between(weights, self.weights) & (weights >= 0), batch.starts
        if self.lengths != ANY:
            passes &= _between(_lengths(batch, self.lengths), self.lengths)
        if self.ends_only:
            ends = np.column_stack([starts, starts + batch.counts - 1]).ravel()
            points, starts = Points(batch.points[ends]), 2 * np.arange(len(batch))
        for regions, wanted in ((self.include, True), (self.exclude, False)):
            for region in regions:
                passes &= (np.diff(_places(points.within(region), starts)) > 0) == wanted
        if self.ordered:
            passes &= _in_order(points, starts, self.ordered)
        return passes


class Points:
    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.array(self._rows.T, np.float32, order="C")

    def within(self, region: Region) -> np.ndarray:
        """The rows in a region, rising. Only those in a box around it are looked up."""
        near = np.ones(len(self._rows), bool)
        for column, low, high in zip(self._columns, *_box(region)):
            near &= column >= low
            near &= column <= high
        if 2 * np.count_nonzero(near) > len(near):
            return np.flatnonzero(region.contains(self._columns.T))
        (rows,) = np.nonzero(near)
        return rows[region.contains(self._columns.take(rows, axis=1).T)]


def _box(region: Region) -> np.ndarray:
    if isinstance(region, Sphere):
        return np.add.outer(
            [-1.01 * region.radius, 1.01 * region.radius], region.centre, dtype="f4"
        )
    corners = list(itertools.product(*[(0, size - 1) for size in region.flags.shape], [1]))
    places = np.einsum("ij,cj->ci", region.affine[:3], corners)
    return np.array([places.min(axis=0), places.max(axis=0)], np.float32)


def _between(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """In single precision, so that a number is not beyond a limit that is written just like it."""
    with np.errstate(over="ignore"):
        values, (low, high) = values.astype(np.float32), np.array(limits, np.float32)
    return (values >= low) & (values <= high)


def _places(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.append(np.searchsorted(rows, starts), len(rows))


def _owners(starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, rows, "right") - 1


def _lengths(batch: Streamlines, limits: tuple[float, float]) -> np.ndarray:
    steps = step_lengths(batch)
    lengths = np.add.reduceat(steps, batch.starts)
    # Steps of one size put many streamlines right at a round limit, where rounding decides.
    # Those are summed again one step at a time, as MRtrix3 sums them.
    gaps = np.minimum(*(abs(lengths - np.float64(limit)) for limit in limits))
    (close,) = np.nonzero((gaps <= 2e-7 * batch.counts * lengths) & (batch.counts > 0))
    if len(close):
        ranks = np.minimum.outer(np.arange(batch.counts[close].max()), batch.counts[close])
        lengths[close] = np.cumsum(steps[batch.starts[close] + ranks], axis=0)[-1]
    return lengths


def _in_order(points: Points, starts: np.ndarray, regions: Sequence[Region]) -> np.ndarray:
    """Whether each streamline visits all regions in turn, and none again once in the next.

    A point in several counts for the first.
    """
    hits = [points.within(region) for region in regions]
    rows, firsts = np.unique(np.concatenate(hits), return_index=True)
    ranks = np.repeat(np.arange(len(hits)), list(map(len, hits)))[firsts]
    owners = _owners(starts, rows)
    advances = np.where(np.diff(owners, prepend=-1), ranks + 1, np.diff(ranks, prepend=0))
    passes = np.zeros(len(starts), bool)
    passes[owners[ranks == len(hits) - 1]] = True
    passes[owners[(advances < 0) | (advances > 1)]] = False
    return passes
