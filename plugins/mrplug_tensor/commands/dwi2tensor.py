"""Fit a diffusion tensor, and optionally a kurtosis tensor, in each voxel."""

from dataclasses import replace
from typing import Annotated

import mrplug
import mrplug_tensor
from mrplug import (
    Context,
    FileIn,
    GradientOptions,
    ImageIn,
    ImageOut,
    MaskOption,
    MrplugError,
    Option,
    ShellsOption,
)


def dwi2tensor(
    ctx: Context,
    dwi: Annotated[ImageIn, "The diffusion scan."],
    dt: Annotated[ImageOut, "The tensor: Dxx, Dyy, Dzz, Dxy, Dxz, Dyz in mm^2/s, scanner axes."],
    *,
    ols: Annotated[bool, "Weight all samples equally in the first fit."] = False,
    iterations: Annotated[
        int, Option("How often to refit, weighted by the predicted signal.", 0, 10, name="iter")
    ] = 2,
    mask: MaskOption = None,
    b0: Annotated[ImageOut | None, "Also write the fitted signal at b=0."] = None,
    dkt: Annotated[ImageOut | None, "Fit kurtosis too, and write its tensor W here."] = None,
    predicted_signal: Annotated[ImageOut | None, "Also write the signal of the fit."] = None,
    constrain: Annotated[
        bool,
        "Keep diffusivity non-negative; with -dkt also kurtosis, and the signal falling with b.",
    ] = False,
    directions: Annotated[
        FileIn | None, "The directions along which -constrain holds. Default: 300 spread evenly."
    ] = None,
    float64: Annotated[
        bool, "Fit every voxel in double precision, and not only those that need it. It is slower."
    ] = False,
    gradients: GradientOptions,
    shells: ShellsOption = None,
) -> None:
    """Fit a diffusion tensor, and optionally a kurtosis tensor, in each voxel.

    The logarithm of the signal is fitted by least squares, weighted first by the measured signal
    and then, -iter times, by the signal that the last fit predicts. -ols -iter 0 is the unweighted
    fit. A sample that is NaN or infinite is left out, and a voxel with no positive sample is zero.
    There is a warning if the tensors show that an axis of the gradient table is flipped or swapped.

    The tensor model holds best up to about b=1200. -shells fits only some shells of a scan, and
    reads no other volume; list b=0 too.

    The 15 volumes of W are, by their indices: 1111 2222 3333 1112 1113 1222 1333 2223 2333 1122
    1133 2233 1123 1223 1233.

    Examples:
      mrplug dwi2tensor dwi.mif dt.mif -mask mask.mif
      mrplug dwi2tensor dwi.mif dt_low.mif -shells 0,1000 -mask mask.mif
      mrplug dwi2tensor dwi.nii.gz dt.nii.gz -fslgrad dwi.bvec dwi.bval
      mrplug dwi2tensor dwi.mif dt.mif -dkt dkt.mif -constrain -mask mask.mif

    References:
      Basser, Mattiello and LeBihan, J Magn Reson B 103:247, 1994 (the tensor)
      Jensen et al., Magn Reson Med 53:1432, 2005 (kurtosis)
      Veraart et al., NeuroImage 81:335, 2013 (reweighting)
      Tabesh et al., Magn Reson Med 65:823, 2011 (constraints)
    """
    scan = ctx.open_image(dwi)
    table = gradients.read(ctx, scan)
    if shells:
        chosen = mrplug.select_shells(ctx, table, shells)
        if len(chosen) < 2:
            raise MrplugError(
                f"-shells picks only {chosen[0]} of {dwi}, but a fit needs two b-values; list b=0 "
                "and a shell, as in -shells 0,1000"
            )
        volumes = sorted(volume for shell in chosen for volume in shell.volumes.tolist())
        scan = scan.select(volumes)
        table = replace(table, directions=table.directions[volumes], bvalues=table.bvalues[volumes])
    along = None
    if directions and not constrain:
        ctx.warn("-directions has no effect without -constrain")
    elif directions:
        along = mrplug.read_directions(ctx, directions)
    kernel = mrplug_tensor.api.fit_kernel(table, dkt is not None, ols, iterations, constrain, along)
    if float64 and kernel.fallback:
        kernel = kernel.fallback
    predicted = mrplug.Output(predicted_signal, same_volumes=True)
    fitted = {"dt": dt, "dkt": dkt, "b0": b0}
    outputs = {name: mrplug.Output(path, same_volumes=False) for name, path in fitted.items()}
    outputs["predicted"] = predicted
    scan = scan.with_entries(dw_scheme=table.text)
    sample = mrplug_tensor.gradient_check.tensor_sample.TensorSample(scan.header, whole=False)
    counts = ctx.map_voxels(kernel, scan, outputs, mask=mask, watch={"dt": sample.add})
    ranking = sample.rank(ctx, table)
    if ranking.verdict == "wrong":
        ctx.warn(
            f"{table.name}: the directions of these tensors are probably wrong, since they fit the "
            f"anatomy clearly better if one takes the table's {ranking.chosen}; dwigradcheck "
            "confirms this and writes the corrected table"
        )
    if counts.get("unconverged"):
        ctx.warn(f"{dwi}: the constrained fit did not converge in {counts['unconverged']} voxels")
    if counts.get("undetermined"):
        ctx.warn(
            f"{dwi}: {counts['undetermined']} voxels have too few usable samples for a fit, "
            "and were set to zero"
        )
