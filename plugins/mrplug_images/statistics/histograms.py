"""Choosing a histogram's bins, and counting values into them."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError
from mrplug_images.statistics.samples import Samples, as_float32, ranked, require_real, usable

MAX_BINS = 10_000_000
MAX_COUNTS = 100_000_000  # in all rows of a file


@dataclass(frozen=True)
class Bins:
    """`count` bins of one width. Each holds its lower edge and not its upper one."""

    start: float
    width: float
    count: int

    @classmethod
    def spanning(cls, least: float, most: float, count: int, name: str) -> "Bins":
        if not least < most:
            found = (
                f"all its values are {least:g}" if least == most else "it has no values to count"
            )
            raise MrplugError(f"{name}: there is no range to divide into bins, since {found}")
        return cls(least, (most - least) / count, count)

    @classmethod
    def suiting(cls, values: np.ndarray, volumes: int, name: str, *, whole: bool = False) -> "Bins":
        """By the rule of Freedman and Diaconis, for one of so many volumes. Reorders `values`.

        With `whole`, the width is a whole number, so that all bins hold equally many of those.
        """
        size = len(values)
        least, most = float(values.min(initial=math.inf)), float(values.max(initial=-math.inf))
        span = cls.spanning(least, most, 1, name).width
        ranks = size // 4, min(int(0.75 * size + 0.5), size - 1)
        low, high = (ranked(values, rank, rank)[0] for rank in ranks)
        width = 2 * (high - low) * max(size // volumes, 1) ** (-1 / 3)
        if not width * MAX_BINS > span:
            raise MrplugError(
                f"{name}: most values are too near {low:g} for bins to be chosen from them; give "
                "-bins, or leave the background out"
            )
        if whole:
            width = max(int(width + 0.5), 1)
            return cls(least, width, math.ceil(span / width))
        return cls.spanning(least, most, max(int(span / width + 0.5), 1), name)

    @property
    def centres(self) -> np.ndarray:
        return self.start + (np.arange(self.count) + 0.5) * self.width

    def places(self, values: np.ndarray) -> np.ndarray:
        """Where values lie, in bins from the start."""
        return (values.astype(float) - self.start) / self.width

    def tally(self, values: np.ndarray) -> np.ndarray:
        """How many finite values each bin holds, and last how many lie in none."""
        places = self.places(values)
        places[places < 0] = self.count
        return np.bincount(np.minimum(places, self.count).astype(np.intp), None, self.count + 1)


def run(
    ctx: Context,
    path: Path,
    output: Path,
    mask: Path | None,
    count: int | None,
    template: Path | None,
    *,
    ignore_zero: bool,
    together: bool,
) -> None:
    image = require_real(ctx.open_image(path, exact=True))
    samples, rows = Samples.within(ctx, image, mask), 1 if together else image.volumes

    def kept(values: np.ndarray) -> np.ndarray:
        return usable(as_float32(values), ignore_zero)

    def ends(values: np.ndarray) -> tuple[float, float]:
        values = kept(values)
        return float(values.min(initial=math.inf)), float(values.max(initial=-math.inf))

    if template:
        bins = _read_template(ctx, template)
    elif count:
        lows, highs = zip(*(pair for _, pair in samples.pieces(ends)))
        bins = Bins.spanning(min(lows), max(highs), count, image.name)
    else:
        whole = image.header.dtype.kind in "iu" and image.header.scaling == (0, 1)
        bins = Bins.suiting(samples.gather(kept), rows, image.name, whole=whole)
    if rows * bins.count > MAX_COUNTS:
        raise MrplugError(
            f"{path}: {rows:,} histograms of {bins.count:,} bins exceed the limit of "
            f"{MAX_COUNTS:,} counts; give fewer -bins"
        )
    table = np.zeros((rows, bins.count + 1), np.int64)
    for number, counts in samples.pieces(lambda values: bins.tally(kept(values))):
        table[0 if together else number] += counts
    if missed := table[:, -1].sum():
        where = "outside the template's bins" if template else "on the last bin's upper edge"
        ctx.say(f"not counted, since they lie {where}: {missed:,} of {table.sum():,} values")
    with ctx.create(output) as file:
        file.write(f"# {ctx.history}\n".encode())
        file.write(b"%g," * bins.count % tuple(bins.centres.tolist()) + b"\n")
        for row in table[:, :-1]:
            file.write(b"%d," * bins.count % tuple(row.tolist()) + b"\n")


def _read_template(ctx: Context, path: Path) -> Bins:
    rows = ctx.read_numbers(path)
    rows.refuse(~(abs(rows.values) < 1e100), "is not a usable number")
    centres = rows.table()[0]
    if len(centres) < 2 or centres[-1] <= centres[0]:
        raise MrplugError(f"{path}: the first row must hold the rising centres of 2 or more bins")
    width = float(centres[-1] - centres[0]) / (len(centres) - 1)
    bins = Bins(float(centres[0]) - width / 2, width, len(centres))
    # Centres are written with six digits.
    if abs(bins.centres - centres).max() > 1e-5 * abs(centres).max():
        raise MrplugError(f"{path}: the centres of bins in its first row are not evenly spaced")
    return bins
