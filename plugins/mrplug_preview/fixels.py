"""Fixels as sticks, coloured by a data file and thresholded by another."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mrplug import Context, Fixels, Image, MrplugError, read_fixel_data, read_fixels
from mrplug_preview import colours, glyphs
from mrplug_preview.canvas import new_figure
from mrplug_preview.overlays import Overlays, resampled
from mrplug_preview.panels import make_panels, with_slices


def is_fixels(ctx: Context, path: Path) -> bool:
    """A folder, or an image of n x p x 1 that lies beside an index and directions."""
    if path.is_dir():
        return True
    beside = all(any(path.parent.glob(f"{stem}.*")) for stem in ("index", "directions"))
    return beside and ctx.is_image(path) and ctx.open_header(path, exact=True).shape[2:] == (1,)


def draw(
    ctx: Context,
    path: Path,
    threshold: tuple[Path, float] | None,
    background: Image | None,
    slices: Mapping[str, int],
    overlays: Overlays,
) -> Figure:
    fixels = read_fixels(ctx, path if path.is_dir() else path.parent)
    by_direction = path.is_dir() or path.name.startswith("directions.")
    values = None if by_direction else _column(ctx, path, fixels)
    shown = np.ones(len(fixels), bool) if values is None else np.isfinite(values)
    title = f"{len(fixels):,} fixels"
    if threshold:
        shown &= _column(ctx, threshold[0], fixels) >= np.float32(threshold[1])  # as it is stored
        title = f"{shown.sum():,} of {title} reach {threshold[1]:g}"
    voxels = fixels.voxels[shown] if shown.any() else fixels.voxels
    middle = voxels[((voxels - np.median(voxels, axis=0)) ** 2).sum(axis=1).argmin()]
    centre = with_slices(fixels.name, fixels.header, middle.tolist(), slices)
    figure = new_figure(str(path), title)
    panels = make_panels(figure, fixels.header, centre)
    behind = background or Image.from_array(fixels.counts > 0, fixels.header.affine)
    for panel, pixels in zip(panels, colours.greys(list(resampled(behind, panels, centre)))):
        panel.show(pixels * (0.6 if background else 0.2))
    overlays.draw(panels, centre)
    if values is None or not shown.any():
        tints = glyphs.direction_colours(fixels.directions)
    else:
        scale = ScalarMappable(Normalize(*np.percentile(values[shown], [1, 99])), "autumn")
        tints = scale.to_rgba(values)
        bar = figure.colorbar(scale, ax=figure.axes, shrink=0.7)
        bar.ax.tick_params(colors="white")
    for panel in panels:
        here = shown & (fixels.voxels[:, panel.view.through] == centre[panel.view.through])
        middles = (fixels.voxels[here][:, list(panel.view[1:3])] + 0.5) * panel.size
        half = fixels.directions[here] @ panel.frame[:, :2] * panel.size.min() * 0.55
        lines = list(np.stack([middles - half, middles + half], axis=1))
        width = np.clip(80 / max(fixels.header.shape), 0.5, 2)
        panel.axes.add_collection(LineCollection(lines, colors=tints[here], linewidths=width))
    return figure


def _column(ctx: Context, path: Path, fixels: Fixels) -> np.ndarray:
    values = read_fixel_data(ctx, path, fixels)
    if values.shape[1] != 1:
        raise MrplugError(f"{path}: it has {values.shape[1]} values for each fixel; one is needed")
    return values[:, 0].astype(float)
