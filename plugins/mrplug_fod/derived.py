"""Writing a map or a mask that was computed in memory from a whole image."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Image, Output


def write_derived(ctx: Context, values: np.ndarray, source: Image, path: Path) -> None:
    """Write `values`, indexed as `source` is, with its geometry, storage order and entries."""
    wanted = Output(path).header(ctx, source, None)
    entries = {key: text for key, text in wanted.entries.items() if key != "command_history"}
    if history := source.entries.get("command_history"):
        entries["command_history"] = history
    made = Image.from_array(values, source.affine, entries)
    spacing = (*source.header.spacing[:3], *made.header.spacing[3:])
    header = replace(made.header, transform=source.header.transform, spacing=spacing)
    strides = ",".join(map(str, wanted.aligned().strides))
    ctx.write_image(replace(made, header=header, own_axes=source.own_axes), Output(path, strides))
