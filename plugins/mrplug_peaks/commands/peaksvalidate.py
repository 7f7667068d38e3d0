"""Check that an image holds valid peaks, and report its fill and range of norms."""

from json import dumps
from typing import Annotated, Any

import mrplug_peaks
from mrplug import Context, ImageIn, MrplugError
from mrplug_peaks.formats import header_faults


def peaksvalidate(
    ctx: Context,
    image: Annotated[ImageIn, "The peaks: three volumes each."],
    *,
    json: Annotated[bool, "Print the result as JSON on standard output."] = False,
) -> None:
    """Check that an image holds valid peaks, and report its fill and range of norms.

    It must be floating-point, and 4D with a multiple of three volumes or of shape (X, Y, Z, N, 3).
    Empty slots must be all zero or all NaN, and the same throughout; every other slot must be
    finite. Each kind of violation is listed with its count and first voxel, and makes the exit
    status 1.

    Examples:
      mrplug peaksvalidate peaks.mif -json
    """
    peaks = mrplug_peaks.flatten_slots(ctx, ctx.open_image(image))
    faults = header_faults(peaks, "3vector")
    tally, slots = mrplug_peaks.validation.PeakCensus(), None
    if set(faults) <= {"datatype"}:
        slots = peaks.volumes // 3
        for slab in ctx.scan_voxels(mrplug_peaks.api.SURVEY, peaks):
            tally.add(slab.results, slab.indices)
    verdict = tally.verdict(slots, faults)
    if json:
        ctx.print(dumps({"image": str(image), **verdict}, indent=2))
    if slots:
        ctx.say(f"{image}: {_summary(verdict)}")
    if not verdict["valid"]:
        messages = "; ".join(violation["message"] for violation in verdict["violations"])
        raise MrplugError(f"{image}: not a valid peaks image: {messages}")


def _summary(verdict: dict[str, Any]) -> str:
    norms, fill = verdict["norms"], verdict["fill"].replace("nan", "NaN")
    text = f"{'valid; ' * verdict['valid']}{verdict['slots']} slots per voxel; fill: {fill}; "
    if norms is None:
        return text + "no peaks"
    kind = "unit directions" if verdict["unit"] else "amplitudes"
    return text + f"norms from {norms['min']:.6g} to {norms['max']:.6g} ({kind})"
