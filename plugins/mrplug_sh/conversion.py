"""Series of spherical harmonics in other packages' bases and in other axes."""

from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

import mrplug_peaks
from mrplug import Kernel, MrplugError, apply_kernel, maths, spread_directions
from mrplug_sh.degrees import MAX_LMAX, series_lmax


def convert_sh(
    coefficients: ArrayLike,
    in_basis: str = "mrtrix",
    out_basis: str = "mrtrix",
    rotation: ArrayLike | None = None,
) -> Any:
    """Series (..., count) in another basis, named as in `shconvert`.

    With an orthogonal `rotation` R, what lay along a direction u comes to lie along R u. For an
    image, `header.rotation` turns ijk into xyz and `header.fsl_rotation` turns fsl into xyz.
    """
    lmax = series_lmax((0, *np.shape(coefficients))[-1], "coefficients")
    matrix = None if rotation is None else mrplug_peaks.checked_rotation(rotation)
    return apply_kernel(conversion_kernel(lmax, in_basis, out_basis, matrix), coefficients)["sh"]


def conversion_kernel(
    lmax: int, source: str, target: str, rotation: np.ndarray | None, series: tuple[int, ...] = ()
) -> Kernel:
    """`series` is the shape of an image's axes after the fourth, which hold further series."""
    matrix = _to_mrtrix(source, lmax)
    if rotation is not None:
        matrix = _turning(rotation, lmax) @ matrix
    matrix = np.linalg.solve(_to_mrtrix(target, lmax), matrix)
    return Kernel(convert, {"matrix": matrix, "series": series}, float64=True)


def convert(values: Array, *, matrix: Array, series: tuple[int, ...]) -> dict[str, Array]:
    converted = matrix @ values.reshape(len(matrix), -1, order="F")
    return {"sh": converted.reshape(len(matrix), *series, order="F")}


def _to_mrtrix(basis: str, lmax: int) -> np.ndarray:
    """Each function of a basis is one of MRtrix3's, of the same degree, times a factor."""
    degrees = maths.sh_degrees(lmax)
    index = np.arange(len(degrees))
    m = index - degrees * (degrees + 1) // 2
    mirrored = index - 2 * m
    relations: dict[str, tuple[np.ndarray, ArrayLike]] = {
        "mrtrix": (index, 1),
        "tournier07": (index, 1),
        "tournier07_legacy": (index, np.where(m == 0, 1, np.sqrt(0.5))),
        "descoteaux07": (mirrored, np.where((m < 0) & (m % 2 == 1), -1, 1)),
        "descoteaux07_legacy": (mirrored, 1),
    }
    if basis not in relations:
        raise MrplugError(f'unknown basis "{basis}"; the bases are {", ".join(relations)}')
    matrix = np.zeros((len(index), len(index)))
    matrix[relations[basis][0], index] = relations[basis][1]
    return matrix


def _turning(rotation: np.ndarray, lmax: int) -> np.ndarray:
    """A turned harmonic is a sum of those of its degree, so a fit to its samples is exact."""
    if lmax > MAX_LMAX:
        raise MrplugError(f"a series can be turned up to lmax {MAX_LMAX}, but this one has {lmax}")
    along, degrees = spread_directions(8 * lmax + 8), maths.sh_degrees(lmax)
    new, old = maths.sh_basis(along, lmax), maths.sh_basis(along @ rotation, lmax)
    matrix = np.eye(len(degrees))
    for degree in range(2, lmax + 1, 2):
        own = degrees == degree
        matrix[np.ix_(own, own)] = np.linalg.lstsq(new[:, own], old[:, own])[0]
    return matrix
