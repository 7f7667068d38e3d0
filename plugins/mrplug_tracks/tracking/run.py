"""One run of tracking: which attempts to make, when to stop, and what to say of it."""

from __future__ import annotations

import math
import os
import secrets
from collections.abc import Iterator
from functools import partial
from importlib.metadata import EntryPoint

import numpy as np

from mrplug import Context, Image, MrplugError
from mrplug_tracks.tracking.algorithms import find_method
from mrplug_tracks.tracking.engine.assembly import Attempts
from mrplug_tracks.tracking.engine.tracker import Regions, Tracker
from mrplug_tracks.tracking.kernel import outcomes as end
from mrplug_tracks.tracking.method import Method
from mrplug_tracks.tracking.options import Request
from mrplug_tracks.tracking.seeds.dynamic import DynamicSeeder
from mrplug_tracks.tracking.seeds.sources import Seeder, read_seeds
from mrplug_tracks.tracking.settings import GradientReader, Settings, opened, settle
from mrplug_tracks.tracking.tally import Fates, misses

SELECT, SEEDS_PER_STREAMLINE = 5000, 1000
PATIENCE = 5000  # attempts without a streamline before a warning
HOPELESS = 50_000  # attempts without a single step before giving up


class TrackingRun:
    """Checks and reads all inputs; `batches` then does the work.

    Attempts are made in waves. A wave's size follows from the results before it, and an attempt's
    result from its number, so the number of threads has no say in what is computed.
    """

    def __init__(
        self,
        ctx: Context,
        source: Image,
        request: Request,
        gradients: GradientReader,
        kind: type[Method] | None = None,
    ) -> None:
        self._ctx, self.source, self.request = ctx, source, request
        kind = kind or _load(request.options.algorithm)
        self.seed = _random_seed(request.options.random_seed)
        self.settings = settle(ctx, request, kind.defaults, source, gradients)
        self.regions = Regions.read(ctx, request)
        self.seeder = _seeder(ctx, request, self.settings)
        self.select, self.max_seeds = self._limits()
        self._warn_of_idle_options()
        self.method = kind.prepare(ctx, source, self.settings)
        self.tracker = Tracker(ctx, request, self.settings, self.method, self.regions)
        self.tally = Fates()

    def batches(self) -> Iterator[Attempts]:
        """The results, in the order of the attempts."""
        ctx, tally, settings = self._ctx, self.tally, self.settings
        for region in (*self.regions.include, *self.regions.include_ordered):
            if misses(region, self.source, settings.step):
                ctx.warn(
                    f"no streamline can be selected: the -include region {region.name} lies "
                    f"outside {self.source.name}; are they in the same space?"
                )
                return
        by_seeds, warned = bool(self.seeder.count or not self.select), False
        with ctx.progress("tracking", self.max_seeds if by_seeds else self.select) as advance:
            for batch in self._attempt():
                before = tally.seeds
                tally.add(batch)
                yield batch
                advance(tally.seeds - before if by_seeds else len(batch.counts))
                # A fixed set of seeds is taken voxel by voxel, and so starts at an edge.
                patience = max(PATIENCE, (self.seeder.count or 0) // 4)
                if not (tally.accepted or warned or self._is_done()) and tally.attempts >= patience:
                    cause, warned = tally.cause(settings, self.source.name), True
                    ctx.warn(f"no streamline yet from {tally.attempts:,} seeds: {cause}")
        self._report(warned)

    def _attempt(self) -> Iterator[Attempts]:
        work = partial(self.tracker, self.seeder, self.seed)
        while not self._is_done():
            first, count = self.tally.attempts, self._wave()
            needed, threads = -(-count // self.tracker.capacity), self._ctx.threads
            # A batch ends with most lanes idle, so there are as few as keep the threads busy.
            wanted = self.seeder.parts or -(-needed // threads) * threads
            parts = max(needed, min(wanted, count // self.tracker.least))
            edges = (
                range(first + count * k // parts, first + count * (k + 1) // parts)
                for k in range(parts)
            )
            for batch, measured in self._ctx.parallel(work, filter(None, edges)):
                self.seeder.observe(measured)
                yield self._trimmed(batch)
                if self._is_done():
                    return

    def _wave(self) -> int:
        """A few more attempts than should be needed; those beyond the goal are dropped."""
        tally, wanted = self.tally, math.inf
        if self.select:
            missing = self.select - tally.accepted
            wanted = (missing + 2 * missing**0.5) * (tally.attempts + 1) / (tally.accepted + 1)
        if self.max_seeds:
            missing = self.max_seeds - tally.seeds
            wanted = min(wanted, missing * (tally.attempts + 1) / (tally.seeds + 1))
        return self.seeder.next_wave(math.ceil(wanted), tally.accepted, self.select)

    def _trimmed(self, batch: Attempts) -> Attempts:
        """Up to the attempt that reaches `-select` or `-seeds`."""
        for limit, reached, counted in (
            (self.select, self.tally.accepted, batch.fates == end.ACCEPTED),
            (self.max_seeds, self.tally.seeds, batch.fates != end.NO_SEED),
        ):
            if (
                limit
                and len(places := np.flatnonzero(counted[: len(batch.fates)])) >= limit - reached
            ):
                batch = batch.head(places[limit - reached - 1] + 1)
        return batch

    def _is_done(self) -> bool:
        tally = self.tally
        if 0 < self.select <= tally.accepted or 0 < self.max_seeds <= tally.seeds:
            return True
        asked_for = tally.seeds and (self.seeder.count or self.request.seeding.seeds)
        return tally.none_moved and tally.attempts >= HOPELESS and not asked_for

    def _report(self, warned: bool) -> None:
        ctx, tally = self._ctx, self.tally
        for line in tally.summary():
            ctx.say(line)
        ctx.info(tally.endings())
        if not tally.accepted:
            cause = "" if warned else f": {tally.cause(self.settings, self.source.name)}"
            ctx.warn(f"no streamline was selected{cause}")
        elif tally.accepted < self.select and not (self.seeder.count or self.request.seeding.seeds):
            ctx.warn(
                f"only {tally.accepted:,} of the {self.select:,} streamlines were found within "
                f"{self.max_seeds:,} seeds; raise -seeds for more"
            )

    def _limits(self) -> tuple[int, int]:
        """The most streamlines and the most seeds; 0 is no limit."""
        select, seeds = self.request.options.select, self.request.seeding.seeds
        if self.seeder.count:
            if select is not None or seeds is not None:
                self._ctx.warn("-select and -seeds are ignored: every seed of each voxel is used")
            return self.seeder.count, self.seeder.count
        if select is None:
            select = 0 if seeds else SELECT
        if not select and not seeds:
            raise MrplugError("with -select 0, -seeds must say when to stop")
        return select, select * SEEDS_PER_STREAMLINE if seeds is None else seeds

    def _warn_of_idle_options(self) -> None:
        anatomy, regions = self.request.anatomy, self.regions
        for name in ("backtrack", "crop_at_gmwmi"):
            if getattr(anatomy, name) and anatomy.act is None:
                self._ctx.warn(f"-{name} has no effect without -act")
        if self.request.regions.stop and not (regions.include or regions.include_ordered):
            self._ctx.warn("-stop has no effect without an -include region")
        for region in regions.exclude:
            if misses(region, self.source, self.settings.step):
                self._ctx.warn(f"the -exclude region {region.name} lies outside {self.source.name}")


def _seeder(ctx: Context, request: Request, settings: Settings) -> Seeder:
    fod, act = request.seeding.seed_dynamic, request.anatomy.act
    if fod is None:
        return read_seeds(ctx, settings)
    tissues = None if act is None else opened(ctx, act)
    return DynamicSeeder(ctx, opened(ctx, fod), tissues, settings.anatomy)


def _load(name: str) -> type[Method]:
    name, kind = find_method(name)
    try:
        kind = EntryPoint(name, kind, "").load() if isinstance(kind, str) else kind
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise MrplugError(f'the algorithm "{name}" failed to load: {problem}') from error
    if not (isinstance(kind, type) and issubclass(kind, Method)):
        raise MrplugError(f'the algorithm "{name}" is no subclass of mrplug_tracks.Method')
    return kind


def _random_seed(given: int | None) -> int:
    text = os.environ.get("MRTRIX_RNG_SEED", "").strip()
    if given is not None or not text:
        return secrets.randbits(63) if given is None else given
    if not (text.isascii() and text.isdigit()):
        raise MrplugError(f'MRTRIX_RNG_SEED must be a whole number of 0 or more, not "{text}"')
    return int(text)
