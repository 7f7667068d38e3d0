"""From an FOD image to fixels, with their densities and peaks."""

from dataclasses import dataclass

import numpy as np

from mrplug import Context, Fixels, Image, Kernel, MrplugError, in_blocks
from mrplug_fixels.layout import fixels_in, unit
from mrplug_fixels.lobes.merging import merge_lobes
from mrplug_fixels.lobes.peaks import climb
from mrplug_fixels.lobes.series import LEAST_PEAK, Split, read_series, split_series
from mrplug_fixels.lobes.sphere import tessellation
from mrplug_fixels.lobes.splitting import MOST_LOBES

PEAK_BLOCK = 512


@dataclass(frozen=True)
class Segmentation:
    """Fixels, with the integral of each one's lobe and, if they were asked for, its peak."""

    fixels: Fixels
    densities: np.ndarray
    peaks: np.ndarray | None


def segment(
    ctx: Context,
    fod: Image,
    mask: np.ndarray | None = None,
    *,
    least_peak: float = LEAST_PEAK,
    least_integral: float = 0.0,
    merge_ratio: float = 1.0,
    most: int | None = None,
    with_peaks: bool = False,
    along_peaks: bool = False,
) -> Segmentation:
    """`fod` must be aligned. A voxel's fixels are in the order of their peaks, highest first."""
    series, merging = read_series(ctx, fod, least_peak, mask), merge_ratio < 1
    refined, axes = with_peaks or along_peaks or merging, tessellation().axes.astype(np.float32)
    if refined:
        size = PEAK_BLOCK * (1 if ctx.platform == "cpu" else 32)
        refine = in_blocks(ctx, Kernel(climb), size, np.zeros(fod.volumes, np.float32), axes[0])

    def digest(split: Split) -> tuple[np.ndarray, ...]:
        moments, present = split.moments, split.present
        if merging:
            moments, present = merge_lobes(moments, present, split.bridges, merge_ratio)
        rows, lobes = np.nonzero(present & (moments[..., 0] >= least_integral))
        found, heights = moments[rows, lobes], np.zeros(len(rows), np.float32)
        directions = unit(found[:, 1:])
        if refined:
            peaks = refine(series.terms[split.rows][rows], axes[split.summits[rows, lobes]])
            heights = peaks["heights"]
            directions = peaks["directions"] if along_peaks else directions
        (kept,) = np.nonzero((heights >= least_peak) | (not merging))
        kept = kept[
            np.arange(len(kept)) - np.searchsorted(rows[kept], rows[kept]) < (most or np.inf)
        ]
        voxels = series.voxels[split.rows][rows[kept]]
        crowded = np.flatnonzero(split.counts == MOST_LOBES)
        return voxels, directions[kept], found[kept, 0], heights[kept], crowded

    # A lobe that is too low to be kept may still join another, so all must be told apart.
    lowest = 0 if merging else least_peak
    parts = list(split_series(ctx, series.terms, digest, least_peak=lowest, bridged=merging))
    if not any(len(part[0]) for part in parts):
        where = " in the mask" * (mask is not None)
        integral = f" and an integral of {least_integral:g}" * bool(least_integral)
        raise MrplugError(
            f"{fod.name}: no voxel{where} has a peak of at least {least_peak:g}{integral}"
        )
    voxels, directions, densities, heights, crowded = map(np.concatenate, zip(*parts))
    if len(crowded):
        ctx.warn(f"{fod.name}: {len(crowded)} voxels keep only their {MOST_LOBES} highest lobes")
    fixels, order = fixels_in(fod.header, voxels, directions)
    return Segmentation(fixels, densities[order], heights[order] if refined else None)
