"""Scaling a scan so that its b=0 signal in a region has a chosen level."""

from pathlib import Path

import numpy as np

from mrplug import Context, GradientOptions, MrplugError, cut_boxes
from mrplug_images.statistics.samples import Box, as_float32, median, ranked, require_real, usable


def run(
    ctx: Context,
    paths: tuple[Path, Path, Path],
    gradients: GradientOptions,
    intensity: float,
    percentile: int | None,
) -> None:
    source, mask, output = paths
    scan = require_real(ctx.open_image(source).aligned())
    table = gradients.read(ctx, scan)
    if not table.is_bzero.any():
        raise MrplugError(
            f"{table.name}: there is no b=0 volume, and the lowest b-value is "
            f"{table.bvalues.min():g}; -config BZeroThreshold sets what counts as b=0"
        )
    flags, bzeros = ctx.read_mask(mask, scan), scan.select(table.is_bzero)

    def means(box: Box) -> np.ndarray:
        values = as_float32(bzeros[box[:3]])[flags[box[:3]]]
        finite = np.isfinite(values)
        with np.errstate(all="ignore"):
            return as_float32(np.where(finite, values, 0).sum(1, float) / finite.sum(1))

    boxes = cut_boxes(scan.header, whole=range(3, len(scan.shape)))
    level = _level(usable(np.concatenate(ctx.each(means, boxes))), percentile)
    if not level > 0:
        raise MrplugError(f"{source}: has no positive b=0 signal to scale by within {mask}")
    ctx.info(f"the b=0 signal is {level:g}, so the factor is {intensity / level:g}")

    def scaled(box: Box) -> np.ndarray:
        with np.errstate(over="ignore"):
            return as_float32(scan[box]) * np.float32(intensity / level)

    header = scan.header.with_entries(dw_scheme=table.text).with_type(np.float32)
    with ctx.create_image(output, header) as writer:
        writer.fill(scaled, [scan])


def _level(values: np.ndarray, percentile: int | None) -> float:
    if percentile is None or not len(values):
        return median(values)
    place, last = 0.01 * percentile * len(values), len(values) - 1
    low, high = ranked(values, min(int(place), last), min(int(place) + 1, last))
    return low + place % 1 * (high - low)
