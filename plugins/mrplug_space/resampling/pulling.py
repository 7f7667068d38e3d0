"""An image on another grid, a box at a time: sampled, reoriented and modulated."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrplug import Context, Header, Image, MrplugError, Output, cut_boxes
from mrplug_space import resampling
from mrplug_space.grids.cropping import holds
from mrplug_space.grids.geometry import Box, box_jacobians, box_positions, cofactors, moved, on_grid
from mrplug_space.resampling import oversampling, reorientation, separable, taps
from mrplug_space.resampling.scattered import Sampler
from mrplug_space.resampling.tables import with_turned_tables

BOX_VOXELS = 1 << 15
MOST_OBLIQUE_SAMPLES = 10**6


@dataclass(frozen=True)
class PullMethod:
    """How values are pulled. With `lobes`, they are FODs to reorient.

    A voxel is the mean of its samples, of which those outside the image count as zero. It gets
    `fill` if all are outside, or with `strict` if any is.
    """

    interp: str = "cubic"
    oversample: Sequence[int] | None = None
    fill: float = 0.0
    lobes: reorientation.PointSpreads | None = None
    modulate: str | None = None
    float64: bool = False
    strict: bool = False

    def copies(self, image: Image) -> bool:
        """Whether every value is one of the image's own, or a `fill` that its type can hold."""
        plain = self.interp == "nearest" and max(self.oversample or [1]) == 1
        return plain and not (self.lobes or self.modulate) and holds(image.header, self.fill)

    def working_type(self, image: Image) -> np.dtype:
        """Single precision, unless values are only copied, and so can keep their type."""
        own = image[:1, :1, :1].dtype
        if self.copies(image):
            return own
        if own.kind == "c":
            return np.dtype(np.complex64)
        return np.dtype(np.float64 if self.float64 else np.float32)


@dataclass(frozen=True)
class Pulled:
    """An image that is not computed yet. `values` gives any box that has all of `whole` axes."""

    header: Header
    values: Callable[[Box], np.ndarray]
    whole: Sequence[int]
    box_values: int

    def stored_for(self, source: Image, method: PullMethod | None = None) -> Pulled:
        """To be stored as `source` is if `method` only copies it, or else in single precision."""
        header = self.header.with_type(np.complex64 if self.header.dtype.kind == "c" else "f4")
        if method and method.copies(source):
            header = replace(header, dtype=source.header.dtype, scaling=source.header.scaling)
        return replace(self, header=header)

    def write(self, ctx: Context, output: Output) -> Header:
        with ctx.create_image(output, self.header) as writer:
            writer.fill(self.values, whole=self.whole, values=self.box_values)
        return writer.declared

    def array(self, ctx: Context) -> np.ndarray:
        data = np.empty(self.header.shape, self.header.dtype, order="F")

        def work(box: Box) -> None:
            data[box] = self.values(box)

        ctx.each(work, cut_boxes(self.header, whole=self.whole, values=self.box_values))
        return data

    def image(self, ctx: Context) -> Image:
        return Image.from_array(
            self.array(ctx), self.header.affine, self.header.entries, copy=False
        )


def pull_linear(
    ctx: Context, image: Image, grid: Header, matrix: np.ndarray | None, method: PullMethod
) -> Pulled:
    """`image` on `grid`, whose positions `matrix` takes to those of the image."""
    matrix = np.eye(4) if matrix is None else matrix
    to_voxels = oversampling.voxel_map(image.affine, matrix, grid.affine)
    if not (
        _reaches(to_voxels, grid, image.header)
        or _reaches(np.linalg.inv(to_voxels), image.header, grid)
    ):
        ctx.warn(f"{image.name}: it lies wholly outside the new grid, so the result is empty")
    wanted = method.oversample or ([1] if method.interp == "nearest" else None)
    samples, dtype = oversampling.sample_counts(to_voxels, wanted), method.working_type(image)
    header = _header(image, grid, dtype, matrix)
    if separable.is_separable(to_voxels, grid.shape):
        regridder = separable.Regridder(image, to_voxels, grid.shape, method.interp, samples, dtype)
        shrinkage = max(abs(np.linalg.det(to_voxels)), 1)

        def values(box: Box) -> np.ndarray:
            with np.errstate(all="ignore"):
                return regridder.values(box, method.fill, method.strict)

        pulled = Pulled(header, values, (), int((1 << 19) / shrinkage) + 1)
    elif math.prod(samples) > MOST_OBLIQUE_SAMPLES:
        raise MrplugError(
            f"{image.name}: each new voxel would take {math.prod(samples):,} samples, and the "
            f"limit is {MOST_OBLIQUE_SAMPLES:,}; give a smaller -oversample"
        )
    else:
        sampler = Sampler(ctx, image, method.interp, dtype, grid.voxels * math.prod(samples))
        pulled = _from_rows(header, lambda box: _mean(sampler, to_voxels, samples, box, method))
    return adjusted(pulled, matrix, method)


def adjusted(pulled: Pulled, matrix: np.ndarray, method: PullMethod) -> Pulled:
    """With the reorientation and modulation that go with a linear transform."""
    jacobian, turning = matrix[:3, :3], None
    if method.lobes:
        turning = reorientation.turning_matrix(jacobian, method.lobes, method.modulate == "fod")

    def values(box: Box) -> np.ndarray:
        found = pulled.values(box)
        with np.errstate(all="ignore"):
            if turning is not None:
                found = reorientation.turn_alike(found.T.transpose(1, 2, 3, 0), turning)
                found = found.transpose(2, 1, 0, 3)
            return (
                found * float(abs(np.linalg.det(jacobian))) if method.modulate == "jac" else found
            )

    header = pulled.header if method.lobes else with_turned_tables(pulled.header, matrix)
    return Pulled(header, values, (3,) if method.lobes else pulled.whole, pulled.box_values)


def pull_warped(ctx: Context, image: Image, deformation: Image, method: PullMethod) -> Pulled:
    """`image` on the grid of a field that holds positions in it."""
    grid, field = deformation.header, deformation.data
    dtype = replace(method, oversample=None).working_type(image)
    sampler = Sampler(ctx, image, method.interp, dtype, grid.voxels)
    turner = None
    if method.lobes:
        turner = resampling.turning.Turner(ctx, method.lobes, modulate=method.modulate == "fod")

    def rows(box: Box) -> np.ndarray:
        found = sampler.at_positions(np.array(field[box[:3]].T, float, order="C"), method.fill)
        if not (turner or method.modulate):
            return found
        jacobians = box_jacobians(field, grid.affine, box, bridge=True).transpose(2, 1, 0, 3, 4)
        if turner:
            chosen = found[..., 0] > 0
            found[chosen] = turner.turned(found[chosen], jacobians[chosen])
        if method.modulate == "jac":
            with np.errstate(all="ignore"):
                change = cofactors(jacobians.transpose(3, 4, 0, 1, 2))[1][..., None]
                np.multiply(found, abs(change), out=found, where=found != 0, casting="unsafe")
        return found

    return _from_rows(_header(image, grid, dtype, np.eye(4)), rows)


def _reaches(to_voxels: np.ndarray, grid: Header, other: Header) -> bool:
    """Whether any of a lattice of places in `grid` comes within a voxel of `other`."""
    places = np.meshgrid(*(np.linspace(0, size - 1, 17) for size in grid.shape[:3]))
    voxels = [voxel + 1 for voxel in moved(to_voxels, places)]
    return bool(taps.all_inside(voxels, [size + 2 for size in other.shape[:3]]).any())


def _header(image: Image, grid: Header, dtype: np.dtype, matrix: np.ndarray) -> Header:
    """Entries that name an axis, such as the phase encoding, get the nearest of the new grid."""
    old = image.header.with_volumes(*image.shape[3:]).with_type(dtype)
    entries = (
        on_grid(old, old.shape, np.linalg.solve(matrix, old.affine)).aligned(grid.rotation).entries
    )
    shape, spacing = grid.shape[:3] + old.shape[3:], grid.spacing[:3] + old.spacing[3:]
    placed = replace(old, shape=shape, spacing=spacing, transform=grid.transform)
    return replace(placed, space=grid.space, entries=entries)


def _from_rows(header: Header, rows: Callable[[Box], np.ndarray]) -> Pulled:
    """`rows` gives a box as (Z, Y, X, volumes)."""

    def values(box: Box) -> np.ndarray:
        found = rows(box).transpose(2, 1, 0, 3)
        return found.reshape(found.shape[:3] + header.shape[3:], order="F")

    size = min(header.volumes * BOX_VOXELS, 1 << 21)
    return Pulled(header, values, range(3, len(header.shape)), size)


def _mean(
    sampler: Sampler, to_voxels: np.ndarray, samples: list[int], box: Box, method: PullMethod
) -> np.ndarray:
    centres, count = box_positions(to_voxels, box), math.prod(samples)
    if count == 1:
        return sampler.at_voxels(centres, method.fill)
    offsets = np.meshgrid(*map(oversampling.sample_offsets, samples))
    shifts = (to_voxels[:3, :3] @ np.reshape(offsets, (3, -1)))[..., None, None, None]
    total = np.zeros((*centres[0].shape, sampler.volumes), sampler.dtype)
    reached, step = np.zeros(centres[0].shape, int), max(BOX_VOXELS // centres[0].size, 1)
    for start in range(0, count, step):
        voxels = [centre + shift[start : start + step] for centre, shift in zip(centres, shifts)]
        with np.errstate(all="ignore"):
            total += sampler.at_voxels(voxels, 0).sum(axis=0)
        if method.fill != 0:
            reached += taps.all_inside(voxels, sampler.shape).sum(axis=0)
    total /= count
    if method.fill != 0:
        total[reached < (count if method.strict else 1)] = method.fill
    return total
