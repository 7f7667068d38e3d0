"""The demo's figure: previews of its results, put together."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.image import imread, imsave

from mrplug import Context


def draw(ctx: Context, folder: Path, path: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:

        def panel(name: str, kind: str) -> np.ndarray:
            picture = Path(scratch, f"{kind}.png")
            ctx.run("preview", folder / name, picture, "-kind", kind)
            return imread(picture)

        panels = [
            panel("dt.mif", "tensor"),
            panel("peaks.mif", "peaks"),
            panel("tracks.tck", "tracks"),
        ]
    with ctx.create(path) as file:
        imsave(file, np.vstack(panels), format="png")
