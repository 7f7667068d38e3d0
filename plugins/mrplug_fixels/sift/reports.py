"""What tcksift writes: the streamlines that remain, and how well they fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, write_fixel_data
from mrplug_fixels import folders
from mrplug_fixels.layout import fixels_in
from mrplug_fixels.sift.model import DensityModel
from mrplug_fixels.voxels import Groups

IMAGES = (
    *("target", "tdi", "max_abs_diff", "diff", "cost"),
    *("fixel_count", "untracked_count", "untracked_amps"),
)
FIXEL_FILES = "target.mif", "tdi.mif", "diff.mif", "cost.mif"


def write_streamlines(
    ctx: Context, path: Path, model: DensityModel, kept: np.ndarray, mu: float
) -> None:
    tracks = replace(model.tracks, entries={**model.tracks.entries, "SIFT_mu": f"{mu:.10g}"})
    ctx.write_subsets(tracks, [([str(path)], np.flatnonzero(kept))], model.fod)


def write_flags(ctx: Context, path: Path, kept: np.ndarray) -> None:
    with ctx.create(path) as file:
        file.write((kept + np.array(ord("0") | ord("\n") << 8, "<u2")).astype("<u2").data)


def reserve_fit(ctx: Context, prefix: str) -> None:
    for name in [*(f"{kind}.mif" for kind in IMAGES), "scatterplot.csv"]:
        ctx.reserve(f"{prefix}_{name}")
    ctx.reserve_folder(f"{prefix}_fixels")
    for name in FIXEL_FILES:
        folders.reserve_data(ctx, Path(f"{prefix}_fixels"), name)


def write_fit(
    ctx: Context, prefix: str, model: DensityModel, tracked: np.ndarray, mu: float
) -> None:
    """Images, a fixel folder and a table of the lobes' densities and those of the streamlines."""
    fixels, order = fixels_in(model.fod.header, model.voxels, model.directions)
    density, length, mask = model.density[order], tracked[order], model.mask[order]
    misfit, groups, empty = mu * length - density, Groups(fixels), length < model.unit / 2
    values = density, mu * length, misfit, mask * misfit**2
    folders.start_folder(ctx, folder := Path(f"{prefix}_fixels"), fixels, list(FIXEL_FILES))
    for name, own in zip(FIXEL_FILES, values):
        write_fixel_data(ctx, folder / name, fixels, own)
    target, tdi, diff, cost, count, amps = (
        groups.reduce(np.add, own) for own in (*values, empty.astype(int), density * empty)
    )
    images = target, tdi, groups.reduce(np.maximum, abs(misfit)), diff, cost
    counts = groups.counts.astype(np.uint8), count.astype(np.uint8)
    for kind, own in zip(IMAGES, [*images, *counts, amps]):
        groups.write(ctx, Path(f"{prefix}_{kind}.mif"), own, np.nan if own.dtype == float else 0)
    with ctx.create(f"{prefix}_scatterplot.csv") as file:
        file.write(b"#Fibre density,Track density (unscaled),Track density (scaled),Weight,\n")
        np.savetxt(file, np.column_stack([density, length, mu * length, mask]), "%.9g,", "")


def write_mask(ctx: Context, path: Path, model: DensityModel) -> None:
    values = np.zeros(model.fod.header.voxels)
    np.maximum.at(values, model.voxels, model.mask)
    with ctx.create_image(path, model.fod.header.with_volumes().with_type(np.float32)) as writer:
        writer[()] = values.reshape(model.fod.shape[:3])
