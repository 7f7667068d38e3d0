"""Estimate the response functions that dwi2fod needs."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import mrplug
import mrplug_fod as fod
from mrplug import (
    Context,
    FileOut,
    GradientOptions,
    ImageIn,
    ImageOut,
    IntList,
    MrplugError,
    Option,
    ScriptOptions,
    ShellsOption,
)

MOST = 10**9  # more voxels, layers or rounds than any scan can use

Dwi = Annotated[ImageIn, "The diffusion scan."]
White = Annotated[FileOut, "The response of a single fibre of white matter."]
Grey = Annotated[FileOut, "The response of grey matter."]
Fluid = Annotated[FileOut, "The response of cerebrospinal fluid."]
Single = Annotated[FileOut, "The response of a single fibre."]
Dirs = Annotated[
    ImageIn | None, "The fibre in each voxel, as x y z in scanner axes. Default: the tensor's."
]


@dataclass(frozen=True)
class ResponseOptions:
    """The options of every algorithm."""

    mask: Annotated[
        ImageIn | None, "Choose voxels within this mask. Default: the one that dwi2mask finds."
    ] = None
    voxels: Annotated[ImageOut | None, "Also write the voxels that were chosen."] = None
    lmax: Annotated[
        IntList | None,
        Option(
            "The highest degree in each row of the fibre's response. Default: 10, and 0 for b=0.",
            min=0,
            max=30,
            metavar="DEGREES",
        ),
    ] = None
    shells: ShellsOption = None

    def need_one_shell(self, algorithm: str) -> None:
        if self.shells and len(self.shells) > 1:
            raise MrplugError(f"-shells: {algorithm} works on a single shell, so give one b-value")


def dhollander(
    ctx: Context,
    dwi: Dwi,
    out_sfwm: White,
    out_gm: Grey,
    out_csf: Fluid,
    *,
    erode: Annotated[int, Option("How many layers of voxels to take off the mask.", 0, MOST)] = 3,
    fa: Annotated[float, Option("The FA above which a voxel may be white matter.", 0, 1)] = 0.2,
    sfwm: Annotated[float, Option("The percentage of white matter to use.", 0, 100)] = 0.5,
    gm: Annotated[float, Option("The percentage of grey matter to use.", 0, 100)] = 2.0,
    csf: Annotated[float, Option("The percentage of fluid to use.", 0, 100)] = 10.0,
    wm_algo: Annotated[
        Literal["fa", "tax", "tournier"] | None,
        "Choose the single fibres within white matter by this algorithm.",
    ] = None,
    options: ResponseOptions,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Estimate the responses of white matter, grey matter and fluid from the scan alone.

    FA and the decay of the signal with b tell the tissues apart, and the purest voxels of each give
    its response, with a row for every shell. b=0 and one shell are enough. The three volumes of
    -voxels are fluid, grey matter and white matter.

    Examples:
      mrplug dwi2response dhollander dwi.mif r_wm.txt r_gm.txt r_csf.txt -mask mask.mif -erode 1

    References:
      Dhollander, Raffelt and Connelly, ISMRM Diffusion Workshop, 5, 2016
      Dhollander, Mito, Raffelt and Connelly, Proc ISMRM 27:555, 2019
    """
    script.explain(ctx)
    files = fod.responses.files.ResponseFiles(ctx, dwi, gradients, options.shells)
    found = fod.responses.dhollander.by_dhollander(
        ctx,
        files.scan,
        files.region(options.mask),
        options.lmax,
        erode,
        fa,
        (sfwm, gm, csf),
        wm_algo,
    )
    files.write(found, options.voxels, wm=out_sfwm, gm=out_gm, csf=out_csf)


def msmt_5tt(
    ctx: Context,
    dwi: Dwi,
    in_5tt: Annotated[ImageIn, "The five-tissue-type image, on any grid, registered to the scan."],
    out_wm: White,
    out_gm: Grey,
    out_csf: Fluid,
    *,
    dirs: Dirs = None,
    fa: Annotated[float, Option("Grey matter and fluid must have a lower FA.", 0, 2)] = 0.2,
    pvf: Annotated[float, Option("A tissue must fill more than this of a voxel.", 0, 1)] = 0.95,
    wm_algo: Annotated[
        Literal["fa", "tax", "tournier"], "Choose the single fibres by this algorithm."
    ] = "tournier",
    sfwm_fa_threshold: Annotated[
        float | None, Option("Choose all white matter with this FA, whatever -wm_algo says.", 0, 2)
    ] = None,
    options: ResponseOptions,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Estimate the responses of white matter, grey matter and fluid with the help of a 5TT image.

    The voxels that are nearly all cortex or fluid, and have a low FA, give those two responses. The
    single fibres among the voxels that are nearly all white matter give the third. The three
    volumes of -voxels are fluid, grey matter and white matter.

    Examples:
      mrplug dwi2response msmt_5tt dwi.mif 5tt.mif r_wm.txt r_gm.txt r_csf.txt -wm_algo fa -pvf 0.8

    References:
      Jeurissen et al., NeuroImage 103:411, 2014
    """
    script.explain(ctx)
    files = fod.responses.files.ResponseFiles(ctx, dwi, gradients, options.shells)
    tissues, mask, work = ctx.open_image(in_5tt), files.region(options.mask), fod.responses
    pure = work.msmt_5tt.pure_voxels(ctx, tissues, files.image.affine, mask, pvf)
    finder = work.single_fibre.FIBRE_FINDERS[wm_algo]
    if sfwm_fa_threshold:
        finder = partial(work.single_fibre.by_fa, threshold=sfwm_fa_threshold)
    fibres = partial(work.fitting.read_fibres, ctx, dirs, files.image) if dirs else None
    found = work.msmt_5tt.by_tissues(ctx, files.scan, mask, pure, options.lmax, fa, finder, fibres)
    files.write(found, options.voxels, wm=out_wm, gm=out_gm, csf=out_csf)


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
