"""MRtrix3's real, even spherical harmonics: coefficient l(l+1)/2 + m has degree l, order m."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mrplug import MrplugError

MAX_LMAX = 30
HOPELESS_CONDITION = 100


def coefficient_count(lmax: int) -> int:
    return (lmax + 1) * (lmax + 2) // 2


def lmax_for(count: int) -> int:
    """The highest even degree with no more than `count` coefficients."""
    return (math.isqrt(8 * count + 1) - 3) // 4 * 2


def supported_lmax(directions: ArrayLike, most: int) -> int:
    """The highest degree up to `most` whose fit along these directions is not hopeless."""
    lmax = min(most, lmax_for(len(np.asarray(directions))))
    while np.linalg.cond(sh_basis(directions, lmax)) >= HOPELESS_CONDITION:
        lmax -= 2
    return lmax


def series_lmax(count: int, name: str) -> int:
    """The degree of a series of exactly `count` coefficients."""
    lmax = lmax_for(count)
    if lmax < 0 or coefficient_count(lmax) != count:
        raise MrplugError(
            f"{name}: {count} volumes are no spherical harmonic (SH) series, which has "
            "1, 6, 15, 28, 45, 66, ... coefficients for lmax 0, 2, 4, 6, 8, 10, ..."
        )
    return lmax


def check_lmax(lmax: int) -> None:
    if lmax % 2 or lmax < 0:
        raise MrplugError(f"lmax must be even, not {lmax}: odd degrees are not stored")


def sh_basis(directions: ArrayLike, lmax: int) -> np.ndarray:
    """The matrix from coefficients to amplitudes along `directions` (n, 3), in scanner axes.

    With Y as in `scipy.special.sph_harm_y`, the functions are sqrt(2) Im Y(l, |m|) for m < 0,
    Y(l, 0), and sqrt(2) Re Y(l, m) for m > 0. The recurrence is written out because importing
    that module takes longer than fitting a scan.
    """
    check_lmax(lmax)
    vectors = np.asarray(directions, float)
    if vectors.ndim != 2 or vectors.shape[1] != 3 or not vectors.any(axis=1).all():
        raise MrplugError("directions must be rows of x, y, z, none of them zero")
    x, y, z = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).T
    basis = np.empty((len(z), coefficient_count(lmax)))
    sectoral = np.full(len(z), 1 / math.sqrt(4 * math.pi), complex)
    for m in range(lmax + 1):
        below, current, last_factor = 0 * sectoral, sectoral, 1.0
        for degree in range(m, lmax + 1):
            if degree % 2 == 0:
                centre, scaled = degree * (degree + 1) // 2, current * (math.sqrt(2) if m else 1)
                basis[:, centre - m], basis[:, centre + m] = scaled.imag, scaled.real
            factor = math.sqrt((4 * (degree + 1) ** 2 - 1) / ((degree + 1) ** 2 - m**2))
            below, current = current, factor * (z * current - below / last_factor)
            last_factor = factor
        sectoral = -math.sqrt((2 * m + 3) / (2 * m + 2)) * (x + 1j * y) * sectoral
    return basis
