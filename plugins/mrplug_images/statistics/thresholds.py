"""Finding the value at which to cut an image, and cutting it there."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, Image, MrplugError, maths
from mrplug_images.statistics.samples import (
    Box,
    Samples,
    as_float32,
    part_of,
    ranked,
    require_real,
)

COMPARISONS = {"lt": np.less, "le": np.less_equal, "ge": np.greater_equal, "gt": np.greater}


@dataclass(frozen=True)
class Rule:
    """How a threshold is chosen. With nothing set, it is the best one (Ridgway et al., 2009)."""

    percentile: float | None = None
    top: int | None = None
    bottom: int | None = None
    ignore_zero: bool = False

    @property
    def is_automatic(self) -> bool:
        return self.percentile is None and self.top is None and self.bottom is None

    def kept(self, values: np.ndarray) -> np.ndarray:
        values = as_float32(values)
        keep = ~np.isnan(values)
        if self.ignore_zero and not self.is_automatic:
            keep &= values != 0
        return values[keep]

    def find(self, kept: np.ndarray, name: str) -> tuple[float, bool]:
        """The threshold, and whether ties make it select more values than were asked for."""
        count = len(kept)
        if not count:
            raise MrplugError(f"{name}: there are no values to find a threshold from")
        if self.percentile is not None:
            place = 0.01 * self.percentile * (count - 1)
            low, high = ranked(kept, int(place), min(int(place) + 1, count - 1))
            return (1 - place % 1) * low + place % 1 * high if place % 1 else low, False
        if not (wanted := self.top or self.bottom):
            return float(maths.best_threshold(kept)), False
        if wanted > count:
            raise MrplugError(f"{name}: cannot select {wanted:,} of only {count:,} values")
        rank = count - wanted if self.top else wanted - 1
        found = ranked(kept, rank, rank)[0]
        selected = int(np.count_nonzero(kept >= found if self.top else kept <= found))
        return found, selected > wanted


def find_threshold(
    values: ArrayLike,
    *,
    percentile: float | None = None,
    top: int | None = None,
    bottom: int | None = None,
) -> float:
    """The threshold that `mrthreshold` finds among these values. NaN is left out.

    It is a percentile, the `top`-th highest value or the `bottom`-th lowest. By default it is the
    one whose mask correlates best with the values (Ridgway et al., NeuroImage 44:99, 2009).
    """
    given = [each for each in (percentile, top, bottom) if each is not None]
    counts = [each for each in (top, bottom) if each is not None]
    if len(given) > 1 or not 0 <= (percentile or 0) <= 100 or min(counts, default=1) < 1:
        raise MrplugError("give one of a percentile from 0 to 100, and a positive top or bottom")
    rule = Rule(percentile, top, bottom)
    return rule.find(rule.kept(np.asarray(values)), "values")[0]


def open_samples(ctx: Context, path: Path, mask: Path | None) -> Samples:
    image = require_real(ctx.open_image(path, exact=True))
    return Samples.within(ctx, image, mask, by_volume=True)


def thresholds_of(
    ctx: Context, samples: Samples, rule: Rule | float, together: bool
) -> list[float]:
    """One for each volume, or one for all `together`. A number for `rule` is the threshold."""
    image = samples.image
    if not isinstance(rule, Rule):
        return [rule] * (1 if together else image.volumes)
    if together:
        found = [rule.find(samples.gather(rule.kept), image.name)]
    else:
        found = samples.volumes(lambda values: rule.find(rule.kept(values), image.name))
    if any(tied for _, tied in found):
        ctx.warn(f"{image.name}: values tie at the threshold, so more are selected than asked for")
    return [threshold for threshold, _ in found]


def write_mask(
    ctx: Context,
    image: Image,
    path: Path,
    thresholds: list[float],
    comparison: str,
    within: np.ndarray | None,
    *,
    nan: bool,
) -> None:
    extra = image.shape[3:] if len(thresholds) > 1 else (1,) * len(image.shape[3:])
    levels = as_float32(np.array(thresholds)).reshape((1, 1, 1, *extra), order="F")

    def select(box: Box) -> np.ndarray:
        chosen = COMPARISONS[comparison](as_float32(image[box]), part_of(levels, box))
        if within is not None:
            chosen &= part_of(within, box)
        return np.where(chosen, np.float32(1), np.float32(np.nan)) if nan else chosen

    with ctx.create_image(path, image.header.with_type(np.float32 if nan else bool)) as writer:
        writer.fill(select, [image])
