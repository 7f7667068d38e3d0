"""An image's geometry and storage order, and the only code that reorders axes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mrplug.io import volumes as volume_entries
from mrplug.io.axis_entries import turned
from mrplug.io.datatypes import UNSCALED
from mrplug.io.space import Space

MAX_AXES = 16


@dataclass(frozen=True, eq=False)
class Header:
    """Everything about an image but its voxels. There are at least three axes.

    `transform` (3 x 4, unit columns) takes index times `spacing` to scanner millimetres. `strides`
    ranks the axes in storage from 1, the fastest; a negative one is stored backwards. They change
    the order of the bytes, never the meaning of an index. A stored value v of type `dtype` means
    `scaling[0] + scaling[1] * v`.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    transform: np.ndarray
    strides: tuple[int, ...]
    dtype: np.dtype
    scaling: tuple[float, float] = (0.0, 1.0)
    entries: Mapping[str, str] = field(default_factory=dict)
    space: Space = field(default_factory=Space)

    @property
    def affine(self) -> np.ndarray:
        """The 4 x 4 matrix from voxel index to scanner millimetres."""
        return np.vstack([self.transform * [*self.spacing[:3], 1], [0, 0, 0, 1]])

    @property
    def rotation(self) -> np.ndarray:
        """The three axes as orthonormal columns in scanner space, free of voxel size and shear."""
        left, _, right = np.linalg.svd(self.transform[:, :3])
        return left @ right

    @property
    def fsl_rotation(self) -> np.ndarray:
        """As `rotation`, but as in FSL: the first axis is negated if they are right-handed."""
        rotation = self.rotation
        return rotation * [-1, 1, 1] if np.linalg.det(rotation) > 0 else rotation

    @property
    def voxels(self) -> int:
        return math.prod(self.shape[:3])

    @property
    def volumes(self) -> int:
        """The number of values in each voxel."""
        return math.prod(self.shape[3:])

    def with_grid(self, shape: Sequence[int], affine: ArrayLike) -> Header:
        """With three other spatial axes. Raises ValueError if they are no grid."""
        grid = make_header(shape[:3], self.dtype, np.asarray(affine), self.spacing[:3])
        return replace(
            self,
            shape=grid.shape + self.shape[3:],
            spacing=grid.spacing + self.spacing[3:],
            transform=grid.transform,
        )

    def with_volumes(self, *sizes: int) -> Header:
        """With these axes after the third; with none, a 3D image. New axes are stored last."""
        count = 3 + len(sizes)
        return replace(
            self,
            shape=self.shape[:3] + sizes,
            spacing=(*self.spacing, *[1.0] * len(sizes))[:count],
            strides=ranked([*self.strides, *range(100, 100 + len(sizes))][:count]),
        )

    def with_type(self, dtype: DTypeLike) -> Header:
        """For values that are stored in this type, without scaling."""
        return replace(self, dtype=np.dtype(dtype), scaling=UNSCALED)

    def with_entries(self, **entries: str | None) -> Header:
        """With these entries set, or removed where None."""
        merged = {**self.entries, **entries}
        return replace(self, entries={key: v for key, v in merged.items() if v is not None})

    def select(self, volumes: Sequence[int]) -> Header:
        """For these places along the fourth axis, with their rows of the header's tables."""
        entries = volume_entries.selected(self.entries, (*self.shape, 1)[3], volumes)
        return replace(self.with_volumes(len(volumes), *self.shape[4:]), entries=entries)

    def reoriented(self, axes: Sequence[int]) -> Header:
        """The same bytes at the same places in space, indexed along other axes.

        New axis k is old axis `abs(axes[k]) - 1`, reversed if `axes[k]` is negative. Entries that
        name an axis, such as the phase encoding, turn too.
        """
        order = [abs(axis) - 1 for axis in axes] + list(range(3, len(self.shape)))
        transform = self.transform[:, [*order[:3], 3]]
        strides = [self.strides[old] for old in order]
        for new, old in enumerate(order[:3]):
            if axes[new] < 0:
                transform[:, 3] += transform[:, new] * (self.shape[old] - 1) * self.spacing[old]
                transform[:, new] *= -1
                strides[new] *= -1
        return replace(
            self,
            shape=tuple(self.shape[old] for old in order),
            spacing=tuple(self.spacing[old] for old in order),
            transform=transform,
            strides=tuple(strides),
            entries=turned(self.entries, axes),
        )

    def aligned(self, rotation: np.ndarray | None = None) -> Header:
        """Reoriented to lie nearest to these axes; by default to right, anterior, superior."""
        if rotation is None:
            cosines = self.transform[:, :3]
            order = _nearest_axes(cosines)
        else:
            cosines = rotation.T @ self.rotation
            orders = itertools.permutations(range(3))
            order = max(orders, key=lambda p: abs(cosines[range(3), p]).sum())
        return self.reoriented([(k + 1) * (-1 if c[k] < 0 else 1) for c, k in zip(cosines, order)])

    def as_stored(self) -> Header:
        """Reoriented to the axes along which the bytes run, as a NIfTI file would declare them."""
        order = sorted(range(3), key=lambda axis: abs(self.strides[axis]))
        return self.reoriented([(k + 1) * (1 if self.strides[k] > 0 else -1) for k in order])

    def squeezed(self) -> Header:
        """Without axes of one that end more than four, or that come fourth before a fifth.

        The latter is how NIfTI stores vectors.
        """
        if len(self.shape) > 4 and self.shape[-1] == 1:
            return self.with_volumes(*self.shape[3:-1]).squeezed()
        if len(self.shape) != 5 or self.shape[3] != 1:
            return self
        return replace(
            self,
            shape=self.shape[:3] + self.shape[4:],
            spacing=(*self.spacing[:3], self.spacing[4] or 1.0),
            strides=ranked(self.strides[:3] + self.strides[4:]),
        )


def _nearest_axes(cosines: np.ndarray) -> tuple[int, ...]:
    """For right, anterior and superior, the image's axis that runs most that way.

    On a very oblique grid two may want the same axis. As in MRtrix3, the first then gets it.
    """
    order = abs(cosines).argmax(axis=1).tolist()
    for first, second, third in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        if order[first] == order[second]:
            order[second] = min({0, 1, 2} - {order[first], order[third]})
    return tuple(order)


def ranked(strides: Sequence[float]) -> tuple[int, ...]:
    """Signed ranks from 1, in the order of these magnitudes."""
    order = sorted(range(len(strides)), key=lambda axis: abs(strides[axis]))
    return tuple((order.index(k) + 1) * (-1 if s < 0 else 1) for k, s in enumerate(strides))


def make_header(
    shape: Sequence[int],
    dtype: np.dtype,
    affine: np.ndarray | None,
    spacing: Sequence[float] = (),
    strides: Sequence[int] = (),
) -> Header:
    """A checked header from what a file declares. Raises ValueError.

    With no affine, the axes are taken as right, anterior, superior about the image's centre.
    """
    if not 1 <= len(shape) <= MAX_AXES:
        raise ValueError(f"it has {len(shape)} axes, and the limit is {MAX_AXES}")
    if min(shape) < 1:
        raise ValueError(f"its size, {size_text(shape)}, is not positive")
    sizes = [int(size) for size in shape] + [1] * (3 - len(shape))
    steps = [float(step) for step in spacing][: len(sizes)]
    steps += [1.0] * (len(sizes) - len(steps))
    ranks = [*strides, *range(MAX_AXES + 1, MAX_AXES + 1 + len(sizes) - len(strides))]
    if affine is None:
        affine = np.diag([*steps[:3], 1])
        affine[:3, 3] = [-(size - 1) / 2 * step for size, step in zip(sizes, steps[:3])]
    matrix = np.array(affine, float)[:3]
    if matrix.shape != (3, 4) or not (abs(matrix) < 1e30).all():
        raise ValueError("its transform is not a finite 4 x 4 matrix")
    lengths = np.linalg.norm(matrix[:, :3], axis=0)
    if not (lengths > 1e-30).all() or abs(np.linalg.det(matrix[:, :3] / lengths)) < 1e-6:
        raise ValueError("its transform is singular")
    # A declared voxel size is kept as written, unless the transform contradicts it.
    steps[:3] = [s if abs(s - n) < 1e-5 * n else float(n) for s, n in zip(steps, lengths)]
    return Header(tuple(sizes), tuple(steps), matrix / [*steps[:3], 1], ranked(ranks), dtype)


def voxel_sizes(declared: Sequence[float]) -> list[float]:
    """Declared spacings, with the mean of the others for a spatial one that is unusable."""
    steps = [abs(float(step)) for step in declared] + [math.nan] * (3 - len(declared))
    usable = [step for step in steps[:3] if 0 < step < math.inf]
    mean = sum(usable) / len(usable) if usable else 1.0
    return [step if axis > 2 or step in usable else mean for axis, step in enumerate(steps)]


def size_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
