"""An image's values at any positions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from mrplug import Context, Image, Kernel, MrplugError, cut_boxes, pad_rows
from mrplug_space.grids.geometry import MOST_VOXELS, Box, moved
from mrplug_space.resampling import taps

JAX_START = 4e8  # about the nanoseconds that it takes to load; a shorter job stays with NumPy
BLOCK_VALUES = 1 << 17


class Sampler:
    """Holds an image with each voxel's values side by side. Any thread may call it.

    `count` is about how many positions will be asked for in all.
    """

    def __init__(
        self, ctx: Context, image: Image, interp: str, dtype: DTypeLike, count: int
    ) -> None:
        self.interp, self.dtype = interp, np.dtype(dtype)
        self.shape, self.volumes = image.shape[:3], image.volumes
        self.to_voxels = np.linalg.inv(image.affine)
        self._steps = np.array(taps.row_steps(self.shape, interp), np.int32)
        work = count * taps.TAPS[interp] ** 3 * (2 if self.volumes == 1 else 7 + self.volumes / 2)
        compiled = work > JAX_START and interp != "nearest" and self.dtype.kind == "f"
        self._rows, self._busy = self._load(ctx, image, roomy=compiled)
        self._block = min(max(BLOCK_VALUES // self._rows.shape[1], 256), 1 << 14)
        self._kernel = None
        if compiled:
            double = self.dtype == np.float64
            self._kernel = ctx.resident(Kernel(taps.blend, {"interp": interp}, float64=double))
            self._rows = ctx.upload(self._rows, float64=double)
            self._block *= 1 if ctx.platform == "cpu" else 64

    def at_positions(self, positions: Sequence[np.ndarray] | np.ndarray, fill: float) -> np.ndarray:
        """As `at_voxels`, for three scanner coordinates."""
        with np.errstate(all="ignore"):
            return self.at_voxels(moved(self.to_voxels, positions), fill)

    def at_voxels(self, voxels: Sequence[np.ndarray], fill: float) -> np.ndarray:
        """The values (..., volumes) at three voxel coordinates (...), and `fill` outside."""
        flat = [voxel.ravel() for voxel in voxels]
        inside = taps.all_inside(flat, self.shape)
        values = np.zeros((len(inside), self.volumes), self.dtype)
        if fill != 0:
            values[~inside] = fill
        with np.errstate(all="ignore"):  # what is outside gets a row that means nothing
            first, offsets = taps.locate(flat, self.shape, self.interp)
        wanted = np.flatnonzero(inside & self._busy.take(first, mode="clip"))
        whole, cells = len(wanted) == len(first), _as_cells(values)
        for start in range(0, len(wanted), self._block):
            part = slice(start, start + self._block)
            chosen = part if whole else wanted[part]
            found = self._blend(first[chosen], [offset[chosen] for offset in offsets])
            cells[chosen] = _as_cells(found[: len(wanted[part]), : self.volumes])
        return values.reshape(*voxels[0].shape, self.volumes)

    def _blend(self, first: np.ndarray, offsets: list[np.ndarray]) -> np.ndarray:
        real = np.float64 if self.dtype == np.float64 else np.float32
        if not self._kernel:
            parts = [offset.astype(real) for offset in offsets]
            with np.errstate(all="ignore"):
                found = taps.blend(self._rows, first, parts, self._steps, interp=self.interp)
        else:
            padded = np.zeros((3, self._block), real)
            padded[:, : len(first)] = offsets
            found = self._kernel(
                self._rows, pad_rows(first.astype(np.int32), self._block), padded, self._steps
            )
        return np.asarray(found["values"])

    def _load(self, ctx: Context, image: Image, *, roomy: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and for each whether any tap from there on holds something other than zero.

        `roomy` rounds their shape up, so that one compilation serves many images.
        """
        edge = taps.margin(self.interp)
        shape = [size + 2 * edge for size in self.shape[::-1]]
        count, width = math.prod(shape), self.volumes
        if count > MOST_VOXELS:
            raise MrplugError(f"{image.name}: it has more than {MOST_VOXELS:,} voxels")
        if roomy:
            width = width if width < 5 else 8 if width <= 8 else -(-width // 16) * 16
        rows = _aligned_zeros(1 << count.bit_length() if roomy else count, width, self.dtype)
        grid, busy = rows[:count].reshape(*shape, width), np.zeros(shape, bool)

        def load(box: Box) -> None:
            place = tuple(slice(part.start + edge, part.stop + edge) for part in box[2::-1])
            values = image[box]
            values = values.reshape(*values.shape[:3], -1, order="F").transpose(2, 1, 0, 3)
            busy[place] = flags = (values != 0).any(axis=3)
            target = grid[place][..., : self.volumes]
            # Memory that stays zero is never touched.
            with np.errstate(all="ignore"):
                for plane, lines in enumerate(flags.any(axis=2)):
                    if len(used := np.flatnonzero(lines)):
                        part = plane, slice(used[0], used[-1] + 1)
                        target[part] = values[part]

        header = image.header if image.selection is None else image.header.with_volumes()
        ctx.each(load, cut_boxes(header, whole=range(3, len(header.shape))))
        for axis, size in enumerate(self.shape[::-1]):
            origins = np.pad(np.arange(size), edge, taps.edge_mode(self.interp)) + edge  # type: ignore[call-overload]
            for array in (np.moveaxis(grid, axis, 0), np.moveaxis(busy, axis, 0)):
                for plane in (*range(edge), *range(edge + size, size + 2 * edge)):
                    array[plane] = array[origins[plane]]
        flags = busy.ravel()
        for step in self._steps:
            for _ in range(taps.TAPS[self.interp] - 1):
                flags[:-step] |= flags[step:]
        return rows, flags


def _as_cells(rows: np.ndarray) -> np.ndarray:
    """Each row as one opaque item, which NumPy moves much faster."""
    return rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]


def _aligned_zeros(count: int, width: int, dtype: np.dtype) -> np.ndarray:
    """JAX uses such an array on a CPU without a copy, so rows that stay unused take no memory."""
    size = count * width * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(count, width)
