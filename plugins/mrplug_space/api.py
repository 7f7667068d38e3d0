"""Moving images and arrays. Every transform pulls: it takes a position in the result to the
position in the moving image that the value comes from, in scanner millimetres."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Header, Image, MrplugError, active_context
from mrplug_space.grids.geometry import moved
from mrplug_space.linear.files import as_transform
from mrplug_space.resampling import pulling, reorientation, taps
from mrplug_space.warps.fields import regridded


def transform_image(
    image: Image,
    transform: ArrayLike | Image | None = None,
    template: Header | Image | None = None,
    *,
    interp: str = "cubic",
    oversample: Sequence[int] | None = None,
    fill: float = 0.0,
    reorient: bool = False,
    directions: ArrayLike | None = None,
    modulate: Literal["fod", "jac"] | None = None,
) -> Image:
    """`image` pulled onto the grid of `template` by a matrix or a deformation field.

    Without a template, the grid is the field's, or else the image's own. `interp` is "nearest",
    "linear", "cubic" or "sinc". Under a matrix, each voxel is the mean of `oversample` samples
    along each axis; by default, of enough to cover it. Voxels from outside the image get `fill`.

    `reorient` takes the volumes as an FOD, and turns it as `reorient_sh` does with `directions`.
    `modulate` keeps the total of each bundle's cross-section ("fod") or of the image ("jac").
    A matrix also turns the gradient table in the image's entries.
    """
    if modulate not in (None, "jac", "fod") or (modulate == "fod" and not reorient):
        raise MrplugError('modulate is None, "jac", or with reorient "fod"')
    lobes = reorientation.make_lobes(image.volumes, directions) if reorient else None
    method = pulling.PullMethod(
        interp, oversample, fill, lobes if len(image.shape) == 4 else None, modulate
    )
    grid = template.header if isinstance(template, Image) else template
    with active_context() as ctx:
        if isinstance(transform, Image):
            if transform.shape[3:] != (3,):
                raise MrplugError(f"{transform.name}: a deformation field has three volumes")
            field = regridded(ctx, transform, grid or transform.header, oversample)
            return pulling.pull_warped(ctx, image, field, method).image(ctx)
        matrix = as_transform(np.eye(4) if transform is None else transform)
        return pulling.pull_linear(ctx, image, grid or image.header, matrix, method).image(ctx)


def warp_array(
    values: Any, positions: Any, affine: ArrayLike, *, interp: str = "cubic", fill: float = 0.0
) -> Any:
    """The values (..., *volumes) of an array (X, Y, Z, *volumes) at scanner `positions` (..., 3).

    `affine` is a NumPy matrix from the array's indices to scanner millimetres. If either array is
    JAX's, so is the result, and it can be differentiated by both. For FODs, pass the result and
    the `field_jacobians` of the positions to `reorient_sh`.
    """
    xp = next((a.__array_namespace__() for a in (values, positions) if hasattr(a, "at")), np)
    array, points = xp.asarray(values), xp.asarray(positions)
    if array.ndim < 3 or points.shape[-1:] != (3,):
        raise MrplugError(f"cannot sample an array {array.shape} at positions {points.shape}")
    shape, volumes = array.shape[:3], array.shape[3:]
    edges = [(taps.margin(interp),) * 2] * 3 + [(0, 0)]
    grid = xp.pad(array.reshape(*shape, -1).transpose(2, 1, 0, 3), edges, taps.edge_mode(interp))
    voxels = moved(np.linalg.inv(as_transform(affine)).tolist(), points.reshape(-1, 3).T)
    rows, steps = grid.reshape(-1, math.prod(volumes)), taps.row_steps(shape, interp)
    inside = taps.all_inside(voxels, shape)
    first, offsets = taps.locate([xp.where(inside, voxel, 0) for voxel in voxels], shape, interp)
    found = taps.blend(rows, first, offsets, steps, interp=interp)["values"]
    return xp.where(inside[:, None], found, fill).reshape(points.shape[:-1] + volumes)
