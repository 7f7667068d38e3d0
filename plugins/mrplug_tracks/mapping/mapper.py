"""From a batch of streamlines to what each adds to the bins of a map."""

import numpy as np

import mrplug
from mrplug import Context, Header, Streamlines, Tractogram
from mrplug.maths import sh_apodisation, sh_basis
from mrplug_tracks.geometry.curves import total_lengths
from mrplug_tracks.geometry.statistics import batch_size
from mrplug_tracks.mapping.contrasts import Profile, over_ends, over_points, smoothed
from mrplug_tracks.mapping.options import MapOptions
from mrplug_tracks.mapping.totals import Additions
from mrplug_tracks.mapping.visits import ROW_BITS, Voxeliser, VoxelVisits, grouped, unit_vectors

BATCH_POINTS = 1 << 18  # after upsampling
AT_ONCE = 1 << 18  # cosines


class Mapper:
    """A bin is a voxel, or one of its `dixels`. `values` and `weights` are of all streamlines.

    It works best on batches of `most` of the `tracks`.
    """

    def __init__(
        self,
        ctx: Context,
        tracks: Tractogram,
        options: MapOptions,
        grid: Header,
        ratio: int,
        dixels: np.ndarray | None,
        profile: Profile | None,
        values: np.ndarray | None,
        weights: np.ndarray | None,
    ) -> None:
        self._options, self._dixels, self._profile = options, dixels, profile
        self._values, self._weights = values, weights
        self._voxels = Voxeliser(grid, ratio)
        self._cross = None
        self.most = batch_size(tracks, BATCH_POINTS // ratio // (4 if options.tod else 1))
        if options.precise:
            self._cross = mrplug.CrossingFinder(
                ctx, grid.affine, grid.shape, upsample=ratio, tracks=None if options.tod else tracks
            )
            self.most = self.most if options.tod else self._cross.most
        self._taper = sh_apodisation(options.tod) if options.tod else None
        self._directed = bool(options.dec or options.tod or dixels is not None)

    def __call__(self, indices: np.ndarray, batch: Streamlines) -> Additions:
        options, factors, along = self._options, None, None
        if self._profile and options.fwhm_tck:
            along = smoothed(batch, self._profile(batch)[0][None], options.fwhm_tck)[0]
            along = (along != 0) * 1.0 if options.contrast == "scalar_map_count" else along
        else:
            factors = self._factors(indices, batch)
        plain = not self._directed and along is None
        if self._cross:
            owners, voxels, lengths, chords, _ = self._cross(batch)
            tangents = np.nan_to_num(unit_vectors(chords.T), False) if self._directed else None
            visits = VoxelVisits(owners, voxels, None, tangents, lengths)
        elif options.ends_only:
            visits = self._voxels.ends(batch, directed=self._directed)
        elif plain:
            visits = self._voxels.distinct(batch)
        else:
            visits = self._voxels.points(batch, directed=self._directed)
        if plain:
            owners, added = visits.owners, Additions(visits.voxels, None, visits.lengths, None)
        else:
            owners, added = self._merged(
                visits, None if along is None else self._at(batch, visits, along)
            )
        if self._weights is not None:
            weights = self._weights[indices][owners]
            added = added._replace(
                weights=weights if added.weights is None else weights * added.weights
            )
        if factors is None:
            return added
        added = added._replace(factors=factors[owners])
        if options.map_zero or factors.all():
            return added
        kept = added.factors != 0
        return Additions._make(None if part is None else part[kept] for part in added)

    def _factors(self, indices: np.ndarray, batch: Streamlines) -> np.ndarray | None:
        contrast, statistic = self._options.contrast, self._options.stat_tck
        with np.errstate(all="ignore"):
            if self._values is not None:
                factors = self._values[indices]
            elif self._profile:
                values, inside = self._profile(batch)
                if statistic.startswith("ends"):
                    factors = over_ends(
                        batch, values, inside if self._options.backtrack else None, statistic
                    )
                else:
                    factors = over_points(batch, values, statistic)
            elif contrast == "tdi":
                return None
            else:
                factors = total_lengths(batch).astype(float) ** (1 if contrast == "length" else -1)
        factors = np.where(np.isfinite(factors), factors, 0.0)
        return (factors != 0) * 1.0 if contrast == "scalar_map_count" else factors

    def _merged(
        self, visits: VoxelVisits, values: np.ndarray | None
    ) -> tuple[np.ndarray, Additions]:
        """All that a streamline has in a bin becomes one item. Also that streamline."""
        bins, tangents, lengths = visits.voxels, visits.tangents, visits.lengths
        if self._dixels is not None and tangents is not None:
            bins = bins * len(self._dixels) + _nearest_directions(tangents, self._dixels)
        groups, firsts = grouped(bins, visits.owners)
        amounts = np.bincount(groups, lengths)

        def mean(terms: np.ndarray) -> np.ndarray:
            return np.bincount(groups, terms if lengths is None else terms * lengths) / amounts

        shapes = None
        if self._options.dec and tangents is not None:
            colours = np.array([np.bincount(groups, abs(part)) for part in tangents], float)
            # As in MRtrix3, the colours of stretches are summed as they are, and so are the ends'.
            if lengths is None and not self._options.ends_only:
                colours /= np.linalg.norm(colours, axis=0)
            shapes = colours.T / (amounts[:, None] if self._options.ends_only else 1)
        elif self._taper is not None and tangents is not None:
            terms = sh_basis(tangents.T, self._options.tod or 0).T
            shapes = np.array([mean(term) for term in terms]).T * self._taper
        weights = amounts if lengths is not None or self._options.ends_only else None
        factors = None if values is None else mean(values)
        return visits.owners[firsts], Additions(bins[firsts], factors, weights, shapes)

    def _at(self, batch: Streamlines, visits: VoxelVisits, along: np.ndarray) -> np.ndarray:
        """The value of each visit, from those of the batch's rows."""
        rows = visits.rows
        if rows is None:
            rows = _places(visits, self._voxels.points(batch, directed=False), batch)
        return np.interp(rows, np.arange(len(along)), along)


def _nearest_directions(tangents: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """For tangents (3, n), the index of the direction or of its opposite."""
    found, step = np.empty(tangents.shape[1], int), max(AT_ONCE // len(directions), 1)
    for start in range(0, len(found), step):
        part = slice(start, start + step)
        found[part] = abs(tangents[:, part].T @ directions.T.astype(np.float32)).argmax(axis=1)
    return found


def _places(stretches: VoxelVisits, points: VoxelVisits, batch: Streamlines) -> np.ndarray:
    """The mean row of a streamline's points in each stretch's voxel; without any, one nearby."""
    assert points.rows is not None
    groups, firsts = grouped(points.voxels, points.owners)
    known, wanted = (v.voxels.astype(np.int64) << ROW_BITS | v.owners for v in (points, stretches))
    known = np.append(known[firsts], np.iinfo(np.int64).max)
    means = np.append(np.bincount(groups, points.rows) / np.bincount(groups), 0)
    found = np.searchsorted(known, wanted)
    (held,) = np.nonzero(known[found] == wanted)
    rows = np.interp(np.arange(len(wanted)), held, means[found[held]]) if len(held) else 0 * found
    first = batch.starts[stretches.owners]
    return np.clip(rows, first, first + batch.counts[stretches.owners] - 1)
