"""By how much a deformation stretches volumes and fibre bundles."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mrplug import Context, Fixels, Image, MrplugError, Output
from mrplug_space.grids.geometry import Box, box_jacobians, cofactors, same_grid
from mrplug_space.warps.fields import boxes_of
from mrplug_space.warps.files import interleaved


def write_jacobians(ctx: Context, field: Image, path: Path, *, determinant: bool) -> None:
    """Write each voxel's determinant, or its matrix column by column."""
    header = field.header.with_volumes(*(() if determinant else (9,))).with_type("float32")
    header, data = header if determinant else interleaved(header), field.data

    def values(box: Box) -> np.ndarray:
        jacobians = box_jacobians(data, field.affine, box)
        if not determinant:
            return jacobians.reshape(*jacobians.shape[:3], 9, order="F")
        with np.errstate(all="ignore"):
            return cofactors(jacobians.transpose(3, 4, 0, 1, 2))[1]

    with ctx.create_image(Output(path, same_volumes=False), header) as writer:
        writer.fill(values, whole=(3,), values=header.volumes << 17)


def cross_sections(ctx: Context, field: Image, fixels: Fixels) -> np.ndarray:
    """For each fixel along v, the change of area across it: det J / |J v|."""
    field = field.aligned()
    if not same_grid(field.header, fixels.header, 0.01):
        raise MrplugError(
            f"{field.name}: it is not on the grid of {fixels.name}; "
            "give the warp that takes the subject to the template"
        )
    data, voxels, result = field.data, fixels.voxels, np.empty(len(fixels))

    def work(box: Box) -> None:
        low = [part.start for part in box]
        counts = fixels.counts[box].ravel()
        if not counts.any():
            return
        starts = fixels.offsets[box].ravel() - (np.cumsum(counts) - counts)
        chosen = np.repeat(starts, counts) + np.arange(counts.sum())
        jacobians = box_jacobians(data, field.affine, box)[*(voxels[chosen] - low).T]
        along = fixels.directions[chosen].astype(float)
        with np.errstate(all="ignore"):
            stretch = np.linalg.norm(np.matvec(jacobians, along), axis=1)
            stretch /= np.linalg.norm(along, axis=1)
            result[chosen] = cofactors(jacobians.transpose(1, 2, 0))[1] / stretch

    ctx.each(work, boxes_of(field.header))
    return result
