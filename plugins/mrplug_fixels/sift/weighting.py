"""From a tractogram and an FOD image to weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrplug import Context, Image, MrplugError, Tractogram, library_context
from mrplug_anatomy import CORTEX, DEEP_GREY, WHITE
from mrplug_fixels import sift
from mrplug_fixels.sift.options import Options

REGISTRATION = "are they from the same person, and registered to each other?"


@dataclass(frozen=True)
class Weighting:
    """SIFT2's result. `mu` times a weight is that streamline's cross-section of fibres.

    `coefficients` are the weights' logarithms, but for a streamline that fell to the lower limit
    and so has weight 0. `history` has a row for the start and each iteration, as `-csv` writes.
    """

    weights: np.ndarray
    coefficients: np.ndarray
    mu: float
    history: list[dict[str, float]]


def sift2(
    tractogram: Tractogram,
    fod: Image,
    *,
    act: Image | None = None,
    proc_mask: Image | None = None,
    **options: Any,
) -> Weighting:
    """Weight a whole-brain tractogram so that its density matches the FODs' (Smith et al. 2015).

    `act` is a 5TT image on any grid, and `proc_mask` says how much each voxel of `fod` counts.
    `options` are the other options of `tcksift2`, such as `reg_tv=0.05` or `linear=True`.
    """
    with library_context() as ctx:
        return weigh(ctx, tractogram, fod, act, proc_mask, Options(**options))


def weigh(
    ctx: Context,
    tracks: Tractogram,
    fod: Image,
    act: Image | None,
    proc_mask: Image | None,
    options: Options,
) -> Weighting:
    if not len(tracks):
        raise MrplugError(f"{tracks.name}: holds no streamlines, so there is nothing to weight")
    if act and proc_mask:
        ctx.warn("-act has no effect with -proc_mask")
    if options.fd_scale_gm and (proc_mask or not act):
        ctx.warn("-fd_scale_gm has no effect unless the mask comes from -act")
    cost = _model(ctx, tracks, fod.aligned(), act, proc_mask, options)
    ctx.info(f"mu is {cost.mu:.6g}; {cost.untracked} fixels have no streamline")
    ctx.info(f"{cost.excluded} other fixels have too few to be fitted")
    if options.linear:
        weights = cost.linear_weights()
        logarithms = np.log(weights, out=np.full(len(weights), -np.inf), where=weights > 0)
        return Weighting(weights, logarithms, cost.mu, [])
    if 2 * (idle := np.count_nonzero(~cost.free)) > len(tracks):
        ctx.warn(
            f"{tracks.name}: {idle} of the {len(tracks)} streamlines cross no lobe that can be "
            "fitted, so they keep the weight 1; SIFT2 needs a dense tractogram of the whole brain"
        )
    history: list[dict[str, float]] = []
    previous = np.zeros(len(tracks))
    for state in sift.descent.descend(cost, options):
        ctx.info(f"iteration {len(history)}: the cost is {state.value.total:.6g}")
        history.append(_row(len(history), state, previous, cost))
        previous = state.coefficients
    return Weighting(np.exp(previous) * state.kept, previous, cost.mu, history)


def _model(
    ctx: Context,
    tracks: Tractogram,
    fod: Image,
    act: Image | None,
    proc_mask: Image | None,
    options: Options,
) -> sift.cost.Cost:
    series = sift.fixels.read_series(ctx, fod)
    mask, scale = np.ones((2, len(series.voxels)))
    if proc_mask:
        mask = _mask_values(ctx, proc_mask, fod)[series.voxels]
    elif act:
        shares = sift.tissues.tissue_shares(ctx, act, fod, series.voxels)
        mask = shares[:, WHITE] ** 2
        if options.fd_scale_gm:
            scale = np.maximum(1 - shares[:, CORTEX] - shares[:, DEEP_GREY] / 2, 0)
    (used,) = np.nonzero(mask)
    if (source := proc_mask or act) and len(mask) and not len(used):
        what = "mask" if proc_mask else "white matter"
        raise MrplugError(f"{source.name}: its {what} does not overlap {fod.name}; {REGISTRATION}")
    series = replace(series, voxels=series.voxels[used], terms=series.terms[used])
    fixels = sift.fixels.find_fixels(
        ctx, series, dilate=not options.no_dilate_lut, null_lobes=options.make_null_lobes
    )
    if not (fixels.densities > options.fd_thresh).any():
        limit = f" and a density above {options.fd_thresh:g}" * bool(options.fd_thresh)
        raise MrplugError(f"{fod.name}: no voxel has an FOD with a peak of 0.1 or more{limit}")
    lengths, overlap = sift.mapping.map_streamlines(ctx, tracks, fod, fixels, series.occupied)
    mask, scale = (np.append(0, values[used[fixels.sources]]) for values in (mask, scale))
    cost = (
        None if lengths.empty else sift.cost.Cost(lengths, fixels.densities * scale, mask, options)
    )
    if not cost or not cost.mu:
        where = f"the FODs of {fod.name}" + (f" within {source.name}" if source else "")
        raise MrplugError(f"{tracks.name}: the streamlines do not overlap {where}; {REGISTRATION}")
    if overlap < 0.5:
        ctx.warn(
            f"{tracks.name}: only {overlap:.0%} of the streamlines' length overlaps the "
            f"FODs of {fod.name}; {REGISTRATION}"
        )
    return cost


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


def _row(
    iteration: int, state: sift.descent.State, previous: np.ndarray, cost: sift.cost.Cost
) -> dict[str, float]:
    value = state.value
    row: dict[str, Any] = {
        "Iteration": iteration,
        "Cost_data": value.data,
        "Cost_reg_tik": value.tikhonov,
        "Cost_reg_tv": value.variation,
        "Cost_reg": value.tikhonov + value.variation,
        "Cost_total": value.data + value.tikhonov + value.variation,
        "Streamlines": np.count_nonzero(state.kept & cost.mapped),
        "Fixels_excluded": cost.excluded,
    }
    for name, values in (("Step", state.coefficients - previous), ("Coeff", state.coefficients)):
        row |= {f"{name}_min": values.min(), f"{name}_mean": values.mean()}
        row |= {f"{name}_mean_abs": abs(values).mean(), f"{name}_var": (values**2).mean()}
        row |= {f"{name}_max": values.max()}
    row["Coeff_norm"] = (state.coefficients**2).sum()
    return {name: float(number) for name, number in row.items()}
