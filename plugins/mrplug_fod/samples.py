"""Reading a 4D image a few slices at a time, so that memory does not grow with its volumes."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mrplug import Context, Image, cut_boxes, make_header

SLAB_VALUES = 1 << 20
BATCH_VALUES = 5 << 22
PIECE_VALUES = 1 << 19

Volumes = Image | np.ndarray
Box = tuple[slice, ...]


def slabs(image: Volumes) -> list[Box]:
    """Boxes of whole voxels that cover the image, cut to suit its order in storage."""
    if isinstance(image, Image):
        header = image.header
    else:
        header = make_header(image.shape, image.dtype, None, (), image.strides)
    # Stored volume by volume, a box takes one read for each volume, so those must be long.
    apart = len(header.shape) > 3 and abs(header.strides[3]) > 1
    values = SLAB_VALUES * max(header.volumes // 32 if apart else 1, 1)
    boxes = cut_boxes(header, whole=range(3, len(header.shape)), values=values)
    return [box[:3] for box in boxes]


def shell_means(ctx: Context, image: Volumes, shells: Sequence[np.ndarray]) -> np.ndarray:
    """The mean (shells, X, Y, Z) of each group of volumes, with negative samples and NaN as 0."""
    means = np.empty((len(shells), *image.shape[:3]), np.float32)
    members = np.array([np.isin(range(image.shape[3]), volumes) for volumes in shells], np.float32)
    counts = members.sum(axis=1, keepdims=True)

    def average(box: Box) -> None:
        values, (target,) = _as_stored(image[box], np.moveaxis(means, 0, -1)[box])
        with np.errstate(all="ignore"):
            positive = np.fmax(values.T, 0, dtype=np.float32, casting="unsafe")
            target[...] = (members @ positive / counts).T.reshape(target.shape)

    ctx.each(average, slabs(image))
    return means


def read_voxels(ctx: Context, image: Volumes, mask: np.ndarray) -> np.ndarray:
    """`image.data[mask]` as float32, with a row for each voxel."""
    rows = np.full(mask.shape, -1, np.int32)
    rows[mask] = np.arange(count := np.count_nonzero(mask), dtype=np.int32)
    result = np.empty((count, math.prod(image.shape[3:])), np.float32)

    def read(box: Box) -> None:
        if not mask[box].any():
            return
        values, (places,) = _as_stored(image[box], rows[box])
        inside = np.flatnonzero(places >= 0)
        chosen = values[inside] if values.flags.c_contiguous else values.T.take(inside, axis=1).T
        with np.errstate(over="ignore"):
            result[places.ravel()[inside]] = chosen

    ctx.each(read, slabs(image))
    return result


def by_rows(
    ctx: Context, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, size: int = 0
) -> np.ndarray:
    """`function(rows)` on the threads, `size` rows at a time, if it treats each row by itself."""
    size = size or max(PIECE_VALUES // rows.shape[1], 1)
    pieces = (rows[start : start + size] for start in range(0, max(len(rows), 1), size))
    return np.concatenate(ctx.each(function, pieces))


class MaskedVoxels:
    """The voxels of an image within a mask, or within any part of that mask.

    They are kept in memory if they are few enough, and else read in batches each time.
    """

    def __init__(self, ctx: Context, image: Volumes, mask: np.ndarray) -> None:
        self._ctx, self._image, self._mask = ctx, image, mask
        self._limit = max(BATCH_VALUES // math.prod(image.shape[3:]), 1)
        few = np.count_nonzero(mask) <= self._limit
        self._held = read_voxels(ctx, image, mask) if few else None

    def within(self, mask: np.ndarray) -> "MaskedVoxels":
        """For a small part that is needed more than once."""
        return self if self._held is not None else MaskedVoxels(self._ctx, self._image, mask)

    def batches(self, mask: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Which of the mask's voxels each batch has, and their rows."""
        if self._held is not None:
            chosen = np.flatnonzero(mask[self._mask])
            whole = len(chosen) == len(self._held)
            yield np.arange(len(chosen)), self._held if whole else self._taken(self._held, chosen)
            return
        part, held, boxes = np.zeros_like(mask), 0, slabs(self._image)
        for box, count in zip(boxes, self._ctx.each(lambda box: int(mask[box].sum()), boxes)):
            if held and held + count > self._limit:
                yield np.flatnonzero(part[mask]), read_voxels(self._ctx, self._image, part)
                part, held = np.zeros_like(mask), 0
            part[box] = mask[box]
            held += count
        yield np.flatnonzero(part[mask]), read_voxels(self._ctx, self._image, part)

    def map(self, function: Callable[[np.ndarray], np.ndarray], mask: np.ndarray) -> np.ndarray:
        """`function(image.data[mask])`, for a function that treats each row by itself."""
        places, results = zip(*((rows, function(signal)) for rows, signal in self.batches(mask)))
        if len(results) == 1:
            return results[0]
        whole = np.empty((sum(map(len, places)), *results[0].shape[1:]), results[0].dtype)
        for rows, result in zip(places, results):
            whole[rows] = result
        return whole

    def _taken(self, held: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """`held[chosen]`, copied on the threads."""
        rows = np.empty((len(chosen), held.shape[1]), held.dtype)
        size = max(PIECE_VALUES // held.shape[1], 1)

        def take(start: int) -> None:
            part = slice(start, start + size)
            held.take(chosen[part], 0, rows[part], "clip")

        self._ctx.each(take, range(0, len(chosen), size))
        return rows


def subset(mask: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """The mask of those of its voxels that are flagged."""
    chosen = np.zeros_like(mask)
    chosen[mask] = flags
    return chosen


def _as_stored(slab: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The slab as voxels by volumes in the order of its bytes, and other arrays turned to match."""
    flips = tuple(slice(None, None, -1 if stride < 0 else 1) for stride in slab.strides[:3])
    order = sorted(range(3), key=lambda axis: -abs(slab.strides[axis]))
    slab, *turned = (a[flips].transpose(*order, *range(3, a.ndim)) for a in (slab, *others))
    return slab.real.reshape(math.prod(slab.shape[:3]), -1), turned
