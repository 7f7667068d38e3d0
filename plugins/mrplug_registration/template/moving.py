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

CALL_VOXELS = 1 << 17
LANES = 128  # voxels whose directions fit a core's cache together


def pull(
    start: Array,
    table: Array,
    shapes: Array,
    matrices: Array,
    *field: Array,
    turns: bool,
    size: int,
    lanes: int,
) -> dict[str, Array]:
    """The values (size, volumes) of the grid's voxels from `start`; NaN outside the subject.

    The `field` has each one's position; without it, `matrices[1]` gives that from its index. The
    first matrix goes from positions to the table's voxels, and the last from them to the grid's.
    """
    (to_table, to_positions, to_grid), sizes = matrices, shapes[1]
    strides = jnp.int32(1), sizes[0], sizes[0] * sizes[1]
    directions = spread_directions(max(DIRECTIONS, 2 * table.shape[1]))

    def indices(voxels: Array) -> list[Array]:
        return list(settle([voxels // stride % n for stride, n in zip(strides, sizes)]))

    def position(voxels: Array) -> Array:
        return settle(field[0].at[voxels].get(mode="clip", wrap_negative_indices=False).T)

    def turn(number: Array, turned: Array) -> Array:
        rows, steps = settle(lax.dynamic_slice_in_dim(fibrous, number * lanes, lanes)), []
        for index, n, stride in zip(indices(own := start + rows), sizes, strides):
            back, on = jnp.minimum(index, 1), jnp.minimum(n - 1 - index, 1)
            steps.append(
                (position(own + on * stride) - position(own - back * stride)) / (back + on)
            )
        jacobians = jnp.einsum("kin,kj->nij", settle(jnp.stack(steps)), to_grid[:, :3])
        found = reorient_sh(settle(turned[rows]), settle(jacobians), directions)
        return turned.at[rows].set(settle(found), mode="drop")

    voxels = start + jnp.arange(size)
    points = position(voxels) if field else _moved(to_positions, indices(voxels))
    places = settle(_moved(to_table, points))
    x, y, z = (abs(place - (n - 1) / 2) < n / 2 for place, n in zip(places, shapes[0]))
    values = settle(jnp.where((x & y & z)[:, None], trilinear(table, shapes[0], places), jnp.nan))
    if turns and field:
        wanted = (values[:, 0] > 0) & (voxels < sizes.prod())
        (fibrous,) = jnp.nonzero(wanted, size=size, fill_value=size)
        values = lax.fori_loop(0, -(-wanted.sum() // lanes), turn, values)
    elif turns:
        values = reorient_sh(values, to_positions[:, :3] @ to_grid[:, :3], directions)
    return {"values": values}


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
    size, lanes = (CALL_VOXELS, LANES) if engine.on_cpu else (4 * CALL_VOXELS, CALL_VOXELS // 4)
    function = engine.function(pull, turns=turns, size=size, lanes=lanes)

    def fill(start: int) -> None:
        part = into[:, start : start + size]
        part[:] = np.asarray(function(np.int32(start), *given, *field)["values"])[: part.shape[1]].T

    engine.map(fill, range(0, grid.voxels, size))
