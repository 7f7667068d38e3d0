"""A plugin written against release a332733. It must keep working as it is.

It has a tracker in that release's entry-point group, a recipe, a review, a neighbourhood kernel,
and a command whose name mrplug has since taken for one of its own.
"""

from typing import Annotated

import jax.numpy as jnp

import mrplug
from mrplug import Context, ImageIn, ImageOut
from mrplug_tracks import Field, Limits, Method, Vector


class Along(Method):
    """Follows the first three volumes."""

    vectors: Field

    @classmethod
    def prepare(cls, ctx, image, settings):
        return cls(Limits.of(settings), Field.read(ctx, image))

    def steer(self, point, direction, random):
        values, inside = self.vectors.linear(point)
        found = Vector(*jnp.moveaxis(values, -1, 0)).unit()
        return found, jnp.where(inside, 1.0, jnp.nan)


def next_along_first_axis(cube):
    return {"next": cube[2, 1, 1, 0]}


def sh2power(ctx: Context, image: Annotated[ImageIn, "Any image."], out: ImageOut) -> None:
    """Not what the name says, which shows whose command ran."""
    kernel = mrplug.Kernel(next_along_first_axis, radius=1)
    ctx.map_voxels(kernel, ctx.open_image(image), {"next": out})


def review(ctx, arguments):
    yield mrplug.Measure("volumes", ctx.open_image(arguments["image"]).volumes)


@mrplug.hookimpl
def mrplug_commands():
    return [sh2power]


@mrplug.hookimpl
def mrplug_recipes():
    return [mrplug.Recipe("fixel", "# Its own.\nsh2power {in} {stem}_next.mif")]


@mrplug.hookimpl
def mrplug_reviews():
    return [mrplug.Review("sh2power", review)]
