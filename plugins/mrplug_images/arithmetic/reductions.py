"""Statistics along one axis of an array, with MRtrix3's rules for values that are not finite.

The median leaves out NaN, and all the others leave out infinities too. Where nothing is left, the
sum is 0 and the rest are NaN. Sums are kept in float64.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrplug import Context, Header, Image, ImageWriter, MrplugError, cut_boxes
from mrplug_images.headers.merging import merged_entries, size_text
from mrplug_images.headers.storage import Slices, forwards, ranks, resized, settled, with_axes

BOX_VALUES, TOTAL_VALUES, STACK_VALUES = 1 << 20, 1 << 21, 1 << 24


def reduce(values: np.ndarray, operation: str, axis: int) -> np.ndarray:
    """The statistic of float32 values, with `axis` kept at size 1."""
    with np.errstate(all="ignore"):
        values = values.real.astype(np.float32, copy=False)
        if operation == "median":
            return _median(values, axis)
        finite = np.isfinite(values)
        if finite.all():
            return _of_finite(values, operation, axis, values.shape[axis], None)
        count = finite.sum(axis, keepdims=True)
        neutral = {"product": 1, "min": np.inf, "max": -np.inf}.get(operation, 0)
        values = np.where(finite, values, np.float32(neutral))
        result = _of_finite(values, operation, axis, count, finite)
        return result if operation == "sum" else np.where(count > 0, result, np.nan)


def _of_finite(
    values: np.ndarray, operation: str, axis: int, count: int | np.ndarray, used: np.ndarray | None
) -> np.ndarray:
    def total(terms: np.ndarray) -> np.ndarray:
        return terms.sum(axis, np.float64, keepdims=True)

    if operation in ("sum", "mean"):
        return total(values) / (count if operation == "mean" else 1)
    if operation in ("rms", "norm"):
        squares = total(np.square(values, dtype=np.float64))
        return np.sqrt(squares / (count if operation == "rms" else 1))
    if operation in ("var", "std"):
        deviations = values - total(values) / count
        deviations *= deviations if used is None else deviations * used
        variance = total(deviations) / (count - 1)
        return variance if operation == "var" else np.sqrt(variance)
    if operation == "product":
        return values.prod(axis, np.float64, keepdims=True)
    if operation in ("min", "max"):
        return (values.min if operation == "min" else values.max)(axis, keepdims=True)
    if operation == "absmax":
        return abs(values).max(axis, keepdims=True)
    return np.take_along_axis(values, abs(values).argmax(axis, keepdims=True), axis)


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """A full sort is vectorised, and so quicker than a partition. It puts NaN last."""
    order = sorted(range(values.ndim), key=lambda k: (k == axis, -abs(values.strides[k])))
    rows = np.array(values.transpose(order), order="C")
    rows.sort()
    count = np.full((*rows.shape[:-1], 1), rows.shape[-1])
    if np.isnan(rows[..., -1]).any():
        count -= np.isnan(rows).sum(-1, keepdims=True)
    low, high = (np.take_along_axis(rows, k, -1) for k in ((count - 1) // 2, count // 2))
    return ((low.astype(np.float64) + high) / 2).transpose(np.argsort(order))


def _without_trailing_ones(header: Header) -> Header:
    longer = [axis for axis, size in enumerate(header.shape) if size > 1]
    return with_axes(header, max(2, *longer, 0) + 1)


def header_along(header: Header, name: Path, axis: int) -> Header:
    if axis >= len(header.shape):
        raise MrplugError(f"-axis {axis}: the axes of {name} are 0 to {len(header.shape) - 1}")
    header = settled(header, as_input=True)
    # MRtrix3 reads the axis as the fastest, and its output inherits that.
    strides = [0.5 if k == axis else stride for k, stride in enumerate(header.strides)]
    header = replace(header, strides=ranks(strides))
    return settled(_without_trailing_ones(resized(header, axis, 1)))


def fill_along(
    writer: ImageWriter,
    image: Image,
    operation: str,
    axis: int,
    groups: Sequence[np.ndarray] | None = None,
) -> None:
    """`groups` are sets of places along the axis, each of which gives one place of the output."""
    # Reversing the axis itself would change which of two equal magnitudes comes first.
    turn = (*forwards(image.header)[:axis], slice(None), *forwards(image.header)[axis + 1 :])

    def values(box: Slices) -> np.ndarray:
        part = [*box, *[slice(None)] * len(image.shape)][: len(image.shape)]
        found = image[(*part[:axis], slice(None), *part[axis + 1 :])][turn]
        sets = [found] if groups is None else (found.take(group, axis) for group in groups)
        result = np.concatenate([reduce(each, operation, axis) for each in sets], axis)[turn]
        return result.squeeze(tuple(range(len(box), result.ndim)))

    depth = image.shape[axis] // (len(groups) if groups else 1)
    writer.fill(values, [image], whole=(axis,), values=max(BOX_VALUES // depth, 1))


def header_across(headers: Sequence[Header], names: Sequence[Path], *, keep_ones: bool) -> Header:
    first = headers[0]
    for name, header in zip(names, headers):
        if _without_trailing_ones(header).shape != _without_trailing_ones(first).shape:
            raise MrplugError(
                f"{name} is {size_text(header.shape)} and {names[0]} is "
                f"{size_text(first.shape)}; the images must be of one size"
            )
    header = settled(first, as_input=True)
    header = header if keep_ones else _without_trailing_ones(header)
    return replace(header, entries=merged_entries(headers))


def accumulate(arrays: Iterable[np.ndarray], operation: str) -> np.ndarray:
    """Any statistic but the median, across arrays that come one at a time."""
    count: Any = 0
    total: Any = 1.0 if operation == "product" else 0.0
    squares: Any = 0.0
    extreme = None
    with np.errstate(all="ignore"):
        for array in arrays:
            values = array.real.astype(np.float32, copy=False)
            if operation in ("min", "max", "absmax", "magmax"):
                pair = [values] if extreme is None else [extreme, values]
                extreme = reduce(np.stack(pair), operation, 0)[0]
                continue
            count += (finite := np.isfinite(values)).astype(np.int32)
            terms = np.where(finite, values, operation == "product").astype(np.float64)
            total = total * terms if operation == "product" else total + terms
            if operation in ("rms", "norm", "var", "std"):
                squares += terms * terms
        if extreme is not None or operation == "sum":
            return total if extreme is None else extreme
        if operation in ("mean", "product"):
            return np.where(count > 0, total / count if operation == "mean" else total, np.nan)
        variance = np.maximum(squares - total * total / count, 0) / (count - 1)
        results = {"rms": squares / count, "norm": squares}.get(operation, variance)
        return np.where(count > 0, results if operation == "var" else np.sqrt(results), np.nan)


def fill_in_turn(ctx: Context, writer: ImageWriter, paths: Sequence[Path], operation: str) -> None:
    """Across more images than can be open at once. Each is opened again for each large box.

    A compressed image would be inflated each time, so with any of those there is one box.
    """
    values = STACK_VALUES // len(paths) if operation == "median" else TOTAL_VALUES
    if any(path.suffix.lower() in (".gz", ".mgz") for path in paths):
        if operation == "median":
            return fill_across(writer, [ctx.open_image(p, exact=True) for p in paths], operation)
        values = writer.header.voxels * writer.header.volumes
    for box in cut_boxes(writer.header, values=values):
        shape = [part.stop - part.start for part in box]

        def read(image: Image, box: Slices = box, shape: list[int] = shape) -> np.ndarray:
            return image[box[: len(image.shape)]].reshape(shape)

        images = (ctx.open_image(path, exact=True) for path in paths)
        arrays = ctx.parallel(read, images)
        if operation == "median":
            writer[box] = reduce(np.stack(list(arrays)), operation, 0)[0]
        else:
            writer[box] = accumulate(arrays, operation)


def fill_across(writer: ImageWriter, images: Sequence[Image], operation: str) -> None:
    order = np.argsort([-abs(stride) for stride in writer.header.strides])
    turn = forwards(writer.header)

    def values(box: Slices) -> np.ndarray:
        shape = [part.stop - part.start for part in box]
        stack = np.empty((len(images), *(shape[axis] for axis in order)), np.float32)
        for layer, image in zip(stack, images):
            found = image[box[: len(image.shape)]].real.reshape(shape)
            with np.errstate(over="ignore"):
                layer[...] = found[turn].transpose(order)
        return reduce(stack, operation, 0)[0].transpose(np.argsort(order))[turn]

    writer.fill(values, images, values=max(BOX_VALUES // len(images), 1 << 14))
