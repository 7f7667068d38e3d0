"""How an image's axes lie in its file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mrplug import Header

Slices = tuple[slice, ...]


def ranks(strides: Sequence[float]) -> tuple[int, ...]:
    """Signed ranks from 1, in the order of these magnitudes."""
    order = sorted(range(len(strides)), key=lambda axis: abs(strides[axis]))
    return tuple((order.index(k) + 1) * (-1 if s < 0 else 1) for k, s in enumerate(strides))


def steps(header: Header) -> list[int]:
    """How many values lie in storage between neighbours along each axis, signed."""
    pairs = list(zip(header.shape, header.strides))
    return [
        math.prod(size for size, other in pairs if abs(other) < abs(stride))
        * (stride // abs(stride))
        for stride in header.strides
    ]


def settled(header: Header, *, as_input: bool = False) -> Header:
    """With the strides that MRtrix3 gives to axes of size 1, which change no byte's place.

    They come last. Only a final axis stays where it is, unless the header is an input's.
    """
    movable = len(header.shape) - (not as_input)
    strides = [
        100 + axis if size == 1 and axis < movable else stride
        for axis, (size, stride) in enumerate(zip(header.shape, header.strides))
    ]
    return replace(header, strides=ranks(steps(replace(header, strides=tuple(strides)))))


def with_axes(header: Header, count: int) -> Header:
    """With this many axes. New ones have size 1 and no spacing."""
    grown = header.with_volumes(*(*header.shape, *[1] * count)[3:count])
    return replace(grown, spacing=(*header.spacing, *[math.nan] * count)[:count])


def resized(header: Header, axis: int, size: int) -> Header:
    return replace(header, shape=(*header.shape[:axis], size, *header.shape[axis + 1 :]))


def turned(entries: Mapping[str, str], source: Header, target: Header) -> dict[str, str]:
    """Entries that name the axes of `source`, for the same image indexed as `target` is."""
    return dict(replace(source, entries=entries).aligned(target.rotation).entries)


def forwards(header: Header) -> Slices:
    """The index that reverses the axes which are stored backwards; NumPy is quicker without."""
    return tuple(slice(None, None, 1 if stride > 0 else -1) for stride in header.strides)
