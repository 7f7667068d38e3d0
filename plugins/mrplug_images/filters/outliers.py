"""Refining a mask to the connected region of ordinary intensities."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, Image, MrplugError, Output
from mrplug.maths import dilate, erode, largest_piece
from mrplug_images.statistics.samples import as_float32, flags_for, median

USUAL_Z = 2.5
# The core from which intensities are sampled: its shares of the image, and its least size.
SMALL_SHARE, LARGE_SHARE, SMALL_CORE = 0.15, 0.3, 10_000
TRIMMINGS, SETTLED = 5, 0.01


def clean_outliers(
    values: ArrayLike,
    mask: ArrayLike,
    *,
    lower: float = USUAL_Z,
    upper: float = USUAL_Z,
    bridge: int = 4,
) -> tuple[np.ndarray, np.ndarray]:
    """A 3D image without its outliers, and its refined mask, as from `mrfilter zclean`.

    The refined mask is the largest piece of `mask` whose values lie from `lower` median absolute
    deviations below the median to `upper` above, with its holes filled, and those gaps closed that
    `bridge` dilations span. Bright outliers are capped, and dark ones outside it become zero.
    """
    image, given = as_float32(np.asarray(values)), np.asarray(mask, bool)
    if image.ndim != 3 or image.shape != given.shape:
        raise MrplugError(f"expected a 3D image and its mask, not {image.shape} and {given.shape}")
    with np.errstate(all="ignore"):
        middle, spread = _ordinary(image, given, lower, upper)
        least, most = max(middle - lower * spread, 0), middle + upper * spread
        cap = middle + min(upper, USUAL_Z) * spread
    outside = largest_piece(~largest_piece(given & (image >= least) & (image <= most)))
    if bridge:
        outside = dilate(largest_piece(~dilate(~outside, bridge)), bridge)
    refined = given & ~outside
    return np.where(given & (image > cap), cap, np.where(refined, image, 0)), refined


def _ordinary(
    image: np.ndarray, mask: np.ndarray, lower: float, upper: float
) -> tuple[np.float32, np.float32]:
    """The median and its absolute deviation, in the core of the mask and without outliers."""
    core = dilate(mask, 2)
    middle, spread = _centre_and_spread(image[core])
    while np.count_nonzero(core) >= max(SMALL_CORE, int(SMALL_SHARE * image.size)):
        core, ceiling = erode(core, 1), middle + USUAL_Z * spread
        middle, spread = _centre_and_spread(sample := image[core])
        is_small = len(sample) < int(LARGE_SHARE * image.size)
        if is_small and middle > lower * spread and middle + USUAL_Z * spread < ceiling:
            break
    sample = image[core]
    for _ in range(TRIMMINGS):
        scores, before, unit = (sample - middle) / spread, middle, spread
        sample = sample[(scores > -lower) & (scores < upper)]
        middle, spread = _centre_and_spread(sample)
        if abs(middle - before) < SETTLED * unit:
            break
    return middle, spread


def _centre_and_spread(sample: np.ndarray) -> tuple[np.float32, np.float32]:
    sample = sample[~np.isnan(sample)]
    if not len(sample):
        raise MrplugError("the mask is empty or thin, or most values within it are equal")
    middle = np.float32(median(sample))
    return middle, np.float32(median(abs(sample - middle)))


def run(
    ctx: Context,
    image: Image,
    output: Output,
    masks: tuple[Path, Path | None],
    limits: tuple[float, float],
    bridge: int,
) -> None:
    if image.volumes > 1:
        ctx.warn(f"{image.name}: has {image.volumes} volumes, and zclean takes only the first")
    first = image[(slice(None),) * 3 + (slice(1),) * len(image.shape[3:])].reshape(image.shape[:3])
    mask = flags_for(ctx, masks[0], image).reshape(first.shape)
    try:
        results = clean_outliers(first, mask, lower=limits[0], upper=limits[1], bridge=bridge)
    except MrplugError as error:
        raise MrplugError(f"{image.name} within {masks[0]}: {error}") from error
    for values, target in zip(results, (output, Output(masks[1]))):
        if target.path:
            header = image.header.with_volumes().with_type(values.dtype)
            with ctx.create_image(target, header) as writer:
                writer[:] = values
