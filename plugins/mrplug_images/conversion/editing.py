"""The header of a converted image: fewer places, other axes, voxel sizes and types."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

import mrplug
from mrplug import Context, Header, MrplugError
from mrplug_images.headers import phase_encoding
from mrplug_images.headers.phase_encoding import parse_table, table_text
from mrplug_images.headers.storage import resized, with_axes

MAX_AXES = 16
MAX_PLACES = 1 << 26


def parse_places(text: str, last: int, option: str) -> Sequence[int]:
    """A list such as `0,4:2:end`, in which a range includes its end and may count down."""
    ranges = []
    for part in re.sub(r"\s*:\s*", ":", text.lower()).replace(",", " ").split() or [""]:
        words = part.replace("end", str(last)).split(":")
        if len(words) > 3 or not all(re.fullmatch(r"[-+]?[0-9]{1,18}", word) for word in words):
            raise MrplugError(f'{option}: "{text}" is not a list of indices such as 0,4:2:end')
        start, stop, step = int(words[0]), int(words[-1]), int(words[1]) if words[2:] else 1
        if not step:
            raise MrplugError(f'{option}: the range "{part}" has a step of zero')
        sign = 1 if stop >= start else -1
        ranges.append(range(start, stop + sign, sign * abs(step)))
    if sum(map(len, ranges)) > MAX_PLACES:
        raise MrplugError(f'{option}: "{text}" is over the limit of {MAX_PLACES:,} indices')
    return ranges[0] if len(ranges) == 1 else [place for part in ranges for place in part]


def chosen_places(
    header: Header, name: str, coord: Sequence[tuple[int, str]]
) -> dict[int, Sequence[int]]:
    places: dict[int, Sequence[int]] = {}
    for axis, text in coord:
        if not 0 <= axis < len(header.shape):
            raise MrplugError(f"-coord {axis}: the axes of {name} are 0 to {len(header.shape) - 1}")
        if axis in places:
            raise MrplugError(f"-coord is given twice for axis {axis}")
        last = header.shape[axis] - 1
        places[axis] = parse_places(text, last, f"-coord {axis}")
        if min(places[axis]) < 0 or max(places[axis]) > last:
            raise MrplugError(
                f"-coord {axis} {text}: along axis {axis}, the indices of {name} are 0 to {last}"
            )
    return places


def with_places(header: Header, places: Mapping[int, Sequence[int]]) -> Header:
    """The first chosen voxel stays where it is in space, and the voxel size does not change."""
    first = [places.get(axis, [0])[0] for axis in range(3)]
    if any(first):
        transform = header.transform.copy()
        transform[:, 3] += transform[:, :3] @ np.multiply(first, header.spacing[:3])
        header = replace(header, transform=transform)
    for axis, kept in places.items():
        if axis == 3:
            header = header.select(kept)
            header = replace(header, entries=phase_encoding.compacted(header))
        else:
            header = resized(_with_slice_times(header, axis, kept), axis, len(kept))
    return header


def _with_slice_times(header: Header, axis: int, kept: Sequence[int]) -> Header:
    """BIDS lists the times along SliceEncodingDirection, from the far end if that has a minus."""
    direction = header.entries.get("SliceEncodingDirection", "k")
    times = header.entries.get("SliceTiming", "").replace(",", " ").split()
    if direction[:1] != "ijk"[axis : axis + 1] or not len(times) == header.shape[axis] > 1:
        return header
    step = -1 if direction.endswith("-") else 1
    return header.with_entries(SliceTiming=",".join([times[::step][k] for k in kept][::step]))


def chosen_axes(header: Header, name: str, text: str | None) -> list[int]:
    count = len(header.shape)
    if text is None:
        return list(range(count))
    axes = parse_places(text, count - 1, "-axes")
    if len(axes) > MAX_AXES:
        raise MrplugError(f"-axes: an image has at most {MAX_AXES} axes")
    kept = [axis for axis in axes if axis >= 0]
    if max(axes) >= count or len(set(kept)) < len(kept):
        raise MrplugError(f"-axes {text}: name each axis of {name}, 0 to {count - 1}, at most once")
    for axis, size in enumerate(header.shape):
        if size > 1 and axis not in kept:
            raise MrplugError(
                f"-axes {text} leaves out axis {axis} of {name}, which has size {size}; "
                f"choose one place along it, as with -coord {axis} 0"
            )
    return [max(axis, -1) for axis in axes] + [-1] * (3 - len(axes))


def with_axis_order(header: Header, axes: Sequence[int]) -> Header:
    """The transform stays, so the anatomy turns in space, and its directions turn with it."""
    entries = dict(header.entries)
    if sorted(axes[:3]) == [0, 1, 2] != list(axes[:3]):
        entries = dict(header.reoriented([axis + 1 for axis in axes[:3]]).entries)
        table = parse_table(entries.get("dw_scheme", ""))
        if table is not None and table.shape[1] >= 4:
            table[:, :3] = (table[:, :3] @ header.rotation)[:, axes[:3]] @ header.rotation.T
            entries["dw_scheme"] = table_text(table)
    steps = [header.spacing[axis] if axis >= 0 else math.nan for axis in axes]
    usable = [step for step in steps[:3] if 0 < step < math.inf] or [1.0]
    steps[:3] = [step if step in usable else sum(usable) / len(usable) for step in steps[:3]]
    return replace(
        with_axes(header, len(axes)),
        shape=tuple(header.shape[axis] if axis >= 0 else 1 for axis in axes),
        spacing=tuple(steps),
        entries=entries,
    )


def with_voxel_size(header: Header, text: str) -> Header:
    """One size is for all three axes. An empty place in a list, or nan, keeps that axis's."""
    try:
        given = [float(word.strip() or "nan") for word in text.split(",")]
    except ValueError:
        raise MrplugError(f'-vox: "{text}" is not a list of sizes such as 2 or 1,,3.5') from None
    given *= 3 if len(given) == 1 else 1
    if len(given) > len(header.shape):
        raise MrplugError(f"-vox has {len(given)} sizes, for {len(header.shape)} axes")
    if any(size < (1e-12 if axis < 3 else 0) or size > 1e12 for axis, size in enumerate(given)):
        raise MrplugError(f"-vox {text}: a voxel size must lie between 1e-12 and 1e12")
    steps = [old if math.isnan(new) else new for old, new in zip(header.spacing, given)]
    return replace(header, spacing=(*steps, *header.spacing[len(steps) :]))


def with_storage(
    ctx: Context, header: Header, datatype: str | None, scaling: Sequence[float] | None = None
) -> Header:
    """Whole numbers keep the header's scaling, unless another is given. Other types have none."""
    dtype = mrplug.parse_datatype(datatype) if datatype else header.dtype
    if scaling is not None and (len(scaling) != 2 or not scaling[1]):
        raise MrplugError("-scaling takes an offset and a multiplier that is not 0, as in 0,0.5")
    if dtype.kind in "iu":
        offset, multiplier = scaling or header.scaling
        return replace(header, dtype=dtype, scaling=(offset, multiplier))
    if scaling is not None:
        ctx.warn(f"-scaling has no effect on an output of type {mrplug.datatype_name(dtype)}")
    return header.with_type(dtype)


def has_odd_lengths(header: Header) -> bool:
    """Whether the header's gradient table fits the image, but has vectors that are not unit."""
    table = parse_table(header.entries.get("dw_scheme", ""))
    if table is None or table.shape != (header.volumes, 4) or not (abs(table) < 1e15).all():
        return False
    squares = (table[:, :3] ** 2).sum(axis=1)
    return bool((abs(squares[squares > 0] - 1) > 1e-5).any() and (table[:, 3] >= 0).all())
