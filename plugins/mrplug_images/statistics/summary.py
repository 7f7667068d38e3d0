"""The mean, median, spread and range of an image's values, and their table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError
from mrplug_images.statistics.samples import Samples, as_float32, median, usable

CHUNK = 1 << 16  # values that stay in the cache as float64
MISSING = "N/A"


@dataclass(frozen=True)
class Moments:
    """Of real values, or of one part of complex ones. `squares` is summed about the mean."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    median: float | None = None

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        total = cls()
        for start in range(0, len(values), CHUNK):
            part = values[start : start + CHUNK]
            wide = part.astype(float)
            with np.errstate(all="ignore"):
                wide -= (mean := float(wide.mean()))
                total += cls(
                    len(part), mean, float(wide @ wide), float(part.min()), float(part.max())
                )
        return total

    def __add__(self, other: "Moments") -> "Moments":
        if not self.count or not other.count:
            return self if self.count else other
        count, gap = self.count + other.count, other.mean - self.mean
        squares = self.squares + other.squares + gap * gap * self.count * other.count / count
        ends = min(self.least, other.least), max(self.most, other.most)
        return Moments(count, self.mean + gap * other.count / count, squares, *ends)


Summary = tuple[Moments, Moments]  # of the real and the imaginary part


def run(
    ctx: Context,
    path: Path,
    mask: Path | None,
    fields: Sequence[str],
    *,
    ignore_zero: bool,
    together: bool,
) -> None:
    image = ctx.open_image(path, exact=True)
    if math.prod(image.shape[4:]) > 1 and not together:
        raise MrplugError(f"{path}: has {len(image.shape)} axes; more than 4 need -allvolumes")
    is_complex = image.header.dtype.kind == "c"
    medians = not is_complex and (not fields or "median" in fields)
    rows = _summaries(Samples.within(ctx, image, mask), ignore_zero, together, medians)
    if fields:
        if list(fields) != ["count"] and not all(row[0].count for row in rows):
            where = f" within {mask}" if mask else ""
            raise MrplugError(f"{path}: there are no values to describe{where}")
        for row in rows:
            texts = _texts(row, median_digits=9)
            ctx.print("".join(f"{texts[field]} " for field in fields) if row[0].count else "0")
        return
    names = [n for n in ("mean", "median", "std", "min", "max") if medians or n != "median"]
    width = 20 if is_complex else 10

    def line(label: str, cells: list[str], count: str) -> None:
        ctx.print(" ".join([label.rjust(12), *(c.rjust(width) for c in cells), count.rjust(10)]))

    if ctx.level:
        line("volume", names, "count")
    # For all volumes together, MRtrix3 puts their number in place of an index.
    for label, row in enumerate(rows, image.volumes if together and len(image.shape) > 3 else 0):
        texts = _texts(row)
        line(f"[ {label} ]", [texts[name] for name in names], texts["count"])


def _summaries(samples: Samples, ignore_zero: bool, together: bool, medians: bool) -> list[Summary]:
    def kept(values: np.ndarray) -> np.ndarray:
        return usable(values, ignore_zero)

    def summarise(values: np.ndarray, with_median: bool = False) -> Summary:
        values = kept(values)
        real = Moments.of(values.real)
        if with_median:
            real = replace(real, median=median(as_float32(values)))
        return real, Moments.of(values.imag) if values.dtype.kind == "c" else Moments()

    if medians and together:
        return [summarise(samples.gather(kept), True)]
    if medians:
        return samples.volumes(lambda values: summarise(values, True))
    rows = [(Moments(), Moments())] * (1 if together else samples.image.volumes)
    for number, (real, imaginary) in samples.pieces(summarise):
        row = 0 if together else number
        rows[row] = rows[row][0] + real, rows[row][1] + imaginary
    return rows


def _texts(summary: Summary, median_digits: int = 6) -> dict[str, str]:
    count, middle = summary[0].count, summary[0].median
    parts = [part for part in summary if part.count]
    texts = dict.fromkeys(("mean", "median", "std", "std_rv", "min", "max"), MISSING)
    if count:
        texts["mean"] = _number(*(part.mean for part in parts))
        texts["min"] = _number(*(part.least for part in parts))
        texts["max"] = _number(*(part.most for part in parts))
        texts["median"] = MISSING if middle is None else f"{np.float32(middle):.{median_digits}g}"
    if count > 1:
        variances = [part.squares / (count - 1) for part in parts]
        texts["std"] = _number(*map(math.sqrt, variances))
        texts["std_rv"] = _number(math.sqrt(sum(variances)))
    return texts | {"count": str(count)}


def _number(real: float, imaginary: float = 0.0) -> str:
    return f"{real:g}{imaginary:+g}i" if imaginary else f"{real:g}"
