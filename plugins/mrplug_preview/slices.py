"""Images as three orthogonal slices, with a closer look below where there are directions."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import mrplug_peaks
import mrplug_tensor
from mrplug import Context, Image, MrplugError
from mrplug_preview import colours, glyphs
from mrplug_preview.canvas import new_figure
from mrplug_preview.overlays import Overlays
from mrplug_preview.panels import Panel, make_panels, with_slices
from mrplug_preview.planes import centre_of, infer_kind, is_series, planes_of

TITLES = {
    "scalar": "intensity",
    "tensor": "FA coloured by direction; below, the sticks should follow the bundles",
    "peaks": "peaks",
    "fod": "fibre density; below, the lobes should follow the bundles",
    "tissues": "tissues",
}
# More glyphs than these across a view would be too small to read.
STICKS, LOBES = 30, 22
FULL_FA = 0.6


def draw(
    ctx: Context,
    image: Image,
    kind: str | None,
    others: Sequence[Image | None],
    volume: int | None,
    slices: Mapping[str, int],
    overlays: Overlays,
) -> Figure:
    """`others` are the maps of CSF and grey matter that go with a white matter FOD."""
    count = image.volumes
    if volume is not None:
        if volume >= count:
            raise MrplugError(f"{image.name}: its volumes are 0 to {count - 1}, not {volume}")
        image, kind = image.select([volume]), kind or "scalar"
    if kind in (None, "peaks") and image.shape[4:] == (3,) and (kind or image.shape[3] < 6):
        image, kind = mrplug_peaks.flatten_slots(ctx, image), "peaks"
    image = image.aligned()
    centre = with_slices(image.name, image.header, centre_of(image), slices)
    planes = planes_of(image, centre)
    kind = kind or ("fod" if any(others) else infer_kind(ctx, image, planes))
    _check(image, kind, others)
    if kind == "tensor":
        mrplug_tensor.check_order(ctx, image)
        planes = planes_of(mrplug_tensor.as_tensor(ctx, image), centre)
    ctx.info(f"drawing {image.name} as {kind}")
    many = kind == "scalar" and count > 1
    title = TITLES[kind] + f" of volume {volume or 0}, of {count} volumes" * many
    rows = 2 if kind in ("tensor", "fod") else 1
    figure = new_figure(image.name, title, height=4.6 if rows == 1 else 8.4)
    panels = make_panels(figure, image.header, centre, rows)
    # From here on the planes are in the order of the views.
    order = [panel.view.through for panel in panels[:3]]
    planes = [planes[k] for k in order]
    if kind == "peaks":
        _peaks(panels, planes)
    elif kind == "tensor":
        _tensors(panels, planes, centre)
    elif kind == "tissues":
        _tissues(figure, panels, planes)
    elif any(others):
        maps = [other and planes_of(ctx.on_grid(other, image), centre) for other in others]
        firsts = [
            np.dstack([*(m[k][..., 0] if m else 0 * plane[..., 0] for m in maps), plane[..., 0]])
            for k, plane in zip(order, planes)
        ]
        _lobes(panels, planes, centre, _tissues(figure, panels, firsts, named=True))
    else:
        greys = colours.greys([plane[..., 0] for plane in planes])
        for panel, pixels in zip(panels, greys):
            panel.show(pixels)
        if kind == "fod":
            _lobes(panels, planes, centre, greys)
    overlays.draw(panels[:3], centre)
    return figure


def _check(image: Image, kind: str, others: Sequence[Image | None]) -> None:
    count = image.volumes
    fits, needed = {
        "tensor": (count == 6, "6"),
        "peaks": (count % 3 == 0, "a multiple of 3"),
        "fod": (count > 1 and is_series(count), "6, 15, 28, 45, ..."),
        "tissues": (count in (3, 5), "3 or 5"),
    }.get(kind, (True, ""))
    if not fits:
        raise MrplugError(f"{image.name}: {kind} needs {needed} volumes, but it has {count}")
    if kind == "peaks" and len(image.shape) > 4:
        raise MrplugError(f"{image.name}: peaks in five axes must have x y z on the last")
    if any(others) and kind != "fod":
        raise MrplugError(f"-gm and -csf go with a white matter FOD, and not with -kind {kind}")


def _peaks(panels: list[Panel], planes: list[np.ndarray]) -> None:
    full = colours.level([np.linalg.norm(plane[..., :3], axis=-1) for plane in planes])
    for panel, plane in zip(panels, planes):
        panel.show(np.zeros((*plane.shape[:2], 3)))
        peaks = plane.reshape(*plane.shape[:2], -1, 3) / full
        glyphs.draw_sticks(panel.axes, peaks, panel.frame, panel.size, np.zeros(2))


def _tensors(panels: list[Panel], planes: list[np.ndarray], centre: list[int]) -> None:
    """Colours are the same for a direction and its mirror image, so only sticks show a flip."""
    finest = min(panels[0].header.spacing[:3])
    # With small voxels every second or third stick is drawn, so that whole bundles are in view.
    step = max(int(3 / finest) if finest > 0.8 else 1, 1)
    for above, below, vectors in zip(panels, panels[3:], colours.principal_axes(planes)):
        above.show(abs(vectors) / np.maximum(abs(vectors).max(axis=-1, keepdims=True), FULL_FA))
        below.show(0.35 * np.linalg.norm(vectors, axis=-1, keepdims=True).repeat(3, -1))
        corner, box = below.zoom(above.axes, centre, STICKS * step * finest)
        peaks = vectors[box][step // 2 :: step, step // 2 :: step, None] / FULL_FA
        glyphs.draw_sticks(below.axes, peaks, below.frame, step * below.size, corner)


def _lobes(
    panels: list[Panel], planes: list[np.ndarray], centre: list[int], behind: list[np.ndarray]
) -> None:
    side, found = LOBES * min(panels[0].header.spacing[:3]), []
    for above, below, plane, pixels in zip(panels, panels[3:], planes, behind):
        below.show(0.22 * pixels)
        corner, box = below.zoom(above.axes, centre, side)
        found.append((below, corner, *glyphs.outlines(plane[box], below.frame)))
    full = 0.7 * colours.level([radii.max(axis=-1) for _, _, radii, _ in found])
    for below, corner, radii, directions in found:
        # The largest are shrunk to fit their voxels, so that the typical ones can be seen.
        radii = radii / np.maximum(radii.max(axis=-1, keepdims=True), full)
        glyphs.draw_lobes(below.axes, radii, directions, below.size, corner)


def _tissues(
    figure: Figure, panels: list[Panel], planes: list[np.ndarray], named: bool = False
) -> list[np.ndarray]:
    legend = colours.FIVE_TISSUES
    if planes[0].shape[-1] == 3:
        names = ["CSF", "grey matter", "white matter"] if named else [f"volume {k}" for k in "012"]
        legend = dict(zip(names, colours.THREE_TISSUES))
    pictures = colours.mixed(planes, np.array(list(legend.values())))
    for panel, pixels in zip(panels, pictures):
        panel.show(pixels)
    patches = [Patch(color=colour, label=name) for name, colour in legend.items()]
    style = {"ncols": len(legend), "frameon": False, "labelcolor": "white"}
    figure.legend(handles=patches, loc="outside lower center", **style)
    return pictures
