"""A known smooth map of space, which gives each subject of a cohort its own shape and pose."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

WIDTH = 14.0  # mm: the standard deviation of each bump, and the distance between two
KNOTS = np.arange(-9, 10) * WIDTH
CHUNK = 20_000  # points at a time


@dataclass(frozen=True)
class Bending:
    """The map p -> `linear` p + a sum of Gaussian bumps, in scanner millimetres.

    `linear` is 4 x 4, and `bumps` holds a vector for each knot of a cubic lattice.
    """

    linear: np.ndarray
    bumps: np.ndarray

    @classmethod
    def draw(cls, random: np.random.Generator, bend: float, pose: float) -> "Bending":
        """`bend` is the spread in mm along each axis. A `pose` of 1 is about 4 degrees and 3%."""
        linear = np.eye(4)
        turn = Rotation.from_rotvec(pose * random.normal(0, 2.5, 3), degrees=True).as_matrix()
        linear[:3, :3] = turn * np.exp(pose * random.normal(0, 0.03, 3))
        linear[:3, 3] = pose * random.normal(0, 1, 3)
        return cls(linear, random.normal(0, 1, (*[len(KNOTS)] * 3, 3)) * bend / np.pi**0.75)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points @ self.linear[:3, :3].T + self.linear[:3, 3] + self._shift(points)

    def on_grid(self, axes: list[np.ndarray]) -> np.ndarray:
        """The map (X, Y, Z, 3) at every combination of these x, y and z."""
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        shift = np.einsum("ia,jb,kc,abcd->ijkd", *map(_heights, axes), self.bumps, optimize=True)
        return points @ self.linear[:3, :3].T + self.linear[:3, 3] + shift

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """The points that the map takes to these, to a thousandth of a millimetre."""
        back = np.linalg.inv(self.linear[:3, :3]).T
        wanted = points.reshape(-1, 3)
        found = (wanted - self.linear[:3, 3]) @ back
        active = np.arange(len(found))
        for _ in range(200):
            miss = self(found[active]) - wanted[active]
            found[active] -= miss @ back
            active = active[abs(miss).max(axis=1) > 5e-4]
            if not len(active):
                break
        return found.reshape(points.shape)

    def _shift(self, points: np.ndarray) -> np.ndarray:
        flat, count = points.reshape(-1, 3), len(KNOTS)
        shift = np.empty(flat.shape)
        table = self.bumps.reshape(count, -1).astype(np.float32)
        for start in range(0, len(flat), CHUNK):
            x, y, z = (_heights(c).astype(np.float32) for c in flat[start : start + CHUNK].T)
            planes = (x @ table).reshape(-1, count, count * 3)
            lines = (y[:, None] @ planes).reshape(-1, count, 3)
            shift[start : start + CHUNK] = (z[:, None] @ lines)[:, 0]
        return shift.reshape(points.shape)


def _heights(coordinates: np.ndarray) -> np.ndarray:
    # The floor keeps products of three heights out of float32's slow subnormal range.
    return np.exp(np.maximum(-0.5 * ((coordinates[:, None] - KNOTS) / WIDTH) ** 2, -25))
