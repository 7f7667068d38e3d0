"""Each voxel's own normal equations, (F + A' diag(w) A) x = r, where A samples series on a sphere.

On the sphere, the even harmonics up to degree l span the same functions as the monomials of degree
l. In that basis, an element of A' diag(w) A is a moment of w of degree 2l. So for l = 8 the whole
matrix is a look-up in 153 numbers, which one small matrix product gives for many voxels at once.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mrplug import spread_directions
from mrplug.maths import sh_basis, sh_count

PANEL = 6  # rows of the factor that are found together
MAX_PANELS = 10  # the time to compile grows with the square of their number


class SeriesSampling(NamedTuple):
    """The amplitudes of one series along `directions` and their mirror images, times `scale`."""

    directions: np.ndarray
    lmax: int
    scale: float


class System(NamedTuple):
    """F, and the `places` of the elements of A' diag(w) A among the moments, for monomials.

    Each table of `moments` takes the weights summed over the mirrors with its column of `signs`.
    The matrices are padded to whole panels, and `fixed` is cut into them: (panels, rows, size).
    `one` is 1, but the compiler does not know that.
    """

    fixed: Array
    signs: Array
    moments: Array
    places: Array
    to_monomials: Array
    from_monomials: Array
    one: Array


class FactorRows(NamedTuple):
    """Rows of the Cholesky factor R: the inverse of their diagonal block of R', and the rest."""

    inverse: Array
    rest: Array


def sampling_matrix(samplings: Sequence[SeriesSampling], mirrors: np.ndarray) -> np.ndarray:
    """A: the rows of all samplings in the first mirror, then in the second, and so on."""
    firsts = np.cumsum([0, *(sh_count(sampling.lmax) for sampling in samplings)])
    blocks = [
        np.pad(sh_basis(directions * mirror, lmax) * scale, [(0, 0), (first, firsts[-1] - last)])
        for mirror in mirrors
        for (directions, lmax, scale), first, last in zip(samplings, firsts, firsts[1:])
    ]
    return np.vstack(blocks)


def make_system(
    whitening: np.ndarray,
    samplings: Sequence[SeriesSampling],
    mirrors: np.ndarray,
    *,
    compact: bool = False,
) -> System:
    """The system in the unknowns y = `whitening @ coefficients`, for which F is the identity.

    A `compact` one is a single panel, which compiles sooner and runs several times slower.
    """
    count = len(whitening)
    step = count if compact else min(count, max(PANEL, -(-count // MAX_PANELS)))
    size = count + -count % step
    places, change = np.zeros((size, size), int), np.zeros((count, size))
    moments = np.zeros((1, sum(len(sampling.directions) for sampling in samplings)))
    signs = np.ones((1, len(mirrors)))
    first = column = 0
    for directions, lmax, scale in samplings:
        part, terms = slice(first, first + sh_count(lmax)), _exponents(lmax)
        change[part, part] = _monomial_coefficients(lmax)
        products, inverse = np.unique((terms + terms[:, None]).reshape(-1, 3), False, True, axis=0)
        places[part, part] = len(moments) + inverse.reshape(len(terms), -1)
        rows = np.zeros((len(products), moments.shape[1]))
        rows[:, column : column + len(directions)] = _monomials(directions, products).T * scale**2
        moments = np.vstack([moments, rows])
        signs = np.vstack([signs, _monomials(mirrors, products).T])
        first, column = part.stop, column + len(directions)
    # Monomials that change their signs in the same mirrors take the same sums of the weights.
    kinds, kind_of = np.unique(signs, False, True, axis=0)
    rank = np.array([np.sum(kind_of[:k] == kind) for k, kind in enumerate(kind_of)])
    grouped = np.zeros((len(kinds), rank.max() + 1, moments.shape[1]))
    grouped[kind_of, rank] = moments
    places = (kind_of * grouped.shape[1] + rank)[places]
    back = whitening @ change
    fixed = back.T @ back + np.diag(np.arange(size) >= count)
    tables: Any = fixed.reshape(-1, step, size), kinds.T, grouped, places, back.T, back, np.ones(())
    return System(*tables)


def factorise(system: System, weights: Array) -> list[FactorRows]:
    """The Cholesky factor of each voxel's matrix, for `weights` (directions, voxels)."""
    (_, step, size), voxels = system.fixed.shape, weights.shape[1]
    sums = _combined(system.signs[..., None, None], weights.reshape(len(system.signs), -1, voxels))
    moments = (system.moments @ sums).reshape(-1, voxels)
    panels: list[FactorRows] = []
    for start in range(0, size, step):
        part = slice(start, start + step), slice(start, None)
        rows = system.fixed[start // step, :, start:, None] + _rows(moments, system.places[part])
        for _, rest in panels:
            rest = rest[:, start - size :]
            rows = reduce(jnp.subtract, [row[:step, None] * row for row in rest], rows)
        rows = _settled(system, rows)
        inverse = _inverse_factor(rows[:, :step])
        rest = _combined(inverse.swapaxes(0, 1)[:, :, None], rows[:, step:])
        panels.append(FactorRows(inverse, _settled(system, rest)))
    return panels


def solve(system: System, panels: Sequence[FactorRows], rhs: Array) -> Array:
    """The unknowns (count, voxels) for a right-hand side of that shape."""
    rhs, step = system.to_monomials @ rhs, len(panels[0].inverse)
    halves = []
    for inverse, rest in panels:
        halves.append(_settled(system, _combined(inverse.swapaxes(0, 1), rhs[:step])))
        rhs = _settled(system, rhs[step:] - _combined(rest, halves[-1]))
    known = rhs
    for (inverse, rest), half in zip(panels[::-1], halves[::-1]):
        if len(known):
            half = _settled(system, half - _combined(rest.swapaxes(0, 1), known))
        known = jnp.concatenate([_settled(system, _combined(inverse, half)), known])
    return system.from_monomials @ known


def _inverse_factor(block: Array) -> Array:
    """The inverse of the lower Cholesky factor. Elimination builds it where it makes zeros."""
    row, column = jnp.indices((len(block), len(block), 1))[:2]

    def eliminate(j: Array, block: Array) -> Array:
        top = lax.dynamic_index_in_dim(block, j, 0, False, allow_negative_indices=False)
        pivot = _usable(lax.dynamic_index_in_dim(top, j, 0, False, allow_negative_indices=False))
        below = block - top[:, None] * (top / pivot)
        return jnp.where(row > j, jnp.where(column == j, -top[:, None] / pivot, below), block)

    block = lax.fori_loop(0, len(block) - 1, eliminate, block)
    pivots = _usable(block.reshape(-1, block.shape[2])[:: len(block) + 1])
    return jnp.where(row > column, block, row == column) * lax.rsqrt(pivots)[:, None]


def _usable(pivots: Array) -> Array:
    """A pivot that rounding has destroyed counts as huge, so that its unknown stays as it is for
    this step (Wright, SIAM J Optim 9:1159, 1999)."""
    return jnp.where(pivots <= 0, 1e100, pivots)


def _combined(arrays: Array, factors: Array) -> Array:
    """The sum of products over the first axis, written out: XLA's own is several times slower."""
    return reduce(jnp.add, [array * factor for array, factor in zip(arrays, factors)])


def _settled(system: System, values: Array) -> Array:
    """XLA repeats sums and products wherever they are used, but keeps the result of a division."""
    return values / system.one


def _rows(table: Array, places: ArrayLike) -> Array:
    return table.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _exponents(degree: int) -> np.ndarray:
    pairs = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return np.array([(i, j, degree - i - j) for i, j in pairs])


def _monomials(directions: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    powers = directions[..., None] ** np.arange(exponents.max() + 1)
    return math.prod(powers[:, axis, exponents[:, axis]] for axis in range(3))  # type: ignore[return-value]


def _monomial_coefficients(degree: int) -> np.ndarray:
    """A column of harmonic coefficients for each monomial."""
    directions = spread_directions(3 * sh_count(degree))
    basis = sh_basis(directions, degree)
    return np.linalg.solve(basis.T @ basis, basis.T @ _monomials(directions, _exponents(degree)))
