"""The rules that end a streamline, whatever method it follows: regions, tissues and length."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Region, Sphere, in_sphere, nearest_voxel
from mrplug_anatomy import CORTEX, DEEP_GREY, FLUID, PATHOLOGY, WHITE
from mrplug_tracks.tracking.kernel import outcomes as end
from mrplug_tracks.tracking.kernel.anatomy import NOTHING, Anatomy
from mrplug_tracks.tracking.kernel.field import padded
from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, stored, take


class Area(KernelData):
    """A region as a kernel holds it: a sphere, or flags on a grid."""

    place: Any
    flags: Any = None
    size: Any = None

    @classmethod
    def of(cls, region: Region) -> Area:
        if isinstance(region, Sphere):
            return cls(np.array([*region.centre, region.radius], np.float32))
        flags = padded(region.flags.size, bool)
        flags[: region.flags.size] = region.flags.ravel()
        return cls(region.inverse, flags, np.array(region.flags.shape, np.int32))

    def contains(self, point: Vector) -> Array:
        if self.flags is None:
            return in_sphere(point.parts, self.place)
        return take(self.flags, stored(nearest_voxel(point.parts, self.place, self.size)))


class RegionVisits(NamedTuple):
    """For `-stop`: the regions met, and how many of the ordered ones; negative if out of order."""

    met: tuple[Array, ...]
    passed: Array


class TissueState(NamedTuple):
    """A streamline's state under ACT.

    It is `inside` deep grey matter, or `buried` while it has not yet left that of its seed. Cut to
    `cut` points, it would end at its `weakest` point there. Its last point may be in `pathology`.
    """

    inside: Array
    buried: Array
    weakest: Array
    cut: Array
    pathology: Array


class Rules(KernelData):
    """`goals` and `ordered` are the regions for `-stop`. A streamline ends at `most` points."""

    anatomy: Anatomy | None
    masks: tuple[Area, ...]
    excludes: tuple[Area, ...]
    goals: tuple[Area, ...]
    ordered: tuple[Area, ...]
    backtrack: bool
    most: Any
    one_way: Any
    seed_cutoff: float

    @property
    def stops(self) -> bool:
        return bool(self.goals or self.ordered)

    def region_event(self, point: Vector) -> Array:
        event = jnp.where(_in_any(self.excludes, point), end.EXCLUDED, end.MOVED)
        return jnp.where(_in_any(self.masks, point), event, end.LEFT_MASK) if self.masks else event

    def no_visits(self, like: Array) -> RegionVisits:
        none = jnp.zeros(like.shape, bool)
        return RegionVisits(tuple(none for _ in self.goals), none.astype(jnp.int32))

    def visit(self, visits: RegionVisits, point: Vector) -> tuple[RegionVisits, Array]:
        """The visits after one more point, and whether they are complete."""
        met = tuple(was | area.contains(point) for was, area in zip(visits.met, self.goals))
        passed = visits.passed
        for place, area in enumerate(self.ordered):
            in_turn = (passed == place) | (passed == place + 1)
            passed = jnp.where(area.contains(point), jnp.where(in_turn, place + 1, -1), passed)
        complete = passed == len(self.ordered)
        for flags in met:
            complete &= flags
        return RegionVisits(met, passed), complete


def tissue_event(
    state: TissueState, kind: Array, strength: Array, size: Array
) -> tuple[TissueState, Array]:
    """What follows when a streamline of `size` points moves into a kind of tissue."""
    deep, open_ = kind == DEEP_GREY, (kind == WHITE) | (kind == PATHOLOGY)
    leaves = state.inside & ((kind == FLUID) | (open_ & ~state.buried))
    event = jnp.where(kind == FLUID, end.IN_FLUID, end.MOVED)
    event = jnp.where(kind == CORTEX, end.IN_CORTEX, event)
    event = jnp.where(kind == NOTHING, end.OUTSIDE, event)
    weaker = deep & (~state.inside | (strength < state.weakest))
    following = TissueState(
        deep,
        state.buried & ~(state.inside & open_),
        jnp.where(weaker, strength, state.weakest),
        jnp.where(weaker, size + 1, state.cut),
        kind == PATHOLOGY,
    )
    return following, jnp.where(leaves, end.LEFT_DEEP_GREY, event)


def excused(state: TissueState, ending: Array) -> Array:
    """A streamline may stop in deep grey matter or in pathological tissue, but not in white."""
    stalled = (ending == end.WEAK) | (ending == end.BENT)
    ending = jnp.where(stalled & state.pathology, end.IN_PATHOLOGY, ending)
    return jnp.where(stalled & state.inside, end.IN_DEEP_GREY, ending)


def is_poor(ending: Any) -> Any:
    """Whether ACT rejects an end for where it lies."""
    return (ending == end.WEAK) | (ending == end.BENT) | (ending == end.IN_FLUID)


def _in_any(areas: Sequence[Area], point: Vector) -> Array:
    inside = jnp.zeros(point.x.shape, bool)
    for area in areas:
        inside |= area.contains(point)
    return inside
