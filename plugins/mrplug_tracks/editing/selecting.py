"""One pass over tractograms that writes the streamlines which meet some criteria."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mrplug import Context, Image, Region, Streamlines, Tractogram, read_region, read_weights
from mrplug_tracks.editing.criteria import Criteria, Selection
from mrplug_tracks.geometry.statistics import batch_size
from mrplug_tracks.header_text import as_entry, new_timestamp, positive_entry

BATCH_POINTS = 1 << 17
LIMITS = "min_dist", "max_dist", "min_weight", "max_weight"
ROW = "V12"


@dataclass(frozen=True)
class Edited:
    """`selected` counts streamlines before a mask cuts them; `weights` has one for each piece."""

    selected: int
    weights: np.ndarray


class RegionReader:
    """Reads regions, and watches for an image among them that no streamline comes near."""

    def __init__(self, ctx: Context) -> None:
        self._ctx = ctx
        self.missed: list[Image] = []

    def read(self, specs: Sequence[str] | None) -> list[Region]:
        return [self._region(spec) for spec in specs or ()]

    def notice(self, points: np.ndarray) -> None:
        for some in (points[::64], points):
            self.missed = [image for image in self.missed if not _holds_any(image, some)]

    def _region(self, spec: str) -> Region:
        if not self._ctx.is_image(spec):
            return read_region(self._ctx, spec)
        self.missed.append(self._ctx.open_image(spec))
        return read_region(self._ctx, self.missed[-1])


def edit(
    ctx: Context,
    inputs: Sequence[Path],
    output: Path,
    criteria: Criteria,
    regions: RegionReader,
    *,
    weights_in: Path | None,
    skip: int,
    number: int | None,
    template: Image | None,
) -> Edited:
    """Inputs are opened one at a time, so there may be more of them than a process can hold."""
    last = math.inf if number is None else skip + number
    selected = read = unused = 0
    written = [np.zeros(0)]
    entries: dict[str, str] = {}
    with ctx.create_tractogram(output, template=template) as out:
        for path in inputs:
            tracks = ctx.open_tractogram(path)
            weights = read_weights(ctx, weights_in, tracks) if weights_in else np.ones(len(tracks))
            if negative := np.count_nonzero(weights < 0):
                fate = "count as failing the tests" if criteria.inverse else "are left out"
                ctx.warn(
                    f"{weights_in}: {negative:,} weights are negative; their streamlines {fate}"
                )
            entries = _merged(entries, tracks.entries)
            out.take_from(tracks)
            widened = _widened(criteria, tracks.entries)
            batches = _selections(ctx, tracks, weights, widened) if selected < last else ()
            for indices, batch, chosen, pieces in batches:
                regions.notice(batch.points)
                ranks = selected + np.cumsum(np.diff(chosen.owners, prepend=-1) > 0)
                first, stop = np.searchsorted(ranks, [skip, last], "right")
                before, selected = selected, int(ranks[:stop].max(initial=selected))
                seen = chosen.owners[stop - 1] + 1 if selected >= last else len(batch)
                read, unused = read + len(batch), unused + seen - (selected - before)
                out.extend(_part(pieces, first, stop))
                written.append(weights[indices[chosen.owners[first:stop]]])
                if selected >= last:
                    break
        out.entries = entries | _described(criteria) | {"total_count": str(out.count + unused)}
    for image in regions.missed if read else ():
        ctx.warn(
            f"{image.name}: the streamlines do not overlap this image; are they from the same "
            "person, and registered to each other?"
        )
    return Edited(max(selected - skip, 0), np.concatenate(written))


def _widened(criteria: Criteria, entries: Mapping[str, str]) -> Criteria:
    """Many streamlines lie right at the limits that they were tracked with, so as in MRtrix3 the
    limits give way by a tenth of the step, or by half of it over the downsampling factor."""
    step, factor = (positive_entry(entries, key) for key in ("step_size", "downsample_factor"))
    margin = (step or 0) * (0.5 / factor if factor else 0.1)
    return replace(criteria, lengths=(criteria.lengths[0] - margin, criteria.lengths[1] + margin))


def _selections(
    ctx: Context, tracks: Tractogram, weights: np.ndarray, criteria: Criteria
) -> Iterator[tuple[np.ndarray, Streamlines, Selection, Streamlines]]:
    def work(indices: np.ndarray, batch: Streamlines) -> tuple:
        chosen = criteria.select(batch, weights[indices])
        return indices, batch, chosen, _pieces(batch, chosen)

    return tracks.map(ctx, work, most=batch_size(tracks, BATCH_POINTS))


def _pieces(batch: Streamlines, chosen: Selection) -> Streamlines:
    """Each piece is copied with the row after it, which then becomes its NaN row."""
    if np.array_equal(chosen.counts, batch.counts):
        return batch
    sizes = chosen.counts + 1
    edges = np.column_stack([chosen.starts, chosen.starts + sizes]).ravel()
    spans = np.diff(edges, prepend=0, append=len(batch.points))
    rows = np.ascontiguousarray(batch.points, np.float32).view(ROW).ravel()
    points = rows[np.repeat(np.arange(len(spans)) % 2 == 1, spans)].view(np.float32).reshape(-1, 3)
    stops = np.cumsum(sizes)
    points[stops - 1] = np.nan
    return Streamlines(points, stops - sizes, chosen.counts)


def _part(batch: Streamlines, first: int, stop: int) -> Streamlines:
    low, high = np.append(batch.starts, len(batch.points))[[first, stop]]
    return Streamlines(
        batch.points[low:high], batch.starts[first:stop] - low, batch.counts[first:stop]
    )


def _holds_any(image: Image, points: np.ndarray) -> bool:
    inverse = np.linalg.inv(image.affine)[:3]
    places = np.einsum("ij,pj->pi", inverse[:, :3], points) + inverse[:, 3] + 0.5
    return bool(((places >= 0) & (places <= image.shape[:3])).all(axis=1).any())


def _merged(entries: Mapping[str, str], more: Mapping[str, str]) -> dict[str, str]:
    """As in MRtrix3, an entry on which the inputs differ becomes "variable"."""
    merged = dict(entries)
    for key, text in more.items():
        if key in ("roi", "ROI", "prior_roi", "command_history"):
            key = key if key == "command_history" else "prior_roi"
            lines = itertools.chain(merged.get(key, "").splitlines(), text.splitlines())
            merged[key] = "\n".join(dict.fromkeys(lines))
        elif key not in LIMITS:
            merged[key] = text if merged.get(key, text) == text else "variable"
    return merged


def _described(criteria: Criteria) -> dict[str, str]:
    limits = zip(LIMITS, (*criteria.lengths, *criteria.weights))
    entries = {key: f"{x:.10g}" for key, x in limits if math.isfinite(x) and not criteria.inverse}
    kinds = {
        "include": criteria.include,
        "include_ordered": criteria.ordered,
        "exclude": criteria.exclude,
        "mask": criteria.masks,
    }
    if lines := [
        f"{kind} {as_entry(region.name)}" for kind, some in kinds.items() for region in some
    ]:
        entries["roi"] = "\n".join(lines)
    return entries | new_timestamp()
