"""A series on the sphere as a homogeneous polynomial in x, y, z, and the grid that samples it.

In that form Newton's method needs no trigonometry and has no poles, and the Hessian alone gives
the gradient and the value too, by Euler's theorem.
"""

import math
from typing import NamedTuple

import numpy as np

from mrplug import spread_directions
from mrplug.maths import sh_basis, sh_count

HESSIAN_AXES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
NEIGHBOURS = 6


class SearchGrid(NamedTuple):
    """Directions (3, n), the basis along them without l=0, and each one's neighbours (6, n)."""

    directions: np.ndarray
    basis: np.ndarray
    neighbours: np.ndarray


def exponents(degree: int) -> list[tuple[int, int, int]]:
    return [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]


def hessian_table(lmax: int) -> np.ndarray:
    """From the coefficients above l=0 to those of the six second derivatives, stacked."""
    directions = spread_directions(4 * sh_count(lmax))
    terms = exponents(lmax)
    # Scaled so, the monomials are well conditioned on the sphere.
    scales = [(math.factorial(lmax) / math.prod(map(math.factorial, t))) ** 0.5 for t in terms]
    monomials = (directions[:, None] ** np.array(terms)).prod(axis=2) * scales
    solved = np.linalg.lstsq(monomials, sh_basis(directions, lmax)[:, 1:])[0]
    polynomial = dict(zip(terms, solved * np.array(scales)[:, None]))
    rows = []
    for first, second in HESSIAN_AXES:
        for term in map(list, exponents(lmax - 2)):
            term[first] += 1
            factor = term[first]
            term[second] += 1
            rows.append(factor * term[second] * polynomial[term[0], term[1], term[2]])
    return np.array(rows)


def make_grid(lmax: int, count: int) -> SearchGrid:
    directions = spread_directions(count)
    # The spiral's neighbours lie within a few turns; opposite points meet near its start.
    reach = 6 * math.isqrt(count)
    neighbours = []
    for start in range(0, count, reach):
        first = max(start - reach, 0)
        cosines = abs(directions[start : start + reach] @ directions[first : start + 2 * reach].T)
        nearest = np.argpartition(-cosines, range(NEIGHBOURS + 1), axis=1)[:, 1 : NEIGHBOURS + 1]
        neighbours.append(first + nearest)
    return SearchGrid(directions.T, sh_basis(directions, lmax)[:, 1:], np.concatenate(neighbours).T)
