"""Fitting a response: a zonal series about each voxel's fibre, shared by all voxels.

This is one small problem for a whole image, so it is solved without the cost of starting JAX.
"""

import numpy as np
from numpy.polynomial import legendre

from mrplug import MrplugError

DEFAULT_LMAX = 10
MAX_LMAX = 30
CONSTRAINED_ANGLES = np.radians(np.arange(91))
MAX_CONDITION = 1e12  # of the normal equations


def zonal_basis(cosines: np.ndarray, lmax: int) -> np.ndarray:
    """The harmonics of order 0 and even degree, along a new last axis."""
    return legendre.legvander(cosines, lmax)[..., ::2] * _norms(lmax)


def normal_equations(
    amplitudes: np.ndarray, fibres: np.ndarray, directions: np.ndarray, lmax: int
) -> np.ndarray:
    """[A'A | A'y] for amplitudes (voxels, n), with unit `fibres` (voxels, 3) and `directions`.

    Samples that are not finite are left out. The sum over parts of the voxels is that of all.
    """
    usable = np.isfinite(amplitudes)
    basis = zonal_basis((fibres @ directions.T)[usable], lmax)
    return basis.T @ np.column_stack([basis, amplitudes[usable]])


def solve_response(equations: np.ndarray, constrain: bool, name: str) -> np.ndarray:
    """The least-squares series; if constrained, not negative and rising from pole to equator."""
    normal, rhs = equations[:, :-1], equations[:, -1]
    lmax = 2 * len(rhs) - 2
    spectrum = np.linalg.eigvalsh(normal)
    if spectrum[0] * MAX_CONDITION <= spectrum[-1]:
        raise MrplugError(
            f"{name}: the usable samples lie at too few angles to their fibres to determine a "
            f"response of lmax {lmax}; choose more voxels or a lower -lmax"
        )
    # In these coordinates the misfit is the distance from the unconstrained solution.
    to_series = np.linalg.inv(np.linalg.cholesky(normal)).T
    point = rhs @ to_series
    if constrain and lmax:
        point = _nearest_in_cone(point, _constraints(lmax) @ to_series, name)
    return to_series @ point


def _norms(lmax: int) -> np.ndarray:
    return np.sqrt((2 * np.arange(0, lmax + 1, 2) + 1) / (4 * np.pi))


def _constraints(lmax: int) -> np.ndarray:
    cosines = np.cos(CONSTRAINED_ANGLES)
    # By symmetry the slope is zero at both ends; between them it is opposite to that in the cosine.
    slopes = legendre.legval(cosines[1:-1], legendre.legder(np.eye(lmax + 1)[:, ::2])).T
    return np.vstack([zonal_basis(cosines, lmax), -slopes * _norms(lmax)])


def _nearest_in_cone(point: np.ndarray, faces: np.ndarray, name: str) -> np.ndarray:
    """The nearest x with `faces @ x >= 0`, by Lawson and Hanson's method on the dual problem."""
    faces = faces / np.linalg.norm(faces, axis=1, keepdims=True)
    weights = np.zeros(len(faces))
    tolerance = 1e-11 * np.linalg.norm(point)
    for _ in range(20 * len(faces)):
        nearest = point + weights @ faces
        active = weights > 0
        slack = np.where(active, 0, faces @ nearest)
        if slack.min() >= -tolerance:
            return nearest
        active[slack.argmin()] = True
        while True:
            wanted = np.zeros_like(weights)
            wanted[active] = np.linalg.lstsq(faces[active].T, -point)[0]
            if not len(blocked := np.flatnonzero(wanted < 0)):
                break
            shares = weights[blocked] / (weights - wanted)[blocked]
            weights = np.maximum(weights + shares.min() * (wanted - weights), 0)
            active[blocked[shares.argmin()]] = False
        weights = wanted
    raise MrplugError(f"{name}: the constrained fit of lmax {2 * len(point) - 2} did not converge")
