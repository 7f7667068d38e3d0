"""The curve that a streamline follows between its points: a cardinal spline, as in MRtrix3.

These work on NumPy's arrays and on JAX's. The order of each sum is MRtrix3's too, since the last
digit decides about the voxel of a point.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

TENSION = 0.1


def spline_weights(share: Any, times: Callable[[Any, Any], Any] = operator.mul) -> list[Any]:
    """The weights of a segment's ends and their outer neighbours, at a share of the way along it.

    `times` multiplies. A kernel can give one that keeps XLA from fusing a product with a sum.
    """
    t, half = share.astype(np.float32), np.float32(TENSION / 2)
    square = times(t, t)
    cube, slope = times(square, t), 0.5 - half
    return [
        slope * (2 * square - cube - t),
        1 + times(1.5 + half, cube) - times(2.5 + half, square),
        times(2 + 2 * half, square) + times(slope, t) - times(1.5 + half, cube),
        slope * (cube - square),
    ]


def on_spline(controls: Any, weights: Any, times: Callable[[Any, Any], Any] = operator.mul) -> Any:
    """The point for four successive `controls` and their `spline_weights`."""
    points = times(controls[0], weights[0])
    for k in range(1, 4):
        points += times(controls[k], weights[k])
    return points
