"""Weight each streamline so that their density matches that of the fibres (SIFT2)."""

from typing import Annotated, Any

import mrplug
import mrplug_fixels as work
from mrplug import Context, FileIn, FileOut, ImageIn, Option, UnsupportedError, command
from mrplug_fixels.commands._shared import OUTPUTS, MaskOptions, OutMu
from mrplug_fixels.sift.options import WeightOptions


def _check(*, output_debug: bool = False, **_: Any) -> None:
    if output_debug:
        raise UnsupportedError("-output_debug is not offered; -csv and -info show how the fit went")


@command(check=_check)
def tcksift2(
    ctx: Context,
    in_tracks: Annotated[FileIn, "A tractogram of the whole brain."],
    in_fod: Annotated[ImageIn, "The FODs from which it was tracked."],
    out_weights: Annotated[FileOut, "A weight for each streamline, as text."],
    *,
    masks: MaskOptions,
    options: WeightOptions,
    out_mu: OutMu = None,
    out_coeffs: Annotated[FileOut | None, Option("The weights' logarithms.", group=OUTPUTS)] = None,
    csv: Annotated[FileOut | None, Option("The cost after each iteration.", group=OUTPUTS)] = None,
    output_debug: Annotated[bool, Option("Not offered.", group=OUTPUTS)] = False,
) -> None:
    """Weight each streamline so that their density matches that of the fibres (SIFT2).

    Give the weights to tck2connectome with -tck_weights_in. To compare people, multiply each one's
    connectome by mu. The weights do not depend on the number of threads.

    Examples:
      mrplug tcksift2 tracks.tck fod.mif sift2.txt -act 5tt.mif -out_mu sift2_mu.txt

    References:
      Smith et al., NeuroImage 119:338, 2015 (SIFT2)
      Smith et al., NeuroImage 67:298, 2013 (splitting FODs into lobes)
    """
    if options.linear and csv:
        ctx.warn(f"{csv}: -linear makes no iterations, so this file is empty")
    fod = ctx.open_image(in_fod)
    tissues, mask = (
        ctx.open_image(path) if path else None for path in (masks.act, masks.proc_mask)
    )
    streamlines = ctx.open_tractogram(in_tracks)
    model = work.sift.model.DensityModel(ctx, streamlines, fod, tissues, mask, options)
    result = work.sift.weighting.weigh(ctx, model, options)
    mrplug.write_weights(ctx, out_weights, result.weights)
    if out_coeffs:
        mrplug.write_weights(ctx, out_coeffs, result.coefficients)
    if out_mu:
        with ctx.create(out_mu) as file:
            file.write(f"{result.mu:.10g}\n".encode())
    if csv:
        rows = [[f"{number:.10g}" for number in row.values()] for row in result.history]
        with ctx.create(csv) as file:
            # MRtrix3 ends each line with a comma too, and scripts count on its columns.
            file.writelines(f"{','.join(row)},\n".encode() for row in [*result.history[:1], *rows])
