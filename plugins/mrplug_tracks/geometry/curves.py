"""Steps, tangents and splines of a batch of streamlines.

Points are columns (3, rows) of float32, with NaN after each streamline. The order of each sum is
MRtrix3's, since the last digit decides about a limit of length, or about the voxel of a point.
"""

import numpy as np

from mrplug import Streamlines
from mrplug.maths import on_spline, spline_weights


def columns_of(batch: Streamlines) -> np.ndarray:
    return np.array(batch.points.T, np.float32, order="C")


def owners_of(batch: Streamlines) -> np.ndarray:
    """The streamline of each row."""
    return np.repeat(np.arange(len(batch)), np.diff(batch.starts, append=len(batch.points)))


def norms(vectors: np.ndarray) -> np.ndarray:
    x, y, z = vectors * vectors
    return np.sqrt(x + (y + z))


def step_lengths(batch: Streamlines) -> np.ndarray:
    """From each row to the next point of its streamline; 0 if there is none."""
    points = batch.points.astype(np.float32, copy=False)
    steps = np.zeros(len(points), np.float32)
    steps[:-1] = norms((points[1:] - points[:-1]).T)
    steps[batch.starts + batch.counts] = steps[batch.starts + batch.counts - 1] = 0
    return steps


def total_lengths(batch: Streamlines) -> np.ndarray:
    """Summed a step at a time, in float32. A streamline without points has the length NaN."""
    lengths = np.where(batch.counts > 0, np.float32(0), np.float32(np.nan))
    np.add.at(lengths, owners_of(batch), step_lengths(batch))
    return lengths


def neighbours(values: np.ndarray, starts: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    """Along the last axis, the value before each and the one after it; at an end, its own."""
    before, after = np.roll(values, 1, -1), np.roll(values, -1, -1)
    before[..., starts] = values[..., starts]
    lasts = (starts + counts - 1)[counts > 0]
    after[..., lasts] = values[..., lasts]
    return [before, after]


def unit_tangents(points: np.ndarray, starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """NaN where a point has no direction."""
    before, after = neighbours(points, starts, counts)
    after -= before
    with np.errstate(invalid="ignore", divide="ignore"):
        return after / norms(after)


def control_points(batch: Streamlines) -> list[np.ndarray]:
    """The four points that shape the segment from each row. An end is continued straight on."""
    framed = np.full((3, len(batch.points) + 3), np.nan, np.float32)
    framed[:, 1:-2] = batch.points.T
    start, stop = framed[:, 1:-2], framed[:, 2:-1]
    before, after = framed[:, :-3].copy(), framed[:, 3:].copy()
    firsts, lasts = batch.starts, (batch.starts + batch.counts - 2)[batch.counts > 1]
    before[:, firsts] = start[:, firsts] + (start[:, firsts] - stop[:, firsts])
    after[:, lasts] = stop[:, lasts] + (stop[:, lasts] - start[:, lasts])
    return [before, start, stop, after]


def subdivided(controls: list[np.ndarray], ratio: int) -> np.ndarray:
    """`ratio` points (3, ratio, rows) on each segment, of which the first is its start."""
    points = np.empty((3, ratio, controls[0].shape[1]), np.float32)
    points[:, 0] = controls[1]
    weights = spline_weights(np.arange(1, ratio)[:, None] / ratio)
    for axis in range(3):
        points[axis, 1:] = on_spline([rows[axis] for rows in controls], weights)
    return points


def upsampled(batch: Streamlines, ratio: int) -> Streamlines:
    """Row k becomes row k x `ratio`, so several NaN rows follow each streamline."""
    if ratio == 1:
        return batch
    points = subdivided(control_points(batch), ratio).T.reshape(-1, 3)
    return Streamlines(points, batch.starts * ratio, np.maximum((batch.counts - 1) * ratio + 1, 0))
