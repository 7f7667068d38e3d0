"""The kernel that tracks a batch of attempts on a fixed number of lanes.

A lane whose streamline has ended takes the next attempt. Every attempt runs to its end with its own
random stream, so neither its lane nor its neighbours have a say in the result.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mrplug_tracks.tracking.engine.lanes import Lanes, Retreat, backtrack, grow
from mrplug_tracks.tracking.engine.rules import Rules, TissueState, excused, is_poor
from mrplug_tracks.tracking.kernel import outcomes as end
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, choose, stored, take
from mrplug_tracks.tracking.method import Method


class LaneLayout(KernelData):
    """The kernel's lanes, the points that its store holds, and the calls between two refills."""

    lanes: int
    points: int
    calls: int


class Launch(NamedTuple):
    """How each attempt starts. `verdict` is MOVED for a seed that can be used."""

    point: Vector
    direction: Vector
    keys: tuple[Array, Array]
    strength: Array
    verdict: Array
    one_way: Array
    buried: Array


def track(
    seeds: Array, keys: Array, count: Array, *, method: Method, rules: Rules, shape: LaneLayout
) -> dict[str, Any]:
    """Track the first `count` of the seeds (n, 6), each a point and a hint, with keys (n, 2).

    Attempt k has its points in `store` from k x `room(...)` on. `records` (n, 5) has its origin,
    size, first and last ending, and whether it stayed in the deep grey matter of its seed.
    """
    total, spacing = len(seeds), room(rules.most, method.samples)
    launch = _launch_all(seeds, keys, count, method, rules, shape.lanes)
    usable = (launch.verdict == end.MOVED) & (jnp.arange(total) < count)
    queue, waiting = jnp.argsort(~usable, stable=True), usable.sum()
    # Idle lanes write to the place of one more attempt.
    homes = 3 * jnp.minimum(jnp.arange(total), count) * spacing
    points = jnp.stack(launch.point.parts, axis=1)
    store = jnp.zeros(3 * shape.points).at[homes[:, None] + jnp.arange(3)].set(points)

    def begin(place: Array) -> Lanes:
        """Lanes for these places in the queue."""
        attempt = jnp.where(place < waiting, take(queue, jnp.minimum(place, total - 1)), count)
        return _begin(method, rules, _pick(launch, attempt), stored(attempt), spacing, count)

    def work(state: tuple) -> tuple:
        lanes, store, records, taken = state
        free = stored(lanes.ending != end.MOVED)
        places = taken + jnp.cumsum(free, dtype=jnp.int32)
        lanes = choose(free, begin(jnp.maximum(places - 1, 0)), lanes)
        lanes, store = lax.fori_loop(
            0, shape.calls, lambda _, both: grow(method, rules, *both), (lanes, store)
        )
        if lanes.descent:
            lanes = lanes._replace(ending=stored(excused(lanes.descent, lanes.ending)))
        if lanes.retreat:
            lanes = stored(backtrack(method.samples, lanes, lanes.retreat, store))
        buried = lanes.descent.buried if lanes.descent else jnp.zeros_like(lanes.size)
        row = jnp.stack([lanes.origin, lanes.size, lanes.earlier, lanes.ending, buried], axis=1)
        records = records.at[lanes.attempt].set(stored(row), mode="promise_in_bounds")
        lanes = _turn(rules, lanes, _pick(launch, lanes.attempt), count)
        return lanes, store, records, places[-1]

    def unfinished(state: tuple) -> Array:
        return (state[3] < waiting) | (state[0].ending == end.MOVED).any()

    idle = jax.tree.map(jnp.zeros_like, jax.eval_shape(begin, jnp.arange(shape.lanes)))
    idle = idle._replace(ending=idle.ending + end.NO_SEED)
    state = idle, store, jnp.zeros((total + 1, 5), jnp.int32), jnp.int32(0)
    _, store, records, _ = lax.while_loop(unfinished, work, state)
    return {
        "store": store,
        "records": records,
        "verdict": launch.verdict,
        "strength": launch.strength,
    }


def stored_points(store: Array, slots: Array) -> dict[str, Array]:
    return {"points": take(store.reshape(-1, 3), slots)}


def room(most: Any, samples: int) -> Any:
    """The points to set aside for an attempt: the second direction always gets one step."""
    return most + 1 + samples


def _pick(launch: Launch, attempt: Array) -> Launch:
    attempt = jnp.minimum(attempt, len(launch.verdict) - 1)
    return jax.tree.map(lambda values: take(values, attempt), launch)


def _launch_all(
    seeds: Array, keys: Array, count: Array, method: Method, rules: Rules, width: int
) -> Launch:
    def launch(block: Any) -> Launch:
        rows, words = (lax.dynamic_slice_in_dim(a, block * width, width) for a in (seeds, keys))
        point, hint, pair = stored((Vector(*rows.T[:3]), Vector(*rows.T[3:]), tuple(words.T)))
        seed, (point, direction, strength) = point, _start(method, rules, point, hint, pair)
        verdict = jnp.where(strength >= rules.seed_cutoff, end.MOVED, end.SEED_WEAK)
        verdict = jnp.where(jnp.isnan(strength), end.SEED_OUTSIDE, verdict)
        one_way, buried = jnp.full(width, rules.one_way), jnp.zeros(width, bool)
        if rules.anatomy:
            allowed, buried, border, inwards = rules.anatomy.judge_seeds(seed, direction)
            verdict = jnp.where(allowed, verdict, end.SEED_TISSUE)
            direction, one_way = choose(one_way, direction, inwards), one_way | border
        verdict = jnp.where(rules.region_event(point) == end.MOVED, verdict, end.SEED_MASKED)
        verdict = jnp.where(jnp.isnan(point.x), end.NO_SEED, verdict)
        return Launch(point, direction, pair, strength, verdict, one_way, buried)

    def fill(block: Array, whole: Launch) -> Launch:
        return jax.tree.map(
            lambda old, new: lax.dynamic_update_slice(old, new, (block * width,)),
            whole,
            stored(launch(block)),
        )

    numbers, flags = jnp.zeros(len(seeds)), jnp.zeros(len(seeds), bool)
    none, words = Vector(numbers, numbers, numbers), numbers.astype(jnp.uint32)
    empty = Launch(none, none, (words, words), numbers, numbers.astype(jnp.int32), flags, flags)
    return lax.fori_loop(0, -(-count // width), fill, empty)


def _start(
    method: Method, rules: Rules, seed: Vector, hint: Vector, keys: tuple[Array, Array]
) -> tuple[Vector, Vector, Array]:
    """Each seed's place, first direction and strength.

    One on the grey side of the interface tries the white side if the source has no data there.
    """
    anatomy, random = rules.anatomy, Random.at(keys, 0)
    if not anatomy:
        return seed, *stored(method.start(seed, hint, random))
    crossed, on_interface = stored(anatomy.white_side(seed))

    def needs_retry(state: tuple) -> Array:
        return (state[0] == 0) | ((state[0] == 1) & (jnp.isnan(state[3]) & on_interface).any())

    def attempt(state: tuple) -> tuple:
        point = stored(choose(jnp.isnan(state[3]) & on_interface, crossed, seed))
        return state[0] + 1, point, *stored(method.start(point, hint, random))

    return lax.while_loop(needs_retry, attempt, (0, seed, hint, jnp.zeros_like(seed.x)))[1:]


def _begin(
    method: Method, rules: Rules, launch: Launch, attempt: Array, spacing: Array, count: Array
) -> Lanes:
    zero, none = jnp.zeros_like(attempt), jnp.zeros(attempt.shape, bool)
    descent = TissueState(none, launch.buried, jnp.zeros(none.shape), zero, none)
    return Lanes(
        attempt=attempt,
        home=attempt * spacing,
        keys=launch.keys,
        calls=zero + 1,
        point=launch.point,
        direction=launch.direction,
        memory=method.memory(jnp.zeros(attempt.shape)),
        size=zero + 1,
        origin=zero,
        ending=jnp.where(attempt < count, zero + end.MOVED, end.NO_SEED),
        earlier=zero + end.MOVED,
        descent=descent if rules.anatomy else None,
        visits=rules.visit(rules.no_visits(zero), launch.point)[0] if rules.stops else None,
        retreat=Retreat(zero + 1, zero + 1, zero) if rules.backtrack else None,
    )


def _turn(rules: Rules, lanes: Lanes, launch: Launch, count: Array) -> Lanes:
    """Send the lanes whose first end is acceptable back to their seeds, to go the other way."""
    ending, zero = lanes.ending, jnp.zeros_like(lanes.size)
    rejected = ending == end.EXCLUDED
    if rules.anatomy:
        rejected |= is_poor(ending) | (ending == end.AT_LIMIT)
    turns = (ending != end.MOVED) & (lanes.earlier == end.MOVED) & (lanes.attempt < count)
    turned = lanes._replace(
        point=launch.point,
        direction=-launch.direction,
        origin=lanes.size - 1,
        ending=zero + end.MOVED,
        earlier=ending,
        descent=lanes.descent and lanes.descent._replace(inside=zero > 0, pathology=zero > 0),
        retreat=lanes.retreat and Retreat(lanes.size, zero + 1, zero),
    )
    return choose(stored(turns & ~rejected & ~launch.one_way), turned, lanes)
