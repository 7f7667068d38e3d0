"""The grid of a track map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, Header, MrplugError, Streamlines, Tractogram, make_header
from mrplug_tracks.geometry.curves import columns_of
from mrplug_tracks.geometry.statistics import batch_size

MARGIN = 3  # voxels
FIRST_STREAMLINES = 1_000_000
MOST_VALUES = (1 << 31) - 1


def like_template(template: Header, vox: Sequence[float] | None) -> Header:
    """With other voxels, the two grids share their first corner."""
    header = replace(template.with_volumes(), entries={})
    if vox is None:
        return header
    old, new = np.array(header.spacing), np.broadcast_to(vox, 3).astype(float)
    transform = header.transform.copy()
    transform[:, 3] += transform[:, :3] @ (new - old) / 2
    shape = _checked(np.ceil(header.shape * old / new))
    return replace(header, shape=shape, spacing=tuple(new.tolist()), transform=transform)


def around_streamlines(ctx: Context, tracks: Tractogram, vox: Sequence[float]) -> Header:
    """As in MRtrix3 the first million decide, unless that would cut off any of the others."""

    def extent(indices: np.ndarray, batch: Streamlines) -> list[np.ndarray]:
        points = columns_of(batch)
        early = np.append(batch.starts, len(batch.points))[
            np.searchsorted(indices, FIRST_STREAMLINES)
        ]
        return [_extent(points[:, :early]), _extent(points[:, early:])]

    parts: list[ArrayLike] = [
        np.full((2, 2, 3), np.inf, np.float32),
        *tracks.map(ctx, extent, most=batch_size(tracks)),
    ]
    box, rest = np.array(parts).min(axis=0)
    sizes = np.broadcast_to(vox, 3).astype(float)
    if (rest < box - (MARGIN - 1.5) * sizes).any():
        box = np.minimum(box, rest)
    if not np.isfinite(box).all():
        raise MrplugError(f"{tracks.name}: it has no points to lay a grid around; give -template")
    low, high = (box - (MARGIN * sizes).astype(np.float32)) * np.array([[1], [-1]], np.float32)
    affine = np.diag([*sizes, 1])
    affine[:3, 3] = low
    return make_header(
        _checked(np.ceil((high - low) / sizes)), np.dtype("f4"), affine, sizes.tolist()
    )


def check_size(shape: Sequence[float]) -> None:
    if np.prod(shape, dtype=float) > MOST_VALUES:
        size = " x ".join(f"{count:.0f}" for count in shape)
        raise MrplugError(
            f"a map of {size} is too large: the limit is {MOST_VALUES:,} values; use larger voxels"
        )


def _checked(shape: np.ndarray) -> tuple[int, ...]:
    check_size(shape.tolist())
    return tuple(map(int, shape))


def _extent(points: np.ndarray) -> np.ndarray:
    """The least coordinates, and the negatives of the greatest."""
    low, high = (
        np.fmin.reduce(points, 1, initial=np.inf),
        np.fmax.reduce(points, 1, initial=-np.inf),
    )
    return np.array([low, -high])
