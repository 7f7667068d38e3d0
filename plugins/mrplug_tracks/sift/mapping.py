"""One pass over a tractogram that finds each streamline's length in each fixel."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from mrplug import Context, Image, Kernel, Streamlines, Tractogram
from mrplug_tracks.crossings import CrossingFinder, in_blocks
from mrplug_tracks.sift.fixels import Fixels
from mrplug_tracks.sift.lengths import Lengths, in_runs
from mrplug_tracks.sift.sphere import map_cell, tessellation

BATCH_POINTS = 1 << 17
CHORD_BLOCK = 1 << 15


@dataclass(frozen=True)
class Mapped:
    lengths: Lengths
    shared: np.ndarray  # for each fixel, whether more than one streamline crosses it
    overlap: float  # the share of the tractogram's length that lies in voxels with an FOD


def nearest_axes(chords: Array, *, nearest: Array) -> dict[str, Array]:
    return {"axes": nearest.at[map_cell(*chords.T)].get(mode="clip")}


def map_streamlines(
    ctx: Context, tracks: Tractogram, fod: Image, fixels: Fixels, occupied: np.ndarray
) -> Mapped:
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
    lowest, highest = np.full(lengths.fixels, len(tracks)), np.full(lengths.fixels, -1)
    most = max(BATCH_POINTS * len(tracks) // int((tracks.counts + 1).sum()), 1)
    for (owners, found, pieces), measured in tracks.map(ctx, work, most=most):
        lengths.append(owners, found, pieces)
        totals += measured
        visitors = np.repeat(owners, found.shape[1])
        np.minimum.at(lowest, found.ravel(), visitors)
        np.maximum.at(highest, found.ravel(), visitors)
    lengths.finish()
    return Mapped(lengths, lowest < highest, totals[0] / (totals[1] or 1))
