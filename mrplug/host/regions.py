"""Regions of interest: a sphere, or the voxels that are set in an image on any grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.host.context import Context
from mrplug.io.grids import voxel_mask
from mrplug.io.image import Image
from mrplug.maths.voxels import nearest_voxel as nearest_voxel

FURTHEST = 1e12  # mm; single precision holds its square


@dataclass(frozen=True)
class Sphere:
    """The points no further than `radius` from `centre`, in scanner millimetres."""

    centre: tuple[float, ...]
    radius: float

    def __post_init__(self) -> None:
        if not all(abs(value) <= FURTHEST for value in (*self.centre, self.radius)):
            raise MrplugError(
                f'the sphere "{self.name}" is out of range; its centre and radius must be within '
                f"{FURTHEST:g} mm"
            )

    @property
    def name(self) -> str:
        return ",".join(f"{value:.10g}" for value in (*self.centre, self.radius))

    @property
    def volume(self) -> float:
        return 4 / 3 * math.pi * self.radius**3

    def contains(self, points: np.ndarray) -> np.ndarray:
        """A flag for each of `points` (..., 3)."""
        return in_sphere(np.moveaxis(points, -1, 0), np.array([*self.centre, self.radius], "f4"))


@dataclass(frozen=True, eq=False)
class Voxels:
    """The points whose nearest voxel is set. `flags` has a border of voxels that are not."""

    flags: np.ndarray
    affine: np.ndarray
    name: str

    @property
    def volume(self) -> float:
        return float(np.count_nonzero(self.flags) * abs(np.linalg.det(self.affine)))

    @property
    def inverse(self) -> np.ndarray:
        """The 3 x 4 matrix from scanner millimetres to an index of `flags`."""
        return np.linalg.inv(self.affine)[:3].astype(np.float32)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """A flag for each of `points` (..., 3). A point that is NaN is outside."""
        size = np.array(self.flags.shape, np.int32)
        return self.flags.ravel()[nearest_voxel(np.moveaxis(points, -1, 0), self.inverse, size)]


Region = Sphere | Voxels


def in_sphere(point: Any, sphere: Any) -> Any:
    """For NumPy or JAX: whether x, y, z lie in the sphere x, y, z, radius."""
    return sum((point[axis] - sphere[axis]) ** 2 for axis in range(3)) <= sphere[3] ** 2


def read_region(ctx: Context, spec: str | PathLike[str] | Image | Region) -> Region:
    """The region that an option names: `x,y,z,radius`, or a 3D image with a voxel set."""
    if isinstance(spec, Sphere | Voxels):
        return spec
    if isinstance(spec, Image):
        return image_region(spec)
    text = str(spec)
    if "," in text and not (ctx.is_image(text) or Path(ctx.locate(text)).exists()):
        return parse_sphere(text)
    return image_region(ctx.open_image(text))


def parse_sphere(text: str) -> Sphere:
    """The sphere that `x,y,z,radius` describes, in scanner millimetres."""
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != 4 or not all(map(math.isfinite, numbers)):
        raise MrplugError(f'"{text}" is not a sphere; give x,y,z,radius in millimetres')
    if numbers[3] <= 0:
        raise MrplugError(f'the sphere "{text}" needs a radius above zero')
    return Sphere(tuple(numbers[:3]), numbers[3])


def image_region(image: Image) -> Voxels:
    """The voxels that are set in a 3D image. An empty one is an error."""
    if image.volumes != 1:
        size = " x ".join(map(str, image.shape))
        raise MrplugError(f"{image.name}: a region must be a 3D image, but this is {size}")
    # Halfway between two voxels the higher index wins, so the axes must not depend on the file.
    image = image.aligned()
    flags = voxel_mask(image.data).reshape(image.shape[:3])
    if not flags.any():
        raise MrplugError(
            f"{image.name}: the image is empty; a region needs a voxel with a value of 0.5 or more"
        )
    used = [np.flatnonzero(flags.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = np.pad(flags[tuple(slice(axis[0], axis[-1] + 1) for axis in used)], 1)
    affine = image.affine.copy()
    affine[:, 3] = affine @ [*(axis[0] - 1 for axis in used), 1]
    return Voxels(np.ascontiguousarray(box), affine, image.name)
