"""New points where streamlines meet a row of planes across a line or an arc."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrplug import MrplugError, Streamlines
from mrplug_tracks.geometry.curves import columns_of, owners_of

BEFORE, FIRST_HALF, SECOND_HALF, BEYOND = range(4)


@dataclass(frozen=True)
class Planes:
    """A point and a normal (n, 3) for each plane, and a point between the first and the last."""

    places: np.ndarray
    normals: np.ndarray
    middle: np.ndarray

    @classmethod
    def along_line(cls, count: int, start: ArrayLike, end: ArrayLike) -> "Planes":
        first, last = _points(start, end)
        if (first == last).all():
            raise MrplugError("the line needs two different points")
        normals = np.tile(last - first, (count, 1))
        return cls(np.linspace(first, last, count), normals, (first + last) / 2)

    @classmethod
    def along_arc(cls, count: int, start: ArrayLike, mid: ArrayLike, end: ArrayLike) -> "Planes":
        first, middle, last = _points(start, mid, end)
        a, b = middle - first, last - first
        axis = np.cross(a, b)
        if axis @ axis <= 1e-12 * (a @ a) * (b @ b):
            raise MrplugError("the three points of the arc lie on one line; use -line")
        centre = first + np.cross((a @ a) * b - (b @ b) * a, axis) / (2 * axis @ axis)
        x = first - centre
        y = np.cross(axis / np.linalg.norm(axis), x)
        sweep = np.arctan2((last - centre) @ y, (last - centre) @ x) % (2 * np.pi)
        angles = np.linspace(0, sweep, count)[:, None]
        cosine, sine = np.cos(angles), np.sin(angles)
        return cls(centre + x * cosine + y * sine, y * cosine - x * sine, middle)

    def __call__(self, batch: Streamlines) -> tuple[np.ndarray, np.ndarray]:
        """A point on each plane, in their order; none for a streamline that misses one."""
        points, owners, counts = columns_of(batch), owners_of(batch), np.zeros(len(batch), int)
        rows, ends = self._passages(points, owners)
        counts[owners[rows]] = len(self.places)
        way, found = np.sign(ends - rows), np.empty((len(rows), len(self.places), 3), np.float32)
        for index, (place, normal) in enumerate(zip(self.places, self.normals)):
            heights = _heights(points, place, normal)
            beyond = np.concatenate([[-1], np.flatnonzero(heights > 0), [len(heights)]])
            ahead = np.minimum(beyond[np.searchsorted(beyond, rows)], ends)
            behind = np.maximum(beyond[np.searchsorted(beyond, rows, "right") - 1], ends)
            rows = np.where(way > 0, ahead, behind)
            rise = heights[rows] - heights[rows - way]
            share = np.divide(heights[rows], rise, out=np.zeros_like(rise), where=rise > 0)
            back = np.where(share > 0, points[:, rows - way] - points[:, rows], 0)
            found[:, index] = (points[:, rows] + back * share.clip(0, 1)).T
        return found.reshape(-1, 3), counts

    def _passages(self, points: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """The rows just before the first plane and just beyond the last; the longest such run."""
        first, last = (_heights(points, self.places[k], self.normals[k]) >= 0 for k in (0, -1))
        late = _heights(points, self.middle, self.places[-1] - self.places[0]) > 0
        zones = np.where(late, SECOND_HALF + last, BEFORE + first)
        zones[np.isnan(points[0])] = -2
        pairs = zones[1:] + zones[:-1]
        crossing = (abs(np.diff(zones)) == 1) & (pairs != FIRST_HALF + SECOND_HALF)
        (rows,) = np.nonzero(crossing)
        is_end = pairs[rows] == SECOND_HALF + BEYOND
        outer = rows + (zones[rows + 1] == np.where(is_end, BEYOND, BEFORE))
        best: dict[int, tuple[int, int]] = {}
        waiting = (-1, False, 0)
        for event in zip(owners[rows].tolist(), is_end.tolist(), outer.tolist()):
            owner, ends, row = event
            if waiting[:2] == (owner, not ends):
                run = (waiting[2], row) if ends else (row, waiting[2])
                best[owner] = max(best.get(owner, run), run, key=lambda r: abs(r[1] - r[0]))
                event = (-1, False, 0)
            waiting = event
        return np.array(list(best.values()), int).reshape(-1, 2).T


def _heights(points: np.ndarray, place: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return np.einsum("a,ap->p", normal, points) - normal @ place


def _points(*given: ArrayLike) -> np.ndarray:
    points = [np.asarray(point, float) for point in given]
    if any(point.shape != (3,) or not (abs(point) < 1e12).all() for point in points):
        raise MrplugError("each point of a line or an arc must be x,y,z in scanner millimetres")
    return np.array(points)
