"""An image of labels in red, green and blue."""

from pathlib import Path

import numpy as np

from mrplug import Context, Image, Output
from mrplug_anatomy.labels.lookup import LookupTable, colour_of
from mrplug_anatomy.labels.values import LabelRuns, listed


def write_colours(ctx: Context, image: Image, table: LookupTable | None, path: Path) -> None:
    runs = LabelRuns(image)
    if table and not table.colours:
        ctx.warn(f"{table.name}: does not give every label a colour, so they are chosen here")
    if table and table.colours:
        known = dict(zip(table.labels[::-1], table.colours[::-1]))
        if unknown := [label for label in runs.present if label and label not in known]:
            ctx.warn(
                f"{image.name}: these labels are not in {table.name}, and are black: "
                f"{listed(unknown)}"
            )
        colours = [known.get(label, (0, 0, 0)) for label in runs.present]
    else:
        colours = [colour_of(label) for label in runs.present]
    channels = [runs.replaced(levels) for levels in np.array(colours, np.uint8).T]
    header = image.header.with_volumes().with_volumes(3).with_type(np.uint8)
    with ctx.create_image(Output(path, same_volumes=False), header) as writer:
        for k, channel in enumerate(channels):
            writer[:, :, :, k : k + 1] = channel[..., None]
