"""The files of mrregister."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mrplug import Context, Header, Image, MrplugError, Output, read_directions
from mrplug_registration.api import deformation_of, make_pair, run_stages
from mrplug_registration.grids import midway_grid, on_grid
from mrplug_registration.linear.halves import split
from mrplug_registration.matching.sides import is_series
from mrplug_registration.nonlinear.fields import Fields
from mrplug_registration.options import NonlinearOptions, StartOptions, given
from mrplug_registration.pairs import Pair
from mrplug_registration.plans import Stage
from mrplug_space import (
    read_full_warp,
    read_transform,
    transform_image,
    write_deformation,
    write_full_warp,
    write_transform,
)


@dataclass(frozen=True)
class Outputs:
    transformed: Sequence[Path]
    midway: Sequence[tuple[Path, Path]]
    nan: bool
    datatype: str | None


@dataclass(frozen=True)
class PairRequest:
    type: str
    linear: Mapping[str, Any]
    start: StartOptions
    nonlinear: NonlinearOptions

    def stages(self, ctx: Context) -> list[Stage]:
        kinds = ["nonlinear"] if self.nonlinear.nl_init else self.type.split("_")
        for kind, group in self.linear.items():
            if kind not in kinds and set(given(group)) - {"init_matrix"}:
                ctx.warn(f"the options of the {kind} stage have no effect, since it is not run")
        if "nonlinear" not in kinds and given(self.nonlinear):
            ctx.warn("the options of the nonlinear stage have no effect, since it is not run")
        if kinds[:2] == ["rigid", "affine"] and any(
            name.startswith("init_") for name in given(self.linear["affine"])
        ):
            ctx.warn("the affine stage starts from the rigid one's result, not from -affine_init")
        return [
            self.start.stage(k, self.linear[k]) if k in self.linear else self.nonlinear.stage()
            for k in kinds
        ]


def run(
    ctx: Context,
    paths: Sequence[tuple[Path, Path]],
    mask_paths: Sequence[Path | None],
    request: PairRequest,
    outputs: Outputs,
    weights: Sequence[float] | None,
    directions: Path | None,
    reorient: bool,
) -> None:
    if max(len(outputs.transformed), len(outputs.midway)) > len(paths):
        raise MrplugError(f"there are more transformed images than the {len(paths)} contrast(s)")
    stages, nonlinear = request.stages(ctx), request.nonlinear
    subjects = [[ctx.open_image(path) for path in side] for side in zip(*paths)]
    masks = [ctx.open_image(path) if path else None for path in mask_paths]
    along = read_directions(ctx, directions) if directions else None
    initial = [read_transform(ctx, o.init_matrix) for o in request.linear.values() if o.init_matrix]
    pair = make_pair(ctx, subjects, masks, stages, weights, reorient=reorient, directions=along)
    pair.matrix = initial[0] if initial else None
    if nonlinear.nl_init:
        pair.resume(read_full_warp(ctx, nonlinear.nl_init))
    grids = [subject[0].header for subject in subjects]

    def after_level(stage: Stage, number: int) -> None:
        linear = request.linear.get(stage.kind)
        if prefix := request.start.diagnostics if linear else nonlinear.diagnostics_image:
            name = f"{prefix.removesuffix('.mif')}_{stage.kind}_{number + 1}.mif"
            _write_diagnostics(ctx, pair, subjects, Path(name))
        if linear and number == len(stage.levels) - 1:
            _write_linear(ctx, pair, stage.kind, linear)

    run_stages(ctx, pair, stages, after_level)
    fields = Fields(pair.engine, deformation_of(pair))

    def move(image: Image, transform: Any, grid: Header, path: Path) -> None:
        turns = reorient and is_series(image.volumes)
        fill = np.nan if outputs.nan else 0.0
        moved = transform_image(image, transform, grid, fill=fill, reorient=turns, directions=along)
        ctx.write_image(moved, Output(path, datatype=outputs.datatype or "float32"))

    forward: Any = pair.linear
    if pair.deformation and (nonlinear.nl_warp or outputs.transformed):
        forward = on_grid(fields.between(grids[1], 0), grids[1])
    if nonlinear.nl_warp:
        write_deformation(ctx, nonlinear.nl_warp[0], forward)
        write_deformation(ctx, nonlinear.nl_warp[1], on_grid(fields.between(grids[0], 1), grids[0]))
    for image, path in zip(subjects[0], outputs.transformed):
        move(image, forward, grids[1], path)
    if not (nonlinear.nl_warp_full or outputs.midway):
        return
    grid = midway_grid(grids, fields.deformation)
    if nonlinear.nl_warp_full:
        write_full_warp(ctx, nonlinear.nl_warp_full, fields.full(grid))
    for k, targets in enumerate(zip(*outputs.midway)):
        half = on_grid(fields.midway(grid, k), grid) if pair.deformation else split(pair.linear)[k]
        for image, path in zip(subjects[k], targets):
            move(image, half, grid, path)


def _write_linear(ctx: Context, pair: Pair, kind: str, options: Any) -> None:
    centre = np.mean([side.corners(side.region_box) for side in pair.sides], axis=(0, 1))
    paths = options.matrix, options.half1, options.half2
    for path, matrix in zip(paths, (pair.linear, *split(pair.linear))):
        if path:
            write_transform(ctx, path, matrix, centre=centre)
    if options.log:
        entries = " ".join(f"m{row}{column}" for row in "123" for column in "1234")
        with ctx.create(options.log) as file:
            rows = np.reshape(pair.history[kind], (-1, 14))
            np.savetxt(file, rows, "%.9g", header=f"scale cost {entries}")


def _write_diagnostics(
    ctx: Context, pair: Pair, subjects: Sequence[Sequence[Image]], path: Path
) -> None:
    fields = Fields(pair.engine, deformation_of(pair))
    grid = midway_grid([subject[0].header for subject in subjects], fields.deformation)
    volumes = []
    for k, (image, *_) in enumerate(subjects):
        first = on_grid(image[:, :, :, :1][..., 0], image.header) if image.shape[3:] else image
        field = on_grid(fields.midway(grid, k), grid)
        volumes.append(transform_image(first, field, interp="linear").data)
    ctx.write_image(on_grid(np.stack(volumes, axis=-1), grid), ctx.reserve_image(path))
