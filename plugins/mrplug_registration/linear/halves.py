"""Splitting a linear transform between the two images."""

from collections.abc import Sequence

import numpy as np


def split(matrix: np.ndarray) -> list[np.ndarray]:
    """The transforms from the midway space to the first image and to the second.

    They are the square root and its inverse, by the iteration of Denman and Beavers. A reflection
    or a half turn has no root, and is left to the first image.
    """
    if (abs(np.angle(np.linalg.eigvals(matrix[:3, :3]))) > 3.1).any():
        return [matrix, np.eye(4)]
    root, inverse = matrix, np.eye(4)
    for _ in range(50):
        before = root
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        if abs(root - before).max() < 1e-9:
            break
    return [root, np.linalg.inv(root)]


def nudged(halves: Sequence[np.ndarray], generator: np.ndarray) -> np.ndarray:
    """After each image has moved in the midway space by `generator` (3 x 4), in opposite senses.

    The step is Cayley's, which keeps a rigid transform rigid.
    """
    first, second = halves
    step = np.vstack([generator, np.zeros(4)])
    return first @ (np.eye(4) + step) @ np.linalg.inv(second @ (np.eye(4) - step))


def translation(offset: np.ndarray) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix
