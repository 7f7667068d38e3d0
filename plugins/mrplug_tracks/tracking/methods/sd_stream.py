"""Deterministic tracking along the nearest peak of an FOD (Tournier et al. 2012)."""

from __future__ import annotations

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from mrplug import Context, Image
from mrplug_tracks.tracking.kernel.outcomes import PENDING
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, choose, stored
from mrplug_tracks.tracking.method import Limits, Method, Step, hinted
from mrplug_tracks.tracking.methods.fod import Fod
from mrplug_tracks.tracking.settings import Defaults, Settings

PAIRS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
LONGEST_TURN, TOLERANCE = 0.2, 1e-4  # radians, in one iteration
MOST_ITERATIONS = 50
ITERATIONS = 4  # in one call; a lane that needs more goes on in the next


class SdStream(Method):
    defaults: ClassVar[Defaults] = Defaults("SDStream")

    fod: Fod

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> SdStream:
        return cls(Limits.of(settings), Fod.read(ctx, image))

    def memory(self, zeros: Array) -> tuple[Array, Vector]:
        return zeros, Vector(zeros, zeros, zeros)

    def start(self, point: Vector, hint: Vector, random: Random) -> tuple[Vector, Array]:
        zeros = jnp.zeros_like(point.x)
        peak, amplitude, found = self._climb(point, hinted(hint, random), zeros, MOST_ITERATIONS)
        return peak, jnp.where(found, amplitude, -jnp.inf)

    def advance(self, point: Vector, direction: Vector, memory: Any, random: Random) -> Step:
        done, reached = memory
        guess = choose(done > 0, reached, direction)
        peak, amplitude, found = self._climb(point, guess, done, ITERATIONS)
        step = self.straight(point, direction, peak, jnp.where(found, amplitude, -jnp.inf))
        done += ITERATIONS
        outcome = jnp.where(~found & (done < MOST_ITERATIONS), PENDING, step.outcome)
        return step._replace(outcome=outcome, memory=(done, peak))

    def strength(self, point: Vector, direction: Vector, random: Random) -> Array:
        return self.fod.amplitude(point, direction)

    def entries(self, settings: Settings) -> dict[str, Any]:
        return {"sh_precomputed": not settings.options.noprecomputed}

    def _climb(
        self, point: Vector, guess: Vector, done: Array, iterations: int
    ) -> tuple[Vector, Array, Array]:
        """Steepest ascent, with Newton's step along the gradient. Without data it ends at once."""
        weights, inside = stored(self.fod.field.linear(point))
        lmax, axes = self.fod.lmax, self.fod.axes
        products = stored([axes[i] * axes[j] for i, j in zip(*PAIRS)])

        def iterate(state: tuple) -> tuple:
            turn, (direction, _, found) = state
            # For a homogeneous polynomial, the second derivatives give the first and the value.
            terms = self.fod.terms(weights, direction, lmax - 2)
            xx, yy, zz, xy, xz, yz = stored([terms @ product for product in products])
            rows = Vector(xx, xy, xz), Vector(xy, yy, yz), Vector(xz, yz, zz)
            rise = Vector(*(row.dot(direction) for row in rows))
            amplitude = stored(rise.dot(direction))
            slope = stored(rise - direction * amplitude)
            square = slope.dot(slope)
            bend = (lmax - 1) * Vector(*(row.dot(slope) for row in rows)).dot(slope)
            bend, steepness = abs(bend / square - amplitude), jnp.sqrt(square)
            angle = stored(jnp.where(square > 0, jnp.minimum(steepness / bend, LONGEST_TURN), 0))
            turned = stored(direction + slope * jnp.where(square > 0, angle / steepness, 0)).unit()
            following = turned, amplitude, angle < TOLERANCE
            return turn + 1, choose(found | (done + turn >= MOST_ITERATIONS), state[1], following)

        def climbing(state: tuple) -> Array:
            return (state[0] < iterations) & ~state[1][2].all()

        state = guess, jnp.full(inside.shape, jnp.nan, jnp.float32), ~inside
        return lax.while_loop(climbing, iterate, (0, state))[1]
