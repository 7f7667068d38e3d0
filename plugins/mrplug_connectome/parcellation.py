"""A node image: its labels, where they are, and how large."""

from functools import cached_property

import numpy as np

from mrplug import Image, MrplugError, cut_boxes, nearest_voxel
from mrplug_anatomy import label_values
from mrplug_connectome.assignments import MAX_NODE, NODE

SLAB_VOXELS = 1 << 22
POINTS_AT_ONCE = 1 << 15  # so that they stay in the cache


class Parcellation:
    """`labels` is indexed z, y, x along the image axes nearest to right, anterior, superior.

    `top` is the highest node: `count`, or else what labelconvert recorded or the image holds.
    `volumes` counts the voxels of each label, the background included.
    """

    def __init__(self, image: Image, count: int | None = None) -> None:
        image = image.aligned()
        self.name, self.affine, self.shape = image.name, image.affine, image.shape[:3]
        self._to_voxel = np.linalg.inv(self.affine)[:3]
        # A rim of background stands for all that lies outside the image.
        self._rimmed = np.zeros(np.add(self.shape[::-1], 2), NODE)
        self.labels = self._rimmed[1:-1, 1:-1, 1:-1]
        self._boxes = cut_boxes(image.header.with_volumes(), values=SLAB_VOXELS)
        volumes = np.zeros(MAX_NODE + 1, np.int64)
        for box in self._boxes:
            self.labels[box[::-1]] = labels = self._checked(image, box)
            volumes += np.bincount(labels.ravel("K"), minlength=len(volumes))
        highest = int(np.flatnonzero(volumes)[-1])
        if not highest:
            raise MrplugError(f"{self.name}: the parcellation is empty: every voxel is zero")
        if count is not None and count < highest:
            raise MrplugError(f"{self.name}: has the label {highest}, but -node_count is {count}")
        self.top = count or max(highest, _recorded_count(image))
        self.volumes = volumes[: self.top + 1]

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The label at each of the points (n, 3), and zero outside the image."""
        to_rimmed = self._to_voxel[::-1] + np.array([0, 0, 0, 1])
        labels, size = np.empty(len(points), NODE), np.array(self._rimmed.shape)
        for start in range(0, len(points), POINTS_AT_ONCE):
            part = slice(start, start + POINTS_AT_ONCE)
            with np.errstate(invalid="ignore"):
                flat = nearest_voxel(np.array(points[part].T, float, order="C"), to_rimmed, size)
            labels[part] = np.take(self._rimmed, flat)
        return labels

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
        width, height = self.shape[0] + 2, self.shape[1] + 2
        with np.errstate(invalid="ignore"):
            flat = voxels[0] + width * (voxels[1] + height * voxels[2]) + (1 + width * (1 + height))
        return np.take(self._rimmed, np.where(self.contains(voxels), flat, 0).astype(np.intp))

    @cached_property
    def centres(self) -> np.ndarray:
        """Each node's centre of mass in scanner space; NaN for node 0 and for absent nodes."""
        sums = np.zeros((3, self.top + 1))
        for box in self._boxes:
            labels = self.labels[box[::-1]]
            where = np.nonzero(labels)
            for total, index, part in zip(sums, where[::-1], box):
                total += np.bincount(labels[where], index + part.start, self.top + 1)
        known = (self.volumes > 0) & (np.arange(self.top + 1) > 0)
        means = sums / np.where(known, self.volumes, np.nan)
        return (self.affine[:3, :3] @ means + self.affine[:3, 3:]).T

    def _checked(self, image: Image, box: tuple[slice, ...]) -> np.ndarray:
        labels = label_values(image, box)
        if labels.max() > MAX_NODE:
            raise MrplugError(
                f"{self.name}: the label {labels.max():.15g} is above the limit of {MAX_NODE} for "
                "node numbers; renumber the nodes with labelconvert"
            )
        return labels.T.astype(NODE)


def _recorded_count(image: Image) -> int:
    text = image.entries.get("node_count", "0").strip()
    if not (text.isdecimal() and len(text) < 6 and int(text) <= MAX_NODE):
        raise MrplugError(
            f'{image.name}: its node_count, "{text[:20]}", is not a number of nodes up to '
            f"{MAX_NODE}; remove that entry from its header"
        )
    return int(text)
