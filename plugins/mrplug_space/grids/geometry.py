"""Positions on a grid, and the derivatives of a field on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Header, MrplugError

Box = tuple[slice, ...]
MOST_VOXELS = 2**31 - 1


def grid_positions(grid: Header) -> np.ndarray:
    """The scanner position (X, Y, Z, 3) of each voxel: the deformation that moves nothing."""
    return np.stack(box_positions(grid.affine, whole_box(grid.shape[:3]))).T


def whole_box(shape: Sequence[int]) -> Box:
    return tuple(slice(0, size) for size in shape)


def box_positions(matrix: np.ndarray, box: Box) -> list[np.ndarray]:
    """Where a matrix takes the indices of a box: three coordinates, each (Z, Y, X)."""
    x, y, z = (np.arange(part.start, part.stop, dtype=float) for part in box[:3])
    return [a * x + (b * y[:, None] + (c * z[:, None, None] + d)) for a, b, c, d in matrix[:3]]


def moved(matrix: Any, coordinates: Sequence[Any] | np.ndarray) -> list[Any]:
    """Where a matrix takes the points that have these three coordinates."""
    x, y, z = coordinates
    return [row[0] * x + row[1] * y + row[2] * z + row[3] for row in matrix[:3]]


def field_jacobians(field: Any, affine: ArrayLike) -> Any:
    """The derivatives (X, Y, Z, 3, 3) of a deformation (X, Y, Z, 3), in scanner axes.

    Element [i, j] is that of component i along axis j. The differences are central, and one-sided
    at the edges. Across a grid of one slice, the field is taken not to stretch. A JAX array gives
    a JAX array.
    """
    xp, axes = field.__array_namespace__(), np.asarray(affine)[:3, :3]
    inverse = np.linalg.inv(axes).astype(field.dtype)
    steps = [
        xp.gradient(field, axis=k) if size > 1 else xp.zeros_like(field) + axes[:, k]
        for k, size in enumerate(field.shape[:3])
    ]
    columns = [sum(step * inverse[k, j] for k, step in enumerate(steps)) for j in range(3)]
    return xp.stack(columns, axis=-1)


def box_jacobians(
    field: np.ndarray, affine: np.ndarray, box: Box, *, bridge: bool = False
) -> np.ndarray:
    """The part of `field_jacobians` in a box. `bridge` makes differences one-sided beside NaN."""
    wider = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box[:3])
    inner = tuple(slice(p.start - w.start, p.stop - w.start) for p, w in zip(box, wider))
    with np.errstate(all="ignore"):
        part = field[wider].astype(float)
        jacobians = field_jacobians(part, affine)
        if bridge and np.isnan(part).any():
            places = np.nonzero(np.isnan(jacobians[..., 0, 0]) & ~np.isnan(part[..., 0]))
            jacobians[places] = _one_sided(part, places, affine[:3, :3])
    return jacobians[inner]


def _one_sided(field: np.ndarray, places: tuple[np.ndarray, ...], axes: np.ndarray) -> np.ndarray:
    padded = np.pad(field, [(1, 1)] * 3 + [(0, 0)], constant_values=np.nan)
    indices, steps = np.array(places) + 1, []
    for axis, unit in enumerate(np.eye(3, dtype=int)[..., None]):
        sides = np.array([k * (padded[*(indices + k * unit)] - field[places]) for k in (1, -1)])
        known = np.isfinite(sides).sum(axis=0)
        steps.append(np.where(known, np.nansum(sides, axis=0) / known, axes[:, axis]))
    return np.stack(steps, axis=-1) @ np.linalg.inv(axes)


def cofactors(matrix: Any) -> tuple[list[list[Any]], Any]:
    """For matrices (3, 3, ...): the rows of the inverse times the determinant, and the latter."""

    def minor(i: int, j: int) -> Any:
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        return matrix[a][c] * matrix[b][d] - matrix[a][d] * matrix[b][c]

    rows = [[minor(j, i) for j in range(3)] for i in range(3)]
    return rows, sum(matrix[0][k] * rows[k][0] for k in range(3))


def same_grid(one: Header, other: Header, voxels: float = 1e-4) -> bool:
    """Whether two grids lie within so many voxels of each other everywhere."""
    if one.shape[:3] != other.shape[:3]:
        return False
    gap = abs(np.linalg.solve(one.affine, other.affine) - np.eye(4))
    return bool((gap @ [*one.shape[:3], 1]).max() < voxels)


def on_grid(header: Header, shape: Sequence[float] | np.ndarray, affine: np.ndarray) -> Header:
    """`header` on another grid, which is refused if it cannot be one."""
    sizes = " x ".join(f"{size:.0f}" for size in shape[:3])
    if not min(shape[:3]) >= 1 or not np.prod(shape[:3], dtype=float) <= MOST_VOXELS:
        raise MrplugError(
            f"the new grid would be {sizes}, but it needs from 1 to {MOST_VOXELS:,} voxels"
        )
    try:
        return header.with_grid([int(size) for size in shape[:3]], affine)
    except ValueError as error:
        raise MrplugError(f"the new grid is unusable: {error}") from error
