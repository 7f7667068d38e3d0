"""A transform as a translation, a rotation and a stretch (Shoemake and Duff, 1992)."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mrplug import MrplugError
from mrplug_space.linear.algebra import joined, nearest_rotation
from mrplug_space.linear.files import as_text


def interpolated(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    """Each of the three parts, `share` of the way from one transform to another."""
    if np.linalg.det(first) * np.linalg.det(second) < 0:
        raise MrplugError("only one of the transforms holds a reflection, so none lies between")
    (one, stretch_one), (two, stretch_two) = _polar(first), _polar(second)
    rotation = one * (one.inv() * two) ** share
    stretch = stretch_one + share * (stretch_two - stretch_one)
    return joined(rotation.as_matrix() @ stretch, (first + share * (second - first))[:3, 3])


def described(matrix: np.ndarray) -> str:
    """The parts as lines of `key: numbers`."""
    rotation, stretch = _polar(matrix)
    with warnings.catch_warnings(action="ignore"):  # at a pole, any of the solutions will do
        x, y, z = rotation.as_euler("XYZ")
    if x < -1e-12:  # the same rotation, with its first angle from 0 to pi
        x, y, z = x + np.pi, np.copysign(np.pi, y) - y, z - np.copysign(np.pi, z)
    angle = rotation.magnitude()
    lines: list[tuple[str, Any]] = [
        ("scaling", stretch.diagonal()),
        ("shear", stretch[np.triu_indices(3, 1)]),
        ("angles", [x, y, z]),
        ("angle_axis", [angle, *(rotation.as_rotvec() / angle if angle else (1, 0, 0))]),
        ("translation", matrix[:3, 3]),
        *(("R", row) for row in rotation.as_matrix()),
        *(("S", row) for row in stretch),
        ("jacobian_det", np.linalg.det(matrix)),
    ]
    return "".join(f"{key}: {as_text(numbers)}\n" for key, numbers in lines)


def _polar(matrix: np.ndarray) -> tuple[Rotation, np.ndarray]:
    rotation = nearest_rotation(matrix[:3, :3])
    return Rotation.from_matrix(rotation), rotation.T @ matrix[:3, :3]
