"""Choosing voxels that hold one fibre, by deconvolving with an ever better response."""

import math
from functools import partial

import numpy as np

import mrplug_sh
from mrplug import Context, MrplugError
from mrplug.maths import dilate, highest
from mrplug_fod.deconvolution.models import ForwardModel
from mrplug_fod.deconvolution.screening import screen_csd
from mrplug_fod.responses.candidates import (
    SMALLER_NUMBER,
    ResponseEstimate,
    need_voxels,
    warn_of_spoiled,
)
from mrplug_fod.responses.fitting import Degrees, Row, fit_rows, shell_rows
from mrplug_fod.samples import MaskedVoxels, by_rows, subset
from mrplug_fod.scan import NamedMask, ShellScan

SHARPEST = (1.0, -1.0, 1.0)  # a flat disc, at lmax 4
MAX_FOD_LMAX = 8


def by_tournier(
    ctx: Context,
    scan: ShellScan,
    mask: NamedMask,
    lmax: Degrees = None,
    number: int = 300,
    shortlist: int = 0,
    dilations: int = 1,
    rounds: int = 10,
) -> ResponseEstimate:
    scan, row = _fibre_row(ctx, scan, lmax)
    shortlist = shortlist or 10 * number
    if shortlist < number:
        raise MrplugError(f"-iter_voxels must be at least -number, {number}, not {shortlist}")
    need_voxels(mask.flags, number, mask.name, SMALLER_NUMBER)
    samples = MaskedVoxels(ctx, scan.data, mask.flags)
    moments = samples.map(partial(_moments, ctx, row), mask.flags)
    warn_of_spoiled(ctx, ~np.isfinite(moments[:, 1]), mask.name)
    response, candidates, chosen = np.array([SHARPEST]), mask.flags, np.zeros_like(mask.flags)
    with ctx.progress("choosing single fibres", rounds) as advance:
        for count in range(rounds):
            peaks = samples.map(partial(_two_peaks, ctx, scan, row, response), candidates)
            with np.errstate(invalid="ignore", divide="ignore"):
                scores = np.sqrt(peaks[:, 0]) * (1 - peaks[:, 1] / peaks[:, 0]) ** 2
            need_voxels(scores >= 0, number, mask.name, SMALLER_NUMBER)
            picked = highest(scores, number)
            before, chosen = chosen, subset(candidates, picked)
            # The first choice is too rough for high degrees.
            fitted = row if count else row._replace(lmax=2 * len(SHARPEST) - 2)
            batches = samples.batches(chosen)
            response = fit_rows(ctx, batches, peaks[picked, 2:], [fitted], mask.name)
            _report_round(ctx, count, chosen, response)
            if np.array_equal(before, chosen):
                break
            best = subset(candidates, highest(scores, shortlist))
            candidates = dilate(best, dilations) & mask.flags
            advance(1)
    return ResponseEstimate({"wm": response}, {"wm": chosen}, scan.bvalues)


def by_tax(
    ctx: Context,
    scan: ShellScan,
    mask: NamedMask,
    lmax: Degrees = None,
    peak_ratio: float = 0.1,
    rounds: int = 20,
    convergence: float = 0.5,
) -> ResponseEstimate:
    """Sharpen a blunt response, each round dropping the voxels that show a second peak."""
    scan, row = _fibre_row(ctx, scan, lmax)
    samples = MaskedVoxels(ctx, scan.data, mask.flags)
    moments = samples.map(partial(_moments, ctx, row), mask.flags)
    usable = np.isfinite(moments[:, 1])
    warn_of_spoiled(ctx, ~usable, mask.name)
    mean, square = moments[usable].sum(axis=0) / max(np.count_nonzero(usable), 1)
    if not mean > 0:
        raise MrplugError(f"{mask.name}: there is no signal in these voxels")
    spread = math.sqrt(max(square - mean**2, 0))
    response = np.array([[mean, -spread / 2, spread**2 / (4 * mean)]]) * math.sqrt(4 * math.pi)
    chosen = mask.flags
    with ctx.progress("choosing single fibres", rounds) as advance:
        for count in range(rounds):
            peaks = samples.map(partial(_two_peaks, ctx, scan, row, response), chosen)
            single = peaks[:, 1] < peak_ratio * peaks[:, 0]
            if not single.any():
                raise MrplugError(
                    f"{mask.name}: in round {count + 1}, every voxel has a second peak of at least "
                    f"{peak_ratio:g} of its first; raise -peak_ratio, or use tournier"
                )
            chosen, before = subset(chosen, single), response
            samples = samples.within(chosen)
            response = fit_rows(ctx, samples.batches(chosen), peaks[single, 2:], [row], mask.name)
            _report_round(ctx, count, chosen, response)
            if count and _has_settled(before, response, convergence / 100):
                break
            advance(1)
    return ResponseEstimate({"wm": response}, {"wm": chosen}, scan.bvalues)


def _fibre_row(ctx: Context, scan: ShellScan, lmax: Degrees) -> tuple[ShellScan, Row]:
    scan = scan.highest_shell()
    (row,) = shell_rows(ctx, scan, lmax)
    if not row.lmax:
        raise MrplugError("-lmax must be at least 2, since fibres are found by their peaks")
    return scan, row


def _moments(ctx: Context, row: Row, signal: np.ndarray) -> np.ndarray:
    """For each voxel, the mean of the shell's samples and of their squares."""

    def means(rows: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            shell = rows[:, row.volumes].astype(float)
            return np.column_stack([shell.mean(axis=1), (shell**2).mean(axis=1)])

    return by_rows(ctx, means, signal)


def _two_peaks(
    ctx: Context, scan: ShellScan, row: Row, response: np.ndarray, signal: np.ndarray
) -> np.ndarray:
    """For each voxel, the heights of its two largest peaks, and the first peak. NaN for none."""
    lmax = min(2 * response.shape[1] - 2, MAX_FOD_LMAX)
    model = ForwardModel(scan.gradients.directions, [row.volumes], [response], [lmax])
    peaks = mrplug_sh.find_peaks(screen_csd(ctx, model, signal), 2, threshold=0)
    first, second = np.sqrt(np.einsum("vpk,vpk->pv", peaks, peaks))
    return np.column_stack([first, np.nan_to_num(second), peaks[:, 0]])


def _has_settled(before: np.ndarray, after: np.ndarray, share: float) -> bool:
    """As in MRtrix3, a change is measured against twice the coefficient, if that is positive."""
    total = before + after
    return not ((total > 0) & (abs(after - before) > share * total)).any()


def _report_round(ctx: Context, count: int, chosen: np.ndarray, response: np.ndarray) -> None:
    values = " ".join(f"{value:.5g}" for value in response[0])
    ctx.info(f"round {count + 1}: {values} from {np.count_nonzero(chosen)} voxels")
