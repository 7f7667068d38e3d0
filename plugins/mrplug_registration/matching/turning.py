"""The reorientation of FODs as matrices, which multiply a column of all contrasts' volumes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mrplug.maths import sh_count
from mrplug_registration.matching.sides import Contrast
from mrplug_space import reorient_sh

# An FOD that is cut off at a low lmax is still made of sharp lobes, so it is turned at this one.
LMAX = 8
STEP = 1e-3


def turning_matrices(
    contrasts: Sequence[Contrast], jacobians: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """For each of `jacobians` (n, 3, 3), the matrix that turns the FODs and keeps the others."""
    total = sum(contrast.volumes for contrast in contrasts)
    matrices = np.tile(np.eye(total), (len(jacobians), 1, 1))
    most = max((contrast.volumes for contrast in contrasts if contrast.turns), default=0)
    if not most:
        return matrices
    count = max(most, sh_count(LMAX)) if len(directions) >= 60 else most
    # Only series with a positive first term are turned, so the others ride on such a one.
    series = np.eye(most, count)
    series[:, 0] = 1
    turned = np.array([reorient_sh(series, jacobian, directions) for jacobian in jacobians])
    turned[:, 1:] -= turned[:, :1]
    start = 0
    for volumes, turns, *_ in contrasts:
        if turns:
            part = slice(start, start + volumes)
            matrices[:, part, part] = turned[:, :volumes, :volumes].swapaxes(1, 2)
        start += volumes
    return matrices


def compared_first(contrasts: Sequence[Contrast]) -> np.ndarray:
    """An order of all volumes in which the spare ones come last."""
    spare = [k >= c.volumes - c.spare for c in contrasts for k in range(c.volumes)]
    return np.argsort(spare, kind="stable")


def turning_rates(contrasts: Sequence[Contrast], directions: np.ndarray) -> np.ndarray:
    """The derivatives (9, compared, volumes) of that matrix by the entries of a unit Jacobian.

    The volumes are in the order of `compared_first`.
    """
    return _rates(tuple(contrasts), np.asarray(directions, float).tobytes())


@lru_cache(maxsize=8)
def _rates(contrasts: tuple[Contrast, ...], packed: bytes) -> np.ndarray:
    jacobians = np.eye(3) + STEP * np.eye(10, 9).reshape(10, 3, 3)
    matrices = turning_matrices(contrasts, jacobians, np.frombuffer(packed).reshape(-1, 3))
    order, compared = compared_first(contrasts), sum(c.volumes - c.spare for c in contrasts)
    return (matrices[:9] - matrices[9])[:, order[:compared]][..., order] / STEP
