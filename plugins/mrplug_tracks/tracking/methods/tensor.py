"""Tracking along the principal axis of a tensor that is fitted to the interpolated signal."""

from __future__ import annotations

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, MrplugError
from mrplug_tracks.tracking.chance import GOLDEN, Random, scramble
from mrplug_tracks.tracking.field import Field, whole_vectors
from mrplug_tracks.tracking.method import Limits, Method
from mrplug_tracks.tracking.settings import Defaults, Settings
from mrplug_tracks.tracking.vector import Vector, choose, polynomial, stored, take

# The largest root of t^3 - 3t = 2r, as a function of s = sqrt((1 + r) / 2), in which it is smooth.
_ROOT = np.polynomial.Chebyshev.interpolate(lambda s: 2 * np.cos(2 * np.arccos(s) / 3), 9, [0, 1])
ROOT = tuple(_ROOT.convert(kind=np.polynomial.Polynomial).coef.real.tolist())


class TensorDet(Method):
    """Basser et al. (2000). `solve` takes the log signal to xx, yy, zz, xy, xz, yz."""

    defaults: ClassVar[Defaults] = Defaults("TensorDet")

    signal: Field
    solve: Any

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> TensorDet:
        solve = np.linalg.pinv(_design(ctx, image, settings))[:6]
        return cls(Limits.of(settings), Field.read(ctx, image, _widened), _widened(solve))

    def measure(self, point: Vector, random: Random) -> tuple[Array, Array]:
        return self.signal.linear(point)

    def steer(self, point: Vector, direction: Vector, random: Random) -> tuple[Vector, Array]:
        signal, inside = self.measure(point, random)
        signal = stored(signal)
        logs = stored(jnp.log(jnp.where(signal <= 0, 1, signal)))
        tensor = jnp.einsum("ev,lv->el", self.solve, logs.reshape(-1, logs.shape[-1]))
        axis, anisotropy = principal_axis(*stored(tensor).reshape(6, *inside.shape))
        return axis, jnp.where(inside, anisotropy, jnp.nan)


class TensorProb(TensorDet):
    """Jones (2008): each streamline sees the scan with the residuals added under its own signs."""

    defaults: ClassVar[Defaults] = Defaults("TensorProb")

    residuals: Any

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> TensorProb:
        design = _design(ctx, image, settings)
        solve = np.linalg.pinv(design)

        def residuals(rows: np.ndarray) -> np.ndarray:
            logs = np.log(np.where(rows <= 0, 1, rows), dtype=float)
            return _widened(rows - np.exp(logs @ solve.T @ design.T))

        signal, left = (Field.read(ctx, image, convert) for convert in (_widened, residuals))
        return cls(Limits.of(settings), signal, _widened(solve[:6]), left.rows)

    def measure(self, point: Vector, random: Random) -> tuple[Array, Array]:
        volumes = jnp.arange(self.residuals.shape[1], dtype=jnp.uint32) * GOLDEN

        def resampled(voxel: Array) -> Array:
            bits = scramble(stored(random.lasting(voxel))[..., None] + volumes)
            residual = take(self.residuals, voxel)
            return take(self.signal.rows, voxel) + jnp.where(bits >> 31, residual, -residual)

        return self.signal.linear(point, resampled)


def principal_axis(
    xx: Array, yy: Array, zz: Array, xy: Array, xz: Array, yz: Array
) -> tuple[Vector, Array]:
    """The eigenvector of the largest eigenvalue, and the FA.

    One axis in closed form costs a fraction of all three by `eigh3`, at every step.
    """
    mean = (xx + yy + zz) / 3
    xx, yy, zz = xx - mean, yy - mean, zz - mean
    spread = stored(xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz))
    anisotropy = jnp.where(spread == 0, 0, jnp.sqrt(1.5 * spread / (spread + 3 * mean * mean)))
    scale = stored(jnp.sqrt(6 / spread))
    xx, yy, zz, xy, xz, yz = (element * scale for element in (xx, yy, zz, xy, xz, yz))
    volume = Vector(xx, xy, xz).cross(Vector(xy, yy, yz)).dot(Vector(xz, yz, zz))
    root = stored(polynomial(ROOT, jnp.sqrt(jnp.clip(0.5 + volume / 4, 0, 1))))
    # Less its eigenvalue, the tensor has columns that are all across the axis. The sign that this
    # choice among their products gives is the way that MRtrix3 goes first from a seed.
    a, b, c = Vector(xx - root, xy, xz), Vector(xy, yy - root, yz), Vector(xz, yz, zz - root)
    columns = choose(abs(b.y) > abs(a.x), (b, c, a), (a, b, c))
    a, b, c = stored(choose(abs(c.z) > jnp.maximum(abs(a.x), abs(b.y)), (c, a, b), columns))
    one, other = a.cross(b), a.cross(c)
    return stored(choose(one.dot(one) > other.dot(other), one, other)).unit(), anisotropy


def _design(ctx: Context, image: Image, settings: Settings) -> np.ndarray:
    """From the tensor, with b in thousands, and ln S0 to the log signal."""
    table = settings.read_gradients(ctx, image)
    x, y, z = table.directions.T
    squares = np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
    design = np.column_stack([-table.bvalues[:, None] / 1000 * squares, np.ones_like(x)])
    if np.linalg.matrix_rank(design, rtol=1e-4) < 7 or np.ptp(table.bvalues) < table.epsilon:
        raise MrplugError(
            f"{table.name}: these {len(table)} volumes cannot determine a tensor, which needs "
            "two b-values, counting b=0, and six independent directions"
        )
    return design


def _widened(rows: np.ndarray) -> np.ndarray:
    wide = np.zeros((len(rows), whole_vectors(rows.shape[1])), np.float32)
    wide[:, : rows.shape[1]] = rows
    return wide
