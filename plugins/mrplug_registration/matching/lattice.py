"""A cube of cells in the midway space, and a displacement that is known at their centres."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrplug import MrplugError
from mrplug_registration.matching.sides import Side, moved


@dataclass(frozen=True)
class Lattice:
    """`count` cells along each scanner axis, in a cube of `side` millimetres about `centre`."""

    centre: tuple[float, ...]
    side: float
    count: int

    @property
    def spacing(self) -> float:
        return self.side / self.count

    @property
    def affine(self) -> np.ndarray:
        affine = np.diag([self.spacing] * 3 + [1.0])
        affine[:3, 3] = np.array(self.centre) - (self.side - self.spacing) / 2
        return affine

    @cached_property
    def sites(self) -> np.ndarray:
        """The centres (3, cells) of the cells."""
        indices = np.indices([self.count] * 3, np.float32).reshape(3, -1)
        return indices * np.float32(self.spacing) + self.affine[:3, 3:].astype(np.float32)

    def with_count(self, count: int) -> "Lattice":
        return Lattice(self.centre, self.side, count)


def common_cube(sides: Sequence[Side], halves: Sequence[np.ndarray]) -> Lattice:
    """One cell that holds all in which the sides can differ, with a little room to move."""
    backs = [np.linalg.inv(half) for half in halves]
    regions = np.array([moved(b, s.corners(s.region_box)) for s, b in zip(sides, backs)])
    signals = np.vstack([moved(b, s.corners(s.signal_box)) for s, b in zip(sides, backs)])
    low = np.max([*regions.min(axis=1), signals.min(axis=0)], axis=0)
    high = np.min([*regions.max(axis=1), signals.max(axis=0)], axis=0)
    if (high <= low).any():
        raise no_overlap(sides)
    return Lattice(tuple(((low + high) / 2).tolist()), 1.06 * float((high - low).max()), 1)


def no_overlap(sides: Sequence[Side]) -> MrplugError:
    return MrplugError(
        f"{sides[0].name} and {sides[1].name} do not overlap within their masks; start from their "
        "centres of mass in a linear stage, or give a better initial matrix"
    )


def resampled(shift: np.ndarray, count: int, planes: slice = slice(None)) -> np.ndarray:
    """A field (3, n, n, n) on `count` cells a side of the same cube, by Catmull-Rom splines.

    `planes` chooses among the first of those three axes.
    """
    size = shift.shape[1]
    if count == size:
        return shift[:, planes]
    places = (np.arange(count) + 0.5) * size / count - 0.5
    knots = np.arange(-2, size + 2)
    t = abs(places[:, None] - knots)
    near, far = (1.5 * t - 2.5) * t**2 + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2
    weights = np.where(t < 1, near, np.where(t < 2, far, 0))
    matrix = (weights @ np.eye(size)[np.clip(knots, 0, size - 1)]).astype(np.float32)
    wider = (matrix[planes] @ shift.reshape(3, size, -1)).reshape(3, -1, size, size)
    return ((matrix @ wider).reshape(-1, size) @ matrix.T).reshape(3, -1, count, count)
