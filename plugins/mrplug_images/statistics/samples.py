"""An image's values within a mask, read a piece or a volume at a time on the run's threads."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mrplug import Context, Image, MrplugError, cut_boxes, voxel_mask

T = TypeVar("T")
Box = tuple[slice, ...]
GROUP_VALUES = 1 << 24  # read in one pass, where a file interleaves its volumes


def require_real(image: Image) -> Image:
    if image.header.dtype.kind == "c":
        raise MrplugError(
            f"{image.name}: its values are complex; take their magnitude first, with mrcalc -abs"
        )
    return image


def as_float32(values: np.ndarray) -> np.ndarray:
    """In the precision in which MRtrix3 compares and filters values."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32, copy=False)


def read_flags(image: Image) -> np.ndarray:
    """A whole image as a mask, without holding its values."""
    flags = np.empty(image.shape, bool, order="F")
    for box in cut_boxes(image.header):
        flags[box] = voxel_mask(image[box])
    return flags


def flags_for(ctx: Context, path: Path, image: Image, *, by_volume: bool = False) -> np.ndarray:
    """A mask with the axes of `image`. With `by_volume`, it may have a volume for each of those."""
    mask = ctx.on_grid(ctx.open_image(path, exact=True), image)
    extra = (1,) * (len(image.shape) - 3)
    if by_volume and mask.volumes == image.volumes:
        return read_flags(mask).reshape(image.shape, order="F")
    if by_volume and 1 not in (mask.volumes, image.volumes):
        raise MrplugError(
            f"{path}: has {mask.volumes} volumes, but a mask for {image.name} needs 1 or "
            f"{image.volumes}"
        )
    if mask.volumes > 1:
        ctx.warn(f"{path}: has {mask.volumes} volumes; the first is the mask of all")
    first = mask[(slice(None),) * 3 + (slice(1),) * (len(mask.shape) - 3)]
    return voxel_mask(first).reshape(image.shape[:3] + extra)


def part_of(flags: np.ndarray, box: Box) -> np.ndarray:
    """The flags for a box of the image; they broadcast along its volumes."""
    return flags[tuple(part if size > 1 else slice(None) for part, size in zip(box, flags.shape))]


@dataclass(frozen=True, eq=False)
class Samples:
    """Volumes are numbered in the order of their indices, with the fourth axis the fastest."""

    ctx: Context
    image: Image
    flags: np.ndarray | None = None

    @classmethod
    def within(
        cls, ctx: Context, image: Image, mask: Path | None, *, by_volume: bool = False
    ) -> "Samples":
        return cls(ctx, image, flags_for(ctx, mask, image, by_volume=by_volume) if mask else None)

    def pieces(self, function: Callable[[np.ndarray], T]) -> Iterator[tuple[int, T]]:
        """`function` of runs of the values, each with the number of the volume that it is from."""

        def work(box: Box) -> list[tuple[int, T]]:
            return [(number, function(values)) for number, values in self._split(box)]

        return itertools.chain.from_iterable(self.ctx.parallel(work, cut_boxes(self.image.header)))

    def volumes(self, function: Callable[[np.ndarray], T]) -> list[T]:
        """`function` of all the values of each volume."""
        header = self.image.header
        interleaved = min(map(abs, header.strides[3:]), default=4) < max(
            map(abs, header.strides[:3])
        )
        found: dict[int, T] = {}

        def work(box: Box) -> None:
            found.update((number, function(values)) for number, values in self._split(box))

        if not interleaved:
            self.ctx.each(work, cut_boxes(header, whole=(0, 1, 2)))
            return [found[number] for number in range(header.volumes)]
        # Each pass over the file gathers as many volumes as the masked values leave room for.
        inside = header.voxels if self.flags is None else np.count_nonzero(self.flags)
        group = max(GROUP_VALUES // max(inside * math.prod(header.shape[4:]), 1), 1)
        boxes = cut_boxes(header, whole=range(3, len(header.shape)))
        for first in range(0, header.shape[3], group):
            span = slice(first, min(first + group, header.shape[3]))
            parts = self.ctx.parallel(self._split, [(*b[:3], span, *b[4:]) for b in boxes])
            rows = list(zip(*parts))
            results = self.ctx.parallel(lambda r: function(np.concatenate([v for _, v in r])), rows)
            found.update((row[0][0], result) for row, result in zip(rows, results))
        return [found[number] for number in range(header.volumes)]

    def gather(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What `function` keeps of the values of all volumes, in one array."""
        most = self.image.header.voxels * self.image.volumes
        if self.flags is not None:
            most = most // self.flags.size * int(np.count_nonzero(self.flags))
        kept, count = np.empty(most, function(self.image[:0].ravel()).dtype), 0
        for _, values in self.pieces(function):
            kept[count : count + len(values)] = values
            count += len(values)
        return kept[:count]

    def _split(self, box: Box) -> list[tuple[int, np.ndarray]]:
        strides, sizes = self.image.header.strides, self.image.shape[3:]
        order = sorted(range(3), key=lambda axis: -abs(strides[axis]))
        flips = tuple(slice(None, None, 1 if stride > 0 else -1) for stride in strides[:3])

        def flat(volume: np.ndarray) -> np.ndarray:
            return volume[flips].transpose(order).reshape(-1)

        values = self.image[box]
        flags = None if self.flags is None else part_of(self.flags, box)
        inside, parts = None, []
        for index in np.ndindex(values.shape[3:]):
            at: Any = (..., *index)
            volume = flat(values[at])
            if flags is not None:
                if inside is None or math.prod(flags.shape[3:]) > 1:
                    inside = np.flatnonzero(flat(flags[at]))
                volume = volume[inside]
            places = (part.start + k for part, k in zip(box[3:], index))
            number = sum(place * math.prod(sizes[:axis]) for axis, place in enumerate(places))
            parts.append((number, np.ascontiguousarray(volume)))
        return parts


def usable(values: np.ndarray, ignore_zero: bool = False) -> np.ndarray:
    """The finite values."""
    keep = np.isfinite(values)
    if ignore_zero:
        keep &= values != 0
    return values if keep.all() else values[keep]


def ranked(values: np.ndarray, low: int, high: int) -> tuple[float, float]:
    """The values of two ranks, of which `high` is `low` or the next. `values` is reordered."""
    # NumPy's vectorised selection takes one rank only.
    values.partition(high)
    return float(values[:high].max() if low < high else values[high]), float(values[high])


def median(values: np.ndarray) -> float:
    """NaN for no values. `values` is reordered."""
    count = len(values)
    return sum(ranked(values, (count - 1) // 2, count // 2)) / 2 if count else math.nan
