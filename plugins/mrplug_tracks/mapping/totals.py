"""Combining what streamlines add to the voxels of a map."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Additions(NamedTuple):
    """What one streamline adds to one bin: `factors` times `shapes` (n, width), if it has those.

    `weights` count in a sum or a mean; None is 1.
    """

    bins: np.ndarray
    factors: np.ndarray | None
    weights: np.ndarray | None
    shapes: np.ndarray | None


class Totals:
    """`prepare` does most of the work, on any thread. Call its results in the streamlines' order.

    A colour's sum gets the length of its weights, and its mean the length 1.
    """

    def __init__(self, bins: int, width: int, statistic: str, *, colours: bool) -> None:
        self._width, self._statistic, self._colours = width, statistic, colours
        self._extreme = {"min": np.minimum, "max": np.maximum}.get(statistic)
        weighed = statistic == "mean" or (colours and statistic == "sum")
        self._sums = np.zeros((bins, width + weighed), float if width == 1 else np.float32)
        self._empty = np.inf if statistic == "min" else -np.inf
        self._best = np.full(bins if self._extreme else 0, self._empty)

    def prepare(self, added: Additions) -> Callable[[], None]:
        bins, factors, weights, shapes = added
        ones = np.ones(len(bins))
        if self._extreme:
            return self._choose(self._extreme, bins, ones if factors is None else factors, shapes)
        weights = ones if weights is None else weights
        amounts = weights if factors is None else weights * factors
        width, flat = self._sums.shape[1], self._sums.reshape(-1)
        if width == 1:
            places, values = bins.astype(np.intp, copy=False), amounts.astype(float, copy=False)
            return lambda: np.add.at(flat, places, values)
        rows = np.empty((len(bins), width), flat.dtype)
        rows[:, -1] = weights
        rows[:, : self._width] = amounts[:, None] * (1 if shapes is None else shapes)
        if width % 2 == 0 and flat.dtype == np.float32:  # two at a time, in half the time
            width, flat, rows = width // 2, flat.view(np.complex64), rows.view(np.complex64)
        places = (bins.astype(np.intp)[:, None] * width + np.arange(width)).ravel()
        return lambda: np.add.at(flat, places, rows.ravel())

    def result(self, grid: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        """The values (X, Y, Z, bins of a voxel, width) in a box; 0 where no streamline came."""
        if self._extreme and self._width == 1:
            best = self._best.reshape(*grid, -1, 1)[box]
            return np.where(best == self._empty, 0, best)
        sums = self._sums.reshape(*grid, -1, self._sums.shape[1])[box]
        values, weights = sums[..., : self._width], sums[..., self._width :]
        if not weights.size:
            return values
        scale: np.ndarray | int = 1
        divisor = weights
        if self._colours:
            divisor = np.sqrt(sum(np.square(values[..., k : k + 1], dtype=float) for k in range(3)))
            scale = weights if self._statistic == "sum" else 1
        return values * (scale / np.where(divisor != 0, divisor, np.inf)).astype(values.dtype)

    def _choose(
        self, extreme: np.ufunc, bins: np.ndarray, factors: np.ndarray, shapes: np.ndarray | None
    ) -> Callable[[], None]:
        """Colours compete by their lengths, and all else by its factor. The first wins a tie."""
        if shapes is None:
            return lambda: extreme.at(self._best, bins, factors.astype(float, copy=False))
        rows = shapes * factors[:, None]
        scores = np.linalg.norm(rows, axis=1) if self._colours else factors
        order = np.lexsort([scores if self._statistic == "min" else -scores, bins])
        order = order[np.diff(bins[order], prepend=-1) != 0]
        bins, scores, rows = bins[order], scores[order], rows[order]

        def apply() -> None:
            better = extreme(self._best[bins], scores) != self._best[bins]
            self._best[bins[better]], self._sums[bins[better]] = scores[better], rows[better]

        return apply
