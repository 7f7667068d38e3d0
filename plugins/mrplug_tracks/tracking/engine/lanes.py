"""What one lane knows of its streamline, and how it grows by a step or is shortened."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug_tracks.tracking.engine.rules import (
    RegionVisits,
    Rules,
    TissueState,
    is_poor,
    tissue_event,
)
from mrplug_tracks.tracking.kernel import outcomes as end
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, choose, stored, take
from mrplug_tracks.tracking.method import Method, Step

RETRIES = 3  # at each depth of backtracking


class Retreat(NamedTuple):
    """The most points that an end has had, how many steps to undo, and how often that was tried."""

    longest: Array
    depth: Array
    tries: Array


class Lanes(NamedTuple):
    """An array for each fact, with a value for each lane.

    The streamline has `size` points in the store, from `home` on: the seed, the points of the first
    direction and then those of the second. Once it has turned, `origin` counts the first
    direction's points. `ending` is MOVED while it grows, and `earlier` is that of the first end.
    """

    attempt: Array
    home: Array
    keys: tuple[Array, Array]
    calls: Array
    point: Vector
    direction: Vector
    memory: Any
    size: Array
    origin: Array
    ending: Array
    earlier: Array
    descent: TissueState | None
    visits: RegionVisits | None
    retreat: Retreat | None


def grow(method: Method, rules: Rules, lanes: Lanes, store: Array) -> tuple[Lanes, Array]:
    """Call the method once. A lane that has ended waits, and what it writes is never read."""
    running = lanes.ending == end.MOVED
    random = stored(Random.at(lanes.keys, lanes.calls))
    step = Step(*stored(method.advance(lanes.point, lanes.direction, lanes.memory, random)))
    points, direction, outcome, memory = step
    store = _write(store, lanes.home + lanes.size, points)
    # Until the end of this function, a lane whose step is pending counts as stopped.
    ending, size = jnp.where(running, outcome, lanes.ending), lanes.size
    descent, visits = lanes.descent, lanes.visits
    events = stored(rules.region_event(points)) if rules.masks or rules.excludes else None
    if rules.anatomy:
        kinds = stored(rules.anatomy.at(points).kind)
        strengths = stored(method.step_strengths(lanes.point, step, random))
    for k in range(method.samples):
        moving = ending == end.MOVED
        event = jnp.full_like(ending, end.MOVED) if events is None else events[k]
        if visits:
            following, complete = rules.visit(visits, points[k])
            visits = choose(moving & (event == end.MOVED), following, visits)
            event = jnp.where(complete & (event == end.MOVED), end.ARRIVED, event)
        if descent:
            deeper, met = tissue_event(descent, kinds[k], strengths[k], size)
            descent = choose(moving, deeper, descent)
            event = jnp.where(met == end.MOVED, event, met)
            size = jnp.where(moving & (event == end.LEFT_DEEP_GREY), deeper.cut, size)
        size += moving & ((event == end.MOVED) | (event == end.IN_CORTEX) | (event == end.ARRIVED))
        event = jnp.where((event == end.MOVED) & (size >= rules.most), end.AT_LIMIT, event)
        ending, size, descent, visits = stored(
            (jnp.where(moving, event, ending), size, descent, visits)
        )
    moved, pending = ending == end.MOVED, ending == end.PENDING
    grown = lanes._replace(
        calls=lanes.calls + running,
        point=choose(moved, points[-1], lanes.point),
        direction=choose(moved, direction, lanes.direction),
        memory=choose(pending, memory, method.memory(jnp.zeros_like(lanes.point.x))),
        size=size,
        ending=jnp.where(pending, end.MOVED, ending),
        descent=descent,
        visits=visits,
    )
    return grown, store


def backtrack(samples: int, lanes: Lanes, retreat: Retreat, store: Array) -> Lanes:
    """Shorten the poor ends and set them going again, further back as they keep failing."""
    size, origin = lanes.size, lanes.origin
    further, spent = size > retreat.longest, retreat.tries == RETRIES
    longest = jnp.maximum(size, retreat.longest)
    depth = jnp.where(further, 1, retreat.depth + spent)
    tries = jnp.where(further | spent, 1, retreat.tries + 1)
    removed = (longest - origin - 1) % samples + 1 + (depth - 1) * samples
    again = is_poor(lanes.ending) & (origin + removed < (size if samples > 1 else longest))
    again, kept = stored((again, jnp.where(again, longest - removed, 1)))

    def point(index: Array) -> Vector:
        """Counted from the far end of the first direction, if that is complete."""
        place = 3 * (lanes.home + jnp.where(index > origin, index, origin - index))
        return Vector(*(take(store, place + axis) for axis in range(3)))

    chord = stored(point(kept) - point(jnp.maximum(kept - 2, 0))).unit()
    descent = lanes.descent and lanes.descent._replace(pathology=lanes.descent.pathology & ~again)
    return lanes._replace(
        point=choose(again, point(kept - 1), lanes.point),
        direction=choose(again & (kept < size), chord, lanes.direction),
        size=jnp.where(again, kept, size),
        ending=jnp.where(again, end.MOVED, lanes.ending),
        descent=descent,
        retreat=choose(again, Retreat(longest, depth, tries), retreat),
    )


def _write(store: Array, places: Array, points: Vector) -> Array:
    """Put each lane's points (samples, lanes) one after another into the flat store."""
    # A gather with fixed places is quicker than XLA's transposition of so small an array.
    samples, lanes = points.x.shape
    order = np.arange(3 * samples * lanes, dtype=np.int32).reshape(3, samples, lanes).T
    values = stored(jnp.concatenate(points.parts).ravel())
    index, rows = stored(
        (3 * places[:, None], take(values, stored(jnp.asarray(order.reshape(lanes, -1)))))
    )
    windows = lax.ScatterDimensionNumbers((1,), (), (0,))
    return lax.scatter(store, index, rows, windows, mode="promise_in_bounds")
