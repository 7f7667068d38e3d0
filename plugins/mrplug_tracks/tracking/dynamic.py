"""Dynamic seeding (Smith et al. 2015): more seeds for the lobes that have too few streamlines."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, CrossingFinder, Image, Kernel, MrplugError, Streamlines, in_blocks
from mrplug.maths import sh_basis
from mrplug_anatomy import WHITE
from mrplug_fixels import sift
from mrplug_tracks.tracking.anatomy import Anatomy
from mrplug_tracks.tracking.methods.sources import check_fod
from mrplug_tracks.tracking.seeding import BLOCK, Draws, Seeder, Source, in_voxels
from mrplug_tracks.tracking.vector import Vector, choose, lane_kernel

FIRST_CHANCE = 1e-3
LEAST_DENSITY = 0.1  # a smaller lobe keeps its first chance
FIRST_WAVE, GROWTH = 1024, 0.25


class DynamicSeeder(Seeder):
    """Each lobe (fixel) has a chance of being seeded, which is set anew before each wave.

    The chances never change within a wave, so they do not depend on which thread ends first.
    """

    def __init__(
        self, ctx: Context, fod: Image, act: Image | None, anatomy: Anatomy | None
    ) -> None:
        super().__init__([Source(fod.name, 1, self._place)], counted=False)
        lmax, fod = check_fod(fod), fod.aligned()
        series, sphere = sift.fixels.read_series(ctx, fod), sift.sphere.tessellation()
        mask = np.ones(len(series.voxels))
        if act is not None:
            mask = sift.tissues.tissue_shares(ctx, act, fod, series.voxels)[:, WHITE] ** 2
        series = replace(series, voxels=series.voxels[mask > 0], terms=series.terms[mask > 0])
        self._fod, self._series, self._axes = fod, series, np.arange(len(sphere.axes))
        self._fixels = sift.fixels.find_fixels(ctx, series, dilate=True, null_lobes=False)
        self._mask, self._density = mask[mask > 0][self._fixels.sources], self._fixels.densities[1:]
        if not len(self._density):
            where = f" in the white matter of {act.name}" if act is not None else ""
            raise MrplugError(f"{fod.name}: no FOD{where} has a peak of 0.1 or more to seed from")
        self._chance = np.full(len(self._density), FIRST_CHANCE)
        self._mean, self._ends = self._chance.copy(), np.cumsum(self._chance)
        self._length, self._accepted = np.zeros(len(self._density) + 1), 0
        self._cross = CrossingFinder(ctx, fod.affine, fod.shape)
        point = np.zeros(3, np.float32)
        kernel = Kernel(sift.mapping.nearest_axes, {"nearest": sphere.nearest})
        self._aim = in_blocks(ctx, kernel, sift.mapping.CHORD_BLOCK, point)
        constants = {"axes": sphere.axes, "basis": sh_basis(sphere.axes, lmax), "anatomy": anatomy}
        examples = point, series.terms[0], np.zeros(len(sphere.axes), bool)
        self._launch = in_blocks(ctx, lane_kernel(lobe_seeds, **constants), BLOCK, *examples)

    def draw(self, draws: Draws) -> np.ndarray:
        chosen = self._choose(draws)
        rows = self._fixels.sources[chosen]
        lobes = (
            self._fixels.find(self._series.voxels[rows, None], self._axes) == chosen[:, None] + 1
        )
        return self._launch(self._place(draws), self._series.terms[rows], lobes)["seeds"]

    def next_wave(self, attempts: int, accepted: int, wanted: int) -> int:
        if accepted > self._accepted:
            self._mean += (self._chance - self._mean) * (1 - self._accepted / accepted)
            self._accepted = accepted
            self._adapt(min(2, wanted / accepted) if wanted else 2)
        return min(attempts, max(FIRST_WAVE, int(GROWTH * accepted)))

    def observe(self, points: np.ndarray, counts: np.ndarray) -> None:
        if len(counts):
            rows = np.insert(points, np.cumsum(counts), np.nan, axis=0)
            visits = self._cross(Streamlines(rows, np.cumsum(counts + 1) - counts - 1, counts))
            found = self._fixels.find(visits.voxels, self._aim(visits.chords)["axes"])
            self._length += np.bincount(found, visits.lengths, len(self._length))

    def _adapt(self, growth: float) -> None:
        """The chances that would fill each lobe by the time that the tractogram has so grown."""
        length = self._length[1:]
        adapts = (length > 0) & (self._mask * self._density >= LEAST_DENSITY)
        if not adapts.any():
            return
        mu = (self._mask * self._density).sum() / (self._mask * length).sum()
        filled = mu * length[adapts] / self._density[adapts]
        factor = np.where(filled < 1, (growth - filled) / (filled * (growth - 1)), 0)
        self._chance = self._mean.copy()
        self._chance[adapts] = np.minimum(self._mean[adapts] * factor, 1)
        self._ends = np.cumsum(self._chance)

    def _choose(self, draws: Draws) -> np.ndarray:
        return np.searchsorted(self._ends[:-1], draws.voxel * self._ends[-1], "right")

    def _place(self, draws: Draws) -> np.ndarray:
        voxels = self._series.voxels[self._fixels.sources[self._choose(draws)]]
        indices = np.column_stack(np.unravel_index(voxels, self._fod.shape[:3]))
        return in_voxels(self._fod.affine, indices, draws.offset)


def lobe_seeds(
    points: Array, terms: Array, lobes: Array, *, axes: Array, basis: Array, anatomy: Anatomy | None
) -> dict[str, Any]:
    """Seeds along the summit of each lobe. One in grey matter moves to the interface."""
    summits = axes[jnp.where(lobes, terms @ basis.T, -jnp.inf).argmax(axis=1)]
    point = Vector(*points.T)
    if anatomy:
        point = choose(anatomy.at(point).lead < 0, point, anatomy.settle(point))
    return {"seeds": jnp.column_stack([*point.parts, summits])}
