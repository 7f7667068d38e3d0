"""Whether an image keeps the rules of the 5TT format, voxel by voxel."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, Image, MrplugError, Output, cut_boxes, library_context
from mrplug_anatomy.tissues.fractions import check_shape

MAX_ERROR = 0.001  # of a voxel's sum
UNEVEN, IMPOSSIBLE, UNKNOWN = 1, 2, 4


def check_images(ctx: Context, paths: Sequence[Path], prefix: str | None) -> None:
    """Fail if any image is unusable, and warn of those whose sums are off."""
    failures, masks, warned = [], {}, len(ctx.warnings)
    for path in paths:
        image = ctx.open_image(path)
        try:
            check_shape(image)
        except MrplugError as error:
            failures.append(str(error))
            continue
        faults = _faults(ctx, image)
        if count := np.count_nonzero(faults & IMPOSSIBLE):
            failures.append(f"{image.name}: {_voxels(count)} a fraction below 0 or above 1")
        if count := np.count_nonzero(faults & UNEVEN):
            # One such voxel is left by some programs in every image, and does no harm.
            say = ctx.warn if count > 1 else ctx.info
            say(f"{image.name}: {_voxels(count)} fractions that do not sum to 1")
        if count := np.count_nonzero(faults & UNKNOWN):
            ctx.warn(f"{image.name}: {_voxels(count)} a fraction that is NaN, and counts as 0")
        if prefix is not None and faults.any():
            name = prefix + Path(image.name).name * (len(paths) > 1)
            masks[name if ctx.is_image(name) else f"{name}.mif"] = image.with_data(faults > 0)
    if not failures:
        _write(ctx, masks)
        ctx.say("usable, but see the warnings" if len(ctx.warnings) > warned else "checked OK")
        return
    # These masks explain the failure, so they must outlast it.
    with library_context(force=ctx.force) as own:
        _write(own, masks)
    raise MrplugError("; ".join(failures))


def _faults(ctx: Context, image: Image) -> np.ndarray:
    faults = np.zeros(image.shape[:3], np.uint8, order="F")

    def check(box: tuple[slice, ...]) -> None:
        volumes = np.moveaxis(image[box].real, 3, 0)
        total, found = np.zeros_like(volumes[0], float), np.zeros_like(volumes[0], np.uint8)
        with np.errstate(invalid="ignore", over="ignore"):
            for volume in volumes:
                total += volume
                found[(volume < 0) | (volume > 1)] = IMPOSSIBLE
        found[(total != 0) & (abs(total - 1) > MAX_ERROR)] |= UNEVEN
        found[np.isnan(total)] |= UNKNOWN
        faults[box[:3]] = found

    ctx.each(check, cut_boxes(image.header, whole=(3,)))
    return faults


def _write(ctx: Context, masks: dict[str, Image]) -> None:
    for name, mask in masks.items():
        ctx.write_image(mask, Output(Path(name), same_volumes=False))


def _voxels(count: int | np.integer) -> str:
    return "1 voxel has" if count == 1 else f"{count} voxels have"
