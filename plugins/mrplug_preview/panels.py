"""The three views of a grid, and where they cut it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mrplug import Header, MrplugError
from mrplug_preview.canvas import VIEWS, View, three_views


@dataclass(frozen=True)
class Panel:
    """One view of an image whose axes are those nearest to right, anterior and superior."""

    view: View
    axes: Axes
    header: Header

    @property
    def size(self) -> np.ndarray:
        return np.take(self.header.spacing, self.view[1:3])

    @property
    def frame(self) -> np.ndarray:
        """Directions are in scanner axes, and an oblique slice is drawn along its own."""
        return self.header.rotation[:, list(self.view[1:])]

    def show(self, pixels: np.ndarray) -> None:
        """Colours (across, up, 3) that fill the view, however fine they are."""
        width, height = self.size * np.take(self.header.shape, self.view[1:3])
        extent = 0, width, 0, height
        self.axes.imshow(
            pixels.swapaxes(0, 1), origin="lower", extent=extent, interpolation="nearest"
        )
        self.axes.set(xlim=(0, width), ylim=(0, height))

    def cover(self, pixels: np.ndarray) -> None:
        """Colours with an opacity, over what is shown."""
        extent = self.axes.images[0].get_extent()
        self.axes.imshow(pixels.swapaxes(0, 1), origin="lower", extent=extent)

    def zoom(self, overview: Axes, centre: list[int], side: float) -> tuple[np.ndarray, tuple]:
        """Show `side` millimetres around `centre`; returns that box's corner and its voxels."""
        shape, middle = np.take(self.header.shape, self.view[1:3]), np.take(centre, self.view[1:3])
        count = np.clip(np.round(side / self.size).astype(int), 1, shape)
        first = np.clip(middle - count // 2, 0, shape - count)
        (left, bottom), (width, height) = first * self.size, count * self.size
        self.axes.set(xlim=(left, left + width), ylim=(bottom, bottom + height), title="")
        overview.add_patch(Rectangle((left, bottom), width, height, fill=False, color="0.6"))
        return first * self.size, tuple(map(slice, first, first + count))


def make_panels(figure: Figure, header: Header, centre: list[int], rows: int = 1) -> list[Panel]:
    panels = [Panel(view, axes, header) for view, axes in three_views(figure, rows)]
    position = header.affine @ [*centre, 1]
    for panel in panels[:3]:
        name, through = panel.view.name, panel.view.through
        place = f"{'xyz'[through]} = {position[through]:z.0f} mm"
        panel.axes.title.set_text(f"{name} {centre[through]}, {place}")
    return panels


def with_slices(
    name: str, header: Header, centre: list[int], slices: Mapping[str, int]
) -> list[int]:
    """`centre` moved to the slices that the user has chosen, by the names of their views."""
    moved = list(centre)
    for view in VIEWS:
        moved[view.through] = index = slices.get(view.name, centre[view.through])
        if not 0 <= index < (count := header.shape[view.through]):
            raise MrplugError(f"{name}: its {view.name} slices are 0 to {count - 1}, not {index}")
    return moved
