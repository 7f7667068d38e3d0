"""What mrtransform makes of its options."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

import mrplug_space
from mrplug import (
    Context,
    GradientExportOptions,
    GradientOptions,
    Header,
    Image,
    MrplugError,
    Output,
    read_directions,
)
from mrplug_space.grids.average import average_grid
from mrplug_space.grids.geometry import on_grid
from mrplug_space.linear.algebra import between_headers, is_similarity
from mrplug_space.linear.files import read_transform
from mrplug_space.options import LinearOptions, PullOptions
from mrplug_space.resampling import pulling, reorientation
from mrplug_space.resampling.oversampling import open_measured
from mrplug_space.resampling.tables import has_tables, with_turned_tables
from mrplug_space.warps import fields, files


def transform(
    ctx: Context,
    source: Path,
    output: Output,
    linear: LinearOptions,
    options: PullOptions,
    gradients: GradientOptions,
    export: GradientExportOptions,
) -> None:
    image = open_measured(ctx, source)
    if gradients.grad or gradients.fslgrad or export or gradients.bvalue_scaling is not None:
        image = image.with_entries(dw_scheme=gradients.read(ctx, image, strict=False).text)
    method, matrix = _method(ctx, image, options), _matrix(ctx, image.header, linear)
    grid = open_measured(ctx, options.template, prefetch=False).header if options.template else None
    if has_tables(image.header) and not method.lobes:
        if not is_similarity(matrix):
            ctx.warn(
                f"{image.name}: the transform shears, so its directions can only follow roughly"
            )
        if options.warp or options.warp_full:
            ctx.warn(f"{image.name}: its gradient table is not turned by the warp")
    if options.warp or options.warp_full:
        field = _field(ctx, options, grid)
        if linear.given:
            field = fields.compose(ctx, [matrix, field], field.header)
        pulled = pulling.pull_warped(ctx, image, field, method).stored_for(image)
        pulled = replace(pulled, header=with_turned_tables(pulled.header, matrix))
    elif grid:
        if options.midway_space:
            grid = average_grid([image.header, grid], [matrix, np.linalg.inv(matrix)], padding=1)
        pulled = pulling.pull_linear(ctx, image, grid, matrix, method).stored_for(image, method)
    else:
        header = on_grid(image.header, image.shape, np.linalg.solve(matrix, image.affine))
        copy = pulling.Pulled(header, image.__getitem__, (), 1 << 20).stored_for(image)
        if method.lobes:
            copy = replace(copy, values=lambda box: image[box].astype(np.float32, copy=False))
        pulled = pulling.adjusted(copy, matrix, method)
    declared = pulled.write(ctx, output)
    if export:
        rows = declared.entries["dw_scheme"].splitlines()
        export.write(ctx, np.loadtxt(rows, delimiter=",", ndmin=2), declared)
    elif (
        linear.given
        and "dw_scheme" in declared.entries
        and ".nii" in Path(output.path or "").suffixes
    ):
        ctx.warn(f"{output.path}: NIfTI cannot hold the gradient table; add -export_grad_fsl")


def _method(ctx: Context, image: Image, options: PullOptions) -> pulling.PullMethod:
    count = image.volumes
    series = len(image.shape) == 4 and count > 1 and reorientation.is_series(count)
    if series and options.reorient_fod is None:
        raise MrplugError(
            f"{image.name}: its {count} volumes may be an FOD, which has to turn with the image; "
            "say whether they are with -reorient_fod yes or no"
        )
    if options.reorient_fod and not series:
        raise MrplugError(
            f"{image.name}: it has {count} volumes, but an FOD to reorient has 6, 15, 28, 45, ..."
        )
    lobes = None
    if options.reorient_fod:
        along = read_directions(ctx, options.directions) if options.directions else None
        lobes = reorientation.make_lobes(count, along)
    for name in options.unused():
        ctx.warn(f"-{name} has no effect with these options")
    fill = np.nan if options.nan else 0.0
    return pulling.PullMethod(
        options.interp or "cubic", options.oversample, fill, lobes, options.modulate
    )


def _matrix(ctx: Context, header: Header, linear: LinearOptions) -> np.ndarray:
    """The one matrix that pulls the image as all the linear options together ask."""
    matrix = read_transform(ctx, linear.linear) if linear.linear else np.eye(4)
    if linear.inverse:
        matrix = np.linalg.inv(matrix)
    if linear.half:
        matrix = mrplug_space.half_transform(matrix, str(linear.linear))
    mirror = np.eye(4)
    for axis in linear.flip or ():
        mirror[axis] = [0, 0, 0, header.shape[axis] - 1] - mirror[axis]
    if not (linear.replace or linear.identity):
        return (
            matrix @ header.affine @ mirror @ np.linalg.inv(header.affine)
            if linear.flip
            else matrix
        )
    if linear.replace and ctx.is_image(linear.replace):
        matrix[:3] = ctx.open_header(linear.replace, exact=True).transform
    elif linear.replace:
        matrix = read_transform(ctx, linear.replace)
    affine = matrix * [*header.spacing[:3], 1] @ mirror
    return between_headers(header, on_grid(header, header.shape, affine))


def _field(ctx: Context, options: PullOptions, grid: Header | None) -> Image:
    if options.warp:
        field = files.read_deformation(ctx, options.warp)
    else:
        warp = files.read_full_warp(ctx, options.warp_full or "")
        field = warp.deformation(None if options.midway_space else grid, moving=options.moving or 1)
    return fields.regridded(ctx, field, grid, options.oversample) if grid else field
