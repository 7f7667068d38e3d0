"""Smooth fixel data, or find its clusters, along fibres."""

from pathlib import Path
from typing import Annotated, Literal

import mrplug_fixels as work
from mrplug import Context, FileIn, FolderIn, ImageIn, MrplugError, Option, PrefixOut


def _connect(text: str, low: float, high: float) -> Option:
    return Option(text, min=low, max=high, group="For connect")


def _smooth(text: str, low: float | None = None, high: float | None = None) -> Option:
    return Option(text, min=low, max=high, group="For smooth")


def fixelfilter(
    ctx: Context,
    input: Annotated[FileIn, "A data file in its fixel folder, or a whole folder."],
    filter: Annotated[Literal["connect", "smooth"], "What to do."],
    output: Annotated[PrefixOut, "The filtered file, or for a folder, a folder of such files."],
    *,
    matrix: Annotated[FolderIn | None, "The matrix from fixelconnectivity. It is needed."] = None,
    threshold_value: Annotated[
        float | None, _connect("Use fixels of at least this value. Default: 0.5.", -1e38, 1e38)
    ] = None,
    threshold_connectivity: Annotated[
        float | None, _connect("Join fixels of at least this connectivity. Default: 0.1.", 0, 1)
    ] = None,
    fwhm: Annotated[
        float | None, _smooth("The full width at half maximum, in mm. Default: 10.", 1e-3, 1e6)
    ] = None,
    minweight: Annotated[
        float | None, _smooth("Drop lower weights. Default: 0.01.", 0, 1e3)
    ] = None,
    mask: Annotated[
        ImageIn | None, _smooth("Use only the fixels of this data file. The others become NaN.")
    ] = None,
) -> None:
    """Smooth fixel data, or find its clusters, along fibres.

    smooth takes a mean over the fixels that share streamlines, so that crossing bundles are not
    mixed. A weight is the connectivity times a normal density of the distance. Values that are not
    finite are left out. Give it the folder of all subjects: the weights are then made once.

    connect numbers the clusters of connected fixels, from 1 for the largest.

    Examples:
      mrplug fod2fixel fod.mif rough -afd fd.mif
      mrplug fixelconnectivity rough tracks.tck rough_matrix
      mrplug fixelfilter rough smooth smoothed -matrix rough_matrix

    References:
      Raffelt et al., NeuroImage 117:40, 2015
    """
    if not matrix:
        raise MrplugError("give -matrix, with the folder that fixelconnectivity wrote")
    others = {"fwhm": fwhm, "minweight": minweight, "mask": mask}
    if filter == "smooth":
        others = {
            "threshold_value": threshold_value,
            "threshold_connectivity": threshold_connectivity,
        }
    for name in (name for name, value in others.items() if value is not None):
        ctx.warn(f"-{name} has no effect on {filter}")
    files = work.matrix.filtering.FilteredFiles(ctx, input, Path(output))
    fixels = files.fixels
    links = work.read_connectivity(ctx, matrix, fixels)
    if filter == "connect":
        value = 0.5 if threshold_value is None else threshold_value
        least = 0.1 if threshold_connectivity is None else threshold_connectivity
        files.apply(
            lambda data: work.matrix.clusters.of_columns(ctx, links, data >= value, least),
            single=True,
        )
        return
    chosen = work.folders.read_mask(ctx, mask, fixels) if mask else None
    least = 0.01 if minweight is None else minweight
    files.apply(
        work.matrix.smoothing.Smoother(ctx, links, fixels, chosen, fwhm=fwhm or 10.0, least=least)
    )
