"""Dynamic seeding (Smith et al. 2015): more seeds for the lobes that have too few streamlines."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, MrplugError, Streamlines, in_blocks
from mrplug_fixels import Lobes
from mrplug_tracks.tracking.kernel.anatomy import Anatomy
from mrplug_tracks.tracking.kernel.vector import Vector, choose, lane_kernel
from mrplug_tracks.tracking.methods.image_kinds import check_fod
from mrplug_tracks.tracking.seeds.sources import Draws, Seeder, SeedSource, block_rows, in_voxels

FIRST_CHANCE = 1e-3
LEAST_DENSITY = 0.1  # a smaller lobe keeps its first chance
FIRST_WAVE, GROWTH = 1024, 0.25


class DynamicSeeder(Seeder):
    """Each lobe (fixel) has a chance of being seeded, which is set anew before each wave.

    The chances never change within a wave, so they do not depend on which thread ends first.
    """

    parts = 64

    def __init__(
        self, ctx: Context, fod: Image, act: Image | None, anatomy: Anatomy | None
    ) -> None:
        super().__init__([SeedSource(fod.name, 1, lambda d: self.draw(d)[:, :3])], counted=False)
        check_fod(fod)
        self._lobes = lobes = Lobes(ctx, fod, act)
        if not len(lobes):
            where = f" in the white matter of {act.name}" if act is not None else ""
            raise MrplugError(f"{fod.name}: no FOD{where} has a peak of 0.1 or more to seed from")
        self._mask, self._density = lobes.mask, lobes.densities
        self._chance = np.full(len(lobes), FIRST_CHANCE)
        self._mean, self._ends = self._chance.copy(), np.cumsum(self._chance)
        self._length, self._accepted = np.zeros(len(lobes)), 0
        self._inverse, self._refine = np.linalg.inv(lobes.affine)[:3], None
        if anatomy:
            kernel = lane_kernel(tissue_seeds, anatomy=anatomy)
            self._refine = in_blocks(ctx, kernel, block_rows(ctx), np.zeros(3, np.float32))

    def draw(self, draws: Draws) -> np.ndarray:
        """A seed takes its lobe's mean direction, and is lost if it had to leave the voxel."""
        chosen = np.searchsorted(self._ends[:-1], draws.voxel * self._ends[-1], "right")
        voxels = self._lobes.voxels[chosen]
        points = in_voxels(self._lobes.affine, voxels, draws.offset).astype(np.float32)
        if self._refine:
            points = self._refine(points)["points"]
            places = np.einsum("ij,pj->pi", self._inverse[:, :3], points) + self._inverse[:, 3]
            points[~(abs(places - voxels) <= 0.5).all(axis=1)] = np.nan
        return np.column_stack([points, self._lobes.directions[chosen]]).astype(np.float32)

    def next_wave(self, attempts: int, accepted: int, wanted: int) -> int:
        if accepted > self._accepted:
            self._mean += (self._chance - self._mean) * (1 - self._accepted / accepted)
            self._accepted = accepted
            self._adapt(min(2, wanted / accepted) if wanted else 2)
        return min(attempts, max(FIRST_WAVE, int(GROWTH * accepted)))

    def measure(self, points: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(counts):
            return counts, np.zeros(0)
        rows = np.insert(points, np.cumsum(counts), np.nan, axis=0)
        batch = Streamlines(rows, np.cumsum(counts + 1) - counts - 1, counts)
        _, lobes, lengths = self._lobes.visits(batch)
        return lobes.astype(np.intp), lengths.astype(float)

    def observe(self, measured: tuple[np.ndarray, np.ndarray]) -> None:
        np.add.at(self._length, *measured)

    def _adapt(self, growth: float) -> None:
        """The chances that would fill each lobe by the time that the tractogram has so grown."""
        length = self._length
        adapts = (length > 0) & (self._mask * self._density >= LEAST_DENSITY)
        if not adapts.any():
            return
        mu = (self._mask * self._density).sum() / (self._mask * length).sum()
        filled = mu * length[adapts] / self._density[adapts]
        factor = np.where(filled < 1, (growth - filled) / (filled * (growth - 1)), 0)
        self._chance = self._mean.copy()
        self._chance[adapts] = np.minimum(self._mean[adapts] * factor, 1)
        self._ends = np.cumsum(self._chance)


def tissue_seeds(points: Array, *, anatomy: Anatomy) -> dict[str, Any]:
    """A seed that is mostly in CSF becomes NaN, and one in grey matter moves to the interface."""
    point = Vector(*points.T)
    here = anatomy.at(point)
    point = choose(here.lead < 0, point, anatomy.settle(point))
    wet = here.fluid > here.white + here.cortex + here.deep
    return {"points": jnp.where(wet[:, None], jnp.nan, jnp.stack(point.parts, axis=1))}
