"""The fixel that lies nearest to a direction in a voxel: for streamlines, and for other fixels."""

import math
from typing import NamedTuple

import numpy as np

import mrplug
from mrplug import Context, Fixels, MrplugError, Streamlines, Tractogram
from mrplug_fixels.layout import by_rank, dots, flat_voxels, unit

MOST_UPSAMPLING = 32


class Matcher:
    """Only fixels within `angle` degrees are found."""

    def __init__(self, fixels: Fixels, angle: float) -> None:
        self._counts = np.ascontiguousarray(fixels.counts, np.int32).ravel()
        self._offsets = np.ascontiguousarray(fixels.offsets, np.int32).ravel()
        self._directions = unit(fixels.directions.astype(np.float32))
        self._least = math.cos(math.radians(angle))

    def nearest(self, voxels: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """A fixel for each flat voxel and unit direction, or -1. Of equals, the first."""
        firsts, found = self._offsets.take(voxels), np.full(len(voxels), -1, np.int32)
        counts, best = self._counts.take(voxels), np.full(len(voxels), self._least, np.float32)
        for rank, places in by_rank(counts):
            # Where most voxels take part, it is quicker to try all than to pick them out.
            part = slice(None) if 2 * len(places) > len(voxels) else places
            own = firsts[part] + rank
            given = directions if isinstance(part, slice) else directions.take(part, 0)
            cosines = abs(dots(self._directions.take(own, 0, mode="clip"), given))
            cosines *= counts[part] > rank
            found[part] += (own - found[part]) * (cosines > best[part])
            best[part] = np.maximum(best[part], cosines)
        return found


def corresponding(subject: Fixels, template: Fixels, angle: float) -> np.ndarray:
    """For each fixel of the template, the subject's nearest in that voxel, or -1."""
    directions = unit(template.directions.astype(np.float32))
    return Matcher(subject, angle).nearest(flat_voxels(template), directions)


class Passages(NamedTuple):
    """Each voxel that a streamline passes through, once, in the order of `keys`: the streamline's
    place in its batch above 32 bits of flat voxel. `fixels` has what it follows there, or -1."""

    keys: np.ndarray
    fixels: np.ndarray


class Follower:
    """Call it with a batch of streamlines, from any thread. `refined` upsamples them."""

    def __init__(
        self,
        ctx: Context,
        tracks: Tractogram,
        fixels: Fixels,
        angle: float,
        *,
        refined: bool = True,
    ) -> None:
        if not len(tracks):
            raise MrplugError(f"{tracks.name}: holds no streamlines")
        grid = fixels.header
        ratio = _upsampling(tracks, min(grid.spacing[:3])) if refined else 1
        self._cross = mrplug.CrossingFinder(
            ctx, grid.affine, grid.shape, upsample=ratio, tracks=tracks
        )
        self._matcher, self._names = Matcher(fixels, angle), (tracks.name, fixels.name)
        self.most = self._cross.most

    def __call__(self, batch: Streamlines) -> Passages:
        """Where a streamline returns to a voxel, its direction there is the mean of its visits'."""
        visits = self._cross(batch)
        keys = visits.owners.astype(np.int64) << 32 | visits.voxels
        order = _sorting(keys, visits.owners, visits.voxels)
        keys = keys.take(order)
        first = np.ones(len(keys), bool)
        first[1:] = keys[1:] != keys[:-1]
        (again,) = np.nonzero(~first)
        places, keys = again - 1 - np.arange(len(again)), keys[first]
        directions = unit(visits.chords.take(order[first], 0))
        later = unit(visits.chords[order[again]])
        later[dots(later, directions[places]) < 0] *= -1
        np.add.at(directions, places, later)
        directions[places] = unit(directions[places])
        return Passages(keys, self._matcher.nearest(keys.astype(np.int32), directions))

    def no_overlap(self) -> str:
        return (
            f"{self._names[0]}: no streamline follows a fixel of {self._names[1]}; are they in "
            "the same space?"
        )


def _upsampling(tracks: Tractogram, voxel: float) -> int:
    """As in MRtrix3, enough for three points in a voxel, if the header tells the step."""
    try:
        step = float(tracks.entries.get("output_step_size") or tracks.entries.get("step_size", 0))
    except ValueError:
        return 1
    return min(math.ceil(step / (0.333 * voxel)), MOST_UPSAMPLING) if 0 < step < math.inf else 1


def _sorting(keys: np.ndarray, owners: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """A stable `argsort`, as a much faster `sort` where the keys leave room for their places."""
    sizes = [int(array.max(initial=0)).bit_length() for array in (owners, voxels)]
    bits = len(keys).bit_length()
    if sum(sizes) + bits > 63:
        return np.argsort(keys, kind="stable")
    packed = (owners.astype(np.int64) << sizes[1] | voxels) << bits | np.arange(len(keys))
    packed.sort()
    return packed & ((1 << bits) - 1)
