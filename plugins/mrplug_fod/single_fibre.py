"""Choosing voxels that hold one fibre: by hand, by FA, or by repeated deconvolution."""

from functools import partial

import numpy as np

import mrplug_sh
from mrplug import Context, MrplugError
from mrplug.maths import dilate, erode, highest
from mrplug_fod.choice import Region, ResponseEstimate, anisotropy, need_voxels, warn_of_spoiled
from mrplug_fod.deconvolution import csd_rows
from mrplug_fod.fitting import Degrees, Row, fit_rows, shell_rows
from mrplug_fod.scan import Scan
from mrplug_fod.slabs import Samples, subset

SHARPEST = (1.0, -1.0, 1.0)  # a flat disc, at lmax 4
MAX_FOD_LMAX = 8
SMALLER_NUMBER = "give a larger mask, or a smaller -number"


def by_hand(
    ctx: Context, scan: Scan, voxels: Region, lmax: Degrees, fibres: np.ndarray | None
) -> ResponseEstimate:
    """Without `fibres`, a row for each of the voxels, those of the tensor are taken."""
    rows = shell_rows(ctx, scan, lmax)
    samples = Samples(ctx, scan.data, voxels.flags)
    if fibres is None:
        scan.need_two_shells()
        fibres = samples.map(partial(anisotropy, scan), voxels.flags)[:, 1:]
    response = fit_rows(ctx, samples.batches(voxels.flags), fibres, rows, voxels.name)
    return ResponseEstimate({"wm": response}, {"wm": voxels.flags}, scan.bvalues)


def by_fa(
    ctx: Context,
    scan: Scan,
    mask: Region,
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
    samples = Samples(ctx, scan.data, inner)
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


def by_tournier(
    ctx: Context,
    scan: Scan,
    mask: Region,
    lmax: Degrees = None,
    number: int = 300,
    shortlist: int = 0,
    dilations: int = 1,
    rounds: int = 10,
) -> ResponseEstimate:
    scan = scan.highest_shell()
    (row,) = shell_rows(ctx, scan, lmax)
    shortlist = shortlist or 10 * number
    if shortlist < number:
        raise MrplugError(f"-iter_voxels must be at least -number, {number}, not {shortlist}")
    if not row.lmax:
        raise MrplugError("-lmax must be at least 2, since fibres are found by their peaks")
    need_voxels(mask.flags, number, mask.name, SMALLER_NUMBER)
    samples = Samples(ctx, scan.data, mask.flags)
    finite = samples.map(lambda signal: np.isfinite(signal[:, row.volumes]).all(axis=1), mask.flags)
    warn_of_spoiled(ctx, ~finite, mask.name)
    response, candidates, chosen = np.array([SHARPEST]), mask.flags, np.zeros_like(mask.flags)
    with ctx.progress("choosing single fibres", rounds) as advance:
        for count in range(rounds):
            found = samples.map(partial(_dominance, ctx, row, response[0]), candidates)
            scores = found[:, 0]
            need_voxels(scores >= 0, number, mask.name, SMALLER_NUMBER)
            picked = highest(scores, number)
            before, chosen = chosen, subset(candidates, picked)
            # The first choice is too rough for high degrees.
            fitted = row if count else row._replace(lmax=2 * len(SHARPEST) - 2)
            batches = samples.batches(chosen)
            response = fit_rows(ctx, batches, found[picked, 1:], [fitted], mask.name)
            ctx.info(f"round {count + 1}: {' '.join(f'{value:.5g}' for value in response[0])}")
            if np.array_equal(before, chosen):
                break
            best = subset(candidates, highest(scores, shortlist))
            candidates = dilate(best, dilations) & mask.flags
            advance(1)
    return ResponseEstimate({"wm": response}, {"wm": chosen}, scan.bvalues)


def _dominance(ctx: Context, row: Row, response: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """For each voxel, how far its largest peak stands out, and then that peak. NaN for none."""
    lmax = min(2 * len(response) - 2, MAX_FOD_LMAX)
    fods = csd_rows(ctx, signal[:, row.volumes], row.directions, response, lmax)
    peaks = mrplug_sh.find_peaks(fods, 2, threshold=0)
    first, second = np.linalg.norm(peaks, axis=-1).T
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = np.sqrt(first) * (1 - np.nan_to_num(second) / first) ** 2
    return np.column_stack([scores, peaks[:, 0]])
