"""Make a mask of the values above or below a threshold."""

from typing import Annotated, Literal

import mrplug_images
from mrplug import Context, ImageIn, ImageOut, MrplugError, Option

FINDING, APPLYING = "Finding the threshold", "Applying it"
OPPOSITES = {"lt": "ge", "le": "gt", "ge": "lt", "gt": "le"}


def mrthreshold(
    ctx: Context,
    input: Annotated[ImageIn, "An image, or a fixel data file."],
    output: Annotated[ImageOut | None, "The mask. Without it, the threshold is printed."] = None,
    *,
    level: Annotated[
        float | None, Option("Use this value.", -3e38, 3e38, group=FINDING, name="abs")
    ] = None,
    percentile: Annotated[
        float | None, Option("Use this percentile of the values.", 0, 100, group=FINDING)
    ] = None,
    top: Annotated[
        int | None, Option("Select so many of the highest values.", 1, 10**12, group=FINDING)
    ] = None,
    bottom: Annotated[
        int | None, Option("Select so many of the lowest values.", 1, 10**12, group=FINDING)
    ] = None,
    allvolumes: Annotated[
        bool, Option("Find one threshold for all volumes, and not one for each.", group=FINDING)
    ] = False,
    ignorezero: Annotated[
        bool, Option("Leave zeros out of -percentile, -top and -bottom.", group=FINDING)
    ] = False,
    mask: Annotated[
        ImageIn | None, Option("Find it from the values within this mask.", group=FINDING)
    ] = None,
    comparison: Annotated[
        Literal["lt", "le", "ge", "gt"] | None,
        Option(
            "Select values that are <, <=, >= or > it. Default: ge, but le with -bottom.",
            group=APPLYING,
        ),
    ] = None,
    invert: Annotated[bool, Option("Use the opposite comparison.", group=APPLYING)] = False,
    out_masked: Annotated[bool, Option("Select nothing outside -mask.", group=APPLYING)] = False,
    nan: Annotated[
        bool, Option("Write 1 and NaN as floats, and not 1 and 0 as bits.", group=APPLYING)
    ] = False,
) -> None:
    """Make a mask of the values above or below a threshold.

    Without -abs, -percentile, -top or -bottom, the threshold is the one whose mask correlates best
    with the image, which parts a head from its background. A threshold found within -mask still
    applies to the whole image, unless -out_masked is given. NaN is never selected.

    Examples:
      mrplug mrthreshold fa.mif white.mif -abs 0.3
      mrplug mrthreshold fa.mif highest.mif -top 300 -mask mask.mif -out_masked
      mrplug mrthreshold fa.mif -percentile 95 -mask mask.mif

    References:
      Ridgway et al., NeuroImage 44:99, 2009 (the automatic threshold)
    """
    if sum(each is not None for each in (level, percentile, top, bottom)) > 1:
        raise MrplugError("give only one of -abs, -percentile, -top and -bottom")
    work = mrplug_images.statistics.thresholds
    rule = work.Rule(percentile, top, bottom, ignorezero)
    idle = {
        "-ignorezero without -percentile, -top or -bottom": ignorezero and rule.is_automatic,
        "-mask with -abs, unless -out_masked is given": mask
        and level is not None
        and not out_masked,
        "-out_masked without -mask": out_masked and not mask,
        "how to apply the threshold, without an output": not output
        and (comparison or invert or out_masked or nan),
    }
    for text in filter(idle.get, idle):
        ctx.warn(f"ignoring {text}")
    samples = work.open_samples(ctx, input, mask if level is None or out_masked else None)
    found = work.thresholds_of(ctx, samples, rule if level is None else level, allvolumes)
    if output is None:
        ctx.print("\n".join(f"{threshold:g}" for threshold in found), end="")
        return
    test: str = comparison or ("le" if bottom else "ge")
    within = samples.flags if out_masked else None
    test = OPPOSITES[test] if invert else test
    work.write_mask(ctx, samples.image, output, found, test, within, nan=nan)
