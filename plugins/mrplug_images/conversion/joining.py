"""Images set end to end along one axis."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Header, Image, ImageWriter, MrplugError, cut_boxes
from mrplug_images.headers import merging, phase_encoding
from mrplug_images.headers.merging import size_text
from mrplug_images.headers.phase_encoding import parse_table, table_text
from mrplug_images.headers.storage import Slices, ranks, resized, settled, steps, with_axes

MOST_OPEN = 32


def default_axis(headers: Sequence[Header]) -> int:
    """The last axis after the third that is longer than 1 in any of them."""
    return max([3, *(axis for h in headers for axis, size in enumerate(h.shape) if size > 1)])


def joined_header(
    ctx: Context, names: Sequence[Path], headers: Sequence[Header], axis: int
) -> Header:
    count = max(axis + 1, *(len(header.shape) for header in headers))
    parts = [with_axes(header, count) for header in headers]
    for name, header, part in zip(names, headers, parts):
        if resized(part, axis, 1).shape != resized(parts[0], axis, 1).shape:
            raise MrplugError(
                f"{name} is {size_text(header.shape)} and {names[0]} is "
                f"{size_text(headers[0].shape)}; to be joined along axis {axis}, they must agree "
                "along the others"
            )
    entries = merging.merged_entries(headers)
    if axis > 2:
        merging.check_positions(ctx, dict(zip(map(str, names), headers)))
    if axis == 3:
        entries = _with_joined_tables(ctx, entries, names, headers)
    result = resized(parts[0], axis, sum(part.shape[axis] for part in parts))
    dtype, scaling = _common_storage(headers)
    result = replace(result, dtype=dtype, scaling=scaling, entries=entries)
    return settled(replace(result, strides=joined_strides(headers[0], axis, count)))


def joined_strides(first: Header, axis: int, count: int) -> tuple[int, ...]:
    """MRtrix3's, which mostly make the joined axis the second fastest, as in 1,3,4,2."""
    found = steps(with_axes(settled(first, as_input=True), count))
    found[axis] = count + 1
    taken = [abs(step) for step in found]
    return ranks([math.inf if abs(s) in taken[:k] else s for k, s in enumerate(found)])


def _with_joined_tables(
    ctx: Context, entries: dict[str, str], names: Sequence[Path], headers: Sequence[Header]
) -> dict[str, str]:
    schemes = [_usable_scheme(header) for header in headers]
    if any(scheme is not None for scheme in schemes):
        scheme = _stacked(ctx, "phase encoding", schemes, names, headers)
        entries = phase_encoding.with_scheme(entries, scheme)
    for key, kind in (("dw_scheme", "gradient table"), ("directions", "list of directions")):
        tables = [parse_table(header.entries.get(key, "")) for header in headers]
        entries.pop(key, None)
        if any(table is not None for table in tables):
            table = _stacked(ctx, kind, tables, names, headers)
            entries |= {} if table is None else {key: table_text(table)}
    return entries


def _usable_scheme(header: Header) -> np.ndarray | None:
    try:
        return phase_encoding.scheme_of(header, "")
    except MrplugError:
        return None


def _stacked(
    ctx: Context,
    kind: str,
    tables: Sequence[np.ndarray | None],
    names: Sequence[Path],
    headers: Sequence[Header],
) -> np.ndarray | None:
    found = [table for table in tables if table is not None]
    for table, name, header in zip(tables, names, headers):
        if table is None or table.shape != (phase_encoding.volume_count(header), found[0].shape[1]):
            ctx.say(f"{name} has no {kind} like the others', so the output has none")
            return None
    return np.concatenate(found)


def _common_storage(headers: Sequence[Header]) -> tuple[np.dtype, tuple[float, float]]:
    """A type that holds all their values: the first's if it can."""
    first, types = headers[0], [header.dtype for header in headers]
    inexact = [dtype for dtype in types if dtype.kind in "fc"]
    alike = all(header.scaling == first.scaling for header in headers)
    if inexact or not alike:
        dtype, scaling = np.result_type(np.float32, *inexact), (0.0, 1.0)
    else:
        dtype, scaling = np.result_type(*types), first.scaling
    return first.dtype if dtype == first.dtype.newbyteorder("=") else dtype, scaling


def finite_values(image: Image, inside: np.ndarray | None) -> np.ndarray:
    """Those of all volumes, within a mask if there is one, as one row of float32."""
    with np.errstate(over="ignore"):
        values = (image[()] if inside is None else image[()][inside]).astype(np.float32)
    return values[np.isfinite(values)]


def join(
    ctx: Context,
    writer: ImageWriter,
    open_part: Callable[[int], Image],
    headers: Sequence[Header],
    axis: int,
    factors: Sequence[float] | None = None,
) -> None:
    """Fill `writer` with the images of these headers, each times its factor if there are any.

    If the joined axis is stored last, or the images are many, each is open only while it is copied.
    Thousands of compressed files then take neither much memory nor many file handles.
    """
    target = writer.header
    starts = [0, *itertools.accumulate((*h.shape, *[1] * axis)[axis] for h in headers)]
    stored = factors is None and all(header.scaling == target.scaling for header in headers)
    longer = [abs(stride) for stride, size in zip(target.strides, target.shape) if size > 1]
    in_turn = len(headers) > MOST_OPEN or abs(target.strides[axis]) == max(longer, default=0)
    groups = [range(k, k + 1) for k in range(len(headers))] if in_turn else [range(len(headers))]
    cuts = []
    for group in groups:
        size = starts[group.stop] - starts[group.start]
        cuts.append(cut_boxes(resized(target, axis, size), *(headers[k] for k in group)))

    def tasks() -> Iterator[tuple[Slices, dict[int, Image]]]:
        for group, boxes in zip(groups, cuts):
            opened, shift = {k: open_part(k) for k in group}, starts[group.start]
            for box in boxes:
                part = slice(box[axis].start + shift, box[axis].stop + shift)
                needed = (k for k in group if starts[k] < part.stop and starts[k + 1] > part.start)
                yield (*box[:axis], part, *box[axis + 1 :]), {k: opened[k] for k in needed}

    def copy(task: tuple[Slices, dict[int, Image]]) -> None:
        box, sources = task
        pieces = []
        for k, image in sources.items():
            part = slice(max(box[axis].start - starts[k], 0), box[axis].stop - starts[k])
            source = image.unscaled() if stored else image
            values = source[(*box[:axis], part, *box[axis + 1 :])[: len(image.shape)]]
            if factors is not None and factors[k] != 1:
                with np.errstate(over="ignore"):
                    values = np.multiply(values, factors[k], dtype=target.dtype.name)
            pieces.append(values[(..., *[None] * (len(box) - values.ndim))])
        order = np.argsort([-abs(stride) for stride in target.strides]).tolist()
        values = pieces[0]
        if len(pieces) > 1:
            values = np.concatenate([piece.transpose(order) for piece in pieces], order.index(axis))
            values = values.transpose(np.argsort(order))
        writer.write(box, values, stored=stored)

    with ctx.progress("joining", sum(map(len, cuts))) as advance:
        for _ in ctx.parallel(copy, tasks()):
            advance(1)
