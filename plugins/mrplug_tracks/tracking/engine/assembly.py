"""From the kernel's store to streamlines: the last checks, their order, and downsampling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrplug import Region
from mrplug_tracks.tracking.engine.rules import is_poor
from mrplug_tracks.tracking.kernel import outcomes as end

Fetch = Callable[[np.ndarray], np.ndarray]  # the points (n, 3) in these slots of the store
ROUNDING = 1e-5  # a length of a whole number of steps must not pass or fail by its last digit


class Attempts(NamedTuple):
    """The results of successive attempts.

    Each attempt has a fate, two ends and a strength at its seed. Each one that is ACCEPTED has its
    points, their count, its seed, and the seed's index among its points.
    """

    fates: np.ndarray
    ends: np.ndarray
    strengths: np.ndarray
    points: np.ndarray
    counts: np.ndarray
    seeds: np.ndarray
    seed_indices: np.ndarray

    def head(self, attempts: int) -> Attempts:
        kept = np.count_nonzero(self.fates[:attempts] == end.ACCEPTED)
        points = self.points[: self.counts[:kept].sum()]
        tried = self.fates[:attempts], self.ends[:attempts], self.strengths[:attempts]
        return Attempts(
            *tried, points, self.counts[:kept], self.seeds[:kept], self.seed_indices[:kept]
        )


class StoredLines(NamedTuple):
    """Where streamlines lie in the store; see `Lanes`."""

    home: np.ndarray
    origin: np.ndarray
    size: np.ndarray

    def subset(self, chosen: np.ndarray) -> StoredLines:
        return StoredLines(*(values[chosen] for values in self))

    def slot(self, index: np.ndarray) -> np.ndarray:
        return self.home + np.where(index > self.origin, index, self.origin - index)

    def slots(self, stride: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The slots of the ends and of every so many points from the seed, from end to end.

        Also the number for each streamline, and the number before its seed.
        """
        before, after = -(-self.origin // stride), -((self.origin + 1 - self.size) // stride)
        counts = before + after + 1
        starts = np.cumsum(counts) - counts
        # The first direction is a falling run of slots that ends at the seed; the second rises.
        runs = np.column_stack([before + 1, after]).ravel()
        slots = np.repeat(np.tile([-stride, stride], len(counts)), runs)
        lasts = self.home + np.where(after > 0, self.origin + after * stride, 0)
        slots[starts] = self.home + before * stride - np.r_[0, lasts[:-1]]
        slots[(starts + before + 1)[after > 0]] += self.origin[after > 0]
        slots = slots.cumsum()  # with `out`, it would hold the interpreter's lock
        slots[starts], slots[starts + counts - 1] = self.slot(0 * starts), self.slot(self.size - 1)
        return slots, counts, before


@dataclass(frozen=True)
class Assembler:
    """`room` is the store's points for each attempt, and `crop` finds the interface on segments."""

    room: int
    spacing: float
    stride: int
    minlength: float
    maxlength: float
    act: bool
    includes: Sequence[Region]
    ordered: Sequence[Region]
    crop: Callable[..., dict[str, np.ndarray]] | None

    def __call__(self, results: dict[str, np.ndarray], store: Fetch, count: int) -> Attempts:
        verdict = results["verdict"][:count]
        origin, size, earlier, ending, buried = results["records"][:count].T.astype(np.int64)
        fates = np.where(verdict == end.MOVED, self._fates(size, ending, buried), verdict)
        ends = np.column_stack([earlier, ending])
        alive = np.flatnonzero(fates == end.ACCEPTED)
        lines = StoredLines(alive * self.room, origin[alive], size[alive])
        # Even steps are counted, and not measured, if a whole number of them meets both limits.
        steps = int(self.maxlength * (1 + ROUNDING) / self.spacing)
        counted = not self.crop and self.stride == 1
        counted &= steps * self.spacing >= self.minlength * (1 - ROUNDING)
        if counted and not self.act:
            most = min(steps, self.room)
            lines = StoredLines(
                lines.home, lines.origin.clip(max=most), lines.size.clip(max=most + 1)
            )
        if len(alive) and (self.includes or self.ordered):
            passed = self._passes(store, lines)
            fates[alive[~passed]] = end.MISSED
            alive, lines = alive[passed], lines.subset(passed)
        strengths, seeds = results["strength"][:count].copy(), store(lines.home)
        if not len(alive):
            return Attempts(fates, ends, strengths, seeds, alive, seeds, alive)
        slots, counts, before = lines.slots(self.stride)
        points, starts = store(slots), np.cumsum(counts) - counts
        if self.crop:
            _crop(self.crop, store, lines, ends[alive], points, starts)
        lengths = (counts - 1) * self.spacing if counted else _lengths(points, starts)
        long = lengths > self.maxlength * (1 + ROUNDING)
        fates[alive[lengths < self.minlength * (1 - ROUNDING)]] = end.SHORT
        if self.act:
            fates[alive[long]] = end.AT_LIMIT
        good = fates[alive] == end.ACCEPTED
        kept = np.repeat(good, counts)
        for line in np.flatnonzero(long & good):
            first, last = starts[line], starts[line] + counts[line]
            counts[line], before[line] = _shorten(points[first:last], before[line], self.maxlength)
            kept[first + counts[line] : last] = False
        points = points.compress(kept, axis=0)
        return Attempts(fates, ends, strengths, points, counts[good], seeds[good], before[good])

    def _fates(self, size: np.ndarray, ending: np.ndarray, buried: np.ndarray) -> np.ndarray:
        """A first end that is rejected is also the last."""
        moved = (size > 1) | (self.minlength == 0)
        fates = np.where(moved, np.where(buried * self.act, end.BURIED, end.ACCEPTED), end.STUCK)
        rejected = ending == end.EXCLUDED
        if self.act:
            rejected |= is_poor(ending) | (ending == end.AT_LIMIT)
        return np.where(rejected, np.where(ending == end.BENT, end.WEAK, ending), fates)

    def _passes(self, store: Fetch, lines: StoredLines) -> np.ndarray:
        """Whether each streamline, before downsampling, meets the regions that it must."""
        slots, counts, _ = lines.slots(1)
        points, starts = store(slots), np.cumsum(counts) - counts
        passed = np.ones(len(counts), bool)
        for region in self.includes:
            passed &= np.logical_or.reduceat(region.contains(points), starts)
        # In order means that a region is left for the last time before the next is first met.
        places, left = np.arange(len(points)), starts
        for region in self.ordered:
            inside = region.contains(points)
            met = np.minimum.reduceat(np.where(inside, places, len(points)), starts)
            passed &= (left <= met) & (met < len(points))
            left = np.maximum.reduceat(np.where(inside, places, -1), starts)
        return passed


def _lengths(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    x, y, z = np.square(points[1:] - points[:-1]).T
    segments = np.append(np.sqrt(x + y + z), np.float32(0))
    segments[starts[1:] - 1] = 0
    return np.add.reduceat(segments, starts, dtype=float)


def _crop(
    crop: Callable[..., dict[str, np.ndarray]],
    store: Fetch,
    lines: StoredLines,
    ends: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Move the ends among `points` that entered the cortex back to the interface."""
    first, last = np.zeros_like(starts), lines.size - 1
    sides = (starts, first, first + 1), (np.r_[starts[1:], len(points)] - 1, last, last - 1)
    for ending, (places, outer, inner) in zip(ends.T, sides):
        if (chosen := ending == end.IN_CORTEX).any():
            segments = store(lines.slot(inner)[chosen]), store(lines.slot(outer)[chosen])
            points[places[chosen]] = crop(*segments)["points"]


def _shorten(points: np.ndarray, seed: int, length: float) -> tuple[int, int]:
    """Cut a streamline to `length` in place, and return its number of points and its seed's index.

    If the cut would lose the seed, the streamline is turned round to start there.
    """
    reach = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1), dtype=float)]
    if reach[seed] > length:
        points[: seed + 1], reach, seed = points[seed::-1], reach[seed] - reach[seed::-1], 0
    whole = int(np.searchsorted(reach[:-1], length, "right")) - 1
    if length - reach[whole] < length * ROUNDING:
        return whole + 1, seed
    share = (length - reach[whole]) / (reach[whole + 1] - reach[whole])
    points[whole + 1] = points[whole] + (points[whole + 1] - points[whole]) * share
    return whole + 2, seed
