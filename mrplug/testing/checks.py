"""Running the program as a user does, and comparing what it wrote."""

import subprocess
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import StrPath
from mrplug.host.library import load_image
from mrplug.io.image import Image


def run_program(*words: StrPath | float, **options: Any) -> subprocess.CompletedProcess[str]:
    """Run `mrplug WORD ...` in a new process and capture its text; `options` go to subprocess."""
    settings: dict[str, Any] = {"capture_output": True, "errors": "replace", "timeout": 300}
    return subprocess.run([sys.executable, "-m", "mrplug", *map(str, words)], **settings | options)


def voxel_errors(actual: ArrayLike, expected: ArrayLike) -> np.ndarray:
    """The largest difference along the last axis, over the largest expected magnitude there.

    NaN matches only NaN, and a voxel that should be zero must be exactly that.
    """
    found, wanted = np.asarray(actual, float), np.asarray(expected, float)
    if found.shape != wanted.shape:
        raise AssertionError(f"the shape is {found.shape}, not {wanted.shape}")
    with np.errstate(invalid="ignore", divide="ignore"):
        same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
        gap = np.where(same, 0, np.nan_to_num(abs(found - wanted), nan=np.inf)).max(axis=-1)
        return np.where(gap == 0, 0, gap / np.nan_to_num(abs(wanted)).max(axis=-1))


def assert_images_close(
    actual: Image | StrPath, expected: Image | StrPath, tolerance: float = 1e-5
) -> None:
    """Compare two images by scanner position, whatever their formats and storage orders.

    No voxel's `voxel_errors` may exceed `tolerance`.
    """
    found, wanted = (
        (image if isinstance(image, Image) else load_image(image)).aligned()
        for image in (actual, expected)
    )
    np.testing.assert_allclose(found.affine, wanted.affine, rtol=0, atol=1e-3)
    errors = voxel_errors(*(i.data.reshape(*i.shape[:3], -1) for i in (found, wanted)))
    if errors.max() > tolerance:
        worst = [int(index) for index in np.unravel_index(errors.argmax(), errors.shape)]
        raise AssertionError(
            f"{np.sum(errors > tolerance)} voxels differ by more than {tolerance:g}; "
            f"the worst, at {worst}, by {errors.max():.3g}"
        )
