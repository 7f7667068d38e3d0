"""Kernels that compare two images within cells of 3 x 3 x 3 points.

With u the displacement at a point x of the midway space, the first image is read at its half of the
linear transform applied to x + u, and the second at its half applied to x - u. Within a cell, u is
taken to be linear. Each kernel gives, for each cell, the gradient of its cost with respect to u and
the Gauss-Newton approximation of the second derivative.

`cells` is (16, cells): the centre, u, the derivative of u, and 1 for a cell that is no padding.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

POINTS = 3  # along each side of a cell
OFFSETS = (np.indices([POINTS] * 3).reshape(3, -1, 1) + 0.5) / POINTS - 0.5
PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
TURN_PAIRS = tuple(itertools.combinations_with_replacement(range(9), 2))
# The rows of a kernel's result. Those by the derivative of u, which turns FODs, are only for them.
COST, WEIGHT, MOMENTS, GRADIENT, CURVATURE = 0, 1, slice(2, 7), slice(7, 10), slice(10, 16)
TURN_GRADIENT, TURN_CURVATURE = slice(16, 25), slice(25, 70)
settle = lax.optimization_barrier  # keeps XLA from computing a shared result once for each use


def row_count(*, turns: bool) -> int:
    return int((TURN_CURVATURE if turns else CURVATURE).stop)


def in_turn(
    count: Array, blocks: Array, *arguments: Array, kernel: Callable[..., Any], **constants: Any
) -> dict[str, Array]:
    """A kernel's one result for each of the first `count` of `blocks` (16, blocks, cells)."""

    @jax.jit
    def one(cells: Array, *arguments: Array) -> Array:
        (result,) = kernel(cells, *arguments, **constants).values()
        return jnp.asarray(result)

    def add(k: Array, results: Array) -> Array:
        return results.at[k].set(settle(one(settle(blocks[:, k]), *arguments)))

    shape = one.eval_shape(blocks[:, 0], *arguments).shape
    return {"blocks": lax.fori_loop(0, count, add, jnp.zeros((blocks.shape[1], *shape)))}


def trilinear(table: Array, shape: Array, voxels: Sequence[Array]) -> Array:
    """The values (..., columns) of a grid that has a row for each voxel.

    Beyond the outermost voxels their values hold. The grid's shape is no part of the compilation.
    """
    start, shares, steps = jnp.int32(0), [], []
    strides = shape[1] * shape[2], shape[2], jnp.int32(1)
    for voxel, size, stride in zip(voxels, shape, strides):
        held = jnp.clip(voxel, 0, size - 1)
        low = jnp.clip(held.astype(jnp.int32), 0, jnp.maximum(size - 2, 0))
        start = start + low * stride
        shares.append(held - low)
        steps.append(jnp.where(size > 1, stride, 0))
    start, shares = settle((start, shares))

    def blend(axis: int, index: Array) -> Array:
        if axis == 3:
            return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        low, high = blend(axis + 1, index), blend(axis + 1, index + steps[axis])
        return low + (high - low) * shares[axis][..., None]

    return settle(blend(0, start))


def read_cells(
    table: Array, shape: Array, matrix: Array, cells: Array, sign: int, spacing: Array
) -> tuple[Array, Array]:
    """The values (points, cells, columns), and the points' weights."""
    centres, frames = cells[0:3] + sign * cells[3:6], sign * cells[6:15].reshape(3, 3, -1)
    places = [
        centres[i] + spacing * (OFFSETS[i] + sum(frames[i, j] * OFFSETS[j] for j in range(3)))
        for i in range(3)
    ]
    voxels = settle([sum(row[i] * places[i] for i in range(3)) + row[3] for row in matrix])
    values = trilinear(table, shape, voxels)
    # The weight fades to nothing at the image's edge, so that the cost has no jumps.
    x, y, z = (
        jnp.clip(2 * jnp.minimum(voxel + 0.5, size - 0.5 - voxel), 0, 1)
        for voxel, size in zip(voxels, shape)
    )
    return values, values[..., -1] * x * y * z * cells[15]


def cell_slopes(values: Array, spacing: Array) -> Array:
    """The derivatives (3, ...) of values (..., points, cells), by differences within each cell."""
    cube = values.reshape(*values.shape[:-2], POINTS, POINTS, POINTS, -1)
    slopes = []
    for axis in (-4, -3, -2):
        a, b, c = jnp.split(cube, POINTS, axis)
        rises = jnp.concatenate([b - a, (c - a) / 2, c - b], axis)
        slopes.append(rises.reshape(values.shape) * (POINTS / spacing))
    return jnp.stack(slopes)


def _inner(left: Array, right: Array) -> Array:
    """Along the first axis. XLA's own sum over a short axis is several times slower."""
    return settle(reduce(jnp.add, map(jnp.multiply, jnp.unstack(left), jnp.unstack(right))))


def _over_points(values: Array) -> Array:
    return jnp.einsum("p,...pc->...c", jnp.ones(POINTS**3), settle(values))


def totals(terms: Array, trust: Array, cost: Array, weight: Array, a: Array, b: Array) -> Array:
    """A kernel's rows from `terms` (4, columns, points, cells): the residual and its slopes."""
    terms = settle(terms).swapaxes(0, 1)
    products = _over_points(_inner((trust[:, None] * terms[:, 1:])[:, :, None], terms[:, None]))
    plain = _over_points(weight * jnp.stack([cost, jnp.ones_like(a), a, b, a * a, b * b, a * b]))
    rows, columns = np.array(PAIRS).T
    return jnp.concatenate([plain, products[:, 0], products[rows, columns + 1]])


def differences(
    cells: Array,
    table1: Array,
    table2: Array,
    shapes: Array,
    matrices: Array,
    spacing: Array,
    mixers: Array,
    rates: Array,
    *,
    turns: bool,
    tenths: int,
) -> dict[str, Array]:
    """The sum of the differences' sizes, each to the power of `tenths` / 10.

    Each of `mixers` weighs an image's columns, and turns its FODs as its half of the transform
    does. `rates` turn them further for each entry of the derivative of u. That is to first order
    for each image, and so to second order for their difference.
    """
    sides = []
    for k, (table, sign) in enumerate(((table1, 1), (table2, -1))):
        values, weight = read_cells(table, shapes[k], matrices[k], cells, sign, spacing)
        if turns:
            mixed = jnp.einsum("oi,pci->opc", mixers[k], values)
        else:
            mixed = jnp.moveaxis(values[..., :-1], -1, 0) * jnp.diag(mixers[k])[:, None, None]
        sides.append((mixed, weight))
    (first, weight1), (second, weight2) = settle(sides)
    compared = rates.shape[1]
    residual = first[:compared] - second[:compared]
    weight, residual, total = settle((weight1 * weight2, residual, first + second))
    if turns:
        turning = settle(jnp.einsum("koi,kc->ioc", rates, cells[6:15]))
        residual = settle(residual + _inner(turning[:, :, None], total))
    squares, trust = residual**2, weight[None]
    if tenths != 20:
        floor = 1e-3**2  # in the images' peaks: keeps the weight of a perfect match finite
        trust = settle(trust * (squares + floor) ** (tenths / 20 - 1))
        squares = ((squares + floor) ** (tenths / 20) - floor ** (tenths / 20)) * (20 / tenths)
    terms = jnp.concatenate([residual[None], cell_slopes(total[:compared], spacing)])
    sums = totals(
        terms, trust, _inner(squares, jnp.full(compared, 0.5)), weight, first[0], second[0]
    )
    if turns:
        pulls, masses, amounts = map(_over_points, (trust * residual, trust, weight * total))
        changes = settle(jnp.einsum("koi,ic->okc", rates, amounts / (sums[WEIGHT] + 1e-12)))
        products = _inner((changes * masses[:, None])[:, None], changes[:, :, None])
        rows, columns = np.array(TURN_PAIRS).T
        sums = jnp.concatenate([sums, _inner(changes, pulls[:, None]), products[rows, columns]])
    return {"sums": sums}
