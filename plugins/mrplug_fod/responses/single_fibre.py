"""Choosing voxels that hold one fibre: by hand, or by FA."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mrplug import Context, MrplugError
from mrplug.maths import erode, highest
from mrplug_fod.responses.candidates import (
    SMALLER_NUMBER,
    ResponseEstimate,
    anisotropy,
    need_voxels,
    warn_of_spoiled,
)
from mrplug_fod.responses.fitting import Degrees, fit_rows, shell_rows
from mrplug_fod.responses.recursive import by_tax, by_tournier
from mrplug_fod.samples import MaskedVoxels, subset
from mrplug_fod.scan import NamedMask, ShellScan


def by_hand(
    ctx: Context, scan: ShellScan, voxels: NamedMask, lmax: Degrees, fibres: np.ndarray | None
) -> ResponseEstimate:
    """Without `fibres`, a row for each of the voxels, those of the tensor are taken."""
    rows = shell_rows(ctx, scan, lmax)
    samples = MaskedVoxels(ctx, scan.data, voxels.flags)
    if fibres is None:
        scan.need_two_shells()
        fibres = samples.map(partial(anisotropy, scan), voxels.flags)[:, 1:]
    response = fit_rows(ctx, samples.batches(voxels.flags), fibres, rows, voxels.name)
    return ResponseEstimate({"wm": response}, {"wm": voxels.flags}, scan.bvalues)


def by_fa(
    ctx: Context,
    scan: ShellScan,
    mask: NamedMask,
    lmax: Degrees = None,
    erosions: int = 0,
    number: int = 300,
    threshold: float | None = None,
) -> ResponseEstimate:
    scan.need_two_shells()
    outer = scan.highest_shell()
    rows = shell_rows(ctx, outer, lmax)
    inner = erode(mask.flags, erosions)
    name = f"{mask.name}, eroded {erosions} times" if erosions else mask.name
    wanted = number if threshold is None else 1
    advice = f"{SMALLER_NUMBER} or -erode" if erosions else SMALLER_NUMBER
    need_voxels(inner, wanted, name, advice)
    samples = MaskedVoxels(ctx, scan.data, inner)
    shapes = samples.map(partial(anisotropy, scan), inner)
    warn_of_spoiled(ctx, np.isnan(shapes[:, 0]), name)
    fa = np.where(shapes[:, 0] > 0, shapes[:, 0], -np.inf)
    need_voxels(fa > 0, wanted, name, advice)
    picked = highest(fa, number) if threshold is None else fa >= threshold
    if not picked.any():
        raise MrplugError(
            f"{name}: no voxel has an FA of {threshold:g}, and the highest is {fa.max():.3f}; "
            "lower -threshold"
        )
    ctx.info(f"{np.count_nonzero(picked)} voxels have an FA of at least {fa[picked].min():.3f}")
    chosen = subset(inner, picked)
    response = fit_rows(ctx, samples.batches(chosen), shapes[picked, 1:], rows, name)
    return ResponseEstimate({"wm": response}, {"wm": chosen}, outer.bvalues)


FIBRE_FINDERS: dict[str, Callable[..., ResponseEstimate]] = {
    "fa": by_fa,
    "tax": by_tax,
    "tournier": by_tournier,
}
