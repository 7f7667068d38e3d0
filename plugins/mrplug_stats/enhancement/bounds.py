"""Bounds on enhanced values, from one pass over the matrix that serves a whole batch of shuffles.

Call the e-th root of a level's ceiling its root. Let u be a fixel's root, and M the weighted mean
of its neighbours' roots, none counted above u. If x(t) is the share of its row whose root reaches
t, then M is the integral of x from 0 to u, and the fixel's sum is that of x^e e t^(e-1).

For a given M, that sum has one extreme where x is a step, and is then M^e (Minkowski's
inequality). It has the other where x = min(1, k / t). With y = log(u / k), M / u is then
(1 + y) exp(-y), and the sum is M^e (1 + e y) / (1 + y)^e.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mrplug import Context, Kernel
from mrplug_stats.enhancement import extents

# Above the rounding of the roots.
MARGIN = 1.005
LARGEST = 1e24
_RESULTS = ("means", "scaled")

Screen = Callable[..., tuple[np.ndarray, np.ndarray]]


class Bounds:
    def __init__(self, ctx: Context, ceilings: np.ndarray, e: float) -> None:
        block = {"block": extents.block_size(ctx.platform)}
        self._means = ctx.resident(Kernel(extents.mean_roots, block))
        self._look_up = ctx.resident(Kernel(extents.look_up))
        self._e, self._unit = e, ceilings[1]
        if e >= 0.25:
            self._roots = self._root(ceilings, ceilings[1])
            shares = np.linspace(0, 1, 1024).clip(1e-45) / MARGIN
            y = -1 - special.lambertw(-shares / np.e, -1).real
            self._factors = ((1 + e * y) ** (1 / e) / (1 + y)).astype(np.float32)

    def screen(self, levels: Any, highest: int) -> Screen | None:
        """`_screen` for these levels, unless their roots are beyond the range of float32."""
        if self._e < 0.25 or self._roots[highest] >= LARGEST / 2:
            return None
        return partial(self._screen, self._look_up(levels, self._roots)["roots"])

    def _screen(
        self,
        roots: Any,
        visit: tuple[Any, ...],
        observed: np.ndarray,
        scales: np.ndarray,
        maxima: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the observed value is surely above a shuffle's, and where the latter is needed:
        because that is in doubt, or because it may be above the `maxima` so far."""
        found, scales = self._means(*visit, roots, self._factors), scales * self._unit
        means, scaled = (np.asarray(found[k])[: len(scales), : len(maxima)] for k in _RESULTS)
        low, high = (scaled, means) if self._e >= 1 else (means, scaled)
        bars = self._root(observed, scales)[:, None]
        beaten = high < bars / MARGIN
        wanted = ~beaten & (low < bars * MARGIN)
        top = scales.max()
        sizes = self._root(scales, top)
        floors = (low * sizes[:, None]).max(axis=0) / MARGIN
        floors = np.maximum(floors, self._root(maxima, top)).clip(1e-37) / MARGIN
        return beaten, wanted | (high * sizes[:, None] >= floors)

    def _root(self, values: np.ndarray, scales: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            roots = (values / scales.clip(1e-300)) ** (1 / self._e)
        return roots.clip(max=LARGEST).astype(np.float32)
