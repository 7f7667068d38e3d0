"""Estimate fibre orientation distributions (FODs) by spherical deconvolution."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import mrplug
import mrplug_fod as fod
from mrplug import (
    Context,
    FileIn,
    GradientOptions,
    ImageIn,
    ImageOut,
    IntList,
    MaskOption,
    MrplugError,
    Option,
    ShellsOption,
    StridesOption,
)

IMAGE_ENDINGS = (".mif", ".mih", ".nii", ".mgh", ".mgz", ".gz")
UNUSED = "Accepted as in MRtrix3, but only csd uses it."

Dwi = Annotated[ImageIn, "The diffusion scan."]


@dataclass(frozen=True)
class FodOptions:
    """The options of both algorithms."""

    mask: MaskOption = None
    lmax: Annotated[
        IntList | None,
        Option(
            "The highest, even degree of each output. Default: that of its response, up to 8.",
            min=0,
            max=20,
            metavar="DEGREES",
        ),
    ] = None
    directions: Annotated[
        FileIn | None,
        "The directions along which an FOD should not be negative: rows of azimuth and "
        "inclination in radians, or of x y z. Default: 300 spread evenly.",
    ] = None
    predicted_signal: Annotated[
        ImageOut | None, "Also write the signal of the fit. Volumes that were not used are zero."
    ] = None
    strides: StridesOption = None
    shells: ShellsOption = None


def _check_pair(response: Path, odf: Path, **_: Any) -> None:
    if response.name.endswith(IMAGE_ENDINGS) or odf.suffix == ".txt":
        raise MrplugError(
            f"{response} and {odf} are not a response file and an output image; after the scan, "
            "each response must be followed by its output, as in: wm.txt wmfod.mif"
        )


def _check_pairs(response_odf: list[tuple[Path, Path]], **_: Any) -> None:
    for pair in response_odf:
        _check_pair(*pair)


@mrplug.command(check=_check_pair)
def csd(
    ctx: Context,
    dwi: Dwi,
    response: Annotated[FileIn, "The response of a single fibre in that shell: one row."],
    odf: Annotated[ImageOut, "The FODs, as spherical harmonic coefficients."],
    *,
    filter_file: Annotated[
        FileIn | None,
        Option(
            "A file of factors for degrees 0, 2, 4, ... of the first, linear fit. Default: 1 1 1.",
            name="filter",
        ),
    ] = None,
    neg_lambda: Annotated[
        float, Option("How strongly negative lobes are penalised.", 0, 1e6)
    ] = 1.0,
    norm_lambda: Annotated[
        float, Option("How strongly the FOD's norm is penalised.", 0, 1e6)
    ] = 1.0,
    threshold: Annotated[float, Option("Amplitudes below this are penalised.", -1, 10)] = 0.0,
    niter: Annotated[
        int, Option("The most steps for a voxel; 0 keeps the linear fit.", 0, 1000)
    ] = 50,
    options: FodOptions,
    gradients: GradientOptions,
) -> None:
    """Estimate FODs from one shell, by constrained spherical deconvolution.

    The shell is the highest unless -shells names another. The fit is repeated, with a penalty along
    the directions where the FOD was negative, until those directions stay the same. Negative
    samples count as zero, and a voxel with a sample that is NaN or infinite is zero.

    Examples:
      mrplug dwi2response tournier dwi.mif fibre.txt -mask mask.mif -shells 2000 -number 30
      mrplug dwi2fod csd dwi.mif fibre.txt csd.mif -mask mask.mif -shells 2000

    References:
      Tournier, Calamante and Connelly, NeuroImage 35:1459, 2007
    """
    files = fod.deconvolution.files.FodFiles(ctx, dwi, gradients, **vars(options))
    files.csd(response, odf, filter_file, neg_lambda, norm_lambda, threshold, niter)


@mrplug.command(check=_check_pairs)
def msmt_csd(
    ctx: Context,
    dwi: Dwi,
    response_odf: Annotated[
        list[tuple[FileIn, ImageOut]],
        "For each tissue, its response with a row for each shell, and then its output.",
    ],
    *,
    neg_lambda: Annotated[float, Option("How far the constraints may give way.", 0, 1e6)] = 1e-10,
    norm_lambda: Annotated[float, Option("How strongly the norm is penalised.", 0, 1e6)] = 1e-10,
    filter_file: Annotated[FileIn | None, Option(UNUSED, name="filter")] = None,
    threshold: Annotated[float | None, Option(UNUSED, -1, 10)] = None,
    niter: Annotated[int | None, Option(UNUSED, 0, 1000)] = None,
    options: FodOptions,
    gradients: GradientOptions,
) -> None:
    """Estimate the FODs of several tissues at once, from several b-values.

    The result is the least-squares fit in which no tissue is negative along any of the -directions.
    There can be as many tissues as b-values, counting b=0. Each voxel is proved to be within 1e-4
    of its optimum. One that is not, or that has a sample that is NaN or infinite, is zero and is
    counted in a warning.

    Examples:
      mrplug dwi2fod msmt_csd dwi.mif wm.txt wm2.mif gm.txt gm2.mif csf.txt csf2.mif -mask mask.mif

    References:
      Jeurissen et al., NeuroImage 103:411, 2014
      Mehrotra, SIAM J Optim 2:575, 1992 (the solver)
    """
    for word, value in (("filter", filter_file), ("threshold", threshold), ("niter", niter)):
        if value is not None:
            ctx.warn(f"-{word} has no effect with msmt_csd")
    files = fod.deconvolution.files.FodFiles(ctx, dwi, gradients, **vars(options))
    files.msmt_csd(response_odf, neg_lambda, norm_lambda)


dwi2fod = mrplug.Algorithms(
    "dwi2fod",
    "Estimate fibre orientation distributions (FODs) by spherical deconvolution.\n\n"
    "msmt_csd also tells tissues apart, and csd uses one shell alone. Both need responses from "
    "dwi2response.",
    [csd, msmt_csd],
)
