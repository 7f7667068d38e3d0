"""MRtrix3's real, even spherical harmonics: coefficient l(l+1)/2 + m has degree l, order m."""

import math
from typing import Any

import numpy as np


def sh_count(lmax: int) -> int:
    """The number of coefficients up to an even degree: 1, 6, 15, 28, 45, ..."""
    if lmax % 2 or lmax < 0:
        raise ValueError(f"lmax must be even and not negative, but is {lmax}")
    return (lmax + 1) * (lmax + 2) // 2


def sh_lmax(count: int) -> int:
    """The highest even degree with no more than `count` coefficients; negative for none."""
    return (math.isqrt(8 * count + 1) - 3) // 4 * 2


def sh_degrees(lmax: int) -> np.ndarray:
    """The degree of each coefficient: 0, 2, 2, 2, 2, 2, 4, ..."""
    return np.array([sh_lmax(index) + 2 for index in range(sh_count(lmax))])


def sh_basis(directions: Any, lmax: int) -> Any:
    """The functions (..., count) along `directions` (..., 3); `basis @ coefficients` is amplitudes.

    With Y as in `scipy.special.sph_harm_y`, they are sqrt(2) Im Y(l, |m|) for m < 0, Y(l, 0), and
    sqrt(2) Re Y(l, m) for m > 0. Directions are scaled to length one, and zero is taken as z.

    A JAX array gives a JAX array of its precision. Anything else gives a float64 NumPy table
    without calling on JAX, which is the way to make a kernel's constant.
    """
    is_jax = hasattr(directions, "at")
    vectors = directions if is_jax else np.asarray(directions, float)
    if vectors.shape[-1:] != (3,):
        raise ValueError(f"directions must end in an axis of x, y, z, not {vectors.shape}")
    xp = vectors.__array_namespace__()
    x, y, z = xp.moveaxis(vectors.astype(xp.result_type(vectors, xp.float32)), -1, 0)
    z = xp.where((x == 0) & (y == 0) & (z == 0), 1, z)
    length = xp.sqrt(x * x + y * y + z * z)
    x, y, z = x / length, y / length, z / length
    columns: list[Any] = [None] * sh_count(lmax)
    # Each function is a polynomial in z times a part of (x + iy)^m, so there are no poles.
    real, imaginary, sectoral = xp.ones_like(z), xp.zeros_like(z), 1 / math.sqrt(4 * math.pi)
    for m in range(lmax + 1):
        below, current, last_factor = 0.0, sectoral * (math.sqrt(2) if m else 1), 1.0
        for degree in range(m, lmax + 1):
            if degree % 2 == 0:
                centre = degree * (degree + 1) // 2
                columns[centre - m], columns[centre + m] = current * imaginary, current * real
            factor = math.sqrt((4 * (degree + 1) ** 2 - 1) / ((degree + 1) ** 2 - m**2))
            below, current = current, factor * (z * current - below / last_factor)
            last_factor = factor
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
        sectoral *= -math.sqrt((2 * m + 3) / (2 * m + 2))
    return xp.stack(columns, axis=-1)
