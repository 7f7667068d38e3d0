"""What SIFT and SIFT2 both fit: the lobes' densities, and each streamline's length in each lobe."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrplug import Context, Image, MrplugError, Streamlines, Tractogram
from mrplug_anatomy import CORTEX, DEEP_GREY, WHITE
from mrplug_fixels.lobes.lookup import LobeTable
from mrplug_fixels.lobes.series import read_series
from mrplug_fixels.lobes.tissues import tissue_shares
from mrplug_fixels.sift.options import DensityOptions

REGISTRATION = "are they from the same person, and registered to each other?"
RUN = 8  # a streamline's entries are padded with zeros to rows of so many
MOST_LOBES = 1 << 24
LONGEST = 4  # diagonals of a voxel: the most that a streamline counts for in one lobe


class Entries(NamedTuple):
    """Some streamlines' runs of entries, end to end, and for each its count of runs and its mm."""

    packed: np.ndarray
    counts: np.ndarray
    totals: np.ndarray


class DensityModel:
    """Each lobe has its `density`, `mask`, flat voxel and, if `directed`, its direction.

    An entry takes four bytes: a lobe's number, above `bits` bits of length in steps of `unit` mm.
    """

    def __init__(
        self,
        ctx: Context,
        tracks: Tractogram,
        fod: Image,
        act: Image | None,
        proc_mask: Image | None,
        options: DensityOptions,
        *,
        directed: bool = False,
    ) -> None:
        if not len(tracks):
            raise MrplugError(f"{tracks.name}: holds no streamlines, so there is nothing to fit")
        if act and proc_mask:
            ctx.warn("-act has no effect with -proc_mask")
        if options.fd_scale_gm and (proc_mask or not act):
            ctx.warn("-fd_scale_gm has no effect unless the mask comes from -act")
        self.tracks, self.fod, self._options = tracks, (fod := fod.aligned()), options
        series, source = read_series(ctx, fod), proc_mask or act
        mask, scale = np.ones((2, len(series.voxels)))
        if proc_mask:
            mask = _mask_values(ctx, proc_mask, fod)[series.voxels]
        elif act:
            shares = tissue_shares(ctx, act, fod, series.voxels)
            mask = shares[:, WHITE] ** 2
            if options.fd_scale_gm:
                scale = np.maximum(1 - shares[:, CORTEX] - shares[:, DEEP_GREY] / 2, 0)
        if source and len(mask) and not mask.any():
            what = "mask" if proc_mask else "white matter"
            raise MrplugError(
                f"{source.name}: its {what} does not overlap {fod.name}; {REGISTRATION}"
            )
        kinds = {"dilate": not options.no_dilate_lut, "null_lobes": options.make_null_lobes}
        kinds |= {"directed": directed}
        used = np.flatnonzero(mask)
        self._table = table = LobeTable(ctx, fod, series, used, tracks=tracks, **kinds)
        if not (table.densities > options.fd_thresh).any():
            limit = f" and a density above {options.fd_thresh:g}" * bool(options.fd_thresh)
            raise MrplugError(f"{fod.name}: no voxel has an FOD with a peak of 0.1 or more{limit}")
        if len(table.sources) > MOST_LOBES:
            raise MrplugError(f"{fod.name}: it has over {MOST_LOBES:,} lobes; use larger voxels")
        self.density, self.mask = table.densities * scale[table.sources], mask[table.sources]
        self.voxels, self.directions = series.voxels[table.sources], table.directions
        self.bits = min(32 - (len(self.mask) - 1).bit_length(), 16)
        self.unit = LONGEST * float(np.linalg.norm(fod.header.spacing[:3])) / (1 << self.bits)
        self._where = f"the FODs of {fod.name}" + (f" within {source.name}" if source else "")
        self._overlap = 0.0

    def entries(self, ctx: Context, lines: int) -> Iterator[list[Entries]]:
        """One pass over the tractogram, in runs of batches with at most so many `lines` in all.

        It can be made once, since it frees the look-up table.
        """
        tracks, table = self.tracks, self._table
        del self._table

        def work(_: np.ndarray, batch: Streamlines) -> tuple[Entries, list[float]]:
            visits = table.visits(batch)
            packed, counts = self._pack(*visits[:3], len(batch))
            entries = Entries(packed, counts, visits.totals.astype(np.float32))
            return entries, [visits.inside, visits.totals.sum() + visits.outside]

        sums, group, room = np.zeros(2), list[Entries](), lines
        for entries, measured in tracks.map(ctx, work, most=lines // -(-lines // table.most)):
            if len(entries.counts) > room:
                yield group
                group, room = [], lines
            group.append(entries)
            sums, room = sums + measured, room - len(entries.counts)
        yield group
        self._overlap = sums[0] / (sums[1] or 1)

    def settle(self, ctx: Context, tracked: np.ndarray) -> float:
        """Narrow the mask as the options ask, now that each lobe's mm are known, and return mu."""
        if self._options.remove_untracked:
            self.mask = self.mask * (tracked > 0)
        if self._options.fd_thresh or self._options.remove_untracked:
            self.mask = self.mask * (self.density > self._options.fd_thresh)
        fibres, length = (self.mask * self.density).sum(), (self.mask * tracked).sum()
        name = self.tracks.name
        if not fibres or not length:
            raise MrplugError(
                f"{name}: the streamlines do not overlap {self._where}; {REGISTRATION}"
            )
        if self._overlap < 0.5:
            ctx.warn(
                f"{name}: only {self._overlap:.0%} of the streamlines' length overlaps the "
                f"FODs of {self.fod.name}; {REGISTRATION}"
            )
        return float(fibres / length)

    def _pack(
        self, owners: np.ndarray, lobes: np.ndarray, lengths: np.ndarray, lines: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """A streamline that returns to a lobe has one entry there, with the sum of the lengths."""
        top = (1 << self.bits) - 1
        keys = np.left_shift(owners, 32 - self.bits, dtype=np.int64)
        keys |= lobes
        keys <<= self.bits
        keys |= (lengths * np.float32(1 / self.unit) + 0.5).clip(1, top).astype(np.int32)
        keys.sort()
        first = np.ones(len(keys), bool)
        np.greater(keys[1:] ^ keys[:-1], top, out=first[1:])
        (again,) = (~first).nonzero()
        places, added, keys = again - 1 - np.arange(len(again)), keys[again] & top, keys[first]
        sums = keys & top
        np.add.at(sums, places, added)
        keys[places] += np.minimum(sums[places], top) - (keys[places] & top)
        starts = keys.searchsorted(np.arange(lines + 1) << 32)
        counts = -((starts[:-1] - starts[1:]) // RUN)
        firsts = RUN * running(counts)
        packed, places = np.zeros(firsts[-1], np.uint32), (firsts - starts).take(keys >> 32)
        places += np.arange(len(places))
        packed[places] = keys.astype(np.uint32)
        return packed.reshape(-1, RUN), counts.astype(np.int32)


def running(counts: np.ndarray) -> np.ndarray:
    """Where each of so many items starts, and where the last one ends."""
    return np.concatenate([[0], counts], dtype=np.int32).cumsum(dtype=np.int32)


def spread_out(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each integer from its start to the next. `np.repeat` would hold the interpreter's lock."""
    (used,) = (starts[1:] > starts[:-1]).nonzero()
    steps, rises = np.zeros(starts[-1], np.int32), values.take(used)
    rises[1:] -= rises[:-1].copy()
    steps[starts.take(used)] = rises
    return steps.cumsum(dtype=np.int32)


def _mask_values(ctx: Context, mask: Image, fod: Image) -> np.ndarray:
    mask = replace(mask, header=mask.header.aligned(fod.header.rotation))
    if mask.volumes != 1 or mask.shape[:3] != fod.shape[:3]:
        one, other = (" x ".join(map(str, shape)) for shape in (mask.shape, fod.shape[:3]))
        raise MrplugError(
            f"{mask.name}: its size, {one}, does not match the {other} of {fod.name}; "
            "resample it first"
        )
    shifts = np.linalg.solve(fod.affine, mask.affine) - np.eye(4)
    if (abs(shifts) * [*fod.shape[:3], 1]).max() > 0.01:
        ctx.warn(
            f"{mask.name} and {fod.name} are not at the same position in space; their voxels are "
            "paired as if they were"
        )
    values = np.nan_to_num(mask.data.real.astype(float).ravel(), posinf=0, neginf=0)
    if values.min() < 0:
        raise MrplugError(f"{mask.name}: a mask cannot be negative, but reaches {values.min():g}")
    return values
