"""Estimate the response functions that dwi2fod needs."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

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
    ShellsOption,
)
from mrplug_fod.scripts import ScriptOptions

Dwi = Annotated[ImageIn, "The diffusion scan."]
Single = Annotated[FileOut, "The response of a single fibre."]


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
            metavar="DEGREES",
        ),
    ] = None
    shells: ShellsOption = None


def _refuse_tax(wm_algo: str | None, **_: Any) -> None:
    if wm_algo == "tax":
        raise mrplug.UnsupportedError(
            "-wm_algo tax is not supported; use tournier, or leave it out"
        )


@mrplug.command(check=_refuse_tax)
def dhollander(
    ctx: Context,
    dwi: Dwi,
    out_sfwm: Annotated[FileOut, "The response of a single fibre of white matter."],
    out_gm: Annotated[FileOut, "The response of grey matter."],
    out_csf: Annotated[FileOut, "The response of cerebrospinal fluid."],
    *,
    erode: Annotated[int, Option("How many layers of voxels to take off the mask.", 0)] = 3,
    fa: Annotated[float, Option("The FA above which a voxel may be white matter.", 0, 1)] = 0.2,
    sfwm: Annotated[float, Option("The percentage of white matter to use.", 0, 100)] = 0.5,
    gm: Annotated[float, Option("The percentage of grey matter to use.", 0, 100)] = 2.0,
    csf: Annotated[float, Option("The percentage of fluid to use.", 0, 100)] = 10.0,
    wm_algo: Annotated[
        Literal["fa", "tax", "tournier"] | None,
        "Choose the single fibres within white matter by this algorithm; tax is not supported.",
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
    job = fod.job.Job(ctx, dwi, gradients, options.shells)
    found = fod.three_tissue.by_dhollander(
        ctx, job.scan, job.region(options.mask), options.lmax, erode, fa, (sfwm, gm, csf), wm_algo
    )
    job.write(found, options.voxels, wm=out_sfwm, gm=out_gm, csf=out_csf)


def tournier(
    ctx: Context,
    dwi: Dwi,
    output: Single,
    *,
    number: Annotated[int, Option("How many voxels give the response.", 1)] = 300,
    iter_voxels: Annotated[
        int, Option("How many are looked at again in the next round; 0 means 10 x -number.", 0)
    ] = 0,
    dilate: Annotated[int, Option("How many layers of neighbours to add to those.", 0)] = 1,
    max_iters: Annotated[int, Option("The most rounds.", 2)] = 10,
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
    if options.shells and len(options.shells) > 1:
        raise MrplugError("-shells: tournier works on a single shell, so give one b-value")
    job = fod.job.Job(ctx, dwi, gradients, options.shells)
    job.scan = job.scan.highest_shell()
    found = fod.single_fibre.by_tournier(
        ctx,
        job.scan,
        job.region(options.mask),
        options.lmax,
        number,
        iter_voxels,
        dilate,
        max_iters,
    )
    job.write(found, options.voxels, wm=output)


def fa(
    ctx: Context,
    dwi: Dwi,
    output: Single,
    *,
    erode: Annotated[
        int, Option("How many layers of voxels to take off the mask, unless -mask gave it.", 0)
    ] = 3,
    number: Annotated[int | None, Option("How many voxels to use. Default: 300.", 1)] = None,
    threshold: Annotated[
        float | None, Option("Use all voxels with at least this FA instead.", 0)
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
    job = fod.job.Job(ctx, dwi, gradients, options.shells)
    erosions = 0 if options.mask else erode
    found = fod.single_fibre.by_fa(
        ctx, job.scan, job.region(options.mask), options.lmax, erosions, number or 300, threshold
    )
    job.write(found, options.voxels, wm=output)


def manual(
    ctx: Context,
    dwi: Dwi,
    in_voxels: Annotated[ImageIn, "The voxels to use."],
    output: Annotated[FileOut, "Their response, with a row for each shell."],
    *,
    dirs: Annotated[
        ImageIn | None, "The fibre in each voxel, as x y z in scanner axes. Default: the tensor's."
    ] = None,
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
    job = fod.job.Job(ctx, dwi, gradients, options.shells)
    voxels = job.region(in_voxels)
    fibres = fod.fitting.read_fibres(ctx, dirs, job.image, voxels.flags) if dirs else None
    found = fod.single_fibre.by_hand(ctx, job.scan, voxels, options.lmax, fibres)
    job.write(found, options.voxels, wm=output)


dwi2response = mrplug.Algorithms(
    "dwi2response",
    "Estimate the response functions that dwi2fod needs.\n\n"
    "A response is the signal of one pure tissue. dhollander suits most brain scans, and gives "
    "those of three tissues.",
    [dhollander, tournier, fa, manual],
    missing={
        "msmt_5tt": "use dhollander, which finds the same three tissues without a 5TT image",
        "tax": "use tournier, which also finds single fibres in one shell",
    },
)
