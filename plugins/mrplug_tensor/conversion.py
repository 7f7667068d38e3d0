"""Tensors in another order of elements and in other axes."""

from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

import mrplug_peaks
from mrplug import Kernel, MrplugError, apply_kernel
from mrplug_tensor.element_orders import reordering
from mrplug_tensor.fitting.design import DIFFUSION, powers


def convert_tensor(
    dt: ArrayLike,
    in_order: str = "mrtrix",
    out_order: str = "mrtrix",
    rotation: ArrayLike | None = None,
) -> Any:
    """Tensors (..., 6) in another order, "mrtrix", "fsl" or "dipy", and turned to R D R'.

    For an image, `header.rotation` is the R from ijk to xyz, and `header.fsl_rotation` that from
    fsl to xyz; their transposes turn back.
    """
    if np.shape(dt)[-1:] != (6,):
        raise MrplugError(f"dt has shape {np.shape(dt)}, but its last axis must be 6")
    matrix = np.eye(3) if rotation is None else mrplug_peaks.checked_rotation(rotation)
    return apply_kernel(conversion_kernel(in_order, out_order, matrix), dt)["dt"]


def conversion_kernel(source: str, target: str, rotation: np.ndarray) -> Kernel:
    rows, columns = np.transpose([axes for _, axes in powers(DIFFUSION)])
    units = np.zeros((6, 3, 3))
    units[range(6), rows, columns] = units[range(6), columns, rows] = 1
    turn = (rotation @ units @ rotation.T)[:, rows, columns].T
    matrix = turn[np.ix_(reordering("mrtrix", target), reordering("mrtrix", source))]
    return Kernel(convert, {"matrix": matrix}, float64=True, block=8000, broadcasts=True)


def convert(tensor: Array, *, matrix: Array) -> dict[str, Array]:
    return {"dt": matrix @ tensor}
