"""A node image: its labels, where they are, and how large."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mrplug import Image, MrplugError
from mrplug_anatomy import label_values
from mrplug_connectome.assignments import MAX_NODE, NODE

SLAB_VOXELS = 1 << 22


class Parcellation:
    """`labels` is indexed z, y, x along the image axes nearest to right, anterior, superior.

    `volumes` counts the voxels of each label, the background included.
    """

    def __init__(self, image: Image) -> None:
        image = image.aligned()
        self.name, self.affine, self.shape = image.name, image.affine, image.shape[:3]
        self._to_voxel = np.linalg.inv(self.affine)[:3]
        self.labels = np.empty(self.shape[::-1], NODE)
        volumes = np.zeros(MAX_NODE + 1, np.int64)
        for part in self._slabs():
            self.labels[part] = self._checked(image, part)
            volumes += np.bincount(self.labels[part].ravel(), minlength=len(volumes))
        self.top = int(np.flatnonzero(volumes)[-1])
        self.volumes = volumes[: self.top + 1]
        if not self.top:
            raise MrplugError(f"{self.name}: the parcellation is empty: every voxel is zero")

    def positions(self, points: np.ndarray) -> np.ndarray:
        """The voxel coordinates (3, n) of points (n, 3)."""
        with np.errstate(invalid="ignore"):
            position = self._to_voxel[:, :3] @ points.T.astype(float, copy=False)
        position += self._to_voxel[:, 3:]
        return position

    def voxels(self, points: np.ndarray) -> np.ndarray:
        """The nearest voxel's x, y and z (3, n) of points (n, 3), as floats; NaN stays NaN."""
        position = self.positions(points)
        position += 0.5
        return np.floor(position, out=position)

    def contains(self, voxels: np.ndarray, margin: np.ndarray | int = 0) -> np.ndarray:
        low = np.reshape(-margin, (-1, 1))
        return ((voxels >= low) & (voxels < np.reshape(self.shape, (3, 1)) - low)).all(axis=0)

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """The label of each voxel, and zero outside the image."""
        inside = self.contains(voxels)
        with np.errstate(invalid="ignore"):
            flat = voxels[0] + self.shape[0] * (voxels[1] + self.shape[1] * voxels[2])
        return np.take(self.labels, np.where(inside, flat, 0).astype(np.intp)) * inside

    @cached_property
    def centres(self) -> np.ndarray:
        """Each node's centre of mass in scanner space; NaN for node 0 and for absent nodes."""
        sums = np.zeros((3, self.top + 1))
        for part in self._slabs():
            z, y, x = where = np.nonzero(self.labels[part])
            for total, index in zip(sums, (x, y, z + part.start)):
                total += np.bincount(self.labels[part][where], index, self.top + 1)
        known = (self.volumes > 0) & (np.arange(self.top + 1) > 0)
        means = sums / np.where(known, self.volumes, np.nan)
        return (self.affine[:3, :3] @ means + self.affine[:3, 3:]).T

    def _slabs(self) -> Iterator[slice]:
        step = max(SLAB_VOXELS // self.labels[0].size, 1)
        return (slice(z, z + step) for z in range(0, len(self.labels), step))

    def _checked(self, image: Image, part: slice) -> np.ndarray:
        labels = label_values(image, np.s_[:, :, part])
        if labels.max() > MAX_NODE:
            raise MrplugError(
                f"{self.name}: the label {labels.max():.15g} is above the limit of {MAX_NODE} for "
                "node numbers; renumber the nodes with labelconvert"
            )
        return labels.T
