"""The directions along which an FOD is constrained."""

from functools import cache
from typing import NamedTuple

import numpy as np

MIRRORS = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [-1, -1, 1]])
PER_OCTANT = 75
ROUNDS = 60


class Mirrored(NamedTuple):
    """The directions `base * mirror`, for each row of signs in `mirrors`."""

    base: np.ndarray
    mirrors: np.ndarray

    @property
    def directions(self) -> np.ndarray:
        return (self.mirrors[:, None] * self.base).reshape(-1, 3)


def make_sphere(directions: np.ndarray | None) -> Mirrored:
    """These unit vectors, or else the usual 300, whose symmetry saves a part of each step."""
    return Mirrored(_octant(), MIRRORS) if directions is None else Mirrored(directions, MIRRORS[:1])


@cache
def _octant() -> np.ndarray:
    """A golden spiral, eased apart as if its points and all their mirror images were charged."""
    steps = np.arange(PER_OCTANT) + 0.5
    height, azimuth = steps / PER_OCTANT, steps * (np.sqrt(5) - 1) / 2 % 1 * np.pi / 2
    across = np.sqrt(1 - height**2)
    points = np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), height])
    for _ in range(ROUNDS):
        others = Mirrored(points, MIRRORS).directions
        cosines = points @ others.T
        np.fill_diagonal(cosines, 0)
        near, far = 2 - 2 * cosines, 2 + 2 * cosines
        forces = (1 / (far * np.sqrt(far)) - 1 / (near * np.sqrt(near))) @ others
        forces -= points * (forces * points).sum(axis=1, keepdims=True)
        points = points + forces / (3000 + 30 * np.linalg.norm(forces, axis=1, keepdims=True))
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points
