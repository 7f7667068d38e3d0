"""The interface between the engine and a tracking method."""

from __future__ import annotations

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from mrplug import Context, Image
from mrplug_tracks.tracking.kernel.outcomes import BENT, MOVED, OUTSIDE, WEAK
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, choose, stored
from mrplug_tracks.tracking.settings import Defaults, Settings


class Limits(NamedTuple):
    """A step's length in mm, the least cosine of its turn, and the least strength to take it."""

    step: float
    cosine: float
    cutoff: float

    @classmethod
    def of(cls, settings: Settings) -> Limits:
        # With -rk4 the angle bounds the whole step, and not each of its stages.
        angle = 90 if settings.options.rk4 else settings.angle
        return cls(settings.step, math.cos(math.radians(angle)), settings.cutoff)


class Step(NamedTuple):
    """The new points (samples, lanes), the direction at the last, and the outcome in each lane.

    Where the outcome is PENDING, `advance` is called again at the same point with this `memory`.
    """

    points: Vector
    direction: Vector
    outcome: Array
    memory: Any = ()


class Method(KernelData):
    """A way to follow fibres. A subclass declares its data, and defines `prepare` and `steer`.

    All but `prepare` and `entries` are traced by JAX and work on many streamlines at once, one in
    each lane of their arrays. A lane may hold any point, NaN included, and must not affect another.
    """

    defaults: ClassVar[Defaults] = Defaults()
    lanes: ClassVar[int] = 128  # on a CPU

    limits: Limits

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> Method:
        """Check and read the source image."""
        raise NotImplementedError

    def steer(self, point: Vector, direction: Vector, random: Random) -> tuple[Vector, Array]:
        """The unit direction, of either sign, to take from a point, and its strength.

        The strength is what the cutoff is compared with. NaN says that there are no data.
        """
        raise NotImplementedError

    def start(self, point: Vector, hint: Vector, random: Random) -> tuple[Vector, Array]:
        """As `steer`, at a seed. `hint` is the direction that the seed came with, or NaN."""
        direction, strength = self.steer(point, hinted(hint, random), random)
        return direction.towards(hint), strength

    def advance(self, point: Vector, direction: Vector, memory: Any, random: Random) -> Step:
        """Try to take a step. Override this for one that is curved or needs several calls."""
        turned, strength = stored(self.steer(point, direction, random))
        return self.straight(point, direction, turned.towards(direction), strength)

    def strength(self, point: Vector, direction: Vector, random: Random) -> Array:
        """The support for a direction; a streamline in deep grey matter ends where it is least."""
        return self.steer(point, direction, random)[1]

    def step_strengths(self, start: Vector, step: Step, random: Random) -> Array:
        """The `strength` (samples, lanes) at each point of a step, along the chord to it."""
        behind = (jnp.concatenate([a[None], b[:-1]]) for a, b in zip(start, step.points))
        chords = stored((step.points - Vector(*behind)).unit())
        return self.strength(step.points, chords, random[None])

    def memory(self, zeros: Array) -> Any:
        """What `advance` gets in the first call of a step: any tree of arrays like `zeros`."""
        return ()

    @property
    def samples(self) -> int:
        """The number of points that a step adds."""
        return 1

    def entries(self, settings: Settings) -> dict[str, Any]:
        """Entries for the output's header."""
        return {}

    def straight(self, point: Vector, before: Vector, after: Vector, strength: Array) -> Step:
        """A step along `after`, if the limits allow it."""
        outcome = jnp.where(before.dot(after) >= self.limits.cosine, MOVED, BENT)
        outcome = jnp.where(strength >= self.limits.cutoff, outcome, WEAK)
        outcome = jnp.where(jnp.isnan(strength), OUTSIDE, outcome)
        return Step((point + after * self.limits.step)[None], after, outcome)


def hinted(hint: Vector, random: Random) -> Vector:
    """The hint, or a random direction where there is none."""
    return stored(choose(jnp.isnan(hint.x), random.direction(1 << 30), hint))
