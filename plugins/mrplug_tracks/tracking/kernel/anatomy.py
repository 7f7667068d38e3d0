"""The tissues that a streamline meets, and the interface of grey and white matter (Smith 2012)."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mrplug import Context, Image
from mrplug_anatomy import CORTEX, DEEP_GREY, FLUID, PATHOLOGY, WHITE, tissue_fractions
from mrplug_tracks.tracking.kernel.field import Field
from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, choose, stored

NOTHING = -1
ACCURACY = 0.01  # on the interface, grey matter leads white by no more than this
ITERATIONS = 10
NUDGE = 0.001  # mm, for differences
SPREAD = 4  # voxels over which a seed is moved along the interface


class Tissues(NamedTuple):
    cortex: Array
    deep: Array
    white: Array
    fluid: Array
    pathology: Array

    @property
    def lead(self) -> Array:
        """Of grey matter over white; NaN outside the brain."""
        return jnp.where(self.in_brain, self.cortex + self.deep - self.white, jnp.nan)

    @property
    def in_brain(self) -> Array:
        return self.cortex + self.deep + self.white + self.fluid + self.pathology >= 0.5

    @property
    def kind(self) -> Array:
        """The largest fraction. The two grey matters count together, and CSF wins ties."""
        cortex, deep, white, fluid, pathology = self
        grey, most = cortex + deep, jnp.maximum(jnp.maximum(cortex, deep), white)
        kind = jnp.where(pathology >= most, PATHOLOGY, WHITE)
        is_grey = (grey >= white) & (grey > fluid) & (grey > pathology)
        kind = jnp.where(is_grey, jnp.where(cortex >= deep, CORTEX, DEEP_GREY), kind)
        kind = jnp.where((fluid >= most) & (fluid >= pathology), FLUID, kind)
        return jnp.where(self.in_brain, kind, NOTHING)


class Anatomy(KernelData):
    """A 5TT image, with its smallest and its mean voxel size."""

    field: Field
    finest: float
    voxel: float

    @classmethod
    def read(cls, ctx: Context, image: Image) -> Anatomy:
        fractions = Image.from_array(tissue_fractions(ctx, image), image.affine)
        a, b, c = image.header.spacing[:3]
        return cls(Field.read(ctx, fractions), float(min(a, b, c)), float(a * b * c) ** (1 / 3))

    def at(self, point: Vector) -> Tissues:
        values, inside = self.field.linear(point)
        values = stored(values)
        return stored(Tissues(*(jnp.where(inside, values[..., k], 0) for k in range(5))))

    def judge_seeds(self, point: Vector, direction: Vector) -> tuple[Array, Array, Array, Vector]:
        """Whether each seed is allowed, lies in deep grey matter, and lies on the cortex's border.

        From that border a streamline runs one way only, along the direction that is returned.
        """
        around = self.at(point[None] + direction[None] * jnp.array([[0], [NUDGE], [-NUDGE]]))
        here = Tissues(*(fraction[0] for fraction in around))
        cortex, deep, white, fluid, pathology = here
        buried = (deep > cortex) & (deep >= white) & (deep > fluid) & (deep > pathology)
        allowed = (here.kind != FLUID) & (white > 0) & (here.lead < ACCURACY)
        border = ~buried & (here.lead > 0) & (cortex > deep)
        outwards = border & (around.lead[1] > around.lead[2])
        allowed = here.in_brain & (buried | allowed)
        return allowed, buried, border, choose(outwards, -direction, direction)

    def slope(self, point: Vector) -> tuple[Array, Vector]:
        """The lead of grey matter, and its gradient."""
        offsets = jnp.concatenate([jnp.zeros((3, 1)), jnp.eye(3)], axis=1) * NUDGE
        lead = self.at(point[None] + Vector(*offsets[..., None])).lead
        return lead[0], Vector(*((lead[1:] - lead[0]) / NUDGE))

    def white_side(self, point: Vector) -> tuple[Vector, Array]:
        """The point just across the interface, and whether this one is on its grey side."""
        lead, gradient = self.slope(point)
        crossed = point - gradient * ((lead + ACCURACY / 4) / gradient.dot(gradient))
        return crossed, _on_interface(lead) & jnp.isfinite(crossed.x)

    def settle(self, point: Vector) -> Vector:
        """Newton's method to the grey side of the interface; NaN where it does not get there."""

        def improve(turn: Array, point: Vector) -> Vector:
            lead, gradient = self.slope(point)
            # The aim is inside the accepted band, so that rounding cannot leave it.
            steepness = jnp.sqrt(gradient.dot(gradient))
            length = jnp.clip((ACCURACY / 4 - lead) / steepness, -self.finest / 2, self.finest / 2)
            moved = point + gradient * (length / steepness)
            return choose(_on_interface(lead) & (turn > 0), point, moved)

        point = lax.fori_loop(0, ITERATIONS + 1, improve, point)
        found = self.at(point)
        usable = _on_interface(found.lead) & (found.white > 0)
        usable &= (found.kind != FLUID) & (found.kind != PATHOLOGY)
        return point * jnp.where(usable, 1, jnp.nan)


def _on_interface(lead: Array) -> Array:
    return (lead > ACCURACY / 100) & (lead < ACCURACY * 0.99)


def interface_seeds(points: Array, shifts: Array, *, anatomy: Anatomy) -> dict[str, Any]:
    """Points (n, 3) moved to the interface, along it by `shifts` (n, 2) of 0 to 1, and back."""

    def settle(turn: Array, point: Vector) -> Vector:
        normal = anatomy.slope(point)[1].unit()
        first = choose(
            abs(normal.z) < 1, Vector(normal.y, -normal.x, 0 * normal.z), normal.across()[0]
        )
        first = first.unit()
        shift = first * (shifts[:, 0] - 0.5) + normal.cross(first) * (shifts[:, 1] - 0.5)
        return anatomy.settle(choose(turn > 0, point + shift * (SPREAD * anatomy.voxel), point))

    return {"points": jnp.stack(lax.fori_loop(0, 2, settle, Vector(*points.T)).parts, axis=1)}


def cropped_ends(inner: Array, outer: Array, *, anatomy: Anatomy) -> dict[str, Any]:
    """Where segments (n, 3) from white matter into the cortex cross the interface, by bisection."""
    start, span = Vector(*inner.T), Vector(*(outer - inner).T)

    def halve(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, done = state
        middle = (low + high) / 2
        lead = anatomy.at(start + span * middle).lead
        grey = ~done & (lead >= 0)
        done |= grey & (lead < ACCURACY)
        return jnp.where(grey, low, middle), jnp.where(grey, middle, high), done

    before, after = anatomy.at(start[None] + span[None] * jnp.array([[0.0], [1.0]])).lead
    state = jnp.zeros_like(after), jnp.ones_like(after), ~((before < 0) & (after >= ACCURACY))
    share = lax.fori_loop(0, ITERATIONS, halve, state)[1][:, None]
    return {"points": jnp.where(share < 1, inner + (outer - inner) * share, outer)}
