"""One mean streamline per edge."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from mrplug import Context, Kernel, MrplugError, Streamlines, Tractogram, pad_rows
from mrplug_connectome.assignments import run_starts
from mrplug_connectome.extraction import curves
from mrplug_connectome.extraction.selection import Grouped
from mrplug_connectome.lengths import padded_points

DEFAULT_PLACES = 201
MAX_PLACES = 20_001
MAX_VERTICES = 100_000
SUMS_BYTES = 200 << 20
CPU_SAMPLES, ACCELERATOR_SAMPLES = 1 << 17, 1 << 21  # places in one call


def sampling(entries: Mapping[str, str]) -> tuple[int, float]:
    """The number of places to average at, and the output's step."""

    def positive(key: str) -> float | None:
        try:
            value = float(entries.get(key, ""))
        except ValueError:
            return None
        return value if 0 < value < math.inf else None

    step, longest = positive("step_size") or 1.0, positive("max_dist")
    places = int(min(longest / step + 1.5, MAX_PLACES)) if longest else DEFAULT_PLACES
    return max(places, 5), step


class Exemplars:
    """The exemplars of `edges`, and the summed weight of each. `centres` has a row per node."""

    def __init__(
        self,
        ctx: Context,
        tracks: Tractogram,
        pairs: np.ndarray | None,
        grouped: Grouped,
        weights: np.ndarray,
        edges: np.ndarray,
        centres: np.ndarray,
    ) -> None:
        self._ctx, self._tracks, self._pairs, self._given = ctx, tracks, pairs, weights
        self._places, self._step = sampling(tracks.entries)
        samples = CPU_SAMPLES if ctx.platform == "cpu" else ACCELERATOR_SAMPLES
        self._batch = max(samples // self._places, 1)
        settings = {"places": self._places, "by_centres": pairs is None}
        self._sum = ctx.resident(Kernel(curves.summed, settings))
        self._anchor = ctx.resident(Kernel(curves.anchored))
        self._walk = ctx.resident(Kernel(curves.walked, {"step": self._step}))
        self._centres = centres.astype(np.float32)
        self._nodes = np.stack(np.divmod(edges, 1 << 16), axis=1)
        self._members = grouped.members
        self._starts, self._stops = grouped.spans(edges)
        self.counts = self._stops - self._starts
        self.weights = np.zeros(len(edges))
        if len(grouped.keys):
            totals = np.add.reduceat(weights[grouped.members], grouped.bounds[:-1])
            self.weights[self.counts > 0] = totals[
                grouped.keys.searchsorted(edges[self.counts > 0])
            ]
        located = np.isfinite(centres[:, 0])[self._nodes].all(axis=1)
        self._drawn = located & (self._nodes[:, 0] != self._nodes[:, 1])
        entries = {"step_size": f"{self._step:.9g}"}
        self.tracks = Tractogram.from_batches(self._batches(), entries, tracks.grid)

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The sums of all edges may not fit in memory, so the edges are taken in rounds."""
        averaged = np.flatnonzero(self._drawn & (self.counts > 0))
        step, done = max(SUMS_BYTES // (12 * self._places), 1), 0
        for first in range(0, len(averaged), step):
            edges = averaged[first : first + step]
            sums, weights = self._sums(edges)
            parts = [slice(k, k + self._batch) for k in range(0, len(edges), self._batch)]
            jobs = [(edges[part], sums[part], weights[part]) for part in parts]
            for some, points, counts in self._ctx.parallel(self._finished, jobs):
                stop = some[-1] + 1 if len(some) else done
                yield self._with_the_rest(range(done, stop), some, points, counts)
                done = stop
            del sums, jobs
        nothing = averaged[:0]
        yield self._with_the_rest(range(done, len(self.counts)), nothing, np.empty((0, 3)), nothing)

    def _with_the_rest(
        self, edges: range, averaged: np.ndarray, points: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the edges that have no mean: a line between the centres, or nothing."""
        span = slice(edges.start, edges.stop)
        straight = self._drawn[span].copy()
        straight[averaged - edges.start] = False
        sizes = 2 * straight
        sizes[averaged - edges.start] = counts
        rows = np.empty((sizes.sum(), 3), np.float32)
        is_straight = np.repeat(straight, sizes)
        rows[is_straight] = self._centres[self._nodes[span][straight]].reshape(-1, 3)
        rows[~is_straight] = points
        return rows, sizes

    def _sums(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = self.counts[edges]
        slots = np.repeat(np.arange(len(edges), dtype=np.int32), counts)
        shifts = self._starts[edges] - (np.cumsum(counts) - counts)
        members = self._members[shifts[slots] + np.arange(len(slots))]
        sums, weights = np.zeros((len(edges), self._places, 3), np.float32), np.zeros(len(edges))
        work = partial(self._sum_batch, members, slots, self._nodes[edges])
        for some, more, heavier in self._tracks.map(self._ctx, work, members, most=self._batch):
            sums[some] += more
            weights[some] += heavier
        if self._pairs is None:
            self.weights[edges] = weights
        return sums, weights

    def _sum_batch(
        self,
        members: np.ndarray,
        slots: np.ndarray,
        nodes: np.ndarray,
        positions: np.ndarray,
        batch: Streamlines,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        indices, slots = members[positions], slots[positions]
        firsts = run_starts(slots)
        pairs = np.zeros((len(batch), 2)) if self._pairs is None else self._pairs[indices]
        columns = (
            (batch.starts, len(batch.points)),
            (batch.counts, 0),
            (self._given[indices], 0),
            (np.searchsorted(slots[firsts], slots), self._batch - 1),
            (pairs[:, 0] > pairs[:, 1], False),
            (self._centres[nodes[slots]], 0),
        )
        padded = (pad_rows(column, self._batch, fill) for column, fill in columns)
        found = self._sum(padded_points(batch.points), *padded)
        weights = np.add.reduceat(np.asarray(found["weights"])[: len(batch)], firsts, dtype=float)
        return slots[firsts], np.asarray(found["sums"])[: len(firsts)], weights

    def _finished(self, job: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges that have a mean, the points of their resampled curves, and how many each."""
        edges, sums, weights = (array[job[2] != 0] for array in job)
        inputs = (sums, 0), (weights, 1), (self._centres[self._nodes[edges]], 0)
        state = self._anchor(*(pad_rows(array, self._batch, fill) for array, fill in inputs))
        halves = state["halves"]
        points = [np.asarray(state["vertices"])[:, None]]
        placed = [np.arange(len(halves))[:, None] % 2 == 1]
        while (np.asarray(state["indices"]) < halves.shape[1]).any():
            if len(points) * curves.WALK_STEPS > MAX_VERTICES:
                raise MrplugError(
                    f"{self._tracks.name}: an exemplar has no end in steps of {self._step:g} mm; "
                    "check the header's step_size, and the weights"
                )
            state = self._walk(halves, state["indices"], state["vertices"])
            points.append(np.asarray(state["points"]))
            placed.append(np.asarray(state["placed"]))
        used = 2 * len(edges)
        vertices, kept = (np.concatenate(parts, axis=1)[:used] for parts in (points, placed))
        # The first half of each curve was walked from the middle back to its start.
        rows = np.arange(kept.size).reshape(kept.shape)
        rows[0::2], kept[0::2] = rows[0::2, ::-1], kept[0::2, ::-1]
        counts = kept.sum(axis=1).reshape(-1, 2).sum(axis=1)
        return edges, np.take(vertices.reshape(-1, 3), rows[kept], axis=0), counts
