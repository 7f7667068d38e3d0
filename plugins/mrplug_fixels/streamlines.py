"""Counting streamlines in fixels, and giving streamlines the values of fixels."""

from collections.abc import Iterator

import numpy as np

from mrplug import Context, Fixels, Streamlines, Tractogram
from mrplug_fixels.matching import Follower


def count_streamlines(ctx: Context, tracks: Tractogram, fixels: Fixels, angle: float) -> np.ndarray:
    follow, counts = Follower(ctx, tracks, fixels, angle), np.zeros(len(fixels) + 1, np.int64)
    for found in tracks.map(ctx, lambda _, batch: follow(batch).fixels, most=follow.most):
        np.add.at(counts, found, 1)
    if not counts[:-1].any():
        ctx.warn(follow.no_overlap())
    return counts[:-1].astype(np.float32)


def along_streamlines(
    ctx: Context, tracks: Tractogram, fixels: Fixels, values: np.ndarray, angle: float
) -> Iterator[np.ndarray]:
    """A value for each point, and NaN after each streamline, as a track scalar file has them."""
    follow = Follower(ctx, tracks, fixels, angle, refined=False)
    inverse = np.linalg.inv(fixels.header.affine)
    table = np.append(np.where(np.isfinite(values), values, 0), 0).astype("<f4")
    shape = fixels.counts.shape

    def work(_: np.ndarray, batch: Streamlines) -> tuple[np.ndarray, bool]:
        keys, found = follow(batch)
        cells = np.floor(
            np.einsum("ij,pj->pi", inverse[:3, :3], batch.points) + inverse[:3, 3] + 0.5
        )
        (inside,) = np.nonzero(((cells >= 0) & (cells < shape)).all(axis=1))
        owners = np.repeat(np.arange(len(batch)), batch.counts + 1)[inside]
        wanted = owners << 32 | np.ravel_multi_index(tuple(cells[inside].astype(int).T), shape)
        places = np.searchsorted(keys, wanted)
        chosen = np.where(np.append(keys, -1)[places] == wanted, np.append(found, -1)[places], -1)
        sampled = np.zeros(len(batch.points), "<f4")
        sampled[inside], sampled[batch.starts + batch.counts] = table[chosen], np.nan
        return sampled, bool((chosen >= 0).any())

    overlap = False
    for sampled, met in tracks.map(ctx, work, most=follow.most):
        overlap |= met
        yield sampled
    if not overlap:
        ctx.warn(follow.no_overlap())
