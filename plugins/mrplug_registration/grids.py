"""The grids of the midway space and of a template."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrplug import Header, Image, MrplugError
from mrplug_registration.nonlinear.deforming import Deformation
from mrplug_space import average_grid

MOST_VOXELS = 1 << 27


def common_grid(
    headers: Sequence[Header],
    matrices: Sequence[np.ndarray],
    padding: float,
    voxel: Sequence[float] | None = None,
) -> Header:
    """Around all the images that `matrices` pull, by default with their mean voxel size.

    The voxels of `average_grid` itself grow where the images are oblique to each other.
    """
    grid = average_grid(headers, matrices, padding=padding)
    usual = np.mean([header.aligned().spacing[:3] for header in headers], axis=0)
    ratios = (usual if voxel is None else np.resize(voxel, 3)) / grid.spacing[:3]
    shape = np.ceil(grid.shape[:3] / ratios - 1e-6)
    if shape.prod() > MOST_VOXELS or shape.min() < 4:
        raise MrplugError(
            f"the images' common grid would be {' x '.join(f'{n:.0f}' for n in shape)}, but it "
            f"needs 4 voxels a side and at most {MOST_VOXELS:,} in all; check the voxel sizes"
        )
    to_old = np.diag([*ratios, 1])
    to_old[:3, 3] = (np.array(grid.shape[:3]) - 1 - (shape - 1) * ratios) / 2
    return grid.with_grid(shape.astype(int).tolist(), grid.affine @ to_old)


def midway_grid(grids: Sequence[Header], deformation: Deformation) -> Header:
    """It holds both images, and wherever the deformation takes them."""
    voxel = min(min(grid.spacing[:3]) for grid in grids)
    padding = np.ceil(abs(deformation.shift).max() / voxel) + 1
    return common_grid(grids, deformation.halves, padding)


def on_grid(values: np.ndarray, grid: Header) -> Image:
    """An image that has the very grid of a header, and none of its entries."""
    image = Image.from_array(values, grid.affine, copy=False)
    spacing = grid.spacing[:3] + image.header.spacing[3:]
    header = replace(image.header, spacing=spacing, transform=grid.transform, space=grid.space)
    return replace(image, header=header)
