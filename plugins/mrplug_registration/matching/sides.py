"""One side of a registration: its contrasts and its mask, on one grid."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrplug import Context, Image, MrplugError, cut_boxes
from mrplug.maths import sh_count, sh_lmax

READ_VALUES = 1 << 22


class Contrast(NamedTuple):
    """The first `volumes` of an image are read, and `turns` says that they are an FOD's.

    The last `spare` of those are not compared. A shear moves part of a degree into the one below,
    so an FOD cannot be turned well without the degree after the last that is wanted.
    """

    volumes: int
    turns: bool
    weight: float = 1.0
    spare: int = 0

    def up_to(self, lmax: int | None) -> "Contrast":
        if lmax is None or not is_series(self.volumes):
            return self
        compared = min(self.volumes, sh_count(lmax))
        turns = self.turns and compared > 1
        volumes = min(self.volumes, sh_count(lmax + 2)) if turns else compared
        return Contrast(volumes, turns, self.weight, volumes - compared)


def is_series(volumes: int) -> bool:
    """Whether so many volumes can be a series of even spherical harmonics."""
    return volumes > 1 and sh_count(sh_lmax(volumes)) == volumes


@dataclass(frozen=True, eq=False)
class Side:
    """`contrasts` are arrays (volumes, X, Y, Z), NaN where there are no data."""

    name: str
    contrasts: tuple[np.ndarray, ...]
    affine: np.ndarray
    mask: np.ndarray | None
    weights: Sequence[float]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.contrasts[0].shape[1:]

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @cached_property
    def known(self) -> np.ndarray:
        return np.logical_and.reduce([np.isfinite(values[0]) for values in self.contrasts])

    @cached_property
    def region(self) -> np.ndarray:
        """The voxels that may be compared."""
        return self.known if self.mask is None else self.known & self.mask

    @cached_property
    def region_box(self) -> np.ndarray:
        return bounds(self.region)

    @cached_property
    def signal_box(self) -> np.ndarray:
        signal = np.logical_or.reduce([values[0] != 0 for values in self.contrasts])
        return bounds(signal & self.known)

    def corners(self, box: np.ndarray | None = None) -> np.ndarray:
        """The outer corners (8, 3), in scanner space, of a box of voxels or of the whole grid."""
        box = np.array([[0, 0, 0], self.shape]) if box is None else box
        return moved(self.affine, np.array(list(itertools.product(*box.T))) - 0.5)


def moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def moments(side: Side, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the covariance, in scanner space, of a mass for each voxel."""
    indices, products = [np.arange(size) for size in side.shape], np.empty((3, 3))
    means = np.empty(3)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        plane = np.sum(masses, axis=k).astype(float)
        plane = (plane if i < j else plane.T) / plane.sum()
        means[i], products[i, i] = (plane.sum(axis=1) @ indices[i] ** power for power in (1, 2))
        products[i, j] = products[j, i] = indices[i] @ plane @ indices[j]
    axes = side.affine[:3, :3]
    return moved(side.affine, means), axes @ (products - np.outer(means, means)) @ axes.T


def bounds(flags: np.ndarray) -> np.ndarray:
    """The first index with a flag and the one after the last (2, 3); zeros if there is none."""
    found = [np.flatnonzero(flags.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return np.array([[f[0], f[-1] + 1] if len(f) else [0, 0] for f in found]).T


def read_side(
    ctx: Context,
    images: Sequence[Image],
    mask: Image | None,
    volumes: Sequence[int],
    weights: Sequence[float],
) -> Side:
    """The first `volumes` of each image, in an order of axes that does not depend on the file's."""
    images = [image.aligned() for image in images]
    first = images[0]
    contrasts = []
    for image, count in zip(images, volumes):
        if image.shape[:3] != first.shape[:3] or abs(image.affine - first.affine).max() > 1e-3:
            raise MrplugError(
                f"{image.name}: its grid is not that of {first.name}; the contrasts of one subject "
                "must share a grid, so regrid it with mrgrid regrid -template"
            )
        contrasts.append(_first_volumes(ctx, image, count))
    affine = first.affine[:, [2, 1, 0, 3]]
    flags = None if mask is None else _on_grid(mask, affine, contrasts[0].shape[1:])
    side = Side(first.name, tuple(contrasts), affine, flags, weights)
    if not side.signal_box.any():
        raise MrplugError(f"{first.name}: it holds only zeros and NaN, so nothing can be aligned")
    if mask is not None and not side.region.any():
        raise MrplugError(f"{mask.name}: the mask covers no voxel of {first.name} that has a value")
    return side


def _first_volumes(ctx: Context, image: Image, count: int) -> np.ndarray:
    # Reversed axes are the order in which most files store their voxels.
    result = np.empty((count, *image.shape[2::-1]), np.float32)

    def read(box: tuple[slice, ...]) -> None:
        place = box[:3]
        values = image[*place, :count] if len(image.shape) > 3 else image[place][..., None]
        with np.errstate(over="ignore"):
            result.T[place] = values.reshape(values.shape[:4])

    header = image.header.with_volumes(*[count][: len(image.shape) - 3])
    ctx.each(read, cut_boxes(header, whole=range(3, len(header.shape)), values=READ_VALUES))
    return result


def _on_grid(mask: Image, affine: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    if mask.volumes > 1:
        raise MrplugError(f"{mask.name}: a mask must have one volume, but this has {mask.volumes}")
    mask = mask.aligned()
    values = mask[()].reshape(mask.shape[:3]).T
    flags = (values != 0) & (values == values)
    if not flags.any():
        raise MrplugError(f"{mask.name}: the mask is empty")
    to_mask = np.linalg.solve(mask.affine[:, [2, 1, 0, 3]], affine)
    if flags.shape == tuple(shape) and abs(to_mask - np.eye(4)).max() < 1e-4:
        return flags
    x, y, z = np.indices(shape, np.float32, sparse=True)
    nearest = [np.floor(a * x + b * y + c * z + (d + 1.5)) for a, b, c, d in to_mask[:3].tolist()]
    indices = (np.clip(n, 0, size + 1).astype(np.int32) for n, size in zip(nearest, flags.shape))
    return np.pad(flags, 1)[tuple(indices)]
