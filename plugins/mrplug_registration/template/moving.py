"""Bringing a subject onto the template's grid for the next level, in the quickest way.

That is by linear interpolation, and in one kernel, since it happens at every level for every
subject. The finished template is made by `transform_image`.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Header, spread_directions
from mrplug_registration.api import DIRECTIONS
from mrplug_registration.engine import Engine
from mrplug_registration.matching.cells import settle, trilinear
from mrplug_space import reorient_sh

CALL_VOXELS = 1 << 16
LANES, ALIKE_LANES = 128, 2048  # voxels that are turned at once: each its own way, or all alike


def pull(
    span: Array,
    table: Array,
    shapes: Array,
    matrices: Array,
    *field: Array,
    turns: bool,
    lanes: int,
) -> dict[str, Array]:
    """The values (volumes, voxels) of a `span` of the grid's voxels; NaN outside the subject.

    The `field` has each one's position; without it, `matrices[1]` gives that from its index. The
    first matrix goes from positions to the table's voxels, and the last from them to the grid's.
    """
    (to_table, to_positions, to_grid), sizes, count = matrices, shapes[1], table.shape[1]
    strides, directions = [1, sizes[0], sizes[0] * sizes[1]], max(DIRECTIONS, 2 * count)

    def position(voxels: Array) -> Array:
        return field[0].at[voxels].get(mode="promise_in_bounds", wrap_negative_indices=False).T

    def turned(values: Array, voxels: Array, indices: list[Array]) -> Array:
        jacobians = to_positions[:, :3] @ to_grid[:, :3]
        if field:
            steps = []
            for index, size, stride in zip(indices, sizes, strides):
                back, on = jnp.minimum(index, 1), jnp.minimum(size - 1 - index, 1)
                rise = position(voxels + on * stride) - position(voxels - back * stride)
                steps.append(rise / (back + on))
            jacobians = jnp.einsum("kin,kj->nij", settle(jnp.stack(steps)), to_grid[:, :3])
        return reorient_sh(values, settle(jacobians), spread_directions(directions))

    def add(number: Array, result: Array) -> Array:
        voxels = jnp.minimum(span[0] + number * lanes + jnp.arange(lanes), span[1] - 1)
        indices = settle([voxels // stride % size for stride, size in zip(strides, sizes)])
        points = position(voxels) if field else _moved(to_positions, indices)
        places = settle(_moved(to_table, points))
        x, y, z = (abs(place - (n - 1) / 2) < n / 2 for place, n in zip(places, shapes[0]))
        values = jnp.where((x & y & z)[:, None], trilinear(table, shapes[0], places), jnp.nan)
        if turns:
            needed = (values[:, 0] > 0).any()
            values = lax.cond(needed, turned, lambda same, *_: same, values, voxels, indices)
        return lax.dynamic_update_slice_in_dim(result, settle(values).T, number * lanes, 1)

    blocks, size = -((span[0] - span[1]) // lanes), max(CALL_VOXELS, lanes)
    return {"values": lax.fori_loop(0, blocks, add, jnp.zeros((count, size)))}


def _moved(matrix: Array, points: Array | list[Array]) -> list[Array]:
    return [sum(row[k] * points[k] for k in range(3)) + row[3] for row in matrix]


def move_volumes(
    engine: Engine,
    volumes: np.ndarray,
    affine: np.ndarray,
    transform: np.ndarray,
    grid: Header,
    into: np.ndarray,
    *,
    turns: bool,
) -> None:
    """Fill `into` (volumes, voxels) through `transform`, which is a matrix or a field on `grid`."""
    is_field = transform.ndim > 2
    field = [engine.table(transform.T.reshape(3, -1))] if is_field else []
    linear = grid.affine if is_field else transform @ grid.affine
    matrices = np.array([np.linalg.inv(affine), linear, np.linalg.inv(grid.affine)], np.float32)
    shapes = np.array([volumes.shape[1:], grid.shape[:3]], np.int32)
    given = engine.table(volumes.reshape(len(volumes), -1)), shapes, matrices[:, :3].copy()
    lanes = (LANES if is_field and turns else ALIKE_LANES) if engine.on_cpu else 4 * CALL_VOXELS
    function, size = engine.function(pull, turns=turns, lanes=lanes), max(CALL_VOXELS, lanes)

    def fill(start: int) -> None:
        part = into[:, start : start + size]
        span = np.array([start, start + part.shape[1]], np.int32)
        part[:] = np.asarray(function(span, *given, *field)["values"])[:, : part.shape[1]]

    engine.map(fill, range(0, grid.voxels, size))
