"""Cropping and padding: the same voxels at the same places, within other bounds."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mrplug import Context, Header, Image, MrplugError, Output
from mrplug_space.grids.geometry import Box, on_grid


class CropBounds:
    """The first index along each axis, and the one after the last. Both may lie outside."""

    def __init__(self, image: Image, *, crop: bool, all_axes: bool) -> None:
        self.image, self._inward = image, 1 if crop else -1
        self.low, self.high = [0] * len(image.shape), list(image.shape)
        self._axes = range(len(image.shape) if all_axes else 3)

    def fit(self, mask: Image, margin: int) -> None:
        """Around the voxels that are set in any volume of a mask."""
        if mask.shape[:3] != self.image.shape[:3]:
            raise MrplugError(
                f"{mask.name}: its size is not that of {self.image.name}; regrid it first"
            )
        flags = (np.nan_to_num(mask.data) != 0).any(axis=tuple(range(3, len(mask.shape))))
        if not flags.any():
            raise MrplugError(f"{mask.name}: the mask is empty, so there is nothing to crop to")
        for axis in range(3):
            used = np.flatnonzero(flags.any(axis=tuple({0, 1, 2} - {axis})))
            self.low[axis], self.high[axis] = int(used[0]) - margin, int(used[-1]) + 1 + margin

    def match(self, shape: Sequence[int]) -> None:
        for axis in self._axes:
            choose = min if self._inward > 0 else max
            self.high[axis] = choose(self.high[axis], shape[axis] if axis < len(shape) else 1)

    def move(self, count: int) -> None:
        for axis in self._axes:
            self.low[axis] += self._inward * count
            self.high[axis] -= self._inward * count

    def confine(self) -> None:
        for axis, size in enumerate(self.image.shape[:3]):
            self.low[axis], self.high[axis] = max(self.low[axis], 0), min(self.high[axis], size)

    def set(self, axis: int, spec: str) -> None:
        if axis >= len(self.low):
            raise MrplugError(f"-axis {axis}: {self.image.name} has axes 0 to {len(self.low) - 1}")
        size, text = self.image.shape[axis], spec.replace(" ", "").lower()
        if found := re.fullmatch(r"([-+]?\d{1,9}),([-+]?\d{1,9})", text):
            ends = self._inward * int(found[1]), size - self._inward * int(found[2])
        elif found := re.fullmatch(r"([-+]?\d{1,9}):(?:([-+]?\d{1,9})|end|)", text):
            ends = int(found[1]), int(found[2]) + 1 if found[2] else size
        else:
            raise MrplugError(
                f"-axis {axis} {spec}: give two counts as in 5,0 or a range as in 5:20"
            )
        self.low[axis], self.high[axis] = ends

    def write(self, ctx: Context, output: Output, fill: float) -> None:
        image, header = self.image, self._header()
        padded = min(self.low) < 0 or any(map(int.__gt__, self.high, image.shape))
        # Single precision, as in MRtrix3, unless that would round the stored values.
        if np.can_cast(header.dtype, np.float32):
            header = header.with_type(np.float32)
        elif padded and not holds(header, fill):
            header = header.with_type(np.float64)

        def values(box: Box) -> np.ndarray:
            starts = [part.start + low for part, low in zip(box, self.low)]
            sizes = [part.stop - part.start for part in box]
            found = image[tuple(slice(max(a, 0), max(a + n, 0)) for a, n in zip(starts, sizes))]
            if not padded:
                return found
            dtype = np.result_type(found, header.dtype)
            result = np.full_like(found, fill, dtype, shape=sizes)
            result[
                tuple(slice(max(-a, 0), max(-a, 0) + n) for a, n in zip(starts, found.shape))
            ] = found
            return result

        with ctx.create_image(output, header) as writer:
            writer.fill(values)

    def _header(self) -> Header:
        header, shape = self.image.header, [b - a for a, b in zip(self.low, self.high)]
        if min(shape) < 1:
            raise MrplugError(
                f"{self.image.name}: nothing would be left along axis {np.argmin(shape)}"
            )
        if len(shape) > 3 and self.low[3] >= 0 and self.high[3] <= header.shape[3]:
            header = header.select(range(self.low[3], self.high[3]))
        elif len(shape) > 3:  # the tables have no rows for the added volumes
            header = header.with_entries(dw_scheme=None, pe_scheme=None, directions=None)
        affine = header.affine
        affine[:, 3] = affine @ [*self.low[:3], 1]
        return on_grid(header.with_volumes(*shape[3:]), shape, affine)


def holds(header: Header, value: float) -> bool:
    """Whether an image's type and scaling can store a value."""
    if header.dtype.kind in "fc":
        return True
    stored = (value - header.scaling[0]) / header.scaling[1]
    if header.dtype.kind == "b":
        return stored in (0, 1)
    limits = np.iinfo(header.dtype)
    return float(stored).is_integer() and limits.min <= stored <= limits.max
