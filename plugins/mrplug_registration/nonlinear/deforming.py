"""One level of nonlinear registration.

It minimises the logarithm of the mean squared difference plus the energy of bending. So the better
the images agree, the finer is the detail that the warp follows, whatever their intensities' units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrplug_registration.matching import cells as kernels
from mrplug_registration.matching.comparison import Comparison, Match
from mrplug_registration.matching.lattice import Lattice, no_overlap, resampled
from mrplug_registration.matching.pyramid import finest_voxel
from mrplug_registration.nonlinear.solver import cosines, improve
from mrplug_registration.plans import Smoothness

# Few sizes of lattice, so that similar subjects share the solver's compilation.
COUNTS = np.array([16, 24, 32, 48, 64, 96])
CELL = 2.9  # voxels of the level
STRETCHING, BENDING, VISCOSITY = 0.02, 40.0, 4.0
BLURRINESS = 0.05  # a misalignment, in voxels, that counts as noise even between equal images
SETTLED = 0.003  # a level ends when a step lowers the cost by less than this share


@dataclass(frozen=True)
class Deformation:
    """The midway point x lies at `halves[0]` (x + u) in the first image and at `halves[1]` (x - u)
    in the second. `shift` (3, n, n, n) is u in millimetres, at the centres of the cells."""

    halves: Sequence[np.ndarray]
    lattice: Lattice
    shift: np.ndarray

    @classmethod
    def none(cls, halves: Sequence[np.ndarray], cube: Lattice) -> "Deformation":
        return cls(halves, cube.with_count(1), np.zeros((3, 1, 1, 1), np.float32))

    def with_count(self, count: int) -> "Deformation":
        return Deformation(
            self.halves, self.lattice.with_count(count), resampled(self.shift, count)
        )


def cell_count(cube: Lattice, voxel: float) -> int:
    return int(COUNTS[abs(np.log(COUNTS * CELL * voxel / cube.side)).argmin()])


def deform(
    comparison: Comparison, start: Deformation, smoothness: Smoothness, steps: int
) -> tuple[Deformation, Match, Match]:
    """The improved deformation, and how the images matched before and after."""
    engine, voxel = comparison.engine, comparison.voxel
    start = start.with_count(cell_count(start.lattice, voxel))
    lattice, halves = start.lattice, start.halves
    count, spacing = lattice.count, lattice.spacing
    # The energies are integrals in units of the finest voxel, and the solver's unit is the cell.
    cell = spacing / finest_voxel(comparison.sides)
    stiffness = smoothness.displacement**2
    numbers = [
        STRETCHING * stiffness * cell**3,
        BENDING * stiffness * cell,
        VISCOSITY * (smoothness.update / 2) ** 4 * cell,
        2 * smoothness.step * voxel / spacing,
    ]
    share = (spacing / kernels.POINTS / voxel) ** 3  # of an independent observation, in a point
    solve = engine.function(improve)

    def measure(shift: np.ndarray, slopes: np.ndarray, chosen: np.ndarray) -> Match:
        rows = lattice.sites, shift.reshape(3, -1), slopes.reshape(9, -1)
        cells = np.vstack([row.take(chosen, axis=1) for row in rows])
        cells[3:6] *= spacing
        return comparison.differences(cells, spacing, halves)

    def choose(shift: np.ndarray) -> np.ndarray:
        return comparison.choose(lattice, halves, shift.reshape(3, -1) * spacing)

    def next_state(match: Match, variance: float) -> dict[str, np.ndarray]:
        rows = match.sums[kernels.GRADIENT.start :]
        sums = np.zeros((len(rows), count**3), np.float32)
        units = np.repeat([spacing, spacing**2, 1], [3, 6, len(rows) - 9])[:, None]
        sums[:, chosen] = rows * (units * share / variance).astype(np.float32)
        found = solve(shift, sums.reshape(-1, *shift.shape[1:]), *cosines(count), np.array(numbers))
        return {name: np.asarray(value) for name, value in found.items()}

    shift = start.shift / np.float32(spacing)
    chosen, energy = engine.run(lambda: choose(shift)), np.inf
    slopes = np.stack(np.gradient(shift, axis=(1, 2, 3)), axis=1)
    first = match = measure(shift, slopes, chosen)
    if not np.isfinite(match.cost):
        raise no_overlap(comparison.sides)
    anchor = shift
    for _ in range(steps):
        steepness = match.sums[kernels.CURVATURE][:3].sum(dtype=float) / match.weight / 3
        variance = 2 * match.cost + steepness * (BLURRINESS * voxel) ** 2 + 1e-20
        found = engine.run(lambda: next_state(match, variance))  # noqa: B023
        trial = measure(found["shift"], found["slopes"], chosen)
        observations = share * match.weight
        gain = (match.cost - trial.cost) / variance
        gain += (energy - found["energy"]) / observations if np.isfinite(energy) else 0
        if not gain > -SETTLED and np.isfinite(energy):
            break
        if not np.isfinite(trial.cost):
            raise no_overlap(comparison.sides)
        settled = gain < SETTLED / 2 and np.isfinite(energy)
        shift, match, energy = found["shift"], trial, float(found["energy"])
        if settled:
            break
        if abs(shift - anchor).max() > 0.5:
            anchor, chosen = shift, engine.run(lambda: choose(shift))  # noqa: B023
            match = measure(shift, found["slopes"], chosen)
    return Deformation(halves, lattice, shift * np.float32(spacing)), first, match
