"""The ways to interpolate. Each weighs a short run of voxels, the taps, along every axis.

The functions take NumPy's arrays or JAX's, so that a small job need not wait for JAX to load.
A position is inside if it is less than half a voxel beyond the outermost voxel centres.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

from mrplug import MrplugError

TAPS = {"nearest": 1, "linear": 2, "cubic": 4, "sinc": 7}
# Rounding must not decide on which side of a tie a position falls: it takes the higher one.
TIE = 1e-9


def margin(interp: str) -> int:
    """How far the taps of a position that is inside reach beyond the image."""
    if interp not in TAPS:
        raise MrplugError(f'"{interp}" is no interpolation; choose from {", ".join(TAPS)}')
    return TAPS[interp] // 2


def edge_mode(interp: str) -> str:
    """What lies beyond the image, as a mode of `numpy.pad`."""
    return "symmetric" if interp == "sinc" else "edge"


def is_inside(voxel: Any, size: Any) -> Any:
    return (voxel > TIE - 0.5) & (voxel < size - 0.5 - TIE)


def all_inside(voxels: Sequence[Any], shape: Sequence[int]) -> Any:
    i, j, k = map(is_inside, voxels, shape)
    return i & j & k


def first_tap(voxel: Any, interp: str) -> tuple[Any, Any]:
    """The first tap's index in the image with its margin, and the offset that `weights` takes."""
    xp, even = voxel.__array_namespace__(), 1 - TAPS[interp] % 2
    centre = xp.floor(voxel + (TIE if even else 0.5 + TIE))
    return centre + even, voxel - centre


def weights(offset: Any, interp: str) -> list[Any]:
    """The weight of each tap. Cubic is Catmull and Rom's spline, and sinc has Lanczos' window."""
    xp, t = offset.__array_namespace__(), offset
    if interp == "nearest":
        return [xp.ones_like(t)]
    if interp == "linear":
        return [1 - t, t]
    if interp == "cubic":
        s = 1 - t
        return [
            -0.5 * t * s * s,
            1 + t * t * (1.5 * t - 2.5),
            1 + s * s * (1.5 * s - 2.5),
            -0.5 * s * t * t,
        ]
    lobes = [xp.sinc(t - k) * xp.sinc((t - k) / 3.5) for k in range(-3, 4)]
    total = sum(lobes)
    return [lobe / total for lobe in lobes]


def locate(voxels: Sequence[Any], shape: Sequence[int], interp: str) -> tuple[Any, list[Any]]:
    """For three voxel coordinates that are inside: the row of the first tap, and the offsets.

    The rows are the voxels of the image with its margin, with the first axis running fastest.
    """
    (i, j, k), offsets = zip(*(first_tap(voxel, interp) for voxel in voxels))
    _, line, plane = row_steps(shape, interp)
    return i.astype(int) + j.astype(int) * line + k.astype(int) * plane, list(offsets)


def row_steps(shape: Sequence[int], interp: str) -> list[int]:
    return [math.prod(size + 2 * margin(interp) for size in shape[:axis]) for axis in range(3)]


def blend(rows: Any, first: Any, offsets: Any, steps: Any, *, interp: str) -> dict[str, Any]:
    """The kernel: interpolated "values" (n, volumes) from `rows`, for what `locate` found."""
    shares = [[weight[:, None] for weight in weights(offset, interp)] for offset in offsets]

    def along(axis: int, shift: Any) -> Any:
        if axis < 0:
            return take_rows(rows, first, shift)
        step = steps[axis] if axis else 1
        terms = (along(axis - 1, shift + k * step) * w for k, w in enumerate(shares[axis]))
        return functools.reduce(operator.iadd, terms)

    return {"values": take_rows(rows, first, 0) if interp == "nearest" else along(2, 0)}


def take_rows(rows: Any, index: Any, shift: Any) -> Any:
    if hasattr(rows, "at"):
        return rows.at[index + shift].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return rows[shift:].take(index, axis=0, mode="clip")
