"""Tracking along the principal axis of a tensor that is fitted to the interpolated signal."""

from __future__ import annotations

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, MrplugError
from mrplug_tracks.tracking.kernel.field import Field, widened
from mrplug_tracks.tracking.kernel.random_streams import GOLDEN, Random, scramble
from mrplug_tracks.tracking.kernel.vector import Vector, choose, polynomial, stored, take
from mrplug_tracks.tracking.method import Limits, Method
from mrplug_tracks.tracking.settings import Defaults, Settings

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
        design = _design(ctx, image, settings)
        signal = Field.read(ctx, image, lambda rows: widened(_mended(rows, design)))
        return cls(Limits.of(settings), signal, widened(np.linalg.pinv(design)[:6]))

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
            rows = _mended(rows, design)
            logs = np.log(np.where(rows <= 0, 1, rows), dtype=float)
            return widened(rows - np.exp(logs @ solve.T @ design.T))

        signal = Field.read(ctx, image, lambda rows: widened(_mended(rows, design)))
        left = Field.read(ctx, image, residuals)
        return cls(Limits.of(settings), signal, widened(solve[:6]), left.rows)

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


def _mended(rows: np.ndarray, design: np.ndarray) -> np.ndarray:
    """A sample that is not finite is predicted from the others, so that it has no say in a fit.

    It stays as it is if the others cannot determine a tensor.
    """
    if np.isfinite(rows.sum()):
        return rows
    rows, finite = rows.astype(np.float32), np.isfinite(rows)
    (damaged,) = np.nonzero(~finite.all(axis=1) & (finite.sum(axis=1) >= 7))
    _, kinds, counts = np.unique(
        np.packbits(finite[damaged], axis=1), axis=0, return_inverse=True, return_counts=True
    )
    groups = np.split(damaged[np.argsort(kinds.ravel(), kind="stable")], np.cumsum(counts)[:-1])
    for voxels in filter(len, groups):
        known = finite[voxels[0]]
        if np.linalg.matrix_rank(design[known], rtol=1e-4) == 7:
            samples = rows[np.ix_(voxels, known)]
            logs = np.log(np.where(samples <= 0, 1, samples), dtype=float)
            predict = design[~known] @ np.linalg.pinv(design[known])
            rows[np.ix_(voxels, ~known)] = np.exp(logs @ predict.T)
    return rows
