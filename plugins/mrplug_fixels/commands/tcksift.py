"""Remove streamlines until they match the FODs (SIFT)."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import mrplug_fixels as work
from mrplug import Context, FileIn, FileOut, ImageIn, IntList, MrplugError, Option
from mrplug_fixels.commands._shared import OUTPUTS, MaskOptions, OutMu
from mrplug_fixels.sift.options import FilterOptions


def tcksift(
    ctx: Context,
    in_tracks: Annotated[FileIn, "A tractogram of the whole brain."],
    in_fod: Annotated[ImageIn, "The FODs from which it was tracked."],
    out_tracks: Annotated[FileOut, "The streamlines that remain, in their order."],
    *,
    nofilter: Annotated[
        bool, "Remove nothing: only compute mu, and what -output_debug writes."
    ] = False,
    masks: MaskOptions,
    options: FilterOptions,
    output_at_counts: Annotated[
        IntList | None,
        Option(
            "Write N_tracks.tck in the current folder when N remain.", 1, 1 << 40, group=OUTPUTS
        ),
    ] = None,
    out_mu: OutMu = None,
    out_selection: Annotated[
        FileOut | None, Option("A line for each streamline: 1 if it remains, or 0.", group=OUTPUTS)
    ] = None,
    csv: Annotated[FileOut | None, Option("The cost after each round.", group=OUTPUTS)] = None,
    output_debug: Annotated[
        bool,
        Option("Write images of the fit in the current folder: before_*, after_*.", group=OUTPUTS),
    ] = False,
) -> None:
    """Remove streamlines until they match the FODs (SIFT).

    Those go first whose removal improves the fit most. The result is the same in every run, and
    for any number of threads. tcksift2 fits better and keeps every streamline, so prefer it where
    weights can be used.

    Examples:
      mrplug tcksift tracks.tck fod.mif sifted.tck -act 5tt.mif -term_number 7000

    References:
      Smith et al., NeuroImage 67:298, 2013
    """
    reports, filtering = work.sift.reports, work.sift.filtering
    fod, tracks = ctx.open_image(in_fod), ctx.open_tractogram(in_tracks)
    if not ctx.is_tractogram(out_tracks):
        raise MrplugError(f"{out_tracks}: the name of a tractogram must end in .tck, .trk or .trx")
    if nofilter:
        options = replace(options, term_number=max(len(tracks), 1))
    filtering.check_target(options, len(tracks), tracks.name)
    counts = sorted(set(output_at_counts or ()))
    for count in counts:
        ctx.reserve(f"{count}_tracks.tck")
    if output_debug:
        ctx.reserve("proc_mask.mif")
        for prefix in ["before", *["after"] * (not nofilter), *counts]:
            reports.reserve_fit(ctx, str(prefix))
    tissues, mask = (ctx.open_image(p) if p else None for p in (masks.act, masks.proc_mask))
    model = work.sift.model.DensityModel(
        ctx, tracks, fod, tissues, mask, options, directed=output_debug
    )
    sifter = work.sift.removal.Filter(ctx, model)

    def show(prefix: int | str) -> None:
        reports.write_fit(ctx, str(prefix), model, sifter.tracked, sifter.mu)

    if output_debug:
        reports.write_mask(ctx, Path("proc_mask.mif"), model)
        show("before")
    found = filtering.select(ctx, sifter, options, counts if output_debug else (), show)
    if output_debug and not nofilter:
        show("after")
    reports.write_streamlines(ctx, out_tracks, model, kept := found.kept(), sifter.mu)
    for count in counts:
        if len(tracks) - len(found.order) <= count <= len(tracks):
            then = found.kept(count)
            reports.write_streamlines(ctx, Path(f"{count}_tracks.tck"), model, then, found.mu(then))
        else:
            ctx.warn(f"{count}_tracks.tck is not written: there were never {count} streamlines")
    if out_selection:
        reports.write_flags(ctx, out_selection, kept)
    if out_mu:
        with ctx.create(out_mu) as file:
            file.write(f"{sifter.mu:.10g}\n".encode())
    if csv:
        with ctx.create(csv) as file:
            file.write(f"# {ctx.history}\n#{filtering.HEADING},\n".encode())
            file.writelines(f"{','.join(map(str, row))},\n".encode() for row in found.history)
