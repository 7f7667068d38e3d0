"""Finding the brain in a diffusion scan (Dhollander et al., 2016)."""

from collections.abc import Sequence

import numpy as np

from mrplug import Context, MrplugError
from mrplug.maths import best_threshold, cut_peninsulas, largest_piece, majority
from mrplug_fod.masks.robust import missed_share
from mrplug_fod.samples import MaskedVoxels, shell_means, subset
from mrplug_fod.scan import ShellScan

MAX_MISSED = 0.01


def find_brain(
    ctx: Context, scan: ShellScan, clean_scale: int = 2, spacing: Sequence[float] = ()
) -> np.ndarray:
    """Given the voxels' `spacing`, it warns of tissue that a bias field has kept out."""
    means = shell_means(ctx, scan.data, [shell.volumes for shell in scan.shells])
    bright = ctx.parallel(lambda mean: np.isfinite(mean) & (mean > best_threshold(mean)), means)
    mask = largest_piece(majority(np.any(list(bright), axis=0)))
    if mask.any():
        mask = ~largest_piece(~mask)
    if clean_scale > 0 and min(mask.shape) == 1:
        ctx.warn(f"{scan.name}: has a single slice, so the mask is not cleaned")
    elif clean_scale > 0:
        mask = cut_peninsulas(mask, clean_scale)
        # Only where no mean is positive can all samples be zero.
        if (dark := mask & ~(means > 0).any(axis=0)).any():
            mask &= ~subset(dark, MaskedVoxels(ctx, scan.data, dark).map(_is_blank, dark))
    if not mask.any():
        raise MrplugError(
            f"{scan.name}: found no brain, since no region is brighter than its surroundings"
        )
    if spacing and not scan.shells[-1].is_bzero:
        missed = missed_share(mask, scan, means, spacing)
        if missed > MAX_MISSED:
            ctx.warn(
                f"{scan.name}: the mask has a hollow where the scan is dark, and leaves out at "
                f"least {missed:.0%} of the brain; dwi2mask robust allows for a bias field"
            )
    ctx.info(f"the brain's mask has {np.count_nonzero(mask)} voxels")
    return mask


def _is_blank(signal: np.ndarray) -> np.ndarray:
    return ~(np.isfinite(signal) & (signal != 0)).any(axis=1)
