"""Constrained spherical deconvolution of one shell (Tournier et al., NeuroImage 35:1459, 2007).

Each step is a least-squares fit, with a penalty along the directions where the last FOD was below a
threshold. The steps end when those directions repeat.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mrplug_fod.deconvolution.admm import Splitting, approach
from mrplug_fod.deconvolution.lanes import work_through
from mrplug_fod.deconvolution.normal_equations import System, factorise, solve


class PenalisedFit(NamedTuple):
    """The task in coordinates y that make the normal matrix, without penalties, the identity.

    `projection` takes a signal to the y of that plain fit, and `coordinates` takes y to the FOD.
    The squares of `bounds @ y` are the penalties. `start` finds the first y, or is the matrix that
    takes a signal to it. `limit` steps are allowed.
    """

    projection: Array
    coordinates: Array
    bounds: Array
    threshold: float
    system: System
    start: Splitting | Array
    limit: int


class _ActiveSet(NamedTuple):
    target: Array
    low: Array
    steps: Array


def deconvolve(signal: Array, problem: PenalisedFit, forward: Array) -> dict[str, Array]:
    """The FODs of `signal` (directions, voxels). "unsettled" ones were stopped by the limit."""
    finite, signal = jnp.isfinite(signal).all(axis=0), jnp.maximum(signal, 0)
    fod, unsettled = settle(signal, finite & signal.any(axis=0), problem)
    return _checked(fod, finite, forward) | {"unsettled": unsettled}


def settle(signal: Array, wanted: Array, problem: PenalisedFit) -> tuple[Array, Array]:
    """The FODs, and the voxels that the limit stopped."""
    steps = partial(_begin, problem), partial(_advance, problem)
    results = work_through(signal, wanted, *steps, len(problem.coordinates) + 1)
    return problem.coordinates @ results[:-1], results[-1] > 0


def deconvolve_linearly(signal: Array, matrix: Array, forward: Array) -> dict[str, Array]:
    return _checked(matrix @ jnp.maximum(signal, 0), jnp.isfinite(signal).all(axis=0), forward)


def _checked(fod: Array, finite: Array, forward: Array) -> dict[str, Array]:
    solved = finite & jnp.isfinite(fod).all(axis=0)
    fod = jnp.where(solved, fod, 0)
    return {
        "odf0": fod,
        "predicted": forward @ fod,
        "broken": ~finite,
        "unsolved": finite & ~solved,
    }


def _begin(problem: PenalisedFit, signal: Array) -> _ActiveSet:
    def shrink(point: Array, stiffness: Array) -> Array:
        return jnp.maximum(point, point * (stiffness / (1 + stiffness)))

    target = problem.projection @ signal
    if isinstance(problem.start, Splitting):
        low = approach(problem.start, target, shrink)[1] < 0
    else:
        low = problem.bounds @ (problem.start @ signal) < problem.threshold
    return _ActiveSet(target, low, jnp.zeros(signal.shape[1], int))


def _advance(problem: PenalisedFit, point: _ActiveSet) -> tuple[_ActiveSet, Array, Array]:
    target, before, steps = point
    y = solve(problem.system, factorise(problem.system, before.astype(target.dtype)), target)
    low = problem.bounds @ y < problem.threshold
    changed = (low != before).any(axis=0)
    finished = ~changed | (steps + 1 >= problem.limit)
    return _ActiveSet(target, low, steps + 1), finished, jnp.vstack([y, changed])
