"""The files of `dwi2mask`."""

from pathlib import Path

from mrplug import Context, GradientOptions
from mrplug_fod.masks.legacy import find_brain
from mrplug_fod.masks.robust import find_whole_brain
from mrplug_fod.scan import open_scan, write_map


def write_legacy(
    ctx: Context, dwi: Path, mask: Path, clean_scale: int, gradients: GradientOptions
) -> None:
    image, scan = open_scan(ctx, dwi, gradients)
    write_map(ctx, find_brain(ctx, scan, clean_scale, image.header.spacing[:3]), image, mask)


def write_robust(ctx: Context, dwi: Path, mask: Path, gradients: GradientOptions) -> None:
    image, scan = open_scan(ctx, dwi, gradients)
    write_map(ctx, find_whole_brain(ctx, scan, image.header.spacing[:3]), image, mask)
