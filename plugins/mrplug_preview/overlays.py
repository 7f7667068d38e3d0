"""Other images drawn over a slice, by their positions in space and whatever their grids."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from mrplug import Image, MrplugError, voxel_mask
from mrplug_preview import colours
from mrplug_preview.panels import Panel

PIXELS = 400  # across a view
OUTLINE = (1.0, 0.25, 0.2, 1.0)
GOLDEN = 0.618


@dataclass(frozen=True)
class Overlays:
    outline: Image | None = None
    labels: Image | None = None
    second: Image | None = None

    def draw(self, panels: list[Panel], centre: list[int]) -> None:
        if self.second:
            planes = list(resampled(self.second, panels, centre))
            top = colours.level(planes)
            for panel, plane in zip(panels, planes):
                share = np.clip(plane / top, 0, 1)
                panel.cover(colormaps["autumn"](share, alpha=0.6 * share))
        for panel, plane in zip(panels, resampled(self.labels, panels, centre)):
            pixels = colormaps["hsv"](np.round(plane) * GOLDEN % 1)
            pixels[..., 3] = np.where(_edges(plane), 0.9, 0.3) * (np.round(plane) != 0)
            panel.cover(pixels)
        # The white matter of a 5TT image has the border that shows a misalignment best.
        volume = 2 if self.outline and self.outline.volumes == 5 else 0
        for panel, plane in zip(panels, resampled(self.outline, panels, centre, volume)):
            panel.cover(_edges(voxel_mask(plane))[..., None] * OUTLINE)


def resampled(
    image: Image | None, panels: list[Panel], centre: list[int], volume: int = 0
) -> Iterator[np.ndarray]:
    """The nearest values of an image on a fine grid across each panel; zero outside it."""
    if image is None:
        return
    values = np.nan_to_num(
        image.select([volume]).data[..., 0].real.astype(float), posinf=0, neginf=0
    )
    seen = False
    for panel in panels:
        (across, up), shape = panel.view[1:3], panel.header.shape
        fine = -(-PIXELS // max(shape[across], shape[up]))
        places = np.ones((shape[across] * fine, shape[up] * fine, 4)) * [*centre, 1]
        places[..., [across, up]] = (
            np.moveaxis(np.indices(places.shape[:2]) + 0.5, 0, 2) / fine - 0.5
        )
        index = np.floor(places @ np.linalg.solve(image.affine, panel.header.affine)[:3].T + 0.5)
        inside = ((index >= 0) & (index < values.shape)).all(axis=2)
        index = np.where(inside[..., None], index, 0).astype(int)
        seen |= bool(inside.any())
        if panel is panels[-1] and not seen:
            raise MrplugError(f"{image.name}: it lies outside the slices that are drawn")
        yield values[tuple(np.moveaxis(index, 2, 0))] * inside


def _edges(values: np.ndarray) -> np.ndarray:
    """Both pixels at each change of value, so that a line survives the picture's scaling."""
    edges = np.zeros(values.shape, bool)
    for flags, plane in ((edges, values), (edges.T, values.T)):
        flags[1:] |= plane[1:] != plane[:-1]
        flags[:-1] |= plane[1:] != plane[:-1]
    return edges
