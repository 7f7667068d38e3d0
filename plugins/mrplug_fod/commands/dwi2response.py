"""Estimate the response functions that dwi2fod needs."""

from typing import Annotated

import mrplug
import mrplug_fod as fod
from mrplug import (
    Context,
    FileOut,
    GradientOptions,
    ImageIn,
    MrplugError,
    Option,
    ScriptOptions,
)
from mrplug_fod.commands._response_options import MOST, Dirs, Dwi, ResponseOptions, Single
from mrplug_fod.commands._tissue_responses import dhollander, msmt_5tt


def tournier(
    ctx: Context,
    dwi: Dwi,
    output: Single,
    *,
    number: Annotated[int, Option("How many voxels give the response.", 1, MOST)] = 300,
    iter_voxels: Annotated[
        int,
        Option("How many are looked at again in the next round; 0 means 10 x -number.", 0, MOST),
    ] = 0,
    dilate: Annotated[int, Option("How many layers of neighbours to add to those.", 0, MOST)] = 1,
    max_iters: Annotated[int, Option("The most rounds.", 2, MOST)] = 10,
    options: ResponseOptions,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Estimate the response of a single fibre in one shell, by repeated deconvolution.

    Each round fits the response to the voxels whose largest peak stands out most from their second,
    and ends the search if they are those of the round before. The shell is by default the highest.

    Examples:
      mrplug dwi2response tournier dwi.mif fibre.txt -mask mask.mif -number 50 -max_iters 2

    References:
      Tournier, Calamante and Connelly, NMR Biomed 26:1775, 2013
    """
    script.explain(ctx)
    options.need_one_shell("tournier")
    files = fod.responses.files.ResponseFiles(ctx, dwi, gradients, options.shells)
    files.scan = files.scan.highest_shell()
    found = fod.responses.recursive.by_tournier(
        ctx,
        files.scan,
        files.region(options.mask),
        options.lmax,
        number,
        iter_voxels,
        dilate,
        max_iters,
    )
    files.write(found, options.voxels, wm=output)


def tax(
    ctx: Context,
    dwi: Dwi,
    output: Single,
    *,
    peak_ratio: Annotated[
        float, Option("A single fibre's second peak is under this share of its first.", 0, 1)
    ] = 0.1,
    max_iters: Annotated[int, Option("The most rounds.", 1, MOST)] = 20,
    convergence: Annotated[
        float, Option("Stop when the response changes by less than this percentage.", 0, 100)
    ] = 0.5,
    options: ResponseOptions,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Estimate the response of a single fibre in one shell, by dropping voxels with two peaks.

    The first response is nearly round. Each round deconvolves the voxels that are left, keeps those
    with one peak, and fits a sharper response to them. The shell is by default the highest.

    Examples:
      mrplug dwi2response tax dwi.mif recursive.txt -mask mask.mif -max_iters 2

    References:
      Tax et al., NeuroImage 86:67, 2014
    """
    script.explain(ctx)
    options.need_one_shell("tax")
    files = fod.responses.files.ResponseFiles(ctx, dwi, gradients, options.shells)
    scan = files.scan = files.scan.highest_shell()
    settings = options.lmax, peak_ratio, max_iters, convergence
    found = fod.responses.recursive.by_tax(ctx, scan, files.region(options.mask), *settings)
    files.write(found, options.voxels, wm=output)


def fa(
    ctx: Context,
    dwi: Dwi,
    output: Single,
    *,
    erode: Annotated[
        int,
        Option("How many layers of voxels to take off the mask, unless -mask gave it.", 0, MOST),
    ] = 3,
    number: Annotated[int | None, Option("How many voxels to use. Default: 300.", 1, MOST)] = None,
    threshold: Annotated[
        float | None, Option("Use all voxels with at least this FA instead.", 0, 2)
    ] = None,
    options: ResponseOptions,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Estimate the response of a single fibre in the highest shell, from the voxels of highest FA.

    Noise at the edge of the brain has a high FA too, so look at -voxels.

    Examples:
      mrplug dwi2response fa dwi.mif anisotropic.txt -mask mask.mif -number 50

    References:
      Tournier et al., NeuroImage 23:1176, 2004
    """
    script.explain(ctx)
    if number is not None and threshold is not None:
        raise MrplugError("give -number or -threshold, not both")
    files = fod.responses.files.ResponseFiles(ctx, dwi, gradients, options.shells)
    erosions = 0 if options.mask else erode
    found = fod.responses.single_fibre.by_fa(
        ctx,
        files.scan,
        files.region(options.mask),
        options.lmax,
        erosions,
        number or 300,
        threshold,
    )
    files.write(found, options.voxels, wm=output)


def manual(
    ctx: Context,
    dwi: Dwi,
    in_voxels: Annotated[ImageIn, "The voxels to use."],
    output: Annotated[FileOut, "Their response, with a row for each shell."],
    *,
    dirs: Dirs = None,
    options: ResponseOptions,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Estimate a response from voxels that you have chosen.

    Examples:
      mrplug dwi2response manual dwi.mif mask.mif chosen.txt
    """
    script.explain(ctx)
    if options.mask:
        ctx.warn("-mask has no effect with manual, which uses all the voxels given")
    files = fod.responses.files.ResponseFiles(ctx, dwi, gradients, options.shells)
    voxels = files.region(in_voxels)
    fibres = (
        fod.responses.fitting.read_fibres(ctx, dirs, files.image, voxels.flags) if dirs else None
    )
    found = fod.responses.single_fibre.by_hand(ctx, files.scan, voxels, options.lmax, fibres)
    files.write(found, options.voxels, wm=output)


dwi2response = mrplug.Algorithms(
    "dwi2response",
    "Estimate the response functions that dwi2fod needs.\n\n"
    "A response is the signal of one pure tissue. dhollander suits most brain scans, and gives "
    "those of three tissues.",
    [dhollander, msmt_5tt, tournier, tax, fa, manual],
)
