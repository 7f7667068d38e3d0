"""The lobes of an FOD image, and the look-up from a streamline's path to them."""

from typing import NamedTuple

import numpy as np
from jax import Array

from mrplug import Context, CrossingFinder, Image, Kernel, Streamlines, Tractogram, in_blocks
from mrplug_anatomy import WHITE
from mrplug_fixels.layout import unit
from mrplug_fixels.lobes.series import Series, Split, read_series, split_series
from mrplug_fixels.lobes.sphere import map_cell, tessellation
from mrplug_fixels.lobes.splitting import NO_LOBE
from mrplug_fixels.lobes.tissues import tissue_shares

CHORD_BLOCK = 1 << 16


class Visits(NamedTuple):
    """For each visit to a lobe, in order: the streamline's place in its batch, and the mm."""

    owners: np.ndarray
    lobes: np.ndarray
    lengths: np.ndarray
    totals: np.ndarray  # each streamline's mm within the image
    inside: float  # the batch's mm in voxels with an FOD
    outside: float  # and those beyond the image


def nearest_axes(*chords: Array, nearest: Array) -> dict[str, Array]:
    return {"axes": nearest.at[map_cell(*chords)].get(mode="clip")}


class LobeTable:
    """The lobes of the `used` rows of `series`. Each has its row in `sources`.

    With `null_lobes`, each voxel gets a last one of no density for the axes that are left over.
    Unless `directed`, the `directions` are zeros. `most` of the `tracks` make a good batch.
    """

    def __init__(
        self,
        ctx: Context,
        fod: Image,
        series: Series,
        used: np.ndarray,
        *,
        dilate: bool = True,
        null_lobes: bool = False,
        directed: bool = True,
        tracks: Tractogram | None = None,
    ) -> None:
        sphere, self._occupied = tessellation(), series.occupied
        self._firsts = np.full(len(series.occupied), -1, np.int32)
        self._rows = np.zeros(len(series.occupied), np.int32)
        # Row 0 serves the voxels with one lobe. Pages that are never written take no memory.
        self._labels = np.zeros((len(used) + 1, len(sphere.axes)), np.uint8)

        def digest(split: Split) -> tuple[np.ndarray, ...]:
            counts, labels = split.counts, split.labels
            moments = np.pad(split.moments * split.present[..., None], [(0, 0), (0, 1), (0, 0)])
            if null_lobes:
                labels, counts = np.minimum(labels, counts[:, None].astype(np.uint8)), counts + 1
            (mixed,) = np.nonzero(counts > (1 if dilate else 0))
            rows = split.rows.start + 1 + np.arange(len(mixed))
            self._rows[series.voxels[used[split.rows][mixed]]] = rows
            self._labels[rows] = labels[mixed]
            return counts, moments[np.arange(moments.shape[1]) < counts[:, None]]

        kinds = {"directed": directed, "labelled": True, "dilate": dilate}
        parts = list(split_series(ctx, series.terms, digest, used, **kinds))
        parts.append((np.zeros(0, int), np.zeros((0, 4))))
        counts, moments = map(np.concatenate, zip(*parts))
        self._firsts[series.voxels[used]] = np.where(counts, np.cumsum(counts) - counts, -1)
        self.sources = np.repeat(used, counts)
        self.densities, self.directions = moments[:, 0], unit(moments[:, 1:])
        self._cross = CrossingFinder(ctx, fod.affine, fod.shape, tracks=tracks)
        self.most = self._cross.most
        kernel = Kernel(nearest_axes, {"nearest": sphere.nearest})
        size = CHORD_BLOCK * (self._cross.scale if ctx.platform == "cpu" else 8)
        self._aim = in_blocks(ctx, kernel, size, *np.zeros(3, np.float32))

    def find(self, voxels: np.ndarray, chords: np.ndarray) -> np.ndarray:
        """The lobe that holds each direction in its flat voxel, or -1."""
        found, rows = self._firsts.take(voxels), self._rows.take(voxels)
        (mixed,) = np.nonzero(rows)
        axes = self._aim(*(part.take(mixed) for part in chords.T))["axes"]
        labels = self._labels.ravel().take(rows[mixed] * np.intp(self._labels.shape[1]) + axes)
        found[mixed] = np.where(labels == NO_LOBE, -1, found[mixed] + labels)
        return found

    def visits(self, batch: Streamlines) -> Visits:
        owners, voxels, lengths, chords, outside = self._cross(batch)
        found = self.find(voxels, chords)
        (kept,) = np.nonzero(found >= 0)
        inside = float((lengths * self._occupied.take(voxels)).sum())
        starts = np.searchsorted(owners, np.arange(len(batch) + 1, dtype=owners.dtype))
        # Unlike `reduceat`, and unless it gets an `out`, `cumsum` gives up the interpreter's lock.
        totals = np.diff(np.concatenate([[0], lengths]).cumsum().take(starts))
        return Visits(owners[kept], found[kept], lengths[kept], totals, inside, outside)


class Lobes:
    """The lobes of `fod` with a peak of 0.1 or more; with the 5TT image `act`, in white matter.

    For each there is its voxel's index in `voxels` (n, 3), which `affine` takes to scanner space,
    its integral in `densities`, its mean direction in `directions` (n, 3), and in `mask` how much
    it counts: the squared share of white matter, or 1.
    """

    def __init__(self, ctx: Context, fod: Image, act: Image | None = None) -> None:
        fod = fod.aligned()
        series = read_series(ctx, fod)
        mask = np.ones(len(series.voxels))
        if act is not None:
            mask = tissue_shares(ctx, act, fod, series.voxels)[:, WHITE] ** 2
        self._table = table = LobeTable(ctx, fod, series, np.flatnonzero(mask))
        self.affine, self.mask = fod.affine, mask[table.sources]
        self.voxels = np.column_stack(np.unravel_index(series.voxels[table.sources], fod.shape[:3]))
        self.densities, self.directions = table.densities, table.directions.astype(np.float32)

    def __len__(self) -> int:
        return len(self.densities)

    def visits(self, batch: Streamlines) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each visit to a lobe: the streamline's place in the batch, the lobe, and the mm.

        Any thread may call this.
        """
        return self._table.visits(batch)[:3]
