"""The matrices that take the coefficients of distributions to the signal that they predict."""

from collections.abc import Sequence

import numpy as np

from mrplug.maths import sh_basis, sh_degrees


def gains(response: np.ndarray, lmax: int) -> np.ndarray:
    """What convolution with zonal coefficients (..., degrees) multiplies each coefficient by."""
    degrees = sh_degrees(lmax)
    padded = np.concatenate([response, np.zeros((*response.shape[:-1], lmax // 2 + 1))], axis=-1)
    return padded[..., degrees // 2] * np.sqrt(4 * np.pi / (2 * degrees + 1))


def forward_matrix(
    directions: np.ndarray,
    shells: Sequence[np.ndarray],
    responses: Sequence[np.ndarray],
    lmax: Sequence[int],
) -> np.ndarray:
    """(volumes, coefficients of all tissues). A volume that is in no shell gets a row of zeros."""
    members = np.array([np.isin(range(len(directions)), volumes) for volumes in shells], float).T
    parts = []
    for response, degree in zip(responses, lmax, strict=True):
        parts.append(members @ gains(response, degree) * sh_basis(directions, degree))
        parts[-1][~directions.any(axis=1), 1:] = 0  # a volume without a direction is the mean
    return np.hstack(parts)
