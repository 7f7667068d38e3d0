"""The demo's figure: previews of its results, put together."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.image import imread, imsave

from mrplug import Context


def draw(ctx: Context, folder: Path, path: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:

        def panel(name: str, kind: str) -> np.ndarray:
            picture = Path(scratch, f"{name}.png")
            ctx.run("preview", folder / name, picture, "-kind", kind)
            return imread(picture)

        panels = [
            panel("dt.mif", "tensor"),
            panel("tracks.tck", "tracks"),
        ]
        matrices = np.hstack(
            [panel(name, "connectome") for name in ("connectome.csv", "true_connectome.csv")]
        )
    spare = panels[0].shape[1] - matrices.shape[1]
    panels.append(np.pad(matrices, [(0, 0), (spare // 2, spare - spare // 2), (0, 0)], "edge"))
    with ctx.create(path) as file:
        imsave(file, np.vstack(panels), format="png")
