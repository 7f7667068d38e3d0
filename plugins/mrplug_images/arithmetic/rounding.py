"""Arithmetic is done in float32, as in MRtrix3, and that cannot hold every whole number."""

from pathlib import Path

import numpy as np

from mrplug import Context, Header, cut_boxes

EXACT = 1 << 24


def may_be_rounded(dtype: np.dtype) -> bool:
    return dtype.kind in "iu" and dtype.itemsize >= 4


def loses_digits(values: np.ndarray) -> bool:
    if not may_be_rounded(values.dtype):
        return False
    large = max(int(values.max()), -int(values.min())) > EXACT
    return large and bool((values.astype(np.float32) != values).any())


def warn_of_rounding(ctx: Context, name: object) -> None:
    ctx.warn(f"{name}: its whole numbers beyond {EXACT:,} were rounded, as float32 does")


def check_file(ctx: Context, path: Path, header: Header) -> None:
    if may_be_rounded(header.dtype):
        image = ctx.open_image(path, exact=True)
        if any(ctx.each(lambda box: loses_digits(image[box]), cut_boxes(image.header))):
            warn_of_rounding(ctx, path)
