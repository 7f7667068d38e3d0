"""Deformation fields: images of three volumes that hold a scanner position for each voxel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrplug import Context, Header, Image, MrplugError, active_context, cut_boxes, make_header
from mrplug_space.grids.geometry import Box, box_positions, moved, same_grid
from mrplug_space.resampling.pulling import PullMethod, pull_linear
from mrplug_space.resampling.scattered import Sampler


@dataclass(frozen=True, eq=False)
class FullWarp:
    """What a symmetric registration finds: two images' transforms to a midway `grid`, and back.

    `fields` (X, Y, Z, 3, 4) holds four deformations on that grid. Field 0 pulls image 1 there:
    the midway voxel p is at `linear1 @ field0(p)` in image 1. Field 1 is the inverse of field 0.
    Fields 2 and 3 and `linear2` are the same for image 2.
    """

    grid: Header
    fields: np.ndarray
    linear1: np.ndarray
    linear2: np.ndarray

    def deformation(self, template: Header | None = None, *, moving: int = 1) -> Image:
        """The field that pulls image `moving`, 1 or 2, onto a `template` in the other's space.

        Without a template, it pulls that image onto the midway grid. It is NaN where the way
        leads outside that grid.
        """
        if moving not in (1, 2):
            raise MrplugError(f"a full warp joins images 1 and 2, and has no image {moving}")
        ours, theirs = (self.linear1, self.linear2)[:: 1 if moving == 1 else -1]
        steps: list[np.ndarray | Image] = [ours, self._field(2 * moving - 2)]
        if template is not None:
            steps += [self._field(5 - 2 * moving), np.linalg.inv(theirs)]
        with active_context() as ctx:
            return compose(ctx, steps, template or self.grid)

    def _field(self, index: int) -> Image:
        return Image.from_array(self.fields[..., index], self.grid.affine)


def compose(ctx: Context, steps: Sequence[np.ndarray | Image], grid: Header) -> Image:
    """One field on `grid` for matrices and fields, given in the order in which they move an image.

    A position therefore goes through them from the last to the first.
    """
    *rest, last = steps
    start = last.data if isinstance(last, Image) and same_grid(last.header, grid) else None
    chain = [
        Sampler(ctx, step, "linear", float, grid.voxels) if isinstance(step, Image) else step
        for step in (steps if start is None else rest)[::-1]
    ]
    field = np.empty((*grid.shape[:3], 3), order="F")

    def work(box: Box) -> None:
        points = box_positions(grid.affine, box) if start is None else list(start[box].T)
        for step in chain:
            if isinstance(step, Sampler):
                points = list(np.moveaxis(step.at_positions(points, math.nan), -1, 0))
            else:
                with np.errstate(all="ignore"):
                    points = moved(step, points)
        field[box].T[:] = points

    ctx.each(work, boxes_of(grid))
    return as_field(field, grid)


def regridded(ctx: Context, field: Image, grid: Header, oversample: Sequence[int] | None) -> Image:
    """A field on another grid, by cubic interpolation, and NaN beyond its own."""
    if same_grid(field.header, grid):
        return replace(field, header=replace(field.header, space=grid.space))
    method = PullMethod("cubic", oversample, math.nan, float64=True, strict=True)
    return as_field(pull_linear(ctx, field, grid, np.eye(4), method).array(ctx), grid)


def boxes_of(grid: Header) -> list[Box]:
    """Slabs of a grid whose positions fit a core's cache."""
    return cut_boxes(make_header(grid.shape[:3], grid.dtype, grid.affine), values=1 << 15)


def as_field(values: np.ndarray, grid: Header) -> Image:
    header = grid.with_volumes(3).with_type(values.dtype)
    blank = Image.from_array(np.zeros((1, 1, 1)), grid.affine)
    return replace(blank, header=replace(header, entries={})).with_data(values)
