"""One pass over a tractogram that finds each streamline's length in each fixel."""

import numpy as np
from jax import Array

from mrplug import Context, CrossingFinder, Image, Kernel, Streamlines, Tractogram, in_blocks
from mrplug_fixels.sift.fixels import Fixels
from mrplug_fixels.sift.lengths import Lengths, in_runs
from mrplug_fixels.sift.sphere import map_cell, tessellation

BATCH_POINTS = 1 << 17
CHORD_BLOCK = 1 << 15


def nearest_axes(chords: Array, *, nearest: Array) -> dict[str, Array]:
    return {"axes": nearest.at[map_cell(*chords.T)].get(mode="clip")}


def map_streamlines(
    ctx: Context, tracks: Tractogram, fod: Image, fixels: Fixels, occupied: np.ndarray
) -> tuple[Lengths, float]:
    """Those lengths, and the share of the tractogram's length that is in `occupied` voxels."""
    cross = CrossingFinder(ctx, fod.affine, fod.shape)
    kernel = Kernel(nearest_axes, {"nearest": tessellation().nearest})
    aim = in_blocks(ctx, kernel, CHORD_BLOCK, np.zeros(3, np.float32))

    def work(indices: np.ndarray, batch: Streamlines) -> tuple[list[np.ndarray], list[float]]:
        visits = cross(batch)
        found = fixels.find(visits.voxels, aim(visits.chords)["axes"])
        (kept,) = np.nonzero(found)
        owners, *entries = in_runs(visits.owners[kept], found[kept], visits.lengths[kept])
        inside = (visits.lengths * occupied.take(visits.voxels)).sum()
        return [indices[owners], *entries], [inside, visits.lengths.sum() + visits.outside]

    lengths, totals = Lengths(ctx, len(tracks), len(fixels.densities)), np.zeros(2)
    most = max(BATCH_POINTS * len(tracks) // int((tracks.counts + 1).sum()), 1)
    for runs, measured in tracks.map(ctx, work, most=most):
        lengths.append(*runs)
        totals += measured
    lengths.finish()
    return lengths, totals[0] / (totals[1] or 1)
