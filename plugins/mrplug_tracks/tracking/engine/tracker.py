"""The compiled engine: attempts go in by their numbers, and streamlines come out."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrplug import Context, Kernel, Region, in_blocks, pad_rows, read_region
from mrplug_tracks.tracking.engine.assembly import Assembler, Attempts
from mrplug_tracks.tracking.engine.loop import LaneLayout, room, stored_points, track
from mrplug_tracks.tracking.engine.rules import Area, Rules
from mrplug_tracks.tracking.engine.runge_kutta import RungeKutta
from mrplug_tracks.tracking.kernel.anatomy import cropped_ends
from mrplug_tracks.tracking.kernel.vector import lane_kernel
from mrplug_tracks.tracking.method import Method
from mrplug_tracks.tracking.options import Request
from mrplug_tracks.tracking.seeds.sources import Draws, Seeder, block_rows
from mrplug_tracks.tracking.settings import Settings

ATTEMPTS = 4096
STORE_POINTS = 1 << 21
ACCELERATOR = 32  # times as many lanes, attempts and points


class Regions(NamedTuple):
    include: list[Region]
    include_ordered: list[Region]
    exclude: list[Region]
    mask: list[Region]

    @classmethod
    def read(cls, ctx: Context, request: Request) -> Regions:
        given = (getattr(request.regions, name) or () for name in cls._fields)
        return cls(*([read_region(ctx, spec) for spec in specs] for specs in given))


class Tracker:
    """Call it from any thread, with no more than `capacity` attempts."""

    def __init__(
        self, ctx: Context, request: Request, settings: Settings, method: Method, regions: Regions
    ) -> None:
        self.stride = request.options.downsample or method.samples
        scale = 1 if ctx.platform == "cpu" else ACCELERATOR
        most = _most_points(settings, method.samples, self.stride)
        points = STORE_POINTS * max(scale, 4 if most > STORE_POINTS // 512 else 1)
        if most > points // 8:
            most = points // 8
            ctx.warn(f"a streamline will end at {most:,} points, even if it is below -maxlength")
        rules = make_rules(request, settings, regions, most)
        self._rows = -(-ATTEMPTS * scale // method.lanes) * method.lanes
        self.capacity = min(self._rows, points // room(most, method.samples) - 1)
        self.least = min(8 * method.lanes * scale, self.capacity)
        shape = LaneLayout(method.lanes * scale, points, 4 if rules.backtrack else 8)
        self._rows = -(-self._rows // shape.lanes) * shape.lanes
        if request.options.rk4:
            limits = method.limits._replace(cosine=math.cos(math.radians(settings.angle)))
            method = RungeKutta(limits, method)
        self.kernel = lane_kernel(track, method=method, rules=rules, shape=shape)
        self._track = ctx.resident(self.kernel)
        self._gather = None if scale == 1 else ctx.resident(Kernel(stored_points))
        crop = None
        if settings.anatomy and request.anatomy.crop_at_gmwmi:
            kernel, point = lane_kernel(cropped_ends, anatomy=settings.anatomy), np.zeros(3, "f4")
            crop = in_blocks(ctx, kernel, block_rows(ctx), point, point)
        self._direction = request.seeding.seed_direction
        self._assemble = Assembler(
            room(most, method.samples),
            settings.step / method.samples,
            self.stride,
            settings.minlength if method.defaults.moves else 0,
            settings.maxlength,
            settings.anatomy is not None and method.defaults.moves,
            regions.include,
            regions.include_ordered,
            crop,
        )

    def inputs(self, seeds: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = pad_rows(seeds.astype(np.float32), self._rows, np.nan)
        return rows, pad_rows(keys.astype(np.uint32), self._rows), np.array(len(seeds), np.int32)

    def __call__(self, seeder: Seeder, seed: int, attempts: range) -> tuple[Attempts, Any]:
        """The results, and what the seeder measures of them."""
        draws = Draws.of(seed, attempts)
        seeds = seeder.draw(draws)
        if self._direction is not None:
            seeds[:, 3:] = np.divide(self._direction, math.hypot(*self._direction))
        results = self._track(*self.inputs(seeds, draws.keys))
        fetch = partial(self._fetch, results.pop("store"))
        batch = self._assemble({k: np.asarray(v) for k, v in results.items()}, fetch, len(attempts))
        return batch, seeder.measure(batch.points, batch.counts)

    def _fetch(self, store: Any, slots: np.ndarray) -> np.ndarray:
        """Most of the store is unused, so from an accelerator only the wanted points travel."""
        if self._gather is None:
            return np.asarray(store).reshape(-1, 3).take(slots, axis=0)
        size = max(1 << 2 * -(-len(slots).bit_length() // 2), 1 << 16)
        found = self._gather(store, pad_rows(slots.astype(np.int32), size))
        return np.array(found["points"])[: len(slots)]


def make_rules(request: Request, settings: Settings, regions: Regions, most: int) -> Rules:
    def areas(given: list[Region], wanted: bool = True) -> tuple[Area, ...]:
        return tuple(map(Area.of, given)) if wanted else ()

    return Rules(
        settings.anatomy,
        areas(regions.mask),
        areas(regions.exclude),
        areas(regions.include, request.regions.stop),
        areas(regions.include_ordered, request.regions.stop),
        bool(settings.anatomy and request.anatomy.backtrack),
        np.array(most, np.int32),
        np.array(bool(request.seeding.seed_unidirectional)),
        settings.seed_cutoff,
    )


def _most_points(settings: Settings, samples: int, stride: int) -> int:
    """Enough to exceed the greatest length after downsampling, even on the tightest curve."""
    half = math.radians(min(settings.angle, 180)) / 2
    chord = math.sin(min(half * stride / samples, math.pi)) / math.sin(half)
    chords = settings.maxlength / settings.step / max(chord, stride / samples / 2)
    return 3 + math.ceil(min(stride * chords * (1 - 1e-6), 1e12))
