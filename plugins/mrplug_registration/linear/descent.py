"""One level of linear registration: Gauss-Newton steps, refined by the updates of BFGS.

SciPy's minimisers need the exact gradient of a cost in fixed coordinates. Here the gradient leaves
out how masks and reorientation change, and each step is taken in the present midway space.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mrplug_registration.linear.halves import nudged, split
from mrplug_registration.matching import cells as kernels
from mrplug_registration.matching.comparison import Comparison, Halves, Match
from mrplug_registration.matching.lattice import common_cube, no_overlap

FEWEST_CELLS = 10  # along the cube's side
SETTLED = 0.004  # a step of this many of the level's voxels is the last
SMALL, MOST_RIPPLES = 0.1, 8
POWERS = {"l2": 2.0, "l1": 1.0, "lp": 1.2}
# The entries of a 3 x 4 generator for each parameter. A rigid one has turns, then shifts.
AFFINE = np.eye(12)
RIGID = np.array(
    [*(AFFINE[i] - AFFINE[j] for i, j in ((1, 4), (2, 8), (6, 9))), *AFFINE[[3, 7, 11]]]
)
Note = Callable[[float, np.ndarray], None]


@dataclass(frozen=True, eq=False)
class Sample:
    """Cells of the midway space, on which `metric` ("mi", or an estimator) judges a transform.

    Each is `spacing` wide, and stands for `volume` cubic millimetres.
    """

    comparison: Comparison
    metric: str
    sites: np.ndarray
    spacing: float
    volume: float

    @classmethod
    def near(cls, comparison: Comparison, metric: str, matrix: np.ndarray, most: int) -> "Sample":
        return cls.around(comparison, metric, _halves(comparison, metric, matrix), most)

    @classmethod
    def around(cls, comparison: Comparison, metric: str, halves: Halves, most: int) -> "Sample":
        cube = common_cube(comparison.sides, halves)
        count = round(cube.side / (kernels.POINTS * comparison.voxel))
        lattice = cube.with_count(int(np.clip(count, FEWEST_CELLS, 1.6 * np.cbrt(most) + 8)))
        chosen = comparison.choose(lattice, halves)
        if not len(chosen):
            raise no_overlap(comparison.sides)
        random = np.random.default_rng(0)
        volume = lattice.spacing**3 * max(len(chosen) / most, 1)
        if len(chosen) > most:
            chosen = np.sort(random.choice(chosen, most, replace=False))
        # Points in step with an image's voxels would favour the places where they meet them.
        jitter = random.uniform(-0.5, 0.5, (3, len(chosen))) * lattice.spacing / kernels.POINTS
        spacing = min(lattice.spacing, kernels.POINTS * comparison.voxel)
        return cls(comparison, metric, lattice.sites[:, chosen] + jitter, spacing, volume)

    def match(self, halves: Halves, *, slopes: bool = True) -> Match:
        where = self.sites, self.spacing, halves
        if self.metric == "mi":
            return self.comparison.information(*where, slopes=slopes)
        return self.comparison.differences(*where, POWERS[self.metric])


def _halves(comparison: Comparison, metric: str, matrix: np.ndarray) -> Halves:
    """For mutual information, the cells stay with the smaller image and lie along its axes.

    Its optimum is shallow, and would otherwise depend on where the headers put the midway space.
    """
    if metric != "mi":
        return split(matrix)
    first, second = comparison.sides
    small = min(second, first, key=lambda side: np.prod(side.shape * side.spacing).round())
    left, _, right = np.linalg.svd(small.affine[:3, :3])
    frame = np.eye(4)
    frame[:3, :3] = left @ right
    return [matrix @ frame, frame] if small is second else [frame, np.linalg.solve(matrix, frame)]


def descend(
    sample: Sample, matrix: np.ndarray, model: np.ndarray, steps: int, note: Note | None = None
) -> tuple[np.ndarray, Match]:
    """The best transform near `matrix`; `model` is `RIGID` or `AFFINE`."""
    centre = sample.sites.mean(axis=1)
    radius = max(float(np.sqrt(sample.sites.var(axis=1).sum())), sample.spacing)
    to_levers = np.diag([1 / radius] * 3 + [1.0])
    to_levers[:3, 3] = -centre / radius
    levers = to_levers @ np.vstack([sample.sites, np.ones(sample.sites.shape[1])])

    def gradient_of(match: Match) -> np.ndarray:
        gradient = match.sums[kernels.GRADIENT] @ levers.T
        if len(turning := match.sums[kernels.TURN_GRADIENT]):
            gradient[:, :3] += turning.sum(axis=1, dtype=float).reshape(3, 3) / radius
        return model @ gradient.ravel() / match.weight

    halves = partial(_halves, sample.comparison, sample.metric)
    match = sample.match(halves(matrix))
    if not np.isfinite(match.cost):
        return matrix, match
    gradient, curvature = gradient_of(match), model @ _curvature(match, levers, radius) @ model.T
    curvature += np.eye(len(model)) * (1e-5 * np.trace(curvature) + 1e-30)
    voxel, reach = sample.comparison.voxel, sample.comparison.voxel / 2
    ripples = 0
    for _ in range(steps):
        step = -np.linalg.solve(curvature, gradient)
        size = float(np.linalg.norm(step))
        step, size = step * min(1, reach / max(size, 1e-30)), min(size, reach)
        candidate = nudged(halves(matrix), (step @ model).reshape(3, 4) @ to_levers)
        trial = sample.match(halves(candidate))
        if np.isfinite(trial.cost):
            change, expected = gradient_of(trial) - gradient, curvature @ step
            if change @ step > 0.05 * (expected @ step):
                curvature += np.outer(change, change) / (change @ step)
                curvature -= np.outer(expected, expected) / (expected @ step)
            elif size:
                curvature -= 0.75 * np.outer(expected, expected) / (expected @ step)
        # Near the end, the cost's ripples from interpolation outweigh what a step can gain.
        nearer = (
            size < SMALL * voxel
            and np.isfinite(trial.cost)
            and gradient_of(trial) @ step < -(gradient @ step)
        )
        if (trial.cost <= match.cost or nearer) and trial.weight > 0.5 * match.weight:
            ripples += trial.cost > match.cost
            matrix, match, gradient = candidate, trial, gradient_of(trial)
            reach = min(max(reach, 2 * size), voxel)
            if note:
                note(match.cost, matrix)
        else:
            reach = size = size / 4
        if size < SETTLED * voxel or ripples > MOST_RIPPLES:
            break
    return matrix, match


def _curvature(match: Match, levers: np.ndarray, radius: float) -> np.ndarray:
    blocks = np.empty((3, 4, 3, 4))
    for (i, j), row in zip(kernels.PAIRS, match.sums[kernels.CURVATURE]):
        blocks[i, :, j] = blocks[j, :, i] = (levers * row) @ levers.T
    turning = np.zeros((9, 9))
    for (i, j), row in zip(kernels.TURN_PAIRS, match.sums[kernels.TURN_CURVATURE]):
        turning[i, j] = turning[j, i] = row.sum(dtype=float) / radius**2
    blocks[:, :3, :, :3] += turning.reshape(3, 3, 3, 3)
    return blocks.reshape(12, 12) / match.weight
