"""Methods that ignore the fibres: chance alone (Morris et al. 2008), and the bare seeds."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from mrplug import Context, Image
from mrplug_tracks.tracking.kernel.anatomy import Anatomy
from mrplug_tracks.tracking.kernel.field import Field
from mrplug_tracks.tracking.kernel.outcomes import MOVED, OUTSIDE
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, stored
from mrplug_tracks.tracking.method import Limits, Method, Step, hinted
from mrplug_tracks.tracking.methods.ifod import arc
from mrplug_tracks.tracking.settings import Defaults, Settings


class Seedtest(Method):
    """Each usable seed is a streamline of one point."""

    defaults: ClassVar[Defaults] = Defaults("Seedtest", 1, 90, 0, True, rk4=False, moves=False)

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> Seedtest:
        return cls(Limits.of(settings))

    def steer(self, point: Vector, direction: Vector, random: Random) -> tuple[Vector, Array]:
        return direction, jnp.full_like(point.x, jnp.inf)

    def advance(self, point: Vector, direction: Vector, memory: Any, random: Random) -> Step:
        return Step(point[None], direction, jnp.full(point.x.shape, OUTSIDE))


class RandomWalk(Method):
    """Turns are even in a cone, whose angle has the cosine `cone`. The image says where it is."""

    image: Field
    cone: float

    def start(self, point: Vector, hint: Vector, random: Random) -> tuple[Vector, Array]:
        return hinted(hint, random), self._support(point)

    def strength(self, point: Vector, direction: Vector, random: Random) -> Array:
        """An end in deep grey matter is cut at any of its points there."""
        return random.uniform(point.x.view(jnp.uint32))

    def _support(self, point: Vector) -> Array:
        values, inside = self.image.linear(point)
        return jnp.where(inside & ~jnp.isnan(values[..., 0]), jnp.inf, jnp.nan)


class NullDist1(RandomWalk):
    """Straight steps, which end where the image has no data."""

    defaults: ClassVar[Defaults] = Defaults("Nulldist1", angle=15, cutoff=0, backtracks=True)

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> NullDist1:
        return cls(Limits.of(settings)._replace(cosine=-2.0), *_extent(ctx, image, settings))

    def advance(self, point: Vector, direction: Vector, memory: Any, random: Random) -> Step:
        (x, y, z), (first, second) = random.direction(0, self.cone).parts, direction.across()
        turned = stored(first * x + second * y + direction * z).unit()
        return self.straight(point, direction, turned, self._support(point))


class NullDist2(RandomWalk):
    """The arcs of iFOD2. As in MRtrix3, only a seed needs the image to have data."""

    defaults: ClassVar[Defaults] = Defaults("Nulldist2", 0.5, 45, 0, backtracks=True, rk4=False)

    anatomy: Anatomy | None
    points: int

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> NullDist2:
        extent, points = _extent(ctx, image, settings), settings.options.samples - 1
        return cls(Limits.of(settings), *extent, settings.anatomy, points)

    @property
    def samples(self) -> int:
        return self.points

    def advance(self, point: Vector, direction: Vector, memory: Any, random: Random) -> Step:
        angle = jnp.arccos(1 - random.uniform(0) * (1 - self.cone))
        (x, y), (first, second) = random.circle(1), direction.across()
        bend = stored((first * x + second * y) * angle)
        points, tangents = arc(point, direction, bend, self.limits.step, self.points)
        inside = self.anatomy.at(points[-1]).in_brain if self.anatomy else angle >= 0
        return Step(points, tangents[-1].unit(), jnp.where(inside, MOVED, OUTSIDE))

    def entries(self, settings: Settings) -> dict[str, Any]:
        return {"samples_per_step": self.points + 1}


def _extent(ctx: Context, image: Image, settings: Settings) -> tuple[Field, float]:
    return Field.read(ctx, image, lambda rows: rows[:, :1]), math.cos(math.radians(settings.angle))
