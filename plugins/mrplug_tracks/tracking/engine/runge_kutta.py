"""Fourth-order Runge-Kutta steps from any method that takes straight ones."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from mrplug_tracks.tracking.kernel.outcomes import BENT, MOVED, PENDING
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, choose, stored
from mrplug_tracks.tracking.method import Method, Step

LAST = 4


class Stages(NamedTuple):
    """The slopes so far: the first, the latest, and their weighted sum."""

    stage: Array
    first: Vector
    latest: Vector
    total: Vector
    inner: Any


class RungeKutta(Method):
    """Each call makes one stage: four for the slopes, and one to check where the step ends."""

    inner: Method

    def start(self, point: Vector, hint: Vector, random: Random) -> tuple[Vector, Array]:
        return self.inner.start(point, hint, random)

    def strength(self, point: Vector, direction: Vector, random: Random) -> Array:
        return self.inner.strength(point, direction, random)

    def memory(self, zeros: Array) -> Stages:
        none = Vector(zeros, zeros, zeros)
        return Stages(zeros, none, none, none, self.inner.memory(zeros))

    def advance(self, point: Vector, direction: Vector, memory: Stages, random: Random) -> Step:
        stage, first, latest, total, inner = memory
        heading = choose(stage == LAST, total, (total - first)).unit()
        heading = choose(stage < 3, direction, heading)
        reach = self.limits.step * jnp.where(stage < 3, 0.5, 1.0)
        place, heading = stored((point + choose(stage == LAST, heading, latest) * reach, heading))
        step = stored(self.inner.advance(place, heading, inner, random))
        slope, moved = step.direction, step.outcome == MOVED
        following = Stages(
            stage + 1,
            choose(stage == 0, slope, first),
            slope,
            total + slope * jnp.where((stage == 1) | (stage == 2), 2.0, 1.0),
            self.inner.memory(jnp.zeros_like(stage)),
        )
        outcome = jnp.where(first.dot(slope) >= self.limits.cosine, MOVED, BENT)
        outcome = jnp.where(moved, jnp.where(stage == LAST, outcome, PENDING), step.outcome)
        kept = choose(moved, following, memory._replace(inner=step.memory))
        return Step(place[None], heading, outcome, kept)
