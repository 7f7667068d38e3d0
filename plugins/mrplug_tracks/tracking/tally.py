"""What became of a run's attempts, and the likely cause when none gives a streamline."""

from __future__ import annotations

import itertools

import numpy as np

from mrplug import Image, Region, Sphere
from mrplug_tracks.tracking.engine.assembly import Attempts
from mrplug_tracks.tracking.kernel import outcomes as end
from mrplug_tracks.tracking.settings import Settings


class Fates:
    def __init__(self) -> None:
        self._fates, self._ends = np.zeros((2, end.COUNT), np.int64)
        self._strongest = 0.0

    def add(self, batch: Attempts) -> None:
        self._fates += np.bincount(batch.fates, minlength=end.COUNT)
        self._ends += np.bincount(batch.ends.ravel(), minlength=end.COUNT)
        self._strongest = np.fmax.reduce(batch.strengths, initial=self._strongest)

    @property
    def attempts(self) -> int:
        return int(self._fates.sum())

    @property
    def seeds(self) -> int:
        return self.attempts - int(self._fates[end.NO_SEED])

    @property
    def accepted(self) -> int:
        return int(self._fates[end.ACCEPTED])

    @property
    def streamlines(self) -> int:
        return self.accepted + int(self._fates[list(end.REJECTIONS)].sum())

    @property
    def none_moved(self) -> bool:
        return self.streamlines == self._fates[end.STUCK]

    def summary(self) -> list[str]:
        lines = [
            f"selected {self.accepted:,} of {self.streamlines:,} streamlines, "
            f"from {self.seeds:,} seeds"
        ]
        if rejected := self.streamlines - self.accepted:
            lines.append(f"rejected {rejected:,}: {_listed(self._fates, end.REJECTIONS)}")
        if unusable := self.seeds - self.streamlines:
            lines.append(f"{unusable:,} seeds were unusable: {_listed(self._fates, end.UNUSABLE)}")
        return lines

    def endings(self) -> str:
        return f"of all ends, {_listed(self._ends, end.ENDS) or 'there were none'}"

    def cause(self, settings: Settings, source: str) -> str:
        """The commonest fate among the attempts that came furthest, with advice."""
        stages = [end.MISSED], end.REJECTIONS, [end.SEED_WEAK], end.UNUSABLE, [end.NO_SEED]
        stage = next((stage for stage in stages if self._fates[list(stage)].any()), stages[-1])
        too_weak = f"the cutoff of {settings.cutoff:g} may be too high for {source}"
        return {
            end.NO_SEED: "no seed lies near the interface of grey and white matter; are the "
            "images of -seed_gmwmi and -act aligned?",
            end.SEED_OUTSIDE: f"the seeds lie outside {source}, or where it has no data; are they "
            "in the same space?",
            end.SEED_MASKED: "the seeds lie outside -mask or inside -exclude",
            end.SEED_TISSUE: "the seeds lie where the 5TT image has no white or deep grey matter; "
            f"is it aligned with {source}?",
            end.SEED_WEAK: f"the cutoff of {settings.seed_cutoff:g} is above every amplitude found "
            f"at the seeds, of which the largest in {source} is {self._strongest:.3g}; lower "
            "-cutoff or -seed_cutoff",
            end.STUCK: f"no first step succeeds; {too_weak}, or -step too long",
            end.SHORT: f"the streamlines are shorter than the -minlength of "
            f"{settings.minlength:g} mm; lower that, or {too_weak}",
            end.AT_LIMIT: f"the streamlines exceed the -maxlength of {settings.maxlength:g} mm",
            end.EXCLUDED: "the streamlines enter an -exclude region",
            end.MISSED: "no streamline passes every -include region; are the regions where you "
            f"expect them in {source}?",
            end.WEAK: f"the streamlines stop in white matter; {too_weak}",
            end.IN_FLUID: f"the streamlines enter CSF; is the 5TT image aligned with {source}?",
            end.BURIED: "the streamlines never leave the deep grey matter of their seeds",
        }[max(stage, key=lambda fate: self._fates[fate])]


def misses(region: Region, image: Image, margin: float) -> bool:
    """Whether a region is certainly further than `margin` from the image's field of view."""
    inverse = np.linalg.inv(image.affine)[:3]
    if isinstance(region, Sphere):
        points, margin = np.array([[*region.centre, 1]]), margin + region.radius
    else:
        corners = itertools.product(*((0.5, size - 1.5) for size in region.flags.shape), [1])
        points = np.array(list(corners)) @ region.affine.T
    places, reach = points @ inverse.T, margin * np.linalg.norm(inverse[:, :3], axis=1) + 0.5
    below, above = places.max(axis=0) + reach < 0, places.min(axis=0) - reach + 1 > image.shape[:3]
    return bool((below | above).any())


def _listed(counts: np.ndarray, names: dict[int, str]) -> str:
    ranked = sorted(names, key=lambda code: -counts[code])
    return ", ".join(f"{counts[code]:,} {names[code]}" for code in ranked if counts[code])
