"""The inverse of a deformation field, by Newton's method at each voxel.

The field is split into the affine transform that fits it best and a remainder. The first gives
each search its start, whatever the pose, and carries the field on beyond its edges and gaps.
"""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import ndimage

from mrplug import Header, Image, Kernel, MrplugError, active_context, pad_rows
from mrplug_space.grids.geometry import Box, box_positions, cofactors, moved, whole_box
from mrplug_space.resampling import taps
from mrplug_space.warps.fields import as_field, boxes_of

STEPS = 60
SOLVED, USABLE = 1e-4, 0.02  # what may be left of the distance to the target, in voxels
BLOCK = 1024


def invert_deformation(field: Image, grid: Header | None = None, *, extend: bool = False) -> Image:
    """The deformation on `grid`, by default that of `field`, which undoes `field`.

    It is NaN at a voxel that the field does not reach, or where it folds so that no source is
    found. With `extend`, the field is carried on beyond its edges, and no voxel is NaN.
    """
    grid = grid or field.header
    known = np.isfinite(field.data).all(axis=3)
    fit = _affine_fit(field, known)
    to_start = np.linalg.inv(fit)
    # In these units the field takes voxel v to v plus its remainder.
    with np.errstate(all="ignore"):
        ends = moved(to_start, field.data.T)
    remainder = np.stack(ends, -1) - np.stack(box_positions(np.eye(4), whole_box(known.shape)), -1)
    if not known.all():
        nearest = ndimage.distance_transform_edt(
            ~known.T, return_distances=False, return_indices=True
        )
        remainder = remainder[tuple(nearest)]
    rows = np.concatenate([remainder, ~known.T[..., None]], axis=-1, dtype=np.float32)
    rows = np.pad(rows, [(1, 1)] * 3 + [(0, 0)], "edge").reshape(-1, 4)
    sizes = np.array([known.shape, taps.row_steps(known.shape, "linear")], np.int32)
    inverse = np.empty((*grid.shape[:3], 3), order="F")
    with active_context() as ctx:
        table = ctx.upload(pad_rows(rows, 1 << len(rows).bit_length()))
        search, size = ctx.resident(Kernel(_search)), BLOCK * (1 if ctx.platform == "cpu" else 64)

        def work(box: Box) -> int:
            targets = np.stack(box_positions(to_start @ grid.affine, box), axis=-1)
            flat = targets.reshape(-1, 3)
            starts = range(0, len(flat), size)
            parts = [search(table, sizes, pad_rows(flat[k : k + size], size, None)) for k in starts]
            shift, inside, solved = (
                np.concatenate([part[name] for part in parts])[: len(flat)]
                for name in ("shift", "inside", "solved")
            )
            flat += shift
            flat[~(inside & solved | extend)] = math.nan
            inverse[box].T[:] = moved(field.affine, np.moveaxis(targets, -1, 0))
            return int((inside & ~solved).sum())

        if (lost := sum(ctx.parallel(work, boxes_of(grid)))) and not extend:
            ctx.warn(f"{field.name}: it folds, so {lost:,} voxels of its inverse are NaN")
    return as_field(inverse, grid)


def _affine_fit(field: Image, known: np.ndarray) -> np.ndarray:
    """The matrix from voxel indices to the field's values, by least squares."""
    if known.sum() < 4:
        raise MrplugError(f"{field.name}: it holds no positions, only NaN")
    indices = np.argwhere(known)
    indices = indices[:: len(indices) // 20011 + 1]
    centre, axes = indices.mean(axis=0), field.affine[:3, :3]
    values = field.data[tuple(indices.T)].astype(float)
    # Fitted as a change to the grid's own axes, which so remain across a single slice.
    change = np.linalg.lstsq(
        indices - centre, values - values.mean(0) - (indices - centre) @ axes.T
    )
    axes = axes + change[0].T
    if not 1e-3 < abs(np.linalg.det(axes) / np.linalg.det(field.affine)) < 1e12:
        raise MrplugError(
            f"{field.name}: it takes the whole grid to almost one place; "
            "if it holds displacements, give -displacement"
        )
    return np.vstack([np.column_stack([axes, values.mean(axis=0) - axes @ centre]), [0, 0, 0, 1]])


def _search(rows: Any, sizes: Any, targets: Any) -> dict[str, Any]:
    """The "shift" s of each target t for which s + remainder(t + s) is zero."""
    shape, steps = sizes

    def probe(shift: Any) -> tuple[Any, Any, Any]:
        """The distance from the solution, Newton's step, and the share of unknown voxels."""
        voxels = jnp.clip(targets.T + shift, -0.5, shape[:, None] - 0.5)
        first, offsets = taps.first_tap(voxels, "linear")
        value, *slopes = _trilinear(
            rows, (first.astype(int) * steps[:, None]).sum(0), offsets, steps
        )
        miss = shift + value[:3]
        adjugate, size = cofactors([[slopes[j][i] + (i == j) for j in range(3)] for i in range(3)])
        newton = jnp.stack([sum(a * m for a, m in zip(row, miss)) for row in adjugate]) / size
        return jnp.sqrt((miss**2).sum(axis=0)), jnp.where(size > 0.01, newton, miss), value[3]

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, rate, shift, *old = state
        trial = shift - rate * old[1]
        new = probe(trial)
        better = (new[0] < old[0]) & (old[0] > SOLVED)
        kept = [jnp.where(better, a, b) for a, b in zip((trial, *new), (shift, *old))]
        return count + 1, jnp.where(better, jnp.minimum(2 * rate, 1), rate / 2), *kept

    def unfinished(state: tuple[Any, ...]) -> Any:
        return (state[0] < STEPS) & ((state[3] > SOLVED) & (state[1] > 1e-3)).any()

    zero = jnp.zeros_like(targets.T)
    start = 0, jnp.ones(len(targets)), zero, zero[0] + jnp.inf, zero, zero[0]
    _, _, shift, distance, _, unknown = lax.while_loop(unfinished, advance, start)
    inside = taps.is_inside(targets.T + shift, shape[:, None]).all(axis=0) & (unknown < 1e-3)
    return {"shift": shift.T, "inside": inside, "solved": distance < USABLE}


def _trilinear(rows: Any, index: Any, offsets: Any, steps: Any, axis: int = 2) -> list[Any]:
    """The values (4, n), and their slopes along the axes up to `axis`."""
    if axis < 0:
        return [taps.take_rows(rows, index, 0).T]
    low, high = (
        _trilinear(rows, index + k * steps[axis], offsets, steps, axis - 1) for k in (0, 1)
    )
    return [*(a + offsets[axis] * (b - a) for a, b in zip(low, high)), high[0] - low[0]]
