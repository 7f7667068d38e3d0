"""Multi-tissue deconvolution (Jeurissen et al., NeuroImage 103:411, 2014), solved to the optimum.

In coordinates y that make the normal matrix the identity, the task is to come nearest to a target c
with no amplitude B y negative. With multipliers z >= 0 and slacks s = B y + give z >= 0, the
optimum has y = c + B' z and s z = 0. Mehrotra's interior point method (SIAM J Optim 2:575, 1992)
drives s z to zero. Any such point lies within sqrt(s . z) + |y - c - B' z| of the optimum, and a
voxel is finished only when this bound proves its coefficients right.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mrplug_fod.lanes import work_through
from mrplug_fod.splitting import Splitting, approach
from mrplug_fod.weighted import System, factorise, solve

TOLERANCE = 9e-5  # of a voxel's largest coefficient
LIFT = 3  # the method recovers badly from a start too near the bounds


class Problem(NamedTuple):
    """`projection` takes a signal to its target, and `coordinates` y to the coefficients.

    No coefficient changes by more than `reach` when y moves by 1. The largest coefficient counts as
    at least `least`, so that an optimum of zero can be proved too. Each s z starts near `barrier`,
    a step goes at most `boldness` of the way to the bounds, and `limit` steps are allowed.
    """

    projection: Array
    coordinates: Array
    forward: Array
    bounds: Array
    transposed: Array  # XLA multiplies by a transposed table at a third of the speed
    give: Array
    reach: float
    least: float
    system: System
    splitting: Splitting
    barrier: float
    boldness: float
    limit: int


class _Point(NamedTuple):
    target: Array
    y: Array
    s: Array
    z: Array
    excess: Array  # B y + give z - s, which the start does not make zero
    steps: Array


def deconvolve(signal: Array, problem: Problem, counts: tuple[int, ...]) -> dict[str, Array]:
    """For `signal` (volumes, voxels), "odf0", "odf1" and so on, with these numbers of values."""
    size = jnp.linalg.norm(signal, axis=0)
    wanted = jnp.isfinite(size) & (size > 0)
    steps = partial(_begin, problem), partial(_advance, problem)
    results = work_through(signal / size, wanted, *steps, sum(counts) + 1)
    solved = results[-1] > 0
    odfs = jnp.where(solved, problem.coordinates @ results[:-1] * size, 0)
    parts = jnp.split(odfs, [sum(counts[:k]) for k in range(1, len(counts))])
    return {f"odf{k}": part for k, part in enumerate(parts)} | {
        "predicted": problem.forward @ odfs,
        "broken": ~jnp.isfinite(size),
        "unsolved": ~solved & wanted,
        "redo": ~solved & wanted,
    }


def _begin(problem: Problem, signal: Array) -> _Point:
    def shrink(point: Array, stiffness: Array, lift: float = 1) -> Array:
        barrier = jnp.asarray(4 * lift * problem.barrier, point.dtype)
        return (point + jnp.sqrt(point * point + barrier / stiffness)) / 2

    targets = problem.projection @ signal
    y, point = approach(problem.splitting, targets, shrink)
    s = shrink(point, problem.splitting.stiffnesses[-1], LIFT)
    z = LIFT * problem.barrier / s
    excess = problem.bounds @ y + problem.give[:, None] * z - s
    return _Point(targets, y, s, z, excess, jnp.zeros(y.shape[1], int))


def _advance(problem: Problem, point: _Point) -> tuple[_Point, Array, Array]:
    """One step. Changes of s and z are held as shares of them, which saves most divisions."""
    target, y, s, z, excess, steps = point
    bounds, transposed = problem.bounds, problem.transposed
    scale = 1 / (s + problem.give[:, None] * z)
    factor = factorise(problem.system, z * scale)
    gap = (s * z).sum(axis=0)

    def newton(change: Array) -> tuple[Array, Array]:
        """The changes of y and z that change s z by this share."""
        pull = z + z * scale * (change * s - excess)
        dy = solve(problem.system, factor, target - y + transposed @ pull)
        return dy, scale * (change * s - excess - bounds @ dy)

    _, dz = newton(-jnp.ones_like(s))
    second_order = dz * (1 + dz)
    length = 1 / (0.5 + jnp.sqrt(0.25 + jnp.maximum(second_order.max(axis=0), 0)))
    centring = (1 - length - length**2 * (s * z * second_order).sum(axis=0) / gap) ** 3
    change = centring * gap / len(s) / (s * z) - 1 + second_order
    dy, dz = newton(change)
    ds = change - dz
    share = jnp.clip(1 - centring, 0.99 * problem.boldness, problem.boldness)
    length = share / jnp.maximum(-jnp.minimum(ds, dz).min(axis=0), share)
    y, s, z = y + length * dy, s + length * ds * s, z + length * dz * z
    excess = (1 - length) * excess
    distance = jnp.sqrt(((s + abs(excess)) * z).sum(axis=0))
    distance += jnp.linalg.norm(y - target - transposed @ z, axis=0)
    largest = jnp.maximum(abs(problem.coordinates @ y).max(axis=0), problem.least)
    proved = problem.reach * distance <= TOLERANCE * largest
    finished = proved | ~jnp.isfinite(distance) | (steps + 1 >= problem.limit)
    result = jnp.vstack([y, jnp.where(proved, steps + 1, 0)])
    return _Point(target, y, s, z, excess, steps + 1), finished, result
