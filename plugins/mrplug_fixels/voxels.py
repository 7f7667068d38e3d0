"""From the values of fixels to images."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from mrplug import Context, Fixels, MrplugError, maths
from mrplug_fixels.layout import ranks, unit

WEIGHTED = "mean", "sum", "dec_unit", "dec_scaled"
MOST_VALUES = 1 << 32


class Groups:
    """The first `most` fixels of each voxel that has any: their numbers in `members`, and where
    those of each voxel start."""

    def __init__(self, fixels: Fixels, most: int | None = None) -> None:
        self._fixels, every = fixels, ranks(fixels)
        (self.members,) = np.nonzero(every < (most or len(fixels)))
        self.ranks = every[self.members]
        (self._starts,) = np.nonzero(self.ranks == 0)
        self.counts = np.diff(self._starts, append=len(self.members))
        self.width = most or int(self.counts.max())

    def reduce(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
        return function.reduceat(values, self._starts, axis=0)

    def side_by_side(self, values: np.ndarray, fill: float) -> np.ndarray:
        """(voxels, width, ...), with `fill` where a voxel has fewer fixels."""
        if self._fixels.header.voxels * self.width * values[0].size > MOST_VALUES:
            raise MrplugError(
                f"-number: {self.width} fixels in every voxel make too large an image"
            )
        table = np.full((len(self.counts), self.width, *values.shape[1:]), fill, np.float32)
        table[np.repeat(np.arange(len(table)), self.counts), self.ranks] = values
        return table.reshape(len(table), -1)

    def write(self, ctx: Context, path: Path, values: np.ndarray, fill: float = 0.0) -> None:
        """An image with a value or a row for each voxel that has fixels, and `fill` elsewhere."""
        dtype = np.float32 if values.dtype.kind == "f" else values.dtype
        header = self._fixels.header.with_volumes(*values.shape[1:]).with_type(dtype)
        rows = np.full(header.shape[:3], len(values), np.int32)
        rows[tuple(self._fixels.voxels[self.members[self._starts]].T)] = np.arange(len(values))
        table = np.concatenate([values, np.full_like(values[:1], fill)])
        with ctx.create_image(path, header.with_entries(nfixels=None)) as writer:
            writer.fill(lambda box: table[:, *box[3:]][rows[box[:3]]])


def summarise(
    groups: Groups, operation: str, values: np.ndarray, weights: np.ndarray | None, axes: np.ndarray
) -> tuple[np.ndarray, float]:
    """A value or a colour for each group, and that of a voxel without fixels.

    The arrays have a row for each fixel. Extremes pass over NaN, as in MRtrix3.
    """
    own = values[groups.members].astype(float)
    shares = np.ones(len(own)) if weights is None else weights[groups.members].astype(float)

    def total() -> np.ndarray:
        return groups.reduce(np.add, own * shares)

    def mean() -> np.ndarray:
        sums = groups.reduce(np.add, shares)
        return np.where(sums != 0, total() / sums, 0)

    def extreme(function: np.ufunc, of: np.ndarray, otherwise: float) -> np.ndarray:
        found = groups.reduce(function, of)
        return np.where(np.isfinite(found), found, otherwise)

    def signed() -> np.ndarray:
        sizes = extreme(np.fmax, abs(own), 0)
        order = np.where(abs(own) == np.repeat(sizes, groups.counts), np.arange(len(own)), len(own))
        return np.append(own, 0)[groups.reduce(np.minimum, order)]

    def share() -> np.ndarray:
        return np.fmax(groups.reduce(np.fmax, own), 0) / total()

    def colour() -> np.ndarray:
        sums = groups.reduce(np.add, abs(axes[groups.members]) * (own * shares)[:, None])
        return np.where(np.isfinite(sums), unit(sums), np.nan)

    counts = groups.counts
    operations: dict[str, Callable[[], np.ndarray]] = {
        "mean": mean,
        "sum": total,
        "product": lambda: groups.reduce(np.multiply, own),
        "min": lambda: extreme(np.fmin, own, np.nan),
        "max": lambda: extreme(np.fmax, own, np.nan),
        "absmax": lambda: extreme(np.fmax, abs(own), 0),
        "magmax": signed,
        "count": lambda: counts.astype(np.uint8 if counts.max() < 256 else np.uint32),
        "complexity": lambda: np.where(counts > 1, counts / (counts - 1) * (1 - share()), 0),
        "sf": lambda: np.where(total() != 0, share(), 0),
        "dec_unit": colour,
        "dec_scaled": lambda: colour() * (total() if weights is None else mean())[:, None],
    }
    with np.errstate(all="ignore"):
        undefined = operation in ("min", "max") or (
            operation == "dec_scaled" and weights is not None
        )
        return operations[operation](), np.nan if undefined else 0


def as_series(groups: Groups, values: np.ndarray, axes: np.ndarray, lmax: int) -> np.ndarray:
    """The sum of a lobe along each fixel, whose integral is that fixel's value."""
    series = np.zeros((len(groups.counts), len(factors := maths.sh_apodisation(lmax))), np.float32)
    owners, step = np.repeat(np.arange(len(series)), groups.counts), 1 << 14
    for rank in range(groups.width):
        (chosen,) = np.nonzero(groups.ranks == rank)
        for part in np.split(chosen, range(step, len(chosen), step)):
            own = groups.members[part]
            with np.errstate(all="ignore"):
                series[owners[part]] += (
                    maths.sh_basis(axes[own], lmax) * factors * values[own, None]
                )
    return series
