"""Where attempts start. The seed of attempt k depends only on k and on the run's random seed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mrplug import Context, Image, MrplugError, Sphere, image_region, in_blocks, parse_sphere
from mrplug_tracks.tracking.kernel.anatomy import interface_seeds
from mrplug_tracks.tracking.kernel.vector import lane_kernel
from mrplug_tracks.tracking.settings import Settings, opened

BLOCK = 256


class Draws(NamedTuple):
    """Each attempt's number, its uniform numbers for one use each, and the key of its stream."""

    numbers: np.ndarray
    source: np.ndarray
    voxel: np.ndarray
    offset: np.ndarray
    shift: np.ndarray
    keys: np.ndarray

    @classmethod
    def of(cls, seed: int, attempts: range) -> Draws:
        # Philox is counter-based, and gives four words for each count.
        stream = np.random.Philox(seed, counter=2 * attempts.start)
        words = stream.random_raw(8 * len(attempts)).reshape(-1, 8)
        even = (words >> 11) * 2.0**-53
        keys = np.column_stack([words[:, 7] >> 32, words[:, 7] & 0xFFFFFFFF]).astype(np.uint32)
        return cls(np.array(attempts), even[:, 0], even[:, 1], even[:, 2:5], even[:, 5:7], keys)

    def subset(self, chosen: np.ndarray) -> Draws:
        return Draws(*(values[chosen] for values in self))


@dataclass(frozen=True)
class SeedSource:
    """One seeding option. Its `size` is its volume, or its number of seeds if that is fixed."""

    name: str
    size: float
    place: Callable[[Draws], np.ndarray]


class Seeder:
    """The seeds of all options. `count` is their number, or None if they have no end.

    `parts` is how many batches a wave should have, if that must not depend on the threads.
    """

    parts: int | None = None

    def __init__(self, sources: list[SeedSource], counted: bool) -> None:
        self.names = [source.name for source in sources]
        self._sources, self._ends = sources, np.cumsum([source.size for source in sources])
        self.count = int(self._ends[-1]) if counted else None

    def draw(self, draws: Draws) -> np.ndarray:
        """Rows of a point and a direction. What is NaN is missing."""
        seeds = np.full((len(draws.keys), 6), np.nan, np.float32)
        places = draws.numbers if self.count else draws.source * self._ends[-1]
        owners = np.searchsorted(self._ends[:-1], places, "right")
        for index, source in enumerate(self._sources):
            if (chosen := owners == index).any():
                own = draws.subset(chosen)
                if self.count:
                    own = own._replace(numbers=own.numbers - int(self._ends[index] - source.size))
                seeds[chosen, :3] = source.place(own)
        return seeds

    def next_wave(self, attempts: int, accepted: int, wanted: int) -> int:
        """Of so many further attempts, how many can be drawn before their results are needed."""
        return attempts

    def measure(self, points: np.ndarray, counts: np.ndarray) -> Any:
        """What there is to learn from accepted streamlines. Any thread may call this."""

    def observe(self, measured: Any) -> None:
        """Learn it, in the order of the streamlines."""


def read_seeds(ctx: Context, settings: Settings) -> Seeder:
    given = settings.seeding
    counted = [
        _per_voxel(opened(ctx, image), number, on_grid)
        for pairs, on_grid in (
            (given.seed_random_per_voxel, False),
            (given.seed_grid_per_voxel, True),
        )
        for image, number in pairs or ()
    ]
    masks = *(given.seed_image or ()), *(given.seed_voxels or ())
    chances = *(given.seed_rejection or ()), *(given.seed_rejection_per_voxel or ())
    endless = [
        *(_in_sphere(spec) for spec in given.seed_sphere or ()),
        *(_in_mask(opened(ctx, image)) for image in masks),
        *(_by_value(opened(ctx, image)) for image in chances),
        *(_on_interface(ctx, opened(ctx, image), settings) for image in given.seed_gmwmi or ()),
    ]
    return Seeder(counted or endless, bool(counted))


def block_rows(ctx: Context) -> int:
    """The points that one call moves to the interface."""
    return BLOCK if ctx.platform == "cpu" else 64 * BLOCK


def in_voxels(affine: np.ndarray, voxels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Scanner positions, for offsets of 0 to 1 from the voxels' corners."""
    places = voxels + offsets - 0.5
    return sum((places[:, [axis]] * affine[:3, axis] for axis in range(3)), affine[:3, 3])


def _in_sphere(spec: str | Sphere) -> SeedSource:
    sphere = spec if isinstance(spec, Sphere) else parse_sphere(spec)

    def place(draws: Draws) -> np.ndarray:
        share, height, turn = draws.offset.T
        z, angle = 2 * height - 1, 2 * np.pi * turn
        x, y = np.sqrt(1 - z * z) * [np.cos(angle), np.sin(angle)]
        return (sphere.radius * np.cbrt(share) * [x, y, z]).T + sphere.centre

    return SeedSource(sphere.name, sphere.volume, place)


def _in_mask(image: Image) -> SeedSource:
    region = image_region(image)
    voxels = np.argwhere(region.flags)

    def place(draws: Draws) -> np.ndarray:
        chosen = (draws.voxel * len(voxels)).astype(np.int64)
        return in_voxels(region.affine, voxels[chosen], draws.offset)

    return SeedSource(image.name, region.volume, place)


def _per_voxel(image: Image, number: int, on_grid: bool) -> SeedSource:
    region = image_region(image)
    voxels, each = np.argwhere(region.flags), number**3 if on_grid else number
    if each * len(voxels) > 1 << 52:
        raise MrplugError(f"{image.name}: {each} seeds in each voxel are too many")

    def place(draws: Draws) -> np.ndarray:
        (chosen, within), offsets = np.divmod(draws.numbers, each), draws.offset
        if on_grid:
            offsets = (np.column_stack(np.unravel_index(within, (number,) * 3)) + 0.5) / number
        return in_voxels(region.affine, voxels[chosen], offsets)

    return SeedSource(image.name, each * len(voxels), place)


def _by_value(image: Image) -> SeedSource:
    if image.volumes != 1:
        raise MrplugError(f"{image.name}: a seed image must be 3D, but has {image.volumes} volumes")
    image = image.aligned()
    values, affine = image.data.real.reshape(image.shape[:3]), image.affine
    if (values < 0).any() or np.isinf(values).any():
        raise MrplugError(f"{image.name}: a seed image must have no negative or infinite values")
    voxels = np.argwhere(values > 0)
    if not len(voxels):
        raise MrplugError(f"{image.name}: the image is empty; seeding needs a voxel above zero")
    ends = np.cumsum(values[values > 0], dtype=float)

    def place(draws: Draws) -> np.ndarray:
        chosen = np.searchsorted(ends[:-1], draws.voxel * ends[-1], "right")
        return in_voxels(affine, voxels[chosen], draws.offset)

    return SeedSource(image.name, ends[-1] * abs(np.linalg.det(affine)), place)


def _on_interface(ctx: Context, image: Image, settings: Settings) -> SeedSource:
    rough = _by_value(image)
    kernel = lane_kernel(interface_seeds, anatomy=settings.anatomy)
    refine = in_blocks(
        ctx, kernel, block_rows(ctx), np.zeros(3, np.float32), np.zeros(2, np.float32)
    )
    return SeedSource(rough.name, rough.size, lambda d: refine(rough.place(d), d.shift)["points"])
