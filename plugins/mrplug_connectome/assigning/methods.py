"""The five ways to assign streamlines to nodes."""

from collections.abc import Callable
from functools import partial

import numpy as np

import mrplug_connectome
from mrplug import Context, MrplugError, Streamlines
from mrplug_connectome.assigning.row_search import RowSearch, is_suited
from mrplug_connectome.assigning.shell_search import ShellSearch
from mrplug_connectome.assignments import NODE, Assignments
from mrplug_connectome.parcellation import Parcellation

CONE = np.pi / 4

Assigner = Callable[[Streamlines], Assignments]


def make_method(ctx: Context, nodes: Parcellation, name: str, distance: float) -> Assigner:
    if name == "end_voxels":
        return partial(_end_voxels, nodes)
    if name == "radial_search":
        quick = RowSearch(nodes, distance) if is_suited(nodes, distance) else None
        return partial(_radial, nodes, quick, ShellSearch(nodes, distance))
    if name == "forward_search":
        return partial(_forward, nodes, ShellSearch(nodes, distance))
    if name == "reverse_search":
        travelled = mrplug_connectome.lengths.odometer(ctx) if distance else None
        return partial(_reverse, travelled, nodes, distance)
    if name == "all_voxels":
        return partial(_all_voxels, nodes)
    raise MrplugError(f'unknown assignment method "{name}"')


def _ends(batch: Streamlines, inward: int = 0) -> np.ndarray:
    """Both ends of each streamline in turn, or the points so far in; NaN where there is none."""
    first, last = batch.starts + inward, batch.starts + batch.counts - 1 - inward
    rows = np.where(batch.counts > inward, [first, last], batch.starts + batch.counts)
    return np.take(batch.points, rows.T.ravel(), axis=0).astype(float)


def _paired(labels: np.ndarray) -> Assignments:
    return Assignments.from_table(labels.reshape(-1, 2))


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


def _end_voxels(nodes: Parcellation, batch: Streamlines) -> Assignments:
    return _paired(nodes.nearest(_ends(batch)))


def _radial(
    nodes: Parcellation, quick: RowSearch | None, search: ShellSearch, batch: Streamlines
) -> Assignments:
    points = _ends(batch)
    labels, left = quick.find(points) if quick else (np.zeros(len(points), NODE), slice(None))
    points = points[left]
    labels[left] = search.best(points, nodes.voxels(points), lambda _, vectors: _norm(vectors))
    return _paired(labels)


def _forward(nodes: Parcellation, search: ShellSearch, batch: Streamlines) -> Assignments:
    """The end's own voxel, or else the cheapest in a cone ahead, at up to twice its distance."""
    points, second, third = (_ends(batch, inward) for inward in range(3))
    voxels = nodes.voxels(points)
    own = nodes.at(voxels)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The last step, bent on by as much as it bent away from the one before.
        last, before = (points - second).T, (second - third).T
        bent = 2 * last - before * _norm(last) / _norm(before)
        heading = np.where(np.isnan(third[:, 0]), last, bent)
        heading /= _norm(heading)

        def cost(who: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            distance = _norm(vectors)
            angle = np.arccos(np.minimum((heading[:, who] * vectors).sum(axis=0) / distance, 1))
            return np.where(angle <= CONE, distance * (1 + angle / CONE), np.inf)

        searching = (own == 0) & nodes.contains(voxels) & np.isfinite(heading[0])
        ahead = search.best(points, np.where(searching, voxels, np.nan), cost)
    return _paired(own + ahead)


def _reverse(
    travelled: Callable[[Streamlines], np.ndarray] | None,
    nodes: Parcellation,
    limit: float,
    batch: Streamlines,
) -> Assignments:
    """The first labelled point from each end, short of the middle and within `limit` if not 0."""
    labels = nodes.nearest(batch.points)
    hits = np.concatenate([[-1], np.flatnonzero(labels), [len(labels)]])
    first, last = batch.starts, batch.starts + batch.counts - 1
    rows = np.stack(
        [hits[np.searchsorted(hits, first)], hits[np.searchsorted(hits, last, "right") - 1]]
    )
    valid = np.stack(
        [rows[0] < first + (batch.counts + 1) // 2, rows[1] > first + batch.counts // 2]
    )
    rows = np.where(valid, rows, 0)
    if travelled:
        distance = travelled(batch)
        valid &= abs(distance[rows] - distance[[first, last]]) <= limit
    return _paired((labels[rows] * valid).T)


def _all_voxels(nodes: Parcellation, batch: Streamlines) -> Assignments:
    """Every node that holds a point; node 0 alone if there is none."""
    labels = nodes.nearest(batch.points)
    rows = np.flatnonzero((labels > 0) & (labels != np.roll(labels, 1)))
    owners = np.searchsorted(batch.starts, rows, "right") - 1
    lost = np.flatnonzero(np.bincount(owners, minlength=len(batch)) == 0)
    found = np.concatenate([labels[rows], np.zeros(len(lost), labels.dtype)])
    return Assignments.from_sets(np.concatenate([owners, lost]), found, len(batch))
