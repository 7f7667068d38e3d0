"""Transforms that are worked out from others, from headers and from landmarks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mrplug import Context, Header, MrplugError
from mrplug_space.linear.files import StrPath


def inverse(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.inv(matrix)


def product(matrices: Sequence[np.ndarray]) -> np.ndarray:
    return np.linalg.multi_dot([np.eye(4), *matrices])


def nearest_rotation(linear: np.ndarray) -> np.ndarray:
    """The rotation of the polar decomposition. A reflection goes to the axis of least stretch."""
    left, _, right = np.linalg.svd(linear)
    return left * [1, 1, np.sign(np.linalg.det(left @ right))] @ right


def joined(linear: np.ndarray, translation: np.ndarray) -> np.ndarray:
    return np.vstack([np.column_stack([linear, translation]), [0, 0, 0, 1]])


def rigid_part(matrix: np.ndarray) -> np.ndarray:
    return joined(nearest_rotation(matrix[:3, :3]), matrix[:3, 3])


def is_similarity(matrix: np.ndarray) -> bool:
    """Whether a transform keeps angles."""
    products = matrix[:3, :3].T @ matrix[:3, :3]
    return bool(abs(3 * products / products.trace() - np.eye(3)).max() < 1e-3)


def between_headers(original: Header, moved: Header) -> np.ndarray:
    """The transform that pulls an image from where one header has it to where another has."""
    return original.affine @ np.linalg.inv(moved.affine)


def fit_landmarks(ctx: Context, moving: StrPath, fixed: StrPath, *, scale: bool) -> np.ndarray:
    """The transform that takes the `fixed` points nearest to the `moving` (Kabsch, 1976)."""
    ends, starts = (_landmarks(ctx, path) for path in (moving, fixed))
    if len(ends) != len(starts):
        raise MrplugError(f"{moving} has {len(ends)} points, but {fixed} has {len(starts)}")
    a, b = (points - points.mean(axis=0) for points in (ends, starts))
    linear = nearest_rotation(a.T @ b) * (np.linalg.norm(a) / np.linalg.norm(b) if scale else 1)
    return joined(linear, ends.mean(axis=0) - linear @ starts.mean(axis=0))


def _landmarks(ctx: Context, path: StrPath) -> np.ndarray:
    rows = ctx.read_numbers(path)
    rows.refuse(~(abs(rows.values) < 1e30), "is not a usable number")
    points = rows.table(3)
    if np.linalg.matrix_rank(points - points.mean(axis=0), rtol=1e-8) < 2:
        raise MrplugError(f"{path}: it needs three or more points that do not lie on one line")
    return points
