"""The algorithms of `dwi2response` that find three tissues."""

from functools import partial
from typing import Annotated, Literal

import mrplug_fod as fod
from mrplug import (
    Context,
    GradientOptions,
    ImageIn,
    Option,
    ScriptOptions,
)
from mrplug_fod.commands._response_options import (
    MOST,
    Dirs,
    Dwi,
    Fluid,
    Grey,
    ResponseOptions,
    White,
)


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
