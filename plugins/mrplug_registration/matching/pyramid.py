"""A side as one level of resolution sees it: blurred, thinned out, and on the device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mrplug_registration.engine import Engine
from mrplug_registration.matching.sides import Contrast, Side, moments, moved

BLUR = 0.5  # the Gaussian's standard deviation, in voxels of the level
MARGIN = 3  # voxels of the level that are kept around a mask
FEWEST_VOXELS = 16  # along the longest side of what is compared
SHADING = 0.08  # the width of the blur that finds an image's shading, as a share of its extent


@dataclass(frozen=True, eq=False)
class Blurred:
    """`table` has a row for each voxel: its values, and last how far it may be compared (0 to 1).

    `first` is the first of those values and `weight` the last, as arrays of the grid's shape.
    """

    table: Any
    to_voxels: np.ndarray
    first: np.ndarray
    weight: np.ndarray
    peak: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.shape

    def look_up(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether the voxels at scanner positions may be compared, and whether they are not 0."""
        voxels = np.rint(moved(self.to_voxels.astype(np.float32), points)).astype(np.int32).T
        inside = np.logical_and.reduce([(v >= 0) & (v < n) for v, n in zip(voxels, self.shape)])
        index = np.ravel_multi_index(tuple(voxels), self.shape, mode="clip")
        return inside & (self.weight.take(index) > 0), self.first.take(index) != 0


def finest_voxel(sides: Sequence[Side]) -> float:
    """The voxel size that a scale of 1 stands for."""
    return float(np.exp(np.mean([np.log(side.spacing) for side in sides])))


def level_voxel(sides: Sequence[Side], scale: float) -> float:
    """The voxel size at a scale, but never so large that the images lose their shape."""
    extent = min((np.ptp(side.region_box, axis=0) * side.spacing).max() for side in sides)
    finest = finest_voxel(sides)
    return float(max(finest, min(finest / scale, extent / FEWEST_VOXELS)))


def blur(engine: Engine, side: Side, contrasts: Sequence[Contrast], voxel: float) -> Blurred:
    steps = np.where(voxel > 1.2 * side.spacing, voxel / side.spacing, 1.0)
    reach = np.ceil(MARGIN * steps).astype(int)
    low = np.maximum(side.region_box[0] - reach, 0)
    high = np.minimum(side.region_box[1] + reach, side.shape)
    box = tuple(map(slice, low, high))
    counts = np.maximum(np.round((high - low) / steps), 1).astype(int)
    steps = (high - low) / counts
    widths = np.maximum(BLUR * voxel / side.spacing, 0.2)
    matrices = [_gaussian(*each) for each in zip(high - low, counts, widths)]

    smooth = partial(_smooth, matrices=matrices)

    usual = side.known[box]
    share = None if usual.all() else np.maximum(smooth(usual), 1e-12)

    volumes = [v[box] for values, c in zip(side.contrasts, contrasts) for v in values[: c.volumes]]
    columns = np.empty((len(volumes) + 1, counts.prod()), np.float32)
    first, weight = np.empty((2, *counts), np.float32)

    def fill(k: int) -> float:
        """The last column is the weight. The others give their peaks."""
        column = columns[k]
        if k == len(volumes):
            smooth(side.region[box], out=column)
            column *= column >= 0.05
            weight[:] = column.reshape(counts)
            return 0
        if share is None:
            smooth(volumes[k], out=column)
        else:
            np.divide(smooth(np.where(usual, volumes[k], 0), out=column), share, out=column)
        # Gaps beyond those of the first volumes are rare, and show in the result.
        if not np.isfinite(peak := abs(column).max()):
            known = np.isfinite(volumes[k])
            column[:] = smooth(np.where(known, volumes[k], 0)) / np.maximum(smooth(known), 1e-12)
            peak = abs(column).max()
        if not k:
            first[:] = column.reshape(counts)
        return float(peak)

    numbers = range(len(columns))
    with np.errstate(invalid="ignore"):
        peak = max(engine.in_parts(lambda part: max(map(fill, numbers[part])), len(numbers)))
    to_source = np.diag([*steps, 1.0])
    to_source[:3, 3] = low - 0.5 + steps / 2
    to_voxels = np.linalg.inv(side.affine @ to_source)
    return Blurred(engine.table(columns), to_voxels, first, weight, peak)


def unshaded(side: Side) -> Side:
    """The first volume without its slow changes of brightness, and with its highlights damped.

    A coil's shading would otherwise spread each tissue over the histogram, and two images' shading
    can hold more mutual information than their anatomy does.
    """
    values = np.where(side.known, side.contrasts[0][0], np.float32(0))
    sizes = abs(values)
    typical = sizes[sizes >= min(sizes.mean(), sizes.max())].mean()
    tissue = np.minimum(sizes / (0.15 * typical), 1) ** 2
    spread = np.sqrt(np.linalg.eigvalsh(moments(side, tissue)[1])[1])
    matrices = [
        _gaussian(n, n, max(SHADING * 4 * spread / s, 1)) for n, s in zip(side.shape, side.spacing)
    ]
    shading = (_smooth(sizes * tissue, matrices) + 0.01 * typical) / (
        _smooth(tissue, matrices) + 0.01
    )
    evened = np.arctan(values / shading.reshape(side.shape) / 2)
    return replace(side, contrasts=(np.where(side.known, evened, np.nan)[None],))


def _smooth(
    volume: np.ndarray, matrices: Sequence[np.ndarray], out: np.ndarray | None = None
) -> np.ndarray:
    x, y, z = matrices
    flat = x @ np.asarray(volume, np.float32).reshape(len(volume), -1)
    rows = (y @ flat.reshape(len(x), *volume.shape[1:])).reshape(-1, z.shape[1])
    return np.matmul(rows, z.T, None if out is None else out.reshape(-1, len(z))).ravel()


def _gaussian(size: int, count: int, width: float) -> np.ndarray:
    """The matrix that blurs `size` values and takes `count` evenly spread samples of them."""
    distances = ((np.arange(count) + 0.5) * size / count - 0.5)[:, None] - np.arange(size)
    weights = np.exp(-0.5 * np.minimum((distances / width) ** 2, 100))
    weights[abs(distances) > 3.5 * width + 0.5] = 0
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
