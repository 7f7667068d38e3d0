"""Connectivity-based fixel enhancement (CFE).

A shuffle's enhanced values serve only to be compared with the observed ones and to find their
maximum. A fixel's extent lies between its own weight and its whole row's, which settles most of
those comparisons from its Z alone. Only the others are computed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrplug import Context, Kernel, pad_rows
from mrplug_stats.enhancement.extents import PAIRS, WINDOW, Slab, summed_extents
from mrplug_stats.enhancement.interface import BATCH, Enhancement, Standing
from mrplug_stats.model.kernels import HIGHEST_LEVEL

# Bounds are widened by this, which is well above the rounding of the sums that they bound.
MARGIN = 1.01
# Fixels above this Z are always computed, so that the search for a maximum has a good start.
PROMISING = 3.2


@dataclass(frozen=True, eq=False)
class FixelEnhancement(Enhancement):
    """The sum of extent^e h^H over h = dh, 2 dh ... up to a fixel's Z, divided by the sum of its
    row unless `legacy`."""

    fixels: int
    slabs: list[Slab]
    dh: float
    e: float
    h: float
    legacy: bool
    discrete = True

    @property
    def step(self) -> float:
        return self.dh

    @property
    def count(self) -> int:
        return self.fixels

    def enhancer(self, ctx: Context) -> Callable[[np.ndarray], np.ndarray]:
        sums = _Sums(ctx, self)

        def enhance(z: np.ndarray) -> np.ndarray:
            levels, table = sums.table(z)
            result = np.zeros(z.shape)
            for slab, scales in zip(self.slabs, sums.scales):
                own = levels[slab.fixels]
                pairs = np.flatnonzero(own > 0)
                rows, shuffles = _split(pairs)
                result[slab.fixels[rows], shuffles] = sums(slab, table, own, pairs) * scales[rows]
            return result

        return enhance

    def contest(
        self, ctx: Context, observed: np.ndarray, factors: np.ndarray
    ) -> Callable[[np.ndarray], Standing]:
        return _Contest(self, _Sums(ctx, self), observed, factors)


class _Sums:
    """Enhanced values for chosen pairs of a slab's row and a shuffle, but for the row's scale."""

    def __init__(self, ctx: Context, method: FixelEnhancement) -> None:
        power = int(method.e) if method.e == int(method.e) else method.e
        self._block = 256 if ctx.platform == "cpu" else PAIRS
        self._kernel = ctx.resident(Kernel(summed_extents, {"power": power, "block": self._block}))
        self._upload = ctx.upload
        with np.errstate(over="ignore"):
            heights = (np.arange(1, HIGHEST_LEVEL + 2) * method.dh) ** method.h
            self.scales = [slab.sums ** (method.e - 1 + method.legacy) for slab in method.slabs]
        self._heights = heights.clip(1e-300, 1e300).reshape(-1, WINDOW)
        # For each level, the sum that a fixel would have if its whole row reached that level.
        self.ceilings = np.r_[0, np.cumsum(self._heights)[:-1]]

    def table(self, z: np.ndarray) -> tuple[np.ndarray, Any]:
        """The levels for a whole batch, here and on the device."""
        size = 1 << max(len(z) - 1, 4095).bit_length()
        levels = np.zeros((size, BATCH), np.uint16)
        levels[: len(z), : z.shape[1]] = z
        return levels, self._upload(levels.ravel())

    def __call__(self, slab: Slab, table: Any, own: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        result, reached = np.zeros(len(pairs)), own.take(pairs)
        left = np.arange(len(pairs))
        for window, heights in enumerate(self._heights):
            if not len(left):
                break
            for start in range(0, len(left), PAIRS):
                at = left[start : start + PAIRS]
                chosen = pad_rows(pairs[at].astype(np.int32), PAIRS)
                numbers = np.int32(len(at)), np.int32(window * WINDOW), heights / heights[-1]
                found = self._kernel(*slab.tables, table, chosen, *numbers)["sums"]
                result[at] += np.asarray(found)[: len(at)] * heights[-1]
            left = left[reached[left] > (window + 1) * WINDOW]
        return result


class _Contest:
    def __init__(
        self, method: FixelEnhancement, sums: _Sums, observed: np.ndarray, factors: np.ndarray
    ) -> None:
        self._slabs, self._sums, self._observed, self._factors = (
            method.slabs,
            sums,
            observed,
            factors,
        )
        self._promising = max(int(PROMISING / method.dh), 1)
        self._weights = [s * factors[slab.fixels] for slab, s in zip(self._slabs, sums.scales)]
        # Below the first level a shuffle surely loses to the observed value, and from the second
        # on it surely does not.
        self._doubtful = [
            (
                self._level(observed[slab.fixels], weights * MARGIN),
                self._level(observed[slab.fixels], weights * slab.own**method.e / MARGIN),
            )
            for slab, weights in zip(self._slabs, self._weights)
        ]

    def _level(self, values: np.ndarray | float, weights: np.ndarray) -> np.ndarray:
        """The lowest level (rows, 1) whose ceiling, times the weight, reaches the value."""
        with np.errstate(over="ignore"):
            levels = np.searchsorted(self._sums.ceilings, values / weights.clip(1e-300))
        return levels.clip(max=HIGHEST_LEVEL).astype(np.uint16)[:, None]

    def __call__(self, z: np.ndarray) -> Standing:
        levels, table = self._sums.table(z)
        beats = np.zeros(len(z), np.int32)
        maxima, places = np.zeros(BATCH), np.zeros(BATCH, np.int64)

        def compute(k: int, own: np.ndarray, pairs: np.ndarray) -> np.ndarray:
            slab, (rows, shuffles) = self._slabs[k], _split(pairs)
            values = self._sums(slab, table, own, pairs) * self._weights[k][rows]
            for at in _leaders(values, shuffles, maxima):
                shuffle, fixel = shuffles[at], slab.fixels[rows[at]]
                if (values[at], -fixel) > (maxima[shuffle], -places[shuffle]):
                    maxima[shuffle], places[shuffle] = values[at], fixel
            return values

        for k, (slab, (low, high)) in enumerate(zip(self._slabs, self._doubtful)):
            own = levels.take(slab.fixels, axis=0)
            pairs = np.flatnonzero((own - low < high - low) | (own >= self._promising))
            wins, rows = own < low, _split(pairs)[0]
            bar = self._observed[slab.fixels] * (1 - 1e-12)
            wins.ravel()[pairs] = compute(k, own, pairs) < bar[rows]
            wins[:, z.shape[1] :] = False
            beats[slab.fixels] = np.bitwise_count(np.packbits(wins).view(np.uint32))
        lowest = max(maxima[: z.shape[1]].min(), 1e-300)
        for k, (slab, (low, high)) in enumerate(zip(self._slabs, self._doubtful)):
            own, weights = levels.take(slab.fixels, axis=0), self._weights[k] * MARGIN
            pairs = np.flatnonzero(own >= self._level(lowest, weights).clip(1))
            (rows, shuffles), level = _split(pairs), own.take(pairs)
            done = (level >= self._promising) | ((low[rows, 0] <= level) & (level < high[rows, 0]))
            hopeful = self._sums.ceilings[level] * weights[rows] >= maxima[shuffles]
            compute(k, own, pairs[hopeful & ~done])
        return Standing(beats, maxima[: z.shape[1]], places[: z.shape[1]])


def _split(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return pairs // BATCH, pairs & (BATCH - 1)


def _leaders(values: np.ndarray, shuffles: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """Where a positive value is the greatest of its shuffle, counting the earlier `maxima`."""
    near, best = np.flatnonzero(values >= max(maxima.min(), 1e-300)), maxima.copy()
    np.maximum.at(best, shuffles[near], values[near])
    return near[values[near] == best[shuffles[near]]]
