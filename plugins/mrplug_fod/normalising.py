"""`mtnormalise` on arrays and on files."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import mrplug
from mrplug import Context, Image, MrplugError, Output
from mrplug_fod.derived import write_derived
from mrplug_fod.field import Normalisation, fit_field
from mrplug_fod.scan import as_mask

ROUNDS = (15, 7)
UNIT_INTEGRAL = 0.28209479177


def normalise_tissues(
    tissues: Sequence[ArrayLike],
    mask: ArrayLike,
    *,
    order: int = 3,
    iterations: int | Sequence[int] = ROUNDS,
    reference: float = UNIT_INTEGRAL,
    balanced: bool = False,
) -> tuple[list[np.ndarray], Normalisation]:
    """The tissues as `mtnormalise` writes them, and what it estimated.

    Each tissue is (X, Y, Z) or (X, Y, Z, coefficients), indexed as the mask is.
    """
    arrays = [np.asarray(tissue) for tissue in tissues]
    if len({array.shape[:3] for array in arrays}) != 1 or any(a.ndim not in (3, 4) for a in arrays):
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise MrplugError(
            f"the tissues must be 3D or 4D on one grid, but their shapes are {shapes}"
        )
    flags = as_mask(mask, arrays[0].shape, "mask")
    rounds = _rounds(np.atleast_1d(iterations).tolist(), order, reference)
    firsts = [array if array.ndim == 3 else array[..., 0] for array in arrays]
    with mrplug.library_context() as ctx:
        found = _estimate(ctx, firsts, flags, order, rounds, reference, "mask")
    scales = ((factor if balanced else 1) / found.field for factor in found.factors.tolist())
    return [(array.T * scale.T).T for array, scale in zip(arrays, scales)], found


def run(
    ctx: Context,
    pairs: Sequence[tuple[Path, Path]],
    mask: Path,
    order: int,
    iterations: Sequence[int] | None,
    reference: float,
    balanced: bool,
    checks: tuple[Path | None, Path | None, Path | None],
) -> None:
    rounds = _rounds(iterations or ROUNDS, order, reference)
    first = ctx.open_image(pairs[0][0])
    images = [first, *(ctx.open_image(path) for path, _ in pairs[1:])]
    for image in images:
        if len(image.shape) > 4 or image.header.dtype.kind == "c":
            raise MrplugError(f"{image.name}: a tissue must be a 3D or 4D image of real numbers")
    flags = as_mask(ctx.read_mask(mask, first), first.shape, str(mask))
    firsts = list(ctx.parallel(_first_volume, [ctx.on_grid(image, first) for image in images]))
    found = _estimate(ctx, firsts, flags, order, rounds, reference, str(mask))
    field = Image.from_array(1 / found.field, first.affine)
    for image, (_, path), factor in zip(images, pairs, found.factors.tolist()):
        entries = {"lognorm_scale": f"{found.scale:.15g}"}
        if balanced:
            entries["lognorm_balance"] = f"{factor:.15g}"
        scale = Image(field.header.aligned(image.header.rotation), field.store).data
        output = Output(path, datatype="float32", entries=entries)
        ctx.write_image(image, output, scale=scale * factor if balanced else scale)
    for check, values in zip(checks, (found.field, found.inliers.astype(np.float32))):
        if check:
            write_derived(ctx, values, first, check)
    if checks[2]:
        with ctx.create(checks[2]) as file:
            file.write(" ".join(f"{factor:.10g}" for factor in found.factors).encode() + b"\n")


def _rounds(iterations: Sequence[int], order: int, reference: float) -> tuple[int, int]:
    if not 0 <= order <= 3:
        raise MrplugError(f"-order must be from 0 to 3, not {order}")
    if not 0 < reference < math.inf:
        raise MrplugError(f"-reference must be positive and finite, not {reference:g}")
    if len(iterations) not in (1, 2) or min(iterations) < 1:
        raise MrplugError("-niter takes one or two positive numbers, such as 15,7")
    return iterations[0], iterations[1] if len(iterations) == 2 else ROUNDS[1]


def _first_volume(image: Image) -> np.ndarray:
    return image.data if len(image.shape) == 3 else image[:, :, :, :1][..., 0]


def _estimate(
    ctx: Context,
    tissues: Sequence[np.ndarray],
    mask: np.ndarray,
    order: int,
    rounds: tuple[int, int],
    reference: float,
    name: str,
) -> Normalisation:
    if len(tissues) == 1:
        ctx.warn("only one tissue was given; after a multi-tissue fit, give them all")
    densities = np.array([tissue[mask] for tissue in tissues], np.float64)
    if lost := np.count_nonzero(~np.isfinite(densities).all(axis=0)):
        ctx.warn(
            f"{name}: {lost} of its voxels are NaN or infinite in a tissue, and are not fitted"
        )
    found = fit_field(densities, mask, order, rounds, reference, name)
    ctx.info(f"balance factors {' '.join(f'{factor:.6g}' for factor in found.factors)}")
    ctx.info(f"{np.count_nonzero(found.inliers)} of {len(densities[0])} voxels were fitted")
    return found
