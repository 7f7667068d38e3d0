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

from mrplug_fod.deconvolution.admm import Splitting, approach
from mrplug_fod.deconvolution.lanes import work_through
from mrplug_fod.deconvolution.normal_equations import System, factorise, solve

TOLERANCE = 9e-5  # of a voxel's largest coefficient
CAUTION = 0.95  # the share of the way to the bounds that a cautious step goes
LEAST_SHARE = 1e-4  # of any s or z that a bold step leaves
MOST_CORRECTION = 4
LIFT = 3  # the method recovers badly from a start too near the bounds


class BoundedFit(NamedTuple):
    """`projection` takes a signal to its target, and `coordinates` y to the coefficients.

    No coefficient changes by more than `reach` when y moves by 1. The largest coefficient counts as
    at least `least`, so that an optimum of zero can be proved too. Each s z starts near `barrier`,
    and of the `limit` steps that are allowed, the first `bold_steps` are bold.
    """

    projection: Array
    coordinates: Array
    bounds: Array
    transposed: Array  # XLA multiplies by a transposed table at a third of the speed
    give: Array
    reach: float
    least: float
    system: System
    splitting: Splitting
    barrier: float
    bold_steps: int
    limit: int


class _InteriorPoint(NamedTuple):
    target: Array
    y: Array
    s: Array
    z: Array
    excess: Array  # B y + give z - s, which the start and bold steps leave
    gap: Array
    steps: Array


def deconvolve(
    signal: Array, problem: BoundedFit, forward: Array, counts: tuple[int, ...]
) -> dict[str, Array]:
    """For `signal` (volumes, voxels), "odf0", "odf1" and so on, with these numbers of values."""
    size = jnp.linalg.norm(signal, axis=0)
    odfs, unsolved = optimise(signal, size, problem)
    parts = jnp.split(odfs, [sum(counts[:k]) for k in range(1, len(counts))])
    return {f"odf{k}": part for k, part in enumerate(parts)} | {
        "predicted": forward @ odfs,
        "broken": ~jnp.isfinite(size),
        "unsolved": unsolved,
        "redo": unsolved,
    }


def optimise(signal: Array, size: Array, problem: BoundedFit) -> tuple[Array, Array]:
    """The coefficients, and the voxels that have zeros for want of a proof."""
    wanted = jnp.isfinite(size) & (size > 0)
    steps = partial(_begin, problem), partial(_advance, problem)
    results = work_through(signal / size, wanted, *steps, len(problem.coordinates) + 1)
    solved = results[-1] > 0
    return jnp.where(solved, problem.coordinates @ results[:-1] * size, 0), ~solved & wanted


def _begin(problem: BoundedFit, signal: Array) -> _InteriorPoint:
    def shrink(point: Array, stiffness: Array, lift: float = 1) -> Array:
        barrier = jnp.asarray(4 * lift * problem.barrier, point.dtype)
        return (point + jnp.sqrt(point * point + barrier / stiffness)) / 2

    targets = problem.projection @ signal
    y, point = approach(problem.splitting, targets, shrink)
    s = shrink(point, problem.splitting.stiffnesses[-1], LIFT)
    z = LIFT * problem.barrier / s
    excess = problem.bounds @ y + problem.give[:, None] * z - s
    return _InteriorPoint(targets, y, s, z, excess, _total(s * z), jnp.zeros(y.shape[1], int))


def _advance(problem: BoundedFit, point: _InteriorPoint) -> tuple[_InteriorPoint, Array, Array]:
    """One step. Changes of s and z are held as shares of them, which saves most divisions."""
    target, y, s, z, excess, gap, steps = point
    give = problem.give[:, None]
    scale = 1 / (s + give * z)
    factor = factorise(problem.system, z * scale)

    def newton(change: Array | float) -> tuple[Array, Array]:
        """The changes of y and z that change s z by this share."""
        pull = z + z * scale * (change * s - excess)
        dy = solve(problem.system, factor, target - y + problem.transposed @ pull)
        return dy, scale * (change * s - excess - problem.bounds @ dy)

    dz = newton(-1.0)[1]
    centring = (1 - 1 / jnp.maximum(_fall(-1 - dz, dz), 1)) ** 3
    aim = centring * gap / len(s)
    change = aim / (s * z) - 1 + jnp.minimum(dz * (1 + dz), MOST_CORRECTION)
    dy, dz = newton(change)
    ds = change - dz
    # A bold step goes all the way, and lifts what it would take past zero. That is quicker, but
    # only steps that stop short of the bounds are sure to converge.
    bold = steps < problem.bold_steps
    length = jnp.where(bold, 1, CAUTION / jnp.maximum(_fall(ds, dz), CAUTION))
    floor = jnp.where(bold, jnp.maximum(centring, LEAST_SHARE), 0)
    ds, dz = 1 + length * ds, 1 + length * dz
    lifts = jnp.maximum(floor - ds, 0), jnp.maximum(floor - dz, 0)
    excess = (1 - length) * excess - s * lifts[0] + give * z * lifts[1]
    y, s, z = y + length * dy, s * jnp.maximum(ds, floor), z * jnp.maximum(dz, floor)
    point = _InteriorPoint(target, y, s, z, excess, _total(s * z), steps + 1)
    error = _error_bound(problem, point)
    proved = error <= TOLERANCE
    finished = proved | ~jnp.isfinite(error) | (point.steps >= problem.limit)
    return point, finished, jnp.vstack([y, jnp.where(proved, point.steps, 0)])


def _error_bound(problem: BoundedFit, point: _InteriorPoint) -> Array:
    """How far a coefficient can at most be from the optimum, as a share of the largest."""
    slack = point.s + point.excess
    gap = _total(slack * jnp.where(slack < 0, slack * (0.25 / problem.give)[:, None], point.z))
    residual = point.y - point.target - problem.transposed @ point.z
    distance = jnp.sqrt(gap) + jnp.sqrt(_total(residual**2))
    largest = abs(problem.coordinates @ point.y).max(axis=0)
    return problem.reach * distance / jnp.maximum(largest, problem.least)


# XLA's sums and minima along the first axis are twice as slow as the two forms below.
def _total(values: Array) -> Array:
    return jnp.ones(len(values)) @ values


def _fall(ds: Array, dz: Array) -> Array:
    """The largest share by which any s or z falls."""
    return -jnp.where(ds < dz, ds, dz).min(axis=0)
