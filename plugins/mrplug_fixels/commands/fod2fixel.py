"""Split FODs into fixels, one for each lobe."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FolderOut, ImageIn, Option

VALUES = "Data files to write, each given as a name within the folder"
LOBES = "Which lobes become fixels"


def _file(text: str) -> Option:
    return Option(text, metavar="NAME", group=VALUES)


def _limit(text: str, high: float) -> Option:
    return Option(text, min=0, max=high, group=LOBES)


def fod2fixel(
    ctx: Context,
    fod: Annotated[ImageIn, "The FODs, as spherical harmonics."],
    fixel_directory: Annotated[FolderOut, "The fixel folder to make."],
    *,
    afd: Annotated[str | None, _file("The lobe's integral: its apparent fibre density.")] = None,
    peak_amp: Annotated[str | None, _file("The FOD's amplitude at the lobe's peak.")] = None,
    disp: Annotated[str | None, _file("The dispersion: the integral over the peak.")] = None,
    fmls_integral: Annotated[float | None, _limit("The least integral. Default: 0.", 1e30)] = None,
    fmls_peak_value: Annotated[float | None, _limit("The least peak. Default: 0.1.", 1e15)] = None,
    fmls_no_thresholds: Annotated[bool, Option("Keep every positive lobe.", group=LOBES)] = False,
    fmls_lobe_merge_ratio: Annotated[
        float,
        _limit("Join two lobes if the pass between them is above this share of the lower peak.", 1),
    ] = 1.0,
    maxnum: Annotated[
        int | None,
        Option("Keep no more than the highest so many in a voxel.", 1, 1 << 30, group=LOBES),
    ] = None,
    mask: Annotated[ImageIn | None, "Make fixels only in these voxels."] = None,
    nii: Annotated[bool, "Write the index and directions as .nii, not .mif."] = False,
    dirpeak: Annotated[bool, "Point each fixel along its lobe's peak, not its mean."] = False,
) -> None:
    """Split FODs into fixels, one for each lobe.

    A fixel is one population of fibres in one voxel. Those of a voxel are in the order of their
    peaks, from the highest.

    Examples:
      mrplug fod2fixel fod.mif fod_fixels -mask mask.mif -afd fd.mif

    References:
      Smith et al., NeuroImage 67:298, 2013 (splitting FODs into lobes)
      Raffelt et al., NeuroImage 59:3976, 2012 (apparent fibre density)
    """
    names = {"afd": afd, "peak": peak_amp, "disp": disp}
    paths = {k: work.folders.reserve_data(ctx, fixel_directory, n) for k, n in names.items() if n}
    if fmls_no_thresholds:
        if (fmls_integral, fmls_peak_value) != (None, None):
            ctx.warn("-fmls_integral and -fmls_peak_value have no effect with -fmls_no_thresholds")
        fmls_integral = fmls_peak_value = 0
    image = ctx.open_image(fod).aligned()
    found = work.lobes.segmentation.segment(
        ctx,
        image,
        ctx.read_mask(mask, image) if mask else None,
        least_peak=0.1 if fmls_peak_value is None else fmls_peak_value,
        least_integral=fmls_integral or 0,
        merge_ratio=fmls_lobe_merge_ratio,
        most=maxnum,
        with_peaks=bool(peak_amp or disp),
        along_peaks=dirpeak,
    )
    written = [path.name for path in paths.values()]
    work.folders.start_folder(ctx, fixel_directory, found.fixels, written, ".nii" if nii else None)
    values = {"afd": found.densities}
    if found.peaks is not None:
        values |= {"peak": found.peaks, "disp": found.densities / found.peaks}
    for kind, path in paths.items():
        mrplug.write_fixel_data(ctx, path, found.fixels, values[kind])
