"""Reorienting the FODs of an image, each by its own Jacobian, on the run's device."""

from __future__ import annotations

from typing import Any

import numpy as np
from jax import lax

from mrplug import Context, Kernel, pad_rows
from mrplug_space.resampling.reorientation import PointSpreads, turn_each

LANES = 128  # voxels whose directions fit a core's cache together
BLOCK = 8 * LANES
SINGLE_PRECISION_COUNT = 66  # beyond lmax 10, the monomials cancel too much


class Turner:
    """Any thread may call it."""

    def __init__(self, ctx: Context, lobes: PointSpreads, *, modulate: bool) -> None:
        on_cpu = ctx.platform == "cpu"
        self._block = BLOCK if on_cpu else 16 * BLOCK
        constants = {
            "lobes": lobes,
            "modulate": modulate,
            "lanes": LANES if on_cpu else self._block,
        }
        double = len(lobes.to_series) > SINGLE_PRECISION_COUNT
        self._run = ctx.resident(Kernel(_turn_block, constants, float64=double))

    def turned(self, series: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
        """`series` (n, count), changed in place by `jacobians` (n, 3, 3)."""
        for start in range(0, len(series), self._block):
            parts = series[start : start + self._block], jacobians[start : start + self._block]
            found = self._run(*(pad_rows(part, self._block) for part in parts))["series"]
            parts[0][:] = np.asarray(found)[: len(parts[0])]
        return series


def _turn_block(
    series: Any, jacobians: Any, *, lobes: PointSpreads, modulate: bool, lanes: int
) -> dict[str, Any]:
    def turn(pair: tuple[Any, Any]) -> Any:
        return turn_each(pair[0].T, pair[1].transpose(1, 2, 0), lobes, modulate).T

    groups = series.reshape(-1, lanes, series.shape[1]), jacobians.reshape(-1, lanes, 3, 3)
    return {"series": lax.map(turn, groups).reshape(series.shape)}
