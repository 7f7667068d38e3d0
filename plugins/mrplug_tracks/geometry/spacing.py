"""New points at even intervals along streamlines.

Each function gives the points end to end, and each streamline's count. One of fewer than two points
stays as it is.
"""

import numpy as np

from mrplug import Streamlines
from mrplug.maths import on_spline, spline_weights
from mrplug_tracks.geometry.curves import (
    control_points,
    norms,
    owners_of,
    step_lengths,
    upsampled,
)

Lines = tuple[np.ndarray, np.ndarray]
ACCURACY = 0.001  # of a step
MOST_HALVINGS = 30


def ranks(counts: np.ndarray) -> np.ndarray:
    """0 to n - 1 for each count n, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def bare(batch: Streamlines) -> Lines:
    return batch.points.compress(~np.isnan(batch.points[:, 0]), axis=0), batch.counts


def upsample(batch: Streamlines, ratio: int) -> Lines:
    return bare(upsampled(batch, ratio))


def downsample(batch: Streamlines, ratio: int) -> Lines:
    """The ends, and every so many points from the middle one."""
    owners = owners_of(batch)
    rank, count = np.arange(len(owners)) - batch.starts[owners], batch.counts[owners]
    kept = (rank < count) & ((rank == 0) | (rank == count - 1) | ((rank - count // 2) % ratio == 0))
    return batch.points.compress(kept, axis=0), np.bincount(owners[kept], minlength=len(batch))


def endpoints(batch: Streamlines) -> Lines:
    rows = np.column_stack([batch.starts, batch.starts + batch.counts - 1])
    return batch.points[rows[batch.counts[:, None] > [0, 1]]], np.minimum(batch.counts, 2)


def fixed_count(batch: Streamlines, count: int) -> Lines:
    """At equal shares of the length."""
    steps = step_lengths(batch)
    reach = np.concatenate([[0], np.cumsum(steps, dtype=float)])
    counts = np.where(batch.counts > 1, count, batch.counts)
    first, last = (
        np.repeat(rows, counts) for rows in (batch.starts, batch.starts + batch.counts - 1)
    )
    rank = ranks(counts)
    wanted = reach[first] + (reach[last] - reach[first]) * (rank / (count - 1))
    rows = np.maximum(np.minimum(np.searchsorted(reach, wanted) - 1, last - 1), first)
    shares = (wanted - reach[rows]) / np.maximum(steps[rows], 1e-30)
    controls = [points.take(rows, axis=1) for points in control_points(batch)]
    points = on_spline(controls, spline_weights(shares.clip(0, 1))).T
    points[rank == 0] = batch.points[first[rank == 0]]
    points[rank == count - 1] = batch.points[last[rank == count - 1]]
    return points, counts


def fixed_step(batch: Streamlines, step: float) -> Lines:
    """From the middle point outwards, each point is `step` from the last. The ends are kept."""
    lines, middles = np.arange(len(batch)), batch.starts + batch.counts // 2
    lasts, controls = batch.starts + batch.counts - 1, np.array(control_points(batch))
    (held,), (back,), (on,) = map(np.nonzero, (batch.counts, batch.counts > 1, batch.counts > 2))
    found = [(held, 0, controls[1][:, middles[held]])]
    found += _walk(controls, back, middles[back], batch.starts[back], -1, np.float32(step))
    found += _walk(controls, on, middles[on], lasts[on], 1, np.float32(step))
    counts, before = np.zeros((2, len(lines)), int)
    for owners, rank, _ in found:
        counts[owners] += 1
        before[owners] += rank < 0
    centres, points = np.cumsum(counts) - counts + before, np.empty((counts.sum(), 3), np.float32)
    for owners, rank, places in found:
        points[centres[owners] + rank] = places.T
    return points, counts


def _walk(
    controls: np.ndarray,
    owners: np.ndarray,
    rows: np.ndarray,
    ends: np.ndarray,
    way: int,
    step: np.float32,
) -> list[tuple[np.ndarray, int, np.ndarray]]:
    """For each rank from the middle: the streamlines that reach it, and their points there."""
    points, found = controls[1], list[tuple[np.ndarray, int, np.ndarray]]()
    here, low = points[:, rows], np.zeros(len(rows), np.float32)
    while len(rows):
        near = np.arange(len(rows))
        while len(near):
            near = near[norms(points[:, rows[near] + way] - here[:, near]) < step]
            rows[near], low[near] = rows[near] + way, 0
            near = near[rows[near] != ends[near]]
        going = rows != ends
        reached, rows, ends = points[:, ends], rows[going], ends[going]
        segments = controls[::way].take(rows - (way < 0), axis=2)
        here, low = _bisect(segments, here[:, going], low[going], step)
        reached[:, going] = here
        found.append((owners, way * (len(found) + 1), reached))
        owners = owners[going]
    return found


def _bisect(
    segments: np.ndarray, centre: np.ndarray, low: np.ndarray, step: np.float32
) -> tuple[np.ndarray, np.ndarray]:
    """Where each segment is `step` from `centre`, and a share of it that lies just before."""
    high, inner, outer, point = np.ones_like(low), segments[1], segments[2], segments[1]
    searching = np.ones(len(low), bool)
    for _ in range(MOST_HALVINGS):
        middle = (low + high) / 2
        point = np.where(searching, on_spline(segments, spline_weights(middle)), point)
        within = norms(point - centre) < step
        low, inner = np.where(searching & within, middle, low), np.where(within, point, inner)
        high, outer = np.where(within, high, middle), np.where(within, outer, point)
        searching &= norms(outer - inner) > np.float32(ACCURACY) * step
        if not searching.any():
            break
    return point, low
