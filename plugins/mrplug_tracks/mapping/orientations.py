"""How a tangent is spread over the volumes of a map."""

import numpy as np
from numpy.polynomial import legendre

from mrplug.maths import sh_degrees

NODES = 50_000
AT_ONCE = 1 << 18  # cosines


def nearest_directions(tangents: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """For tangents (3, n), the index of the direction or of its opposite."""
    found, step = np.empty(tangents.shape[1], int), max(AT_ONCE // len(directions), 1)
    for start in range(0, len(found), step):
        part = slice(start, start + step)
        found[part] = abs(tangents[:, part].T @ directions.T.astype(np.float32)).argmax(axis=1)
    return found


def apodisation(lmax: int) -> np.ndarray:
    """A factor for each SH coefficient that rids a spike of its ringing (Raffelt et al. 2012).

    The spike is cut down to its main lobe and fitted again, until that hardly changes its integral.
    """
    cosines = 1 - (np.arange(NODES) + 0.5) / NODES
    degrees = np.arange(0, lmax + 1, 2)
    basis, factors = legendre.legvander(cosines, lmax)[:, degrees], np.ones(len(degrees))
    while True:
        spike = basis @ (factors * (2 * degrees + 1))
        fitted = (spike * np.logical_and.accumulate(spike > 0)) @ basis / NODES
        factors = fitted / fitted[0]
        if fitted[0] - 1 < 0.03 / lmax**2:
            return factors[sh_degrees(lmax) // 2]
