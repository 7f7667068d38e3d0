"""The checks and the files of `mtnormalise`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, Image, MrplugError, Output
from mrplug_fod.normalisation.field import Normalisation, fit_field, is_thin
from mrplug_fod.scan import as_mask, write_map

ROUNDS = (15, 7)
UNIT_INTEGRAL = 0.28209479177


def write_normalised(
    ctx: Context,
    pairs: Sequence[tuple[Path, Path]],
    mask: Path,
    order: int,
    iterations: Sequence[int] | None,
    reference: float,
    balanced: bool,
    checks: tuple[Path | None, Path | None, Path | None],
) -> None:
    rounds = checked_rounds(iterations or ROUNDS, order, reference)
    first = ctx.open_image(pairs[0][0])
    images = [first, *(ctx.open_image(path) for path, _ in pairs[1:])]
    for image in images:
        if len(image.shape) > 4 or image.header.dtype.kind == "c":
            raise MrplugError(f"{image.name}: a tissue must be a 3D or 4D image of real numbers")
    flags = as_mask(ctx.read_mask(mask, first), first.shape, str(mask))
    firsts = ctx.each(_first_volume, [ctx.on_grid(image, first) for image in images])
    found = estimate_field(ctx, firsts, flags, order, rounds, reference, str(mask))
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
            write_map(ctx, values, first, check)
    if checks[2]:
        with ctx.create(checks[2]) as file:
            file.write(" ".join(f"{factor:.10g}" for factor in found.factors).encode() + b"\n")


def checked_rounds(iterations: Sequence[int], order: int, reference: float) -> tuple[int, int]:
    if not 0 <= order <= 3:
        raise MrplugError(f"-order must be from 0 to 3, not {order}")
    if not 0 < reference < math.inf:
        raise MrplugError(f"-reference must be positive and finite, not {reference:g}")
    if len(iterations) not in (1, 2) or min(iterations) < 1:
        raise MrplugError("-niter takes one or two positive numbers, such as 15,7")
    return iterations[0], iterations[1] if len(iterations) == 2 else ROUNDS[1]


def _first_volume(image: Image) -> np.ndarray:
    return image.data if len(image.shape) == 3 else image[:, :, :, :1][..., 0]


def estimate_field(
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
    thin = order > 0 and is_thin(mask)
    found = fit_field(densities, mask, order, rounds, reference, name, thin=thin)
    if thin:
        ctx.warn(
            f"{name}: the mask is too thin or small to tell the field in the rest of the image, "
            "so the values at its edge are carried on; give a mask of the whole brain"
        )
    ctx.info(f"balance factors {' '.join(f'{factor:.6g}' for factor in found.factors)}")
    ctx.info(f"{np.count_nonzero(found.inliers)} of {len(densities[0])} voxels were fitted")
    return found
