"""An image's values as text."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mrplug import Context, Header
from mrplug_images.statistics.samples import Box, Samples, part_of

BOX_VALUES = 1 << 17


def run(ctx: Context, path: Path, output: Path | None, mask: Path | None) -> None:
    texts = _lines(Samples.within(ctx, ctx.open_image(path, exact=True), mask))
    if output is None:
        for text in texts:
            ctx.print(text, end="")
        return
    with ctx.create(output) as file:
        for text in texts:
            file.write(text.encode())


def _lines(samples: Samples) -> Iterator[str]:
    header = samples.image.header
    order = sorted(range(len(header.shape)), key=lambda axis: -abs(header.strides[axis]))
    for box in _boxes(header, order):
        samples.ctx.check_stop()
        values = samples.image[box]
        if samples.flags is None:
            values = values.transpose(order).ravel()
        else:
            inside = np.broadcast_to(part_of(samples.flags, box), values.shape)
            values = values.transpose(order)[inside.transpose(order)]
        form = {"c": "(%g,%g)\n", "f": "%g\n"}.get(values.dtype.kind, "%d\n")
        yield form * len(values) % tuple(values.view(values.real.dtype).tolist())


def _boxes(header: Header, order: list[int]) -> Iterator[Box]:
    """Boxes that follow each other along the axes in `order`, with every index rising."""
    cuts, room = {}, BOX_VALUES
    for axis in reversed(order):
        size = header.shape[axis]
        cuts[axis] = [slice(start, min(start + room, size)) for start in range(0, size, room)]
        room = max(room // size, 1)
    for parts in itertools.product(*(cuts[axis] for axis in order)):
        yield tuple(parts[order.index(axis)] for axis in range(len(order)))
