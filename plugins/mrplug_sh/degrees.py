"""Which degrees a series or a set of directions allows, and errors for those it does not."""

import numpy as np
from numpy.typing import ArrayLike

from mrplug import MrplugError, maths

DEFAULT_LMAX = 8
MAX_LMAX = 30
POOR_CONDITION = 10
HOPELESS_CONDITION = 100


def supported_lmax(directions: ArrayLike, most: int) -> int:
    """The highest degree up to `most` whose fit along these directions is not hopeless."""
    lmax = min(most, maths.sh_lmax(len(np.asarray(directions))))
    while np.linalg.cond(sh_basis(directions, lmax)) >= HOPELESS_CONDITION:
        lmax -= 2
    return lmax


def series_lmax(count: int, name: str) -> int:
    """The degree of a series of exactly `count` coefficients."""
    lmax = maths.sh_lmax(count)
    if lmax < 0 or maths.sh_count(lmax) != count:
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

    This is `mrplug.maths.sh_basis` for a user's directions, which are checked.
    """
    check_lmax(lmax)
    vectors = np.asarray(directions, float)
    if vectors.ndim != 2 or vectors.shape[1] != 3 or not vectors.any(axis=1).all():
        raise MrplugError("directions must be rows of x, y, z, none of them zero")
    return maths.sh_basis(vectors, lmax)
