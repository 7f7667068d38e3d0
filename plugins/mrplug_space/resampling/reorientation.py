"""Turning FODs as sums of apodised point spread functions (Raffelt et al., MRM 67:844, 2012).

Least squares gives each of a set of directions a weight. The directions are moved, and the
functions along them are added up again. That sum is taken over monomials in x, y and z, which
are cheaper than spherical harmonics and span the same functions on the sphere.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mrplug import MrplugError, spread_directions
from mrplug.maths import sh_apodisation, sh_basis, sh_count, sh_lmax
from mrplug_space.grids.geometry import cofactors

LEAST_RINGS = 9


class PointSpreads(NamedTuple):
    """Unit `directions` (n, 3), and the matrices from SH to weights and from monomials to SH."""

    directions: Any
    to_weights: Any
    to_series: Any


def reorient_sh(
    coefficients: Any, jacobian: Any, directions: ArrayLike | None = None, *, modulate: bool = False
) -> Any:
    """Turn SH series (..., count) that were pulled by a transform with this `jacobian`.

    The Jacobian is one 3 x 3 matrix for all, or one (..., 3, 3) for each. A fibre along v ends up
    along inverse(jacobian) @ v. Series whose first coefficient is not positive are left alone, and
    so are those whose Jacobian is singular or NaN. `modulate` scales each fibre by the change of
    its cross-section. `directions` (n, 3) is a NumPy array, by default 230 up to lmax 8.

    JAX arrays give a JAX array, under `jit`, `vmap` and `grad` too. NumPy's stay with NumPy.
    """
    arrays = [a if hasattr(a, "at") else np.asarray(a) for a in (coefficients, jacobian)]
    xp = next((a.__array_namespace__() for a in arrays if hasattr(a, "at")), np)
    series = xp.asarray(arrays[0], xp.result_type(arrays[0], xp.float32))
    count = series.shape[-1]
    lobes = make_lobes(count, directions)
    if count == 1 and not modulate:
        return series
    if arrays[1].ndim == 2:
        return turn_alike(series, turning_matrix(xp.asarray(arrays[1]), lobes, modulate))
    matrices = xp.broadcast_to(xp.asarray(arrays[1], series.dtype), (*series.shape[:-1], 3, 3))
    lobes = PointSpreads(*(xp.asarray(table, series.dtype) for table in lobes))
    columns = xp.moveaxis(matrices.reshape(-1, 3, 3), 0, -1)
    turned = turn_each(series.reshape(-1, count).T, columns, lobes, modulate)
    return turned.T.reshape(series.shape)


def is_series(count: int) -> bool:
    return count > 0 and sh_count(sh_lmax(count)) == count


def make_lobes(count: int, directions: ArrayLike | None = None) -> PointSpreads:
    if not is_series(count):
        raise MrplugError(f"{count} values are no SH series, which has 1, 6, 15, 28, 45, ...")
    given = None if directions is None else np.asarray(directions, float)
    return _lobes(count, None if given is None else (given.tobytes(), given.shape))


@lru_cache(maxsize=16)
def _lobes(count: int, directions: tuple[bytes, tuple[int, ...]] | None) -> PointSpreads:
    lmax = sh_lmax(count)
    if directions is None:
        along, areas = _rings(max(LEAST_RINGS, lmax + 1))
    else:
        along = np.frombuffer(directions[0]).reshape(directions[1])
        along, areas = along / np.linalg.norm(along, axis=1, keepdims=True), np.ones(len(along))
    damping = sh_apodisation(lmax)
    basis = sh_basis(along, lmax)
    if np.linalg.matrix_rank(basis, rtol=1e-6) < count:
        raise MrplugError(
            f"{len(along)} directions cannot carry an FOD of lmax {lmax}, "
            f"which needs at least {count} that are spread over the sphere"
        )
    dense = spread_directions(4 * count)
    to_series = np.linalg.lstsq(np.stack(_monomials(dense.T, 1, lmax), 1), sh_basis(dense, lmax))
    roots = np.sqrt(areas)[:, None]
    to_weights = roots * np.linalg.pinv(roots * basis).T / damping
    return PointSpreads(along, to_weights, (to_series[0] * damping).T)


def _rings(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions on Gauss and Legendre's circles of latitude, and the area that each stands for.

    Sums over them come nearer to the integral than sums over as many even directions.
    """
    heights, shares = (part[count:] for part in np.polynomial.legendre.leggauss(2 * count))
    radii = np.sqrt(1 - heights**2)
    sizes = np.ceil(4 + (4 * count - 4) * radii).astype(int)
    turns = np.concatenate([(np.arange(n) + 0.618 * k) / n for k, n in enumerate(sizes)])
    across = np.repeat(radii, sizes) * np.exp(2j * np.pi * turns)
    along = np.column_stack([across.real, across.imag, np.repeat(heights, sizes)])
    return along, np.repeat(shares / sizes, sizes)


def turning_matrix(jacobian: Any, lobes: PointSpreads, modulate: bool) -> Any:
    """The matrix that turns every series under one Jacobian."""
    xp, count = jacobian.__array_namespace__(), len(lobes.to_series)
    unit, scale, _ = _moved(jacobian[..., None], xp.asarray(lobes.directions), modulate)
    terms = _monomials(unit, scale, sh_lmax(count))
    return _product(_product(lobes.to_series, xp.stack(terms)[..., 0]), lobes.to_weights)


def turn_alike(series: Any, matrix: Any) -> Any:
    xp = series.__array_namespace__()
    turned = _product(series.reshape(-1, len(matrix)), matrix.T.astype(series.dtype))
    return xp.where(series[..., :1] > 0, turned.reshape(series.shape), series)


def turn_each(series: Any, jacobians: Any, lobes: PointSpreads, modulate: bool) -> Any:
    """`series` (count, n) turned by `jacobians` (3, 3, n)."""
    xp = series.__array_namespace__()
    unit, scale, usable = _moved(jacobians, lobes.directions, modulate)
    usable &= series[0] > 0
    weights = _product(lobes.to_weights, xp.where(usable, series, 0)) * scale
    moments = [term.sum(axis=0) for term in _monomials(unit, weights, sh_lmax(len(series)))]
    return xp.where(usable, _product(lobes.to_series, xp.stack(moments)), series)


def _moved(jacobians: Any, directions: Any, modulate: bool) -> tuple[Any, Any, Any]:
    """The moved unit vectors and their scales, each (directions, n), and which Jacobians serve."""
    xp = jacobians.__array_namespace__()
    size = abs(cofactors(jacobians)[1])
    usable = (size > 1e-12) & (size < 1e12)
    rows, _ = cofactors(xp.where(usable, jacobians, xp.eye(3, dtype=jacobians.dtype)[..., None]))
    x, y, z = (sum(directions[:, k, None] * row[k] for k in range(3)) for row in rows)
    length = xp.sqrt(x * x + y * y + z * z)
    shrink = 1 / length
    return (x * shrink, y * shrink, z * shrink), length if modulate else 1, usable


def _monomials(unit: Any, scale: Any, degree: int) -> list[Any]:
    x, y, z = unit
    xs, ys, zs = [scale + 0 * x], [1], [1]
    for _ in range(degree):
        for powers, factor in ((xs, x), (ys, y), (zs, z)):
            powers.append(powers[-1] * factor)
    pairs = ((i, j) for i in range(degree + 1) for j in range(degree + 1 - i))
    return [xs[i] * ys[j] * zs[degree - i - j] for i, j in pairs]


def _product(left: Any, right: Any) -> Any:
    """A GPU would otherwise round the factors to ten bits."""
    for array in (left, right):
        if hasattr(array, "at"):
            return array.__array_namespace__().matmul(left, right, precision="highest")
    return left @ right
