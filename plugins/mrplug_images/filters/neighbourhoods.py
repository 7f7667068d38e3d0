"""Filters whose result at a voxel comes from a box around it."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from mrplug import Context, Header, Image, MrplugError, Output, maths
from mrplug_images.statistics.samples import Box, as_float32

BOX_VALUES, MOST_VALUES = 1 << 19, 1 << 21
SORTED_VALUES = 1 << 18  # at a time, so that they stay in the cache
MAX_WINDOW = 101**3


def per_axis(values: ArrayLike, name: str) -> np.ndarray:
    """One number for each spatial axis, from one or three."""
    array = np.atleast_1d(values)
    if array.shape not in ((1,), (3,)) or not (array >= 0).all():
        raise MrplugError(f"{name} takes one number or three, and none may be negative")
    return np.broadcast_to(array, 3)


def radii_of(extent: ArrayLike) -> list[int]:
    widths = per_axis(extent, "-extent")
    if (widths % 2 != 1).any():
        raise MrplugError("-extent must be odd, so that the box has a middle voxel")
    return [int(width) // 2 for width in widths]


def median_filter(values: ArrayLike, extent: ArrayLike = 3) -> np.ndarray:
    """Each voxel's median over a box of odd width `extent`, for an image (X, Y, Z, ...).

    NaN, and whatever lies outside the image, is left out.
    """
    array = _image(values)
    radii = [min(radius, size - 1) for radius, size in zip(radii_of(extent), array.shape)]
    if (count := math.prod(2 * radius + 1 for radius in radii)) > MAX_WINDOW:
        raise MrplugError(f"-extent gives a box of {count:,} voxels; the limit is {MAX_WINDOW:,}")
    result = np.empty(array.shape, np.float32, order="F")
    for index in np.ndindex(array.shape[3:]):
        result[(..., *index)] = _medians(array[(..., *index)].T, radii[::-1]).T
    return result


def _medians(volume: np.ndarray, radii: list[int]) -> np.ndarray:
    padded = np.pad(np.ascontiguousarray(volume), [(r, r) for r in radii], constant_values=np.nan)
    windows = sliding_window_view(padded, [2 * radius + 1 for radius in radii])
    count, result = math.prod(windows.shape[3:]), np.empty(volume.shape, np.float32)
    step = max(SORTED_VALUES // (count * volume.shape[2]), 1)
    for plane, found in zip(windows, result):
        for start in range(0, len(plane), step):
            # Copied with the voxels last, since NumPy is slow on rows as short as a box's.
            columns = np.moveaxis(plane[start : start + step], (0, 1), (3, 4)).reshape(count, -1)
            known = count - np.isnan(columns).sum(axis=0, dtype=np.int32)
            rows = np.array(columns.T, order="C")
            rows.sort()
            firsts = np.arange(len(rows)) * count
            low, high = (rows.take(firsts + k // 2) for k in (np.maximum(known - 1, 0), known))
            with np.errstate(invalid="ignore"):
                found[start : start + step].flat = (low.astype(float) + high) / 2
    return result


def subtract_local_mean(values: ArrayLike, extent: ArrayLike = 3) -> np.ndarray:
    """An image (X, Y, Z, ...) less its mean over a box of odd width `extent` around each voxel."""
    array = means = _image(values)
    with np.errstate(all="ignore"):
        for axis, radius in enumerate(radii_of(extent)):
            source = np.moveaxis(means, axis, -1)
            sums, counts = source.copy("K"), np.ones(source.shape[-1], np.float32)
            for shift in range(1, min(radius + 1, len(counts))):
                for here, there in (np.s_[:-shift, shift:], np.s_[shift:, :-shift]):
                    sums[..., here] += source[..., there]
                    counts[here] += 1
            means = np.moveaxis(np.divide(sums, counts, out=sums), -1, axis)
        return array - means


def image_gradient(
    values: ArrayLike, sigma: ArrayLike = 1, *, affine: ArrayLike | None = None
) -> np.ndarray:
    """The gradient (X, Y, Z, 3, ...) of an image that is first smoothed by `sigma` voxels.

    It is the change per voxel along the image's axes, or with `affine`, that per millimetre along
    the scanner's.
    """
    smoothed = maths.smooth(_image(values), per_axis(sigma, "sigma"))
    with np.errstate(all="ignore"):
        slopes = [
            np.gradient(smoothed, axis=axis) if size > 1 else np.zeros_like(smoothed)
            for axis, size in enumerate(smoothed.shape[:3])
        ]
        if affine is not None:
            inverse = np.linalg.inv(np.asarray(affine)[:3, :3]).astype(np.float32)
            slopes = [a * slopes[0] + b * slopes[1] + c * slopes[2] for a, b, c in inverse.T]
    return np.moveaxis(np.stack([slope.T for slope in slopes]).T, -1, 3)


def _image(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim < 3 or array.dtype.kind not in "biuf":
        raise MrplugError(
            f"expected real values with 3 or more axes, not {array.dtype} {array.shape}"
        )
    return as_float32(array)


def write_filtered(
    ctx: Context,
    image: Image,
    output: Output,
    function: Callable[[np.ndarray], np.ndarray],
    radii: Sequence[int],
    header: Header | None = None,
) -> None:
    """Write `function` of the image, by boxes that overlap by `radii`.

    With a `header`, the function adds a fourth axis.
    """

    def filter_box(box: Box) -> None:
        wide = [slice(max(part.start - r, 0), part.stop + r) for part, r in zip(box, radii)]
        crop = tuple(slice(b.start - w.start, b.stop - w.start) for b, w in zip(box, wide))
        target = box if header is None else (*box[:3], slice(None), *box[3:])
        writer[target] = function(as_float32(image[(*wide, *box[3:])]))[crop]

    boxes = _thick_boxes(image.header, radii)
    with (
        ctx.create_image(output, (header or image.header).with_type(np.float32)) as writer,
        image.store.overlapping(),
        ctx.progress("filtering", len(boxes)) as advance,
    ):
        for _ in ctx.parallel(filter_box, boxes):
            advance(1)


def _thick_boxes(header: Header, radii: Sequence[int]) -> list[Box]:
    """Slabs that are thick enough for their overlap to be the smaller part of the work.

    Where a slab holds many volumes, it is cut along a second axis too.
    """
    order = sorted(range(len(header.shape)), key=lambda axis: -abs(header.strides[axis]))
    slowest, middle, _ = (axis for axis in order if axis < 3)
    sizes = list(header.shape)
    for axis in [*order[: order.index(slowest) + 1], middle]:
        values = MOST_VALUES if axis == middle else BOX_VALUES
        least = 6 * radii[axis] if axis < 3 else 1
        sizes[axis] = min(max(values * sizes[axis] // math.prod(sizes), least, 1), sizes[axis])
    cuts = []
    for axis in order:
        size, step = header.shape[axis], sizes[axis]
        parts = [slice(start, min(start + step, size)) for start in range(0, size, step)]
        cuts.append(parts if header.strides[axis] > 0 else parts[::-1])
    return [tuple(box[k] for k in np.argsort(order)) for box in itertools.product(*cuts)]


def in_voxels(image: Image, millimetres: Sequence[float] | None, name: str) -> np.ndarray:
    """A width along each axis; by default, one voxel."""
    if millimetres is None:
        return np.ones(3)
    return per_axis(millimetres, name) / image.header.spacing[:3]


def write_gradient(
    ctx: Context, image: Image, output: Output, sigma: np.ndarray, *, scanner: bool, magnitude: bool
) -> None:
    def gradient(values: np.ndarray) -> np.ndarray:
        vectors = image_gradient(values, sigma, affine=image.affine if scanner else None)
        return np.sqrt(np.square(vectors, dtype=float).sum(axis=3)) if magnitude else vectors

    header = None
    if not magnitude:
        header = image.header.with_volumes(3, *image.shape[3:])
        header = replace(header, strides=(2, 3, 4, 1, *range(5, len(header.shape) + 1)))
        output = replace(output, same_volumes=False)
    radii = [radius + 1 for radius in maths.smoothing_radii(sigma)]
    write_filtered(ctx, image, output, gradient, radii, header)
