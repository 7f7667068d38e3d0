"""Give streamlines new points along their paths."""

from typing import Annotated

from mrplug import Context, FileIn, FileOut, FloatList, Option, TemplateOption
from mrplug_tracks import geometry


def _way(
    text: str, low: float | None = None, high: float | None = None, metavar: str | None = None
) -> Option:
    return Option(text, low, high, metavar, group="Ways to resample (give one)")


def tckresample(
    ctx: Context,
    in_tracks: Annotated[FileIn, "The tractogram."],
    out_tracks: Annotated[FileOut, "The result, in the format that its name gives."],
    *,
    upsample: Annotated[int | None, _way("Divide each step into so many.", 1, 10**4)] = None,
    downsample: Annotated[int | None, _way("Keep every so many points.", 1, 10**6)] = None,
    step_size: Annotated[float | None, _way("Put points so many mm apart.", 1e-3, 10**6)] = None,
    num_points: Annotated[int | None, _way("Give each so many points.", 2, 10**6)] = None,
    endpoints: Annotated[bool, _way("Keep only the two ends.")] = False,
    line: Annotated[
        tuple[int, FloatList, FloatList] | None,
        _way(
            "Put a point on each of so many planes across a line from x,y,z to x,y,z.",
            -(10**6),
            10**6,
            "NUMBER START END",
        ),
    ] = None,
    arc: Annotated[
        tuple[int, FloatList, FloatList, FloatList] | None,
        _way(
            "The same across the circular arc through three points.",
            -(10**6),
            10**6,
            "NUMBER START MID END",
        ),
    ] = None,
    template: TemplateOption = None,
) -> None:
    """Give streamlines new points along their paths.

    New points lie on a spline through the old ones, and the ends stay where they are. Fewer points
    cut corners, and so make a streamline shorter.

    -line and -arc make the points of different streamlines correspond, for a profile along a tract.
    They turn all streamlines one way, and one that does not pass from START to END keeps its place
    in the file but has no points. tckedit drops those.

    Examples:
      mrplug tckresample tracks.tck twenty.tck -num_points 20
      mrplug tckresample tracks.tck across.tck -line 10 -20,0,25 20,0,25
    """
    tracks = ctx.open_tractogram(in_tracks)
    resampler = geometry.resampling.Resampler(
        ctx,
        tracks,
        upsample=upsample,
        downsample=downsample,
        step_size=step_size,
        num_points=num_points,
        endpoints=endpoints,
        line=line,
        arc=arc,
    )
    grid = ctx.open_image(template) if template else None
    with ctx.create_tractogram(out_tracks, resampler.entries, grid) as out:
        out.take_from(tracks)
        for points, counts in resampler.batches():
            out.append(points, counts)
        out.entries["total_count"] = str(len(tracks))
