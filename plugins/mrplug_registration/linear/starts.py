"""First guesses of a linear transform."""

import itertools
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mrplug import MrplugError, spread_directions
from mrplug_registration.linear.descent import RIGID, Sample, descend
from mrplug_registration.linear.halves import translation
from mrplug_registration.matching.comparison import Comparison, Match
from mrplug_registration.matching.lattice import no_overlap
from mrplug_registration.matching.sides import Side, moments

TRIAL_CELLS, TRIAL_STEPS = 512, 25
TRIAL_TURN = np.radians(18)
TRIAL_SHIFT = 0.12  # of the longest side of what is compared
CHUNK = 64  # rotations in a task


def mass(side: Side, *, masked: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The centre of mass of the contrasts' first volumes, and the covariance about it."""
    inside = side.region if masked else side.known
    masses = sum(w * np.where(inside, abs(v[0]), 0) for v, w in zip(side.contrasts, side.weights))
    if not np.any(masses):
        raise MrplugError(f"{side.name}: it is zero everywhere in its mask")
    return moments(side, np.asarray(masses))


def centres(sides: Sequence[Side], how: str, masked: Sequence[bool]) -> list[np.ndarray]:
    """The point of each image that "mass", "geometric" or "none" brings together."""
    if how == "mass":
        return [mass(side, masked=flag)[0] for side, flag in zip(sides, masked)]
    middles = [side.corners().mean(axis=0) for side in sides]
    return middles if how == "geometric" else [np.mean(middles, axis=0)] * 2


def joining(points: Sequence[np.ndarray], turn: np.ndarray | None = None) -> np.ndarray:
    """The transform that takes the second point to the first, and turns about it."""
    matrix = np.eye(4)
    matrix[:3, :3] = np.eye(3) if turn is None else turn
    return translation(points[0]) @ matrix @ translation(-points[1])


def rotation(vector: np.ndarray) -> np.ndarray:
    """About a vector, by its length in radians."""
    angle = np.linalg.norm(vector)
    cross = np.cross(np.eye(3), vector / max(angle, 1e-30))
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def principal_turn(sides: Sequence[Side], masked: Sequence[bool]) -> np.ndarray:
    """The smallest rotation that takes the second image's axes of inertia to the first's."""
    first, second = (np.linalg.eigh(mass(s, masked=m)[1])[1] for s, m in zip(sides, masked))
    turns = [first * signs @ second.T for signs in itertools.product((1, -1), repeat=3)]
    return max((turn for turn in turns if np.linalg.det(turn) > 0), key=np.trace)


def local_turns(angles: Sequence[float], axes: int) -> list[np.ndarray]:
    half = spread_directions(-(-axes // 2))
    vectors = np.vstack([half, -half])[:axes]
    return [np.eye(3), *(rotation(v * np.radians(angle)) for angle in angles for v in vectors)]


def global_turns(count: int) -> list[np.ndarray]:
    """Rotations drawn evenly, and the same each time."""
    quaternions = np.random.default_rng(0).standard_normal((count, 4))
    sines = np.linalg.norm(quaternions[:, 1:], axis=1, keepdims=True)
    vectors = quaternions[:, 1:] / sines * 2 * np.arctan2(sines, quaternions[:, :1])
    return [np.eye(3), *map(rotation, vectors)]


def search(comparison: Comparison, metric: str, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The best of many transforms, judged on cells that stay with the second image."""

    def judge(start: int) -> list[tuple[float, float]]:
        fixed = [matrices[0], np.eye(4)]
        sample = Sample.around(comparison.alone(), metric, fixed, TRIAL_CELLS)
        part = matrices[start : start + CHUNK]
        matches = (sample.match([matrix, np.eye(4)], slopes=False) for matrix in part)
        return [(match.cost, match.weight) for match in matches]

    costs, weights = np.vstack(comparison.engine.map(judge, range(0, len(matrices), CHUNK))).T
    return matrices[int(np.where(weights > 0.6 * np.median(weights), costs, np.inf).argmin())]


def neighbours(sides: Sequence[Side], matrix: np.ndarray) -> list[np.ndarray]:
    """Transforms that are turned or shifted from `matrix`, to either side along each axis."""
    side = min(sides, key=lambda side: np.prod(np.ptp(side.region_box, axis=0) * side.spacing))
    corners = side.corners(side.region_box)
    centre, shift = corners.mean(axis=0), TRIAL_SHIFT * np.ptp(corners, axis=0).max()
    axes = np.vstack([np.eye(3), -np.eye(3)])
    moves = [joining([centre, centre], rotation(axis * TRIAL_TURN)) for axis in axes]
    moves += [translation(axis * shift) for axis in axes]
    return [move @ matrix if side is sides[0] else matrix @ np.linalg.inv(move) for move in moves]


def best_start(comparison: Comparison, metric: str, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Where a rigid descent from each of a few transforms ends best.

    A close match of a small overlap is cheap, so the information is weighed by the overlap's size.
    """

    def attempt(matrix: np.ndarray) -> tuple[float, np.ndarray]:
        with suppress(MrplugError):
            for _ in range(2):
                sample = Sample.near(comparison.alone(), metric, matrix, TRIAL_CELLS)
                matrix, match = descend(sample, matrix, RIGID, TRIAL_STEPS)
            if np.isfinite(match.cost):
                return _information(match, metric) * np.sqrt(match.weight * sample.volume), matrix
        return -np.inf, matrix

    score, matrix = max(comparison.engine.map(attempt, matrices), key=lambda pair: pair[0])
    if score == -np.inf:
        raise no_overlap(comparison.sides)
    return matrix


def _information(match: Match, metric: str) -> float:
    if metric == "mi":
        return -match.cost
    return float(-np.log(1.001 - match.correlation * abs(match.correlation)) / 2)
