"""Responses of white matter, grey matter and fluid without a T1 (Dhollander et al., 2016, 2019)."""

import math
from functools import partial

import numpy as np

import mrplug_sh
from mrplug import Context, MrplugError
from mrplug.maths import best_threshold, erode, highest
from mrplug_fod.deconvolution.models import ForwardModel
from mrplug_fod.deconvolution.quadratic import peak_shares
from mrplug_fod.deconvolution.screening import screen_msmt
from mrplug_fod.responses.candidates import (
    TISSUES,
    ResponseEstimate,
    anisotropy,
    report_voxels,
    warn_of_spoiled,
)
from mrplug_fod.responses.fitting import Degrees, Row, fit_rows, shell_rows
from mrplug_fod.responses.single_fibre import FIBRE_FINDERS
from mrplug_fod.samples import MaskedVoxels, by_rows, subset
from mrplug_fod.scan import NamedMask, ShellScan

ALL_PEAKS = 9  # a search for all of them compiles one kernel, and a search for the first two
MAX_DECAY = 10
MAD_TO_SIGMA = 1.4826
SHARPEST = (1.0, -1.0, 1.0, -1.0)  # a flat disc, at lmax 6
OPTIONS = {"wm": "-sfwm", "gm": "-gm", "csf": "-csf"}


def by_dhollander(
    ctx: Context,
    scan: ShellScan,
    mask: NamedMask,
    lmax: Degrees = None,
    erosions: int = 3,
    fa_threshold: float = 0.2,
    percentages: tuple[float, float, float] = (0.5, 2.0, 10.0),
    wm_algorithm: str | None = None,
) -> ResponseEstimate:
    """`percentages` are those of white matter, grey matter and fluid to use."""
    scan.need_two_shells()
    rows, flat = shell_rows(ctx, scan, lmax), shell_rows(ctx, scan, 0)
    if not any(row.lmax for row in rows):
        raise MrplugError("-lmax must be at least 2 for some shell, or no fibre can be found")
    inner = erode(mask.flags, erosions)
    name = f"{mask.name}, eroded {erosions} times" if erosions else mask.name
    if not inner.any():
        raise MrplugError(f"{name}: no voxel is left; give a larger mask, or a smaller -erode")
    samples = MaskedVoxels(ctx, scan.data, inner)
    measures = samples.map(partial(_measure, ctx, scan), inner)
    warn_of_spoiled(ctx, np.isnan(measures[:, 2]), name)
    usable = measures[:, 0] > 0
    if not usable.any():
        raise MrplugError(
            f"{scan.name}: in no voxel of the mask is the signal positive and falling with b; "
            "check that the gradient table and the mask belong to this scan"
        )
    safe, measures = subset(inner, usable), measures.compress(usable, axis=0)
    decay, brightness, fibres = measures[:, 0].copy(), measures[:, 1], measures[:, 3:]
    classes = _segment(ctx, decay, measures[:, 2] > fa_threshold, name)
    counts = {
        tissue: _share(int(flags.sum()), percentage, tissue, name)
        for (tissue, flags), percentage in zip(classes.items(), percentages)
    }
    purity = {"gm": -abs(decay - np.median(decay[classes["gm"]])), "csf": decay}
    voxels = {
        tissue: subset(safe, highest(np.where(classes[tissue], score, np.nan), counts[tissue]))
        for tissue, score in purity.items()
    }

    def fit(source: MaskedVoxels, chosen: np.ndarray, wanted: list[Row]) -> np.ndarray:
        return fit_rows(ctx, source.batches(chosen), fibres[chosen[safe]], wanted, name)

    few = samples.within(voxels["gm"] | voxels["csf"])
    responses = {tissue: fit(few, chosen, flat) for tissue, chosen in voxels.items()}
    white = subset(safe, classes["wm"])
    if wm_algorithm:
        region = NamedMask(white, f"the white matter of {name}")
        number = {} if wm_algorithm == "tax" else {"number": counts["wm"]}
        white = FIBRE_FINDERS[wm_algorithm](ctx, scan, region, **number).voxels["wm"]
    else:
        disc = np.array([SHARPEST if row.lmax else (1, 0, 0, 0) for row in rows])
        pair = [disc * np.median(brightness[classes["wm"]]) * math.sqrt(4 * math.pi)]
        pair.append(responses["csf"])
        for degree, count in ((2, 2 * counts["wm"]), (6, counts["wm"])):
            scores = samples.map(partial(_sharpness, ctx, scan, rows, pair, degree), white)
            white = subset(white, highest(scores, count))
            samples = samples.within(white)
    voxels = {"wm": white} | voxels
    report_voxels(ctx, "chosen", voxels)
    return ResponseEstimate({"wm": fit(samples, white, rows)} | responses, voxels, scan.bvalues)


def _measure(ctx: Context, scan: ShellScan, signal: np.ndarray) -> np.ndarray:
    """Each voxel's decay metric (NaN if it has none), mean signal, FA and principal axis."""
    members = np.array([np.isin(scan.volumes, shell.volumes) for shell in scan.shells], np.float32)
    sizes = members.sum(axis=1)

    def decay_and_mean(rows: np.ndarray) -> np.ndarray:
        used = scan.used(rows)
        with np.errstate(all="ignore"):
            brightness = used @ np.full(used.shape[1], 1 / used.shape[1], np.float32)
            means = np.maximum(used, 0) @ members.T / sizes
            decay = np.log(means[:, :1] / means[:, 1:]) @ sizes[1:] / sizes[1:].sum()
        known = np.isfinite(brightness) & np.isfinite(decay)
        return np.column_stack([np.where(known, np.minimum(decay, MAX_DECAY), np.nan), brightness])

    parts = [by_rows(ctx, decay_and_mean, signal), anisotropy(scan, signal)]
    return np.hstack(parts, dtype=np.float32)


def _segment(
    ctx: Context, decay: np.ndarray, anisotropic: np.ndarray, name: str
) -> dict[str, np.ndarray]:
    """Flags for the voxels that surely belong to each tissue."""

    def beyond(flags: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return flags & (distance >= best_threshold(distance[flags]))

    def check(stage: str, classes: dict[str, np.ndarray]) -> None:
        report_voxels(ctx, stage, classes)
        for tissue, flags in classes.items():
            if not flags.any():
                raise MrplugError(
                    f"{name}: none of its {len(decay)} usable voxels looks like {TISSUES[tissue]}; "
                    "give a mask of the whole brain, or change -erode or -fa"
                )

    rest = ~anisotropic
    csf = beyond(rest, decay - np.median(decay[rest])) if rest.any() else rest
    gm = rest & ~csf
    check("crude", {"wm": anisotropic, "gm": gm, "csf": csf})
    centre = np.median(decay[anisotropic])
    spread = MAD_TO_SIGMA * np.median(abs(decay[anisotropic] - centre))
    outliers = anisotropic & (decay > centre + 2 * spread)
    offset = decay - np.median(decay[gm])
    mixed = beyond(gm & (offset > 0), offset) | beyond(gm & (offset <= 0), -offset)
    excess = decay - decay[csf].min()
    refined = {
        "wm": anisotropic & ~outliers,
        "gm": gm & ~mixed,
        "csf": beyond(csf | (outliers & (excess > 0)), excess),
    }
    check("refined", refined)
    return refined


def _share(available: int, percentage: float, tissue: str, name: str) -> int:
    if not (count := round(available * percentage / 100)):
        raise MrplugError(
            f"{name}: has {available} voxels of {TISSUES[tissue]}, and {percentage:g}% of them is "
            f"less than one; give a larger mask, a smaller -erode, or a larger {OPTIONS[tissue]}"
        )
    return count


def _sharpness(
    ctx: Context,
    scan: ShellScan,
    rows: list[Row],
    responses: list[np.ndarray],
    lmax: int,
    signal: np.ndarray,
) -> np.ndarray:
    """The height of the largest peak over the sum of both tissues, in a fit with fluid."""
    model = ForwardModel(
        scan.gradients.directions, [row.volumes for row in rows], responses, [lmax, 0]
    )
    if lmax == 2 and (shares := peak_shares(ctx, signal, model.forward)) is not None:
        return shares
    odfs = screen_msmt(ctx, model, signal)
    height = np.linalg.norm(mrplug_sh.find_peaks(odfs[:, :-1], ALL_PEAKS)[:, 0], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return height / (odfs[:, 0] + odfs[:, -1])
