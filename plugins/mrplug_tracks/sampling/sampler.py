"""The values of an image along streamlines."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import (
    Context,
    CrossingFinder,
    Image,
    Kernel,
    Streamlines,
    Tractogram,
    pad_rows,
)
from mrplug.maths import sample_linear, sample_nearest
from mrplug_tracks.sampling.summaries import TrackValues, summarise

R = TypeVar("R")

POINT_BLOCK = 1 << 16
# More than this share outside the image is seldom just a tight field of view.
MISPLACED = 0.05


def at_points(rows: Array, *, image: Array, inverse: Array, nearest: bool) -> dict[str, Array]:
    """For all rows but the last: the value there, 0 outside, and the distance to the next."""
    points, sample = rows[:-1], sample_nearest if nearest else sample_linear
    inside = sample_nearest(jnp.ones(image.shape, bool), points, inverse=inverse)
    x, y, z = (rows[1:] - points).T
    step = jnp.sqrt(x**2 + y**2 + z**2)
    return {
        "value": sample(image, points, inverse=inverse, fill=0).astype(jnp.float32),
        "step": jnp.where(jnp.isfinite(step), step, 0).astype(jnp.float32),
        "inside": inside,
    }


class Coverage(NamedTuple):
    """Points (or mm) outside the image and in all; streamlines with no length, and with a NaN."""

    outside: float
    total: float
    lengthless: int
    undefined: int


class ImageSampler:
    """With `shared`, the precise method divides each voxel's value among its streamlines."""

    def __init__(
        self, ctx: Context, tractogram: Tractogram, image: Image, method: str, shared: bool = False
    ) -> None:
        self._ctx, self.tractogram, self._name = ctx, tractogram, image.name
        if image.volumes > 1:
            ctx.warn(f"{image.name} has {image.volumes} volumes; only the first is sampled")
            image = image.select([0])
        image = image.aligned()
        values = np.ascontiguousarray(image[()].real.reshape(image.shape[:3]), np.float32)
        self._precise, self._values = method == "precise", values.reshape(-1)
        self._has_nan = bool(np.isnan(values).any())
        if self._precise:
            self._find = CrossingFinder(ctx, image.affine, values.shape)
            self._density = self._track_density() if shared else None
            return
        inverse = np.linalg.inv(image.affine)
        constants = {"image": values, "inverse": inverse, "nearest": method == "nearest"}
        # In float32 a position is off by 1e-5 of a voxel, which shows at an edge in the image.
        kernel = Kernel(at_points, constants, float64=True)
        self._sample = ctx.prepare(kernel, np.zeros((POINT_BLOCK + 1, 3)))

    def map(self, function: Callable[[TrackValues], R]) -> Iterator[R]:
        """Yield `function` of each batch's samples, in order, and then warn of what was amiss."""

        def work(_: np.ndarray, batch: Streamlines) -> tuple[R, Coverage]:
            samples, outside, total = (self._by_voxel if self._precise else self._by_point)(batch)
            lengths = np.add.reduceat(samples.lengths, samples.starts)
            undefined = 0
            if self._has_nan:
                touched = np.logical_or.reduceat(np.isnan(samples.values), samples.starts)
                undefined = int(touched.sum())
            return function(samples), Coverage(outside, total, (lengths == 0).sum(), undefined)

        sums = np.zeros(len(Coverage._fields))
        for result, tally in self.tractogram.map(self._ctx, work):
            sums += tally
            yield result
        self._warn(Coverage(*sums))

    def summary(self, statistic: str) -> np.ndarray:
        parts = self.map(lambda samples: summarise(samples, statistic))
        return np.concatenate([np.empty(0, np.float32), *parts])

    def _by_point(self, batch: Streamlines) -> tuple[TrackValues, float, float]:
        size, total, inside = len(batch.points), batch.counts.sum(), 0
        values, steps = np.zeros((2, size + POINT_BLOCK), np.float32)
        for start in range(0, size, POINT_BLOCK):
            rows = batch.points[start : start + POINT_BLOCK + 1]
            block = pad_rows(rows.astype(float), POINT_BLOCK + 1, np.nan)
            found, part = self._sample(block), slice(start, start + POINT_BLOCK)
            values[part], steps[1:][part] = found["value"], found["step"]
            inside += int(np.count_nonzero(found["inside"]))
        lengths = steps[:size] + steps[1 : size + 1]
        samples = TrackValues(values[:size], lengths, batch.starts, batch.counts, by_voxel=False)
        return samples, total - inside, total

    def _by_voxel(self, batch: Streamlines) -> tuple[TrackValues, float, float]:
        owners, voxels, lengths, _, outside = self._find(batch)
        # All the visits of a streamline to one voxel count as one.
        keys = owners.astype(np.int64) << 32 | voxels
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        owners, voxels = owners[firsts], voxels[order[firsts]]
        lengths = np.add.reduceat(lengths[order], firsts)
        shares = 1 if self._density is None else lengths / self._density[voxels]
        counts = np.bincount(owners, minlength=len(batch))
        values, weights = np.zeros((2, len(owners) + len(batch)), np.float32)
        rows = np.arange(len(owners)) + owners
        values[rows], weights[rows] = self._values[voxels] * shares, lengths
        samples = TrackValues(values, weights, np.cumsum(counts + 1) - counts - 1, counts, True)
        return samples, outside, outside + lengths.sum(dtype=float)

    def _track_density(self) -> np.ndarray:
        density = np.zeros(len(self._values))
        for found in self.tractogram.map(self._ctx, lambda _, batch: self._find(batch)):
            np.add.at(density, found.voxels, found.lengths.astype(float))
        return density

    def _warn(self, tally: Coverage) -> None:
        tracks, warn = self.tractogram.name, self._ctx.warn
        if tally.outside:
            share = tally.outside / tally.total
            fate = "is left out" if self._precise else "counts as 0"
            advice = "; are the two registered to each other?" * bool(share > MISPLACED)
            if share == 1:
                warn(f"{tracks} does not overlap {self._name} at all{advice}")
                return
            warn(f"{100 * share:.3g}% of {tracks} lies outside {self._name}, and {fate}{advice}")
        if tally.lengthless:
            where, mean = (f" in {self._name}", "NaN") if self._precise else ("", "0")
            warn(
                f"{tracks}: {tally.lengthless:.0f} streamlines have no length{where}, "
                f"so a mean along them is {mean}"
            )
        if tally.undefined:
            warn(f"{self._name} is NaN somewhere along {tally.undefined:.0f} streamlines")
