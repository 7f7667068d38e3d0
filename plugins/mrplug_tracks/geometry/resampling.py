"""One pass over a tractogram that gives its streamlines new points."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mrplug import Context, MrplugError, Streamlines, Tractogram
from mrplug_tracks.geometry import spacing
from mrplug_tracks.geometry.planes import Planes
from mrplug_tracks.geometry.statistics import batch_size, measure
from mrplug_tracks.header_text import new_timestamp

WAYS = "upsample", "downsample", "step_size", "num_points", "endpoints", "line", "arc"
BATCH_POINTS = 1 << 18
MOST_POINTS = 10**7  # of one streamline


class Resampler:
    """`ways` are the options of `tckresample`, of which one must be given."""

    def __init__(self, ctx: Context, tracks: Tractogram, **ways: Any) -> None:
        given = {name: x for name, x in ways.items() if x is not None and x is not False}
        if len(given) != 1 or not given.keys() <= set(WAYS):
            raise MrplugError(f"give exactly one of -{', -'.join(WAYS)}")
        ((name, value),) = given.items()
        self._ctx, self._tracks, self._skips = ctx, tracks, name in ("line", "arc")
        self.entries = {k: text for k, text in tracks.entries.items() if k != "total_count"}
        self.entries |= new_timestamp()
        if "roi" in self.entries:
            earlier = self.entries.get("prior_roi", "").splitlines()
            self.entries["prior_roi"] = "\n".join([*earlier, self.entries.pop("roi")])
        number = value[0] if self._skips else value
        least = {"step_size": 1e-6, "num_points": 2, "line": 2, "arc": 2}.get(name, 1)
        if not least <= number <= MOST_POINTS or (name != "step_size" and number % 1):
            raise MrplugError(f"-{name} needs a number from {least:g} to {MOST_POINTS:,}")
        self._function, sizes = self._choose(name, value)
        if sizes.max(initial=0) > MOST_POINTS:
            raise MrplugError(
                f"{tracks.name}: -{name} would give a streamline over {MOST_POINTS:,} points"
            )
        # A walk in steps handles a point of each streamline at a time, and so wants many of them.
        points = BATCH_POINTS * (4 if name == "step_size" else 1)
        made = points * len(tracks) // max(int(sizes.sum()), 1)
        self._most = max(min(made, batch_size(tracks, points)), 1)

    def batches(self) -> Iterator[spacing.Lines]:
        tracks, kept = self._tracks, 0
        for points, counts in tracks.map(
            self._ctx, lambda _, b: self._function(b), most=self._most
        ):
            kept += int(np.count_nonzero(counts))
            yield points, counts
        if self._skips and kept < len(tracks):
            tell = self._ctx.say if kept else self._ctx.warn
            tell(
                f"{tracks.name}: {len(tracks) - kept:,} of {len(tracks):,} streamlines do not run "
                "from the first plane to the last, and now have no points"
            )

    def _choose(self, name: str, value: Any) -> tuple[Callable[[Streamlines], spacing.Lines], Any]:
        """The function of a batch, and about how many points it gives each streamline."""
        counts = self._tracks.counts
        match name:
            case "upsample":
                return partial(spacing.upsample, ratio=int(value)), counts * value
            case "downsample":
                return partial(spacing.downsample, ratio=int(value)), counts // value
            case "step_size":
                lengths = measure(self._ctx, self._tracks)[counts > 0].astype(float)
                return partial(spacing.fixed_step, step=value), lengths / value
            case "num_points":
                return partial(spacing.fixed_count, count=int(value)), 0 * counts + value
            case "line":
                return Planes.along_line(int(value[0]), *value[1:]), 0 * counts + value[0]
            case "arc":
                return Planes.along_arc(int(value[0]), *value[1:]), 0 * counts + value[0]
        return spacing.endpoints, 0 * counts + 2
