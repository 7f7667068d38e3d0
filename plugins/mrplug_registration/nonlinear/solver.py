"""The kernel of one Gauss-Newton step for a smooth displacement on a lattice.

The cost of bending is diagonal in the basis of cosines, so conjugate gradients run there.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug_registration.matching.cells import PAIRS, TURN_PAIRS, settle

ROUNDS = 24  # of conjugate gradients
STEEPEST = 0.7  # while the derivative's norm is below 1, x + u and x - u can both be inverted


@cache
def cosines(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The orthonormal cosine transform, and the Laplacian's eigenvalue for each of its terms."""
    angles = np.pi * np.arange(count) / count
    matrix = np.cos(np.outer(angles, np.arange(count) + 0.5))
    matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
    one = 2 - 2 * np.cos(angles)
    return matrix.astype("f4"), (one[:, None, None] + one[:, None] + one).astype("f4")


def _transform(field: Array, matrix: Array) -> Array:
    """Along the last three axes. Each product brings the first axis to the end."""
    count = len(matrix)
    for _ in range(3):
        field = lax.dot_general(field.reshape(3, count, -1), matrix, (((1,), (1,)), ((), ())))
    return field.reshape(3, count, count, count)


def _neighbours(field: Array) -> list[tuple[Array, Array]]:
    padded = jnp.pad(field, [(0, 0), (1, 1), (1, 1), (1, 1)], mode="edge")
    return [
        (padded[:, :-2, 1:-1, 1:-1], padded[:, 2:, 1:-1, 1:-1]),
        (padded[:, 1:-1, :-2, 1:-1], padded[:, 1:-1, 2:, 1:-1]),
        (padded[:, 1:-1, 1:-1, :-2], padded[:, 1:-1, 1:-1, 2:]),
    ]


def _slopes(field: Array) -> Array:
    """Row 3 i + j is the derivative of component i along axis j."""
    slopes = jnp.stack([(after - before) / 2 for before, after in _neighbours(field)], axis=1)
    return settle(slopes.reshape(9, *field.shape[1:]))


def _forces(stresses: Array) -> Array:
    """The transpose of `_slopes`."""
    parts = stresses.reshape(3, 3, *stresses.shape[1:])
    forces = jnp.zeros(())
    for axis in range(3):
        part = parts[:, axis]
        first, _, last = jnp.split(part, [1, part.shape[1] - 1], axis + 1)
        padded = jnp.concatenate([-first, part, -last], axis + 1)
        before = lax.slice_in_dim(padded, 0, -2, axis=axis + 1)
        forces = forces + (before - lax.slice_in_dim(padded, 2, None, axis=axis + 1)) / 2
    return forces


def _times(packed: Array, pairs: tuple[tuple[int, int], ...], vector: Array) -> Array:
    """The product with symmetric matrices that are given by the entries at `pairs`."""
    entries = {key: row for (i, j), row in zip(pairs, packed) for key in ((i, j), (j, i))}
    size = range(len(vector))
    return settle(jnp.stack([sum(entries[i, j] * vector[j] for j in size) for i in size]))


def _too_steep(shift: Array) -> Array:
    squares = sum(
        jnp.maximum(((shift - before) ** 2).sum(axis=0), ((after - shift) ** 2).sum(axis=0))
        for before, after in _neighbours(shift)
    )
    return jnp.greater(squares, STEEPEST**2)[None]


def _unfolded(shift: Array) -> Array:
    """Smoothed wherever it comes near to folding, and nowhere else."""

    def relax(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shift, steep, count = state
        for before, after in _neighbours(steep):
            steep = steep | before | after
        mean = sum(before + after for before, after in _neighbours(shift)) / 6
        shift = jnp.where(steep, (shift + mean) / 2, shift)
        return shift, _too_steep(shift), count + 1

    start = shift, _too_steep(shift), jnp.int32(0)
    return lax.while_loop(lambda state: state[1].any() & (state[2] < 100), relax, start)[0]


def improve(
    shift: Array, sums: Array, matrix: Array, laplacian: Array, numbers: Array
) -> dict[str, Array]:
    """The next `shift` (3, n, n, n), in cells, with its `slopes` and its `energy`.

    `sums` holds the data's gradients and curvatures. `numbers` holds the weights of
    stretching and of bending, that of a step's own bending, and the longest step.
    """
    stretching, bending, viscosity, longest = numbers
    stiffness = (stretching + bending * laplacian) * laplacian
    typical, gradient, turns = sums[3:6].mean(), sums[:3], len(sums) > 9
    steepening = jnp.zeros(())
    if turns:
        gradient = gradient + _forces(sums[9:18])
        steepening = jnp.stack([sums[18 + TURN_PAIRS.index((k, k))] for k in range(9)]).mean()
    resistance = stiffness + viscosity * laplacian**2 + 1e-4 * typical + 1e-20
    # Most cells have far less than the mean curvature, and those are the slow ones.
    easing = 1 / (resistance + 0.1 * (typical + steepening * laplacian / 2))

    def iterate(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        step, residual, direction, size = state
        field = _transform(direction, matrix.T)
        forces = _times(sums[3:9], PAIRS, field)
        if turns:
            forces = forces + _forces(_times(sums[18:], TURN_PAIRS, _slopes(field)))
        response = _transform(forces, matrix) + resistance * direction
        length = size / jnp.maximum((direction * response).sum(), 1e-30)
        residual = residual - length * response
        next_size = (easing * residual**2).sum()
        onward = easing * residual + next_size / jnp.maximum(size, 1e-30) * direction
        return step + length * direction, residual, onward, next_size

    residual = -_transform(gradient, matrix) - stiffness * _transform(shift, matrix)
    start = jnp.zeros_like(shift), residual, easing * residual, (easing * residual**2).sum()
    step = _transform(lax.fori_loop(0, ROUNDS, iterate, start)[0], matrix.T)
    step = step * lax.rsqrt(1 + (step**2).sum(axis=0) / longest**2)
    shift = _unfolded(shift + step)
    return {
        "shift": shift,
        "slopes": _slopes(shift),
        "energy": (stiffness * _transform(shift, matrix) ** 2).sum() / 2,
    }
