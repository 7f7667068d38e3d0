"""The 1,281 axes along which FODs are split: an icosahedron's faces, each divided four times."""

import itertools
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug.maths import icosahedron_faces

DIVISIONS = 4
MAP_SIDE = 160  # cells of about a degree, where the axes are four degrees apart
PATCH = 8


class Tessellation(NamedTuple):
    """Each of `axes` stands for itself and its opposite."""

    axes: np.ndarray
    areas: np.ndarray  # they sum to 4 pi
    neighbours: np.ndarray  # (6, axes); an axis with five is its own sixth
    quadrics: np.ndarray  # (axes, 5, 6): from rises to the neighbours to terms x, y, xx, xy, yy
    nearest: np.ndarray  # the axis for each cell of `map_cell`


@cache
def tessellation() -> Tessellation:
    faces = icosahedron_faces(DIVISIONS)
    # Sorted by height along a direction that no two vertices share, so a flat FOD has one summit.
    vertices = faces.reshape(-1, 3)
    heights = np.round(abs((vertices * [0.01 * np.e, 0.01 * np.pi, 1]).sum(axis=1)), 11)
    _, firsts, index = np.unique(heights, return_index=True, return_inverse=True)
    axes, index = vertices[firsts], index.reshape(-1, 3)
    sizes = np.linalg.norm(np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]), axis=1)
    areas = np.bincount(index.ravel(), np.repeat(sizes, 3))
    around: list[set[int]] = [set() for _ in axes]
    for face in index.tolist():
        for one, other in itertools.permutations(face, 2):
            around[one].add(other)
    neighbours = np.array([[*sorted(ring), own][:6] for own, ring in enumerate(around)])
    areas *= 4 * np.pi / areas.sum()
    quadrics, nearest = _quadrics(axes, neighbours), _nearest(axes, neighbours)
    return Tessellation(axes, areas, neighbours.T, quadrics, nearest)


def map_cell(x: Array, y: Array, z: Array) -> Array:
    """Where the axis of a vector falls on a square map: an octahedron's upper half, from above."""
    scale = jnp.where(z < 0, -1, 1) / jnp.maximum(abs(x) + abs(y) + abs(z), 1e-30)
    row, column = (
        jnp.clip(((place * scale + 1) * (MAP_SIDE / 2)).astype(jnp.int32), 0, MAP_SIDE - 1)
        for place in (x + y, x - y)
    )
    return row * MAP_SIDE + column


def _nearest(axes: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Each cell starts from the axis nearest to its patch of the map, and walks to its own."""
    centres = (np.arange(MAP_SIDE) + 0.5) * 2 / MAP_SIDE - 1
    x, y = np.add.outer(centres, centres) / 2, np.subtract.outer(centres, centres) / 2
    cells = np.stack([x, y, 1 - abs(x) - abs(y)], axis=2)
    middles = cells[PATCH // 2 :: PATCH, PATCH // 2 :: PATCH]
    found = abs(np.einsum("ijx,ax->ija", middles, axes)).argmax(axis=2)
    found = found.repeat(PATCH, axis=0).repeat(PATCH, axis=1).ravel()
    choices, walking = np.column_stack([range(len(axes)), neighbours]), np.arange(len(found))
    places, cells = axes[choices], cells.reshape(-1, 3)
    while len(walking):
        step = abs(np.einsum("cx,cax->ca", cells[walking], places[found[walking]])).argmax(axis=1)
        found[walking] = choices[found[walking], step]
        walking = walking[step > 0]
    return found.astype(np.int32)


def _quadrics(axes: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    around = axes[neighbours]
    around *= np.sign((around * axes[:, None]).sum(axis=2, keepdims=True))
    across = _unit(np.cross(axes, around[:, 0]))
    x, y = ((around * side[:, None]).sum(axis=2) for side in (across, np.cross(axes, across)))
    return np.linalg.pinv(np.stack([x, y, x * x, x * y, y * y], axis=2))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
