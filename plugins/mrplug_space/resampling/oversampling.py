"""How many samples make up a voxel of a new grid: one for each old voxel that it spans.

Between grids of one voxel size that is a near thing, since a span a hair over one voxel takes two
samples. The spans are therefore rounded step by step as MRtrix3 rounds them, so that the two
programs make the same choice.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Image, MrplugError
from mrplug_space.grids.geometry import cofactors

MOST_SAMPLES = 1000  # along an axis


def open_measured(ctx: Context, path: Path, *, prefetch: bool = True) -> Image:
    """An image whose axes are of unit length, which NIfTI's single precision leaves them not."""
    image = ctx.open_image(path, exact=True, prefetch=prefetch)
    if image.own_axes:
        return image
    transform = image.header.transform
    transform = transform / [*np.linalg.norm(transform[:, :3], axis=0), 1]
    return replace(image, header=replace(image.header, transform=transform))


def voxel_map(old: np.ndarray, matrix: np.ndarray, new: np.ndarray) -> np.ndarray:
    """From indices under the affine `new`, through `matrix`, to those under the affine `old`."""
    adjugate = np.array(cofactors(old)[0])
    inverse, shift = np.eye(4), np.eye(4)
    inverse[:3, :3], shift[:3, 3] = adjugate * (1 / sum(adjugate[0] * old[:3, 0])), -old[:3, 3]
    return _product(_product(_product(inverse, shift), matrix), new)


def sample_counts(to_voxels: np.ndarray, wanted: Sequence[int] | None) -> list[int]:
    steps = (to_voxels[:3, :3] + to_voxels[:3, 3:]) - to_voxels[:3, 3:]
    spans = np.ceil((1 - np.finfo(float).eps) * np.sqrt(sum(steps**2)))
    if abs(to_voxels - to_voxels.round()).max() < 1e-4 and (abs(steps).sum(axis=0) < 1.1).all():
        spans[:] = 1  # the voxels coincide, and must not be blurred
    counts = wanted or spans.clip(1)
    if len(counts) not in (1, 3) or not 1 <= min(counts) <= max(counts) <= MOST_SAMPLES:
        raise MrplugError(
            f"-oversample takes one or three numbers from 1 to {MOST_SAMPLES}, "
            f"but this regridding has {','.join(f'{count:.0f}' for count in counts)}"
        )
    return [int(count) for count in np.broadcast_to(counts, 3)]


def sample_offsets(count: int) -> np.ndarray:
    """Where in a voxel its `count` samples lie."""
    return (np.arange(count) + 0.5) / count - 0.5


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Term by term, since BLAS rounds in its own order."""
    return sum((np.outer(left[:, k], right[k]) for k in range(4)), np.zeros((4, 4)))
