"""Images as three orthogonal slices."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mrplug import Context, Image, MrplugError
from mrplug_preview.canvas import View, new_figure, three_views

TITLES = {"scalar": "intensity", "tensor": "FA coloured by direction", "peaks": "peaks"}
USUAL_PEAKS = 4


def draw(ctx: Context, image: Image, kind: str | None) -> Figure:
    image = image.aligned()
    centre = _centre(image)
    planes = [_plane(image, axis, centre[axis]) for axis in range(3)]
    kind = kind or _infer(
        ctx, image, np.concatenate([p.reshape(-1, image.volumes) for p in planes])
    )
    if (kind == "tensor" and image.volumes != 6) or (kind == "peaks" and image.volumes % 3):
        needed = "6" if kind == "tensor" else "a multiple of 3"
        raise MrplugError(
            f"{image.name}: {kind} needs {needed} volumes, but it has {image.volumes}"
        )
    ctx.info(f"drawing {image.name} as {kind}")
    first_only = f" of the first of {image.volumes} volumes" * (
        kind == "scalar" and image.volumes > 1
    )
    figure = new_figure(image.name, TITLES[kind] + first_only)
    low, high = _window(planes, kind)
    position = image.affine @ [*centre, 1]
    for view, axes in three_views(figure):
        plane = planes[view.through]
        size = np.take(image.header.spacing, [view.across, view.up])
        width, height = size * plane.shape[:2]
        if kind == "peaks":
            # Directions are in scanner axes, and an oblique slice is drawn along its own.
            _sticks(axes, view, plane / high, image.header.rotation, size)
        else:
            pixels = _coloured_fa(plane) if kind == "tensor" else plane[..., 0]
            # Colours ignore the map and its limits.
            picture = axes.imshow(pixels.swapaxes(0, 1), "gray", origin="lower")
            picture.set(clim=(low, high), extent=(0, width, 0, height), interpolation="nearest")
        axes.set(xlim=(0, width), ylim=(0, height))
        axes.title.set_text(
            f"{view.name}, {'xyz'[view.through]} = {position[view.through]:z.0f} mm"
        )
    return figure


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values.real.astype(float), posinf=0, neginf=0)


def _centre(image: Image) -> list[int]:
    """The voxel in the middle of what is not empty, judged by the first volumes."""
    first = image[(slice(None),) * 3 + (slice(0, 3), *[slice(0, 1)] * 12)[: len(image.shape) - 3]]
    filled = ((first != 0) & np.isfinite(first)).reshape(*image.shape[:3], -1).any(axis=3)
    counts = [filled.sum(axis=others) + 1e-9 for others in ((1, 2), (0, 2), (0, 1))]
    middle = [int(np.searchsorted(np.cumsum(count), count.sum() / 2)) for count in counts]
    if filled.any() and not all(count[k] >= 1 for count, k in zip(counts, middle)):
        # The middle lies between separate regions, so a slice through it would be empty.
        places = np.argwhere(filled)
        return places[((places - middle) ** 2).sum(axis=1).argmin()].tolist()
    return middle


def _plane(image: Image, axis: int, index: int) -> np.ndarray:
    values = image[(slice(None),) * axis + (slice(index, index + 1),)].squeeze(axis)
    return _finite(values.reshape(*values.shape[:2], -1, order="F"))


def _infer(ctx: Context, image: Image, voxels: np.ndarray) -> str:
    voxels = voxels[voxels.any(axis=1)]
    is_scan = "dw_scheme" in image.entries
    if image.volumes % 3 or len(image.shape) > 4 or is_scan or not len(voxels):
        return "scalar"
    # Scans and series have a first volume of one sign; so has a tensor, and little else.
    if image.volumes > 3 * USUAL_PEAKS:
        return "peaks" if (voxels[:, 0] < 0).mean() > 0.2 else "scalar"
    if image.volumes != 6:
        if (voxels < 0).mean() < 0.05:
            ctx.say(f"{image.name}: may be scalar maps, but drawing peaks (see -kind)")
        return "peaks"
    positive = (voxels[:, :3] > 0).all(axis=1).mean()
    small = np.median(abs(voxels).max(axis=1)) < 0.02
    dominant = (abs(voxels[:, 3:]).max(axis=1) < voxels[:, :3].max(axis=1)).mean() > 0.9
    kind = "tensor" if (small and positive > 0.3) or (positive > 0.9 and dominant) else "peaks"
    if kind == "peaks" or not small:
        ctx.say(
            f"{image.name}: 6 volumes could be a tensor or two peaks; drawing {kind} (see -kind)"
        )
    return kind


def _window(planes: list[np.ndarray], kind: str) -> tuple[float, float]:
    parts = [np.linalg.norm(p[..., :3], axis=-1) if kind == "peaks" else p[..., 0] for p in planes]
    values = np.concatenate([part[part != 0] for part in parts])
    low, high = np.percentile(values, [1, 99]) if len(values) else (0, 1)
    return min(low, 0), high if high > min(low, 0) else 0


def _coloured_fa(plane: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(plane[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    power = np.maximum((values**2).mean(axis=-1), 1e-300)
    fa = np.sqrt(1.5 * values.var(axis=-1) / power)
    return np.clip(fa[..., None] * abs(vectors[..., 2]), 0, 1)


def _sticks(
    axes: Axes, view: View, plane: np.ndarray, rotation: np.ndarray, size: np.ndarray
) -> None:
    peaks = plane.reshape(*plane.shape[:2], -1, 3)
    *voxel, _ = where = np.nonzero(peaks.any(axis=-1))
    lengths = np.linalg.norm(peaks[where], axis=-1, keepdims=True)
    units = peaks[where] / lengths
    half = (
        (units @ rotation)[:, [view.across, view.up]] * np.minimum(lengths, 1) * size.min() * 0.55
    )
    middles = (np.column_stack(voxel) + 0.5) * size
    width = np.clip(60 / max(plane.shape[:2]), 0.5, 2)
    lines = list(np.stack([middles - half, middles + half], axis=1))
    axes.add_collection(LineCollection(lines, colors=np.minimum(abs(units), 1), linewidths=width))
