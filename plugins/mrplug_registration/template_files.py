"""The files of population_template."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import ClusterOptions, Context, Header, MrplugError, Output
from mrplug_registration.api import contrast_weights
from mrplug_registration.engine import Engine
from mrplug_registration.grids import midway_grid, on_grid
from mrplug_registration.matching.sides import Contrast
from mrplug_registration.nonlinear.fields import Fields
from mrplug_registration.pairs import find_contrasts
from mrplug_registration.template.averaging import put
from mrplug_registration.template.building import Crew, average_moved, build, lay_out
from mrplug_registration.template.members import Member, find_members
from mrplug_registration.template.options import GroupOptions, LevelOptions, ResultOptions
from mrplug_registration.template.tasks import Group, as_image
from mrplug_space import transform_image, write_full_warp, write_transform

FEWEST_LEFT_OUT, MOST_LEFT_OUT = 3, 14


def run(
    ctx: Context,
    pairs: Sequence[tuple[Path, Path]],
    options: GroupOptions,
    levels: LevelOptions,
    results: ResultOptions,
    cluster: ClusterOptions,
) -> None:
    folders, templates = zip(*pairs)
    members = find_members(ctx, folders, options.mask_dir, options.aggregation_weights)
    stages, count = levels.stages(), len(folders)
    weights = {
        kind: contrast_weights(given, count, f"-mc_weight_{kind.replace('nonlinear', 'nl')}")
        for kind, given in levels.weights().items()
    }
    moved_paths = _reserve(ctx, members, results, count)
    shares, reorient = weights["initial_alignment"], not options.noreorientation
    contrasts, headers = _inspect(ctx, members, shares, reorient=reorient)
    checkpoint = ctx.checkpoint(templates[0], (members, options, levels))
    group = Group(
        members, contrasts, options.nanmask, _leaves_out(ctx, options, members), checkpoint
    )
    median = options.aggregate == "median"
    with cluster.open(ctx) as spread:
        crew = Crew(ctx, Engine.of(ctx), len(members), spread if cluster else None)
        group, grid = lay_out(crew, group, headers, options.initial_alignment, options.voxel_size)
        group = build(crew, group, stages, weights, median=median)
        for k, (template, paths) in enumerate(zip(templates, moved_paths)):
            _write_contrast(crew, group, grid, k, template, paths, median=median)
    _write_transforms(crew, group, grid, headers, results)


def _inspect(
    ctx: Context, members: Sequence[Member], weights: Sequence[float], *, reorient: bool
) -> tuple[list[Contrast], list[Header]]:
    """What all subjects have in common, and their grids. Few files are open at once."""
    first = [ctx.open_image(path, prefetch=False) for path in members[0].images]
    shared, headers = [], []
    for member in members:
        images = [ctx.open_image(path, prefetch=False) for path in member.images]
        shared.append(find_contrasts([first, images], weights, reorient=reorient))
        headers.append(images[0].header)
        if member.mask:
            ctx.open_header(member.mask)
    return [min(each) for each in zip(*shared)], headers


def _leaves_out(ctx: Context, options: GroupOptions, members: Sequence[Member]) -> bool:
    count = sum(member.weight > 0 for member in members)
    if options.leave_one_out == "auto":
        return FEWEST_LEFT_OUT <= count <= MOST_LEFT_OUT and options.aggregate == "mean"
    if options.leave_one_out == "1" and count < FEWEST_LEFT_OUT:
        ctx.warn("-leave_one_out needs three subjects, so each is registered to the mean of all")
    return options.leave_one_out == "1" and count >= FEWEST_LEFT_OUT


def _reserve(
    ctx: Context, members: Sequence[Member], results: ResultOptions, count: int
) -> list[list[Path]]:
    """Claim the subjects' outputs before the work starts. Gives each contrast's moved images."""
    for member in members:
        if results.warp_dir:
            ctx.reserve_image(results.warp_dir / f"{member.name}.mif")
        if results.linear_transformations_dir:
            ctx.reserve(results.linear_transformations_dir / f"{member.name}.txt")
    if not results.transformed_dir:
        return [[]] * count
    folders = results.transformed_dir.split(",") if count > 1 else [results.transformed_dir]
    if len(folders) != count or not all(folders):
        raise MrplugError(f"-transformed_dir needs {count} folders with commas between them")
    for folder in folders:
        ctx.reserve_folder(folder)
    return [
        [ctx.reserve_image(Path(folder, member.images[k].name)) for member in members]
        for k, folder in enumerate(folders)
    ]


def _finish(ctx: Context, engine: Engine, shared: tuple[Group, Header, int], number: int) -> bool:
    """Move all volumes of one contrast onto the grid. Gives whether the image has NaN."""
    group, grid, k = shared
    volumes = [contrast.volumes if j == k else 1 for j, contrast in enumerate(group.contrasts)]
    side = group.side(ctx, number, volumes)
    image, turns = as_image(side.contrasts[k], side), group.contrasts[k].turns
    transform = group.transform(engine, number, grid)
    moved = transform_image(image, transform, grid, fill=np.nan, reorient=turns)
    engine.run(lambda: put(group.file(number), moved.data.T))
    return not np.isfinite(side.contrasts[k][0]).all()


def _write_contrast(
    crew: Crew,
    group: Group,
    grid: Header,
    k: int,
    template: Path,
    paths: Sequence[Path],
    *,
    median: bool,
) -> None:
    ctx, volumes = crew.ctx, group.contrasts[k].volumes
    gaps = []
    with ctx.progress("moving the subjects", crew.count) as advance:
        for has_gaps in crew.each(_finish, (group, grid, k), threaded=True):
            gaps.append(has_gaps)
            advance(1)

    def write(values: np.ndarray, path: Path, *, keep_gaps: bool) -> None:
        cube = values.reshape(volumes, *grid.shape[2::-1]).T
        cube = cube if volumes > 1 else cube[..., 0]
        header = grid.with_volumes(*cube.shape[3:]).with_type("float32")
        with ctx.create_image(path, header) as writer:
            writer.fill(
                lambda box: (
                    cube[box] if keep_gaps else np.where(cube[box] == cube[box], cube[box], 0)
                )
            )

    write(
        average_moved(crew, group, volumes * grid.voxels, median=median)[0],
        template,
        keep_gaps=any(gaps),
    )
    for number, path in enumerate(paths):
        write(np.fromfile(group.file(number), np.float32), path, keep_gaps=gaps[number])


def _write_transforms(
    crew: Crew, group: Group, grid: Header, headers: Sequence[Header], results: ResultOptions
) -> None:
    ctx, engine, common = crew.ctx, crew.engine, np.ones(grid.shape[:3], bool)
    for number, member in enumerate(group.members):
        if results.linear_transformations_dir:
            path = results.linear_transformations_dir / f"{member.name}.txt"
            write_transform(ctx, path, group.matrices[number])
        if results.warp_dir:
            deformation = group.deformation(number)
            full = Fields(engine, deformation).full(
                midway_grid([headers[number], grid], deformation)
            )
            write_full_warp(ctx, results.warp_dir / f"{member.name}.mif", full)
        if results.template_mask:
            side = replace(group, nanmask=False).side(ctx, number, [1] * len(group.contrasts))
            mask = as_image(np.asarray(side.mask, np.float32), side)
            transform = group.transform(engine, number, grid)
            common &= transform_image(mask, transform, grid, interp="linear").data >= 0.5
    if results.template_mask:
        ctx.write_image(on_grid(common, grid), Output(results.template_mask, datatype="bit"))
