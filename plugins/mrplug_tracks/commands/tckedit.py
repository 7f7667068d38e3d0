"""Select, cut, join and convert streamlines."""

import math
from typing import Annotated

import mrplug
import mrplug_tracks as tracks
from mrplug import Context, FileIn, FileOut, MrplugError, Option, TemplateOption


def _region(text: str) -> Option:
    return Option(text, metavar="REGION", group="Regions (each an image, or x,y,z,radius in mm)")


def _limit(text: str, least: int = 0) -> Option:
    return Option(text, min=least, max=10**30, group="Limits")


def tckedit(
    ctx: Context,
    tracks_in: Annotated[list[FileIn], "The tractograms, which are joined in this order."],
    tracks_out: Annotated[FileOut, "The result, in the format that its name gives."],
    *,
    include: Annotated[list[str] | None, _region("Keep streamlines that enter all these.")] = None,
    include_ordered: Annotated[
        list[str] | None, _region("As -include, but in the order given and without turning back.")
    ] = None,
    exclude: Annotated[list[str] | None, _region("Drop those that enter any of these.")] = None,
    mask: Annotated[list[str] | None, _region("Cut away the points that are in none.")] = None,
    minlength: Annotated[float | None, _limit("The least length, in mm, before any cut.")] = None,
    maxlength: Annotated[float | None, _limit("The greatest length.")] = None,
    minweight: Annotated[float | None, _limit("The least weight.")] = None,
    maxweight: Annotated[float | None, _limit("The greatest weight.")] = None,
    number: Annotated[int | None, _limit("Stop after writing so many streamlines.", 1)] = None,
    skip: Annotated[int, _limit("Leave out so many of the selected streamlines first.")] = 0,
    inverse: Annotated[bool, "Keep the streamlines that fail, and points outside -mask."] = False,
    ends_only: Annotated[bool, "Test only the two ends for inclusion and exclusion."] = False,
    tck_weights_in: Annotated[FileIn | None, "A weight for each streamline of the input."] = None,
    tck_weights_out: Annotated[FileOut | None, "Write the weights of the output here."] = None,
    template: TemplateOption = None,
) -> None:
    """Select, cut, join and convert streamlines.

    A streamline is kept if it passes every test. A mask then cuts it, perhaps into several pieces,
    each of which keeps its weight. Only the stored points are tested, not the lines between them.
    The limits of length give way by a fraction of the step in the header, so that rounding drops
    no streamline that was tracked with the same limits. A negative weight fails the tests.

    Examples:
      mrplug tckedit tracks.tck long.tck -minlength 30 -number 100
      mrplug tckedit tracks.tck strong.tck -minweight 1 -tck_weights_in weights.txt
      mrplug tckedit tracks.tck converted.trk -template fa.mif
    """
    if tck_weights_in and len(tracks_in) > 1:
        raise MrplugError(
            f"{tck_weights_in}: weights belong to one tractogram, but {len(tracks_in)} were given"
        )
    lengths, weights = (
        _range("length", minlength, maxlength),
        _range("weight", minweight, maxweight),
    )
    if not tck_weights_in and (minweight is not None or maxweight is not None):
        ctx.warn("without -tck_weights_in, every streamline has the weight 1")
    regions = tracks.editing.selecting.RegionReader(ctx)
    given = [regions.read(specs) for specs in (include, include_ordered, exclude, mask)]
    criteria = tracks.editing.criteria.Criteria(
        given[0], given[1], given[2], given[3], lengths, weights, ends_only, inverse
    )
    if inverse and not (criteria.judges or mask):
        ctx.warn("-inverse has no effect without a region or a limit of length or weight")
    edited = tracks.editing.selecting.edit(
        ctx,
        tracks_in,
        tracks_out,
        criteria,
        regions,
        weights_in=tck_weights_in,
        skip=skip,
        number=number,
        template=ctx.open_image(template) if template else None,
    )
    if tck_weights_out:
        mrplug.write_weights(ctx, tck_weights_out, edited.weights, history=False)
    if number and edited.selected < number:
        ctx.warn(f"{number} streamlines were asked for, but only {edited.selected} were selected")
    elif not edited.selected:
        ctx.say(f"{tracks_out}: no streamline was selected")


def _range(what: str, low: float | None, high: float | None) -> tuple[float, float]:
    limits = -math.inf if low is None else low, math.inf if high is None else high
    if not limits[0] <= limits[1]:
        raise MrplugError(f"-min{what} {limits[0]:g} is not below -max{what} {limits[1]:g}")
    return limits
