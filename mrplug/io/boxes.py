"""Cutting an image into boxes that are small enough to hold and quick to read and write."""

import itertools
import math
from collections.abc import Collection, Sequence

from mrplug.io.header import Header

BOX_VALUES = 1 << 20
MOST_VALUES = 1 << 24
SHORT_RUN = 2048  # values; below this, a read or a write costs more than its bytes

Slices = tuple[slice, ...]


def cut_boxes(
    header: Header, *others: Header, whole: Collection[int] = (), values: int = BOX_VALUES
) -> list[Slices]:
    """Boxes of about `values` values that cover an image, each as a slice for every axis.

    No box cuts an axis in `whole`. The cuts suit the storage order of `header` and of `others`,
    which are the images, indexed alike, that are read or written with it. Where their orders
    differ much, the boxes are larger. They never depend on the number of threads.
    """
    layouts = [_steps(each) for each in (header, *others)]
    while True:
        sizes, run = _box_size(header.shape, layouts, whole, values)
        if run >= SHORT_RUN or values >= MOST_VALUES:
            break
        values *= 4
    order = sorted(range(len(sizes)), key=lambda axis: -layouts[0][axis])
    cuts = []
    for axis in order:
        size, step = header.shape[axis], sizes[axis]
        parts = [slice(start, min(start + step, size)) for start in range(0, size, step)]
        cuts.append(parts if header.strides[axis] > 0 else parts[::-1])
    places = [order.index(axis) for axis in range(len(order))]
    return [tuple(box[place] for place in places) for box in itertools.product(*cuts)]


def _steps(header: Header) -> dict[int, int]:
    """How many values lie in storage between neighbours along each axis."""
    order = sorted(range(len(header.shape)), key=lambda axis: abs(header.strides[axis]))
    return {axis: math.prod(header.shape[a] for a in order[:k]) for k, axis in enumerate(order)}


def _box_size(
    shape: Sequence[int], layouts: list[dict[int, int]], whole: Collection[int], values: int
) -> tuple[list[int], float]:
    """A box's size, and the shortest run of values that it takes from any of the layouts."""
    sizes, shortest = list(shape), math.inf
    free = [axis for axis in range(len(shape)) if axis not in whole and shape[axis] > 1]

    def step(axis: int) -> int:
        return max(values * sizes[axis] // math.prod(sizes), 1)

    def run(axis: int) -> int:
        return step(axis) * min(steps[axis] for steps in layouts if axis in steps)

    while free and math.prod(sizes) > values:
        axis = max(free, key=lambda axis: (run(axis), layouts[0][axis]))
        shortest, sizes[axis] = min(shortest, run(axis)), step(axis)
        free.remove(axis)
    return sizes, shortest
