"""Fields that are made voxel by voxel: the identity, displacements, and marked gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Header, Image, MrplugError, Output
from mrplug_space.grids.geometry import Box, box_positions, grid_positions
from mrplug_space.warps.fields import as_field
from mrplug_space.warps.files import field_header, interleaved

INTENT = "nifti_intent"
TO_LPS = np.array([-1, -1, 1], np.float32)


def write_identity(ctx: Context, path: Path, grid: Header) -> None:
    _write(ctx, path, interleaved(field_header(grid, 3)), lambda box: _positions(grid, box))


def write_shifted(ctx: Context, path: Path, field: Image, sign: int, like: Header | None) -> None:
    """Write a field with its voxels' positions added `sign` times, with the header `like`."""
    header = interleaved(like).with_type("float32") if like else field_header(field.header, 3)
    _write(ctx, path, header, lambda box: field[box] + sign * _positions(field.header, box))


def as_deformation(displacement: Image) -> Image:
    values = displacement.data + grid_positions(displacement.header)
    return replace(as_field(values, displacement.header), name=displacement.name)


def write_from_itk(ctx: Context, source: Path, path: Path) -> None:
    image = ctx.open_image(source, exact=True)
    if image.shape[3:] != (1, 3):
        raise MrplugError(
            f"{image.name}: the size of ITK's displacement field ends in 1 x 3, "
            f"but this is {' x '.join(map(str, image.shape))}"
        )
    # ITK keeps the vectors in its own axes, except under the intent that NIfTI defines.
    signs = 1 if image.entries.get(INTENT) == "dispvect" else TO_LPS

    def values(box: Box) -> np.ndarray:
        return image[box[:3]][:, :, :, 0] * signs + _positions(image.header, box)

    _write(ctx, path, field_header(image.header, 3), values)


def write_for_itk(ctx: Context, field: Image, path: Path) -> None:
    """ITK has no mark for outside, so such voxels point far beyond any image."""
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        raise MrplugError(f"{path}: a displacement field for ITK must be a .nii or .nii.gz file")
    header, gaps = field_header(field.header, 1, 3).with_entries(**{INTENT: "vector"}), []

    def values(box: Box) -> np.ndarray:
        shifts = (field[box[:3]] - _positions(header, box)) * TO_LPS
        outside = ~np.isfinite(shifts).all(axis=3)
        shifts[outside] = 1e6
        gaps.append(int(outside.sum()))
        return shifts[:, :, :, None]

    _write(ctx, path, header, values)
    if sum(gaps):
        ctx.say(f"{sum(gaps):,} voxels of {field.name} are NaN; for ITK they point far outside")


def write_corrected(
    ctx: Context, path: Path, field: Image, marker: Sequence[float], tolerance: float
) -> int:
    """Write a field with NaN where it holds `marker`, and return the number of such voxels."""
    counts, point = [], np.array(marker, np.float32)

    def values(box: Box) -> np.ndarray:
        found = field[box].astype(np.float32)
        marked = (np.linalg.norm(found - point, axis=3) <= tolerance) | (found == point).all(axis=3)
        marked |= np.isnan(found).any(axis=3) & np.isnan(point).any()
        found[marked] = np.nan
        counts.append(int(marked.sum()))
        return found

    _write(ctx, path, interleaved(field.header).with_type("float32"), values)
    return sum(counts)


def _positions(grid: Header, box: Box) -> np.ndarray:
    return np.stack(box_positions(grid.affine, box)).T


def _write(ctx: Context, path: Path, header: Header, values: Callable[[Box], np.ndarray]) -> None:
    def quietly(box: Box) -> np.ndarray:
        with np.errstate(all="ignore"):
            return values(box)

    with ctx.create_image(Output(path), header) as writer:
        writer.fill(quietly, whole=range(3, len(header.shape)), values=1 << 18)
