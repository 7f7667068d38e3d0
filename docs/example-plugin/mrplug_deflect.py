"""Tensor deflection (Lazar et al., Hum Brain Mapp 18:306, 2003) as a method for `tckgen`."""

import jax.numpy as jnp
from jax import Array

from mrplug import Context, Image, MrplugError
from mrplug_tensor import tensor_metrics
from mrplug_tracks import Field, Limits, Method, Random, Settings, Vector


class Deflect(Method):
    tensors: Field

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> "Deflect":
        if image.volumes != 6:
            raise MrplugError(f"{image.name}: a tensor image has 6 volumes, not {image.volumes}")
        return cls(Limits.of(settings), Field.read(ctx, image))

    def steer(self, point: Vector, direction: Vector, random: Random) -> tuple[Vector, Array]:
        tensor, inside = self.tensors.linear(point)
        xx, yy, zz, xy, xz, yz = jnp.moveaxis(tensor, -1, 0)
        rows = Vector(xx, xy, xz), Vector(xy, yy, yz), Vector(xz, yz, zz)
        turned = Vector(*(row.dot(direction) for row in rows)).unit()
        return turned, jnp.where(inside, tensor_metrics(tensor, ["fa"])["fa"], jnp.nan)
