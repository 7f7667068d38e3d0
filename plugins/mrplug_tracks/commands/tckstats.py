"""Print statistics of the streamlines' lengths."""

from typing import Annotated, Literal

import mrplug
from mrplug import Context, FileIn, FileOut
from mrplug_tracks import geometry

Statistic = Literal["mean", "median", "std", "min", "max", "count"]


def tckstats(
    ctx: Context,
    tracks_in: Annotated[FileIn, "The tractogram."],
    *,
    output: Annotated[list[Statistic] | None, "Print only this, without a heading."] = None,
    histogram: Annotated[FileOut | None, "Write a histogram, in bins of one step, as CSV."] = None,
    dump: Annotated[FileOut | None, "Write the length of each streamline on a line."] = None,
    ignorezero: Annotated[bool, "Do not warn of streamlines that have no length."] = False,
    tck_weights_in: Annotated[FileIn | None, "A weight for each streamline."] = None,
) -> None:
    """Print statistics of the streamlines' lengths.

    Lengths are in mm. Weights apply to the mean, the median, the standard deviation and the
    histogram.

    Examples:
      mrplug tckstats tracks.tck
      mrplug tckstats tracks.tck -output mean -tck_weights_in weights.txt -histogram lengths.csv
    """
    work, tracks = geometry.statistics, ctx.open_tractogram(tracks_in)
    weights = mrplug.read_weights(ctx, tck_weights_in, tracks) if tck_weights_in else None
    lengths = work.measure(ctx, tracks)
    if not ignorezero:
        work.warn_of_zeros(ctx, tracks.name, lengths)
    if dump:
        work.write_lengths(ctx, dump, lengths)
    if histogram:
        work.write_histogram(ctx, histogram, tracks, lengths, weights)
    found = work.describe(lengths, weights)
    if output:
        texts = {name: f"{value:.9g}" for name, value in found.items()} | {
            "count": str(len(tracks))
        }
        ctx.print("".join(f"{texts[name]} " for name in output))
    else:
        titles = "".join(f"{title:>13}" for title in ("mean", "median", "std. dev.", "min", "max"))
        values = "".join(f" {value:12g}" for value in found.values())
        ctx.print(f"{titles}{'count':>12}\n{values} {len(tracks):12}")
