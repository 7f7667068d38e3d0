"""What is done for one subject of a template, here or on a worker of a cluster.

Subjects' warps and moved images are passed on in the checkpoint's folder, which the workers share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mrplug import Context, Header, Image, spread_directions
from mrplug_registration.api import DIRECTIONS
from mrplug_registration.engine import Engine
from mrplug_registration.grids import on_grid
from mrplug_registration.linear.starts import mass
from mrplug_registration.matching.lattice import Lattice, resampled
from mrplug_registration.matching.sides import Contrast, Side, read_side
from mrplug_registration.nonlinear.deforming import Deformation
from mrplug_registration.nonlinear.fields import Fields
from mrplug_registration.pairs import Pair
from mrplug_registration.plans import ScaleLevel, Stage
from mrplug_registration.template.averaging import mean_of_others, put
from mrplug_registration.template.members import Member
from mrplug_registration.template.moving import move_volumes


@dataclass(frozen=True)
class Group:
    """The subjects, and where they stand after `done` levels.

    Each of `matrices` pulls a subject onto the template. Their displacements lie on lattices in
    `cube`, in the checkpoint, and `drift` is the mean of those, which is yet to be taken off.
    The present template has `volumes` of each contrast on `grid`.
    """

    members: Sequence[Member]
    contrasts: Sequence[Contrast]
    nanmask: bool
    leave_one_out: bool
    checkpoint: Any
    grid: Header | None = None
    cube: Lattice | None = None
    volumes: Sequence[int] = ()
    done: int = 0
    matrices: np.ndarray = field(default_factory=lambda: np.empty((0, 4, 4)))
    drift: np.ndarray | None = None

    def file(self, name: str | int) -> Path:
        return self.checkpoint.folder / f"{name}.raw"

    def shift_name(self, number: int, *, later: bool = False) -> str:
        """Two sets take turns, so that a kill leaves the last level's whole."""
        return f"shift-{(self.done + later) % 2}-{number}"

    def deformation(self, number: int) -> Deformation:
        """The whole linear part is on the subject's side, so all share one midway space."""
        assert self.cube
        halves = [self.matrices[number], np.eye(4)]
        if self.drift is None:
            return Deformation.none(halves, self.cube)
        count = self.drift.shape[1]
        shift = resampled(self.checkpoint.load(self.shift_name(number))["shift"], count)
        return Deformation(halves, self.cube.with_count(count), shift - self.drift)

    def transform(self, engine: Engine, number: int, grid: Header) -> np.ndarray | Image:
        if self.drift is None:
            return self.matrices[number]
        return on_grid(Fields(engine, self.deformation(number)).between(grid, 0), grid)

    def side(self, ctx: Context, number: int, volumes: Sequence[int]) -> Side:
        member = self.members[number]
        images = [ctx.open_image(path, prefetch=False) for path in member.images]
        mask = ctx.open_image(member.mask, prefetch=False) if member.mask else None
        side = read_side(ctx, images, mask, volumes, [each.weight for each in self.contrasts])
        if not self.nanmask:
            return side
        return replace(
            side, contrasts=tuple(np.where(side.region, v, np.nan) for v in side.contrasts)
        )


def survey(ctx: Context, engine: Engine, shared: tuple[Group, str], number: int) -> np.ndarray:
    """The subject's centre, and then the corners of the box that holds what is to be compared."""
    group, how = shared
    side = group.side(ctx, number, [1] * len(group.contrasts))
    if how == "robust_mass":
        sizes = [abs(values) for values in side.contrasts]
        capped = [np.minimum(size, np.quantile(size[0][side.region], 0.75)) for size in sizes]
        side = replace(side, contrasts=tuple(capped))
    centre = mass(side)[0] if how.endswith("mass") else side.corners().mean(axis=0)
    box = side.signal_box if side.mask is None else side.region_box
    return np.vstack([centre * (how != "none"), side.corners(box)])


def align(
    ctx: Context, engine: Engine, shared: tuple[Group, Stage, ScaleLevel], number: int
) -> tuple[np.ndarray, list[str]]:
    """Register a subject at one level. Gives its matrix and faults, and saves its displacement."""
    group, stage, level = shared
    sides = group.side(ctx, number, group.volumes), _template(engine, group, number)
    pair = Pair(
        engine, sides, group.contrasts, spread_directions(DIRECTIONS), group.matrices[number]
    )
    if stage.kind == "nonlinear":
        pair.deformation = group.deformation(number)
    pair.refine(stage, level)
    if pair.deformation:
        name = group.shift_name(number, later=True)
        group.checkpoint.save(name, {"shift": pair.deformation.shift})
    return pair.linear, pair.faults() if level is stage.levels[-1] else []


def move(ctx: Context, engine: Engine, group: Group, number: int) -> None:
    """Bring what the next level compares onto the template's grid."""
    assert group.grid
    side, transform = group.side(ctx, number, group.volumes), group.matrices[number]
    if group.drift is not None:
        transform = Fields(engine, group.deformation(number)).between(group.grid, 0)
    moved = np.empty((sum(group.volumes), group.grid.voxels), np.float32)
    parts = np.split(moved, np.cumsum(group.volumes)[:-1])
    for values, contrast, part in zip(side.contrasts, group.contrasts, parts):
        turns = contrast.turns and len(values) > 1
        move_volumes(engine, values, side.affine, transform, group.grid, part, turns=turns)
    put(group.file(number), moved)


def as_image(values: np.ndarray, side: Side) -> Image:
    return Image.from_array(values.T, side.affine[:, [2, 1, 0, 3]], copy=False)


def _template(engine: Engine, group: Group, number: int) -> Side:
    assert group.grid
    if group.leave_one_out:
        files = [group.file(name) for name in ("average", "known", number)]
        values = mean_of_others(engine, files, group.members[number].weight)
    else:
        values = np.fromfile(group.file("average"), np.float32)
    volumes = values.reshape(-1, *group.grid.shape[2::-1])
    contrasts = tuple(np.split(volumes, np.cumsum(group.volumes)[:-1]))
    weights = [contrast.weight for contrast in group.contrasts]
    return Side("the template", contrasts, group.grid.affine[:, [2, 1, 0, 3]], None, weights)
