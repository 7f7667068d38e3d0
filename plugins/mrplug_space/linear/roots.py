"""Halves and means of transforms, by the matrix square root and logarithm."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mrplug import MrplugError
from mrplug_space.linear.files import as_transform


def half_transform(matrix: ArrayLike, name: str = "the transform") -> np.ndarray:
    """The transform that gives `matrix` when it is applied twice. An error calls that `name`."""
    problem = f"{name}: it holds a reflection or a half turn, so it has no half"
    return as_transform(_real(linalg.sqrtm, as_transform(matrix, name), problem))


def average_transforms(matrices: Sequence[ArrayLike]) -> np.ndarray:
    """The transform from which the logarithms of the steps to all `matrices` add up to zero."""
    given = [as_transform(matrix) for matrix in matrices]
    problem = "the transforms differ by a reflection or a half turn, so they have no mean"
    mean = given[0]
    for _ in range(100):
        steps = [_real(linalg.logm, np.linalg.solve(mean, each), problem) for each in given]
        step = np.mean(steps, axis=0)
        mean = mean @ linalg.expm(step)
        if abs(step).max() < 1e-10:
            return as_transform(mean)
    raise MrplugError("the transforms are too different to have a mean")


def _real(
    function: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray, problem: str
) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        result = function(matrix)
    if not abs(result.imag).max() < 1e-8:
        raise MrplugError(problem)
    return result.real
