"""Deformation fields and full warps as image files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Header, Image, MrplugError, Output
from mrplug_space.linear.files import StrPath, as_text, as_transform
from mrplug_space.warps.fields import FullWarp

HALVES = ("linear1", "linear2")


def read_deformation(ctx: Context, path: StrPath) -> Image:
    """A field (X, Y, Z, 3) of scanner positions in the moving image, with NaN for outside."""
    field = read_field(ctx, path)
    steps = [size // 16 + 1 for size in field.shape[:3]]
    sample = field.data[:: steps[0], :: steps[1], :: steps[2]]
    indices = np.argwhere(known := np.isfinite(sample).all(axis=3)) * steps
    if len(indices) > 8:
        with np.errstate(all="ignore"):
            spread = sample[known].var(axis=0, dtype=float).sum()
        if spread < 0.05 * (indices @ field.affine[:3, :3].T).var(axis=0).sum():
            ctx.warn(
                f"{field.name}: its positions lie so close together that they look like "
                "displacements; if they are, convert it with warpconvert displacement2deformation"
            )
    return field


def read_field(ctx: Context, path: StrPath) -> Image:
    """A field (X, Y, Z, 3) of any kind."""
    image = ctx.open_image(path, exact=True)
    if image.shape[3:] == (3,):
        return image
    advice: dict[tuple[int, ...], str] = {
        (1, 3): "; if it is from ANTs or ITK, convert it with warpconvert itk2deformation",
        (3, 4): "; give a full warp to -warp_full, or convert it with warpfull2deformation",
    }
    raise MrplugError(
        f"{image.name}: a warp field is 4D with three volumes, but its size is "
        f"{' x '.join(map(str, image.shape))}{advice.get(image.shape[3:], '')}"
    )


def write_deformation(ctx: Context, path: StrPath, field: Image) -> None:
    """Write a field (X, Y, Z, 3) in single precision."""
    with ctx.create_image(Path(path), field_header(field.header, 3)) as writer:
        writer.fill(field.__getitem__, [field])


def read_full_warp(ctx: Context, path: StrPath) -> FullWarp:
    """A 5D warp, as `mrregister -nl_warp_full` writes it."""
    image = ctx.open_image(path, exact=True)
    if image.shape[3:] != (3, 4):
        raise MrplugError(
            f"{image.name}: a full warp is 5D and its size ends in 3 x 4, "
            f"but this is {' x '.join(map(str, image.shape))}"
        )
    halves = []
    for key in HALVES:
        try:
            numbers = np.array(image.entries[key].replace(",", " ").split(), float).reshape(-1, 4)
        except (KeyError, ValueError):
            raise MrplugError(
                f"{image.name}: its header has no matrix {key}; only .mif files keep those"
            ) from None
        halves.append(as_transform(numbers, f"{image.name} ({key})"))
    return FullWarp(image.header.with_volumes(), image.data, *halves)


def write_full_warp(
    ctx: Context, path: StrPath, warp: FullWarp, entries: Mapping[str, str] | None = None
) -> None:
    """Write a full warp, with further header `entries`. It needs a .mif or .mif.gz file."""
    if str(path).lower().endswith((".nii", ".nii.gz", ".mgh", ".mgz")):
        raise MrplugError(f"{path}: this format would lose a full warp's matrices; use .mif")
    halves = {key: as_text(getattr(warp, key)[:3]) for key in HALVES}
    output = Output(Path(path), entries={**(entries or {}), **halves})
    with ctx.create_image(output, field_header(warp.grid, 3, 4)) as writer:
        writer.fill(lambda box: warp.fields[box])


def interleaved(header: Header) -> Header:
    """With each voxel's values side by side in storage."""
    ranks = header.with_volumes().strides
    return replace(header, strides=(*(rank + (1 if rank > 0 else -1) for rank in ranks), 1))


def field_header(grid: Header, *volumes: int) -> Header:
    """For new values on a grid, of which the header's entries say nothing."""
    return replace(grid.with_volumes().with_volumes(*volumes).with_type("float32"), entries={})
