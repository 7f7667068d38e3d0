"""Eigenvalues and eigenvectors of a symmetric 3 x 3 matrix, by Jacobi rotations.

Unlike the closed form, this loses no accuracy when eigenvalues coincide.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mrplug.maths.axes import floating

SWEEPS = 5  # convergence is quadratic; four sweeps reach rounding in float64


def eigh3(tensor: ArrayLike) -> tuple[Array, Array]:
    """Eigenvalues (3,), highest first, and unit eigenvectors (3, 3) as rows, whose signs are free.

    `tensor` is one symmetric 3 x 3 matrix, or its elements xx, yy, zz, xy, xz, yz; use `vmap` for
    more. Eigenvectors of equal eigenvalues have no derivative, and are held still under `grad`.
    """
    (given,) = floating(tensor)
    if given.shape == (3, 3):
        given = ((given + given.T) / 2)[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)]
    if given.shape != (6,):
        raise ValueError(f"expected a 3 x 3 matrix or its six elements, not shape {given.shape}")
    return _decompose(given)


def _as_matrix(tensor: Array) -> Array:
    xx, yy, zz, xy, xz, yz = tensor
    return jnp.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


@jax.custom_jvp
def _decompose(tensor: Array) -> tuple[Array, Array]:
    scale = jnp.max(abs(tensor))
    xx, yy, zz, xy, xz, yz = tensor / jnp.where(scale > 0, scale, 1)
    one, zero = jnp.ones_like(xx), jnp.zeros_like(xx)
    axes = (one, zero, zero), (zero, one, zero), (zero, zero, one)
    state = lax.fori_loop(0, 3 * SWEEPS, _rotate, ((xx, yy, zz), (xy, xz, yz), axes))
    pairs = [jnp.stack([value * scale, *vector]) for value, vector in zip(state[0], state[2])]
    for i, j in ((0, 1), (1, 2), (0, 1)):
        swap = pairs[i][0] < pairs[j][0]
        pairs[i], pairs[j] = (
            jnp.where(swap, pairs[j], pairs[i]),
            jnp.where(swap, pairs[i], pairs[j]),
        )
    ordered = jnp.stack(pairs)
    return ordered[:, 0], ordered[:, 1:]


def _rotate(_: int, state: tuple) -> tuple:
    """Cancel the element between the first two axes, then move each axis up one place."""
    (a, b, c), (ab, ac, bc), (u, v, w) = state
    half = (b - a) / 2
    reach = abs(half) + jnp.sqrt(half**2 + ab**2)
    tangent = jnp.where(half < 0, -ab, ab) / jnp.where(reach > 0, reach, 1)
    cosine = lax.rsqrt(1 + tangent**2)
    sine = tangent * cosine
    first = tuple(cosine * p - sine * q for p, q in zip(u, v))
    second = tuple(sine * p + cosine * q for p, q in zip(u, v))
    diagonal = b + tangent * ab, c, a - tangent * ab
    off = sine * ac + cosine * bc, jnp.zeros_like(ab), cosine * ac - sine * bc
    return diagonal, off, (second, w, first)


@_decompose.defjvp
def _derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    """First-order perturbation; the eigenvectors of equal eigenvalues are held still."""
    values, vectors = _decompose(primals[0])
    change = vectors @ _as_matrix(tangents[0]) @ vectors.T
    gaps = values[:, None] - values[None]
    mixing = jnp.where(gaps != 0, 1 / jnp.where(gaps != 0, gaps, 1), 0)
    return (values, vectors), (jnp.diagonal(change), (mixing * change) @ vectors)
