"""Which fixel lies in which voxel, and arithmetic on rows of fixels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mrplug import Context, Fixels, Header


def fixels_in(
    header: Header, voxels: np.ndarray, directions: np.ndarray
) -> tuple[Fixels, np.ndarray]:
    """Fixels in these flat `voxels`, and the order that they were put in.

    As in MRtrix3, they are numbered with the first axis fastest. Those of a voxel keep their order.
    """
    shape = header.shape[:3]
    places = np.ravel_multi_index(np.unravel_index(voxels, shape), shape, order="F")
    order = np.argsort(places, kind="stable")
    counts = np.bincount(places, minlength=header.voxels)
    offsets = (np.cumsum(counts) - counts) * (counts > 0)
    counts, offsets = (array.reshape(shape, order="F") for array in (counts, offsets))
    return Fixels(
        header.with_volumes(), counts, offsets, directions[order].astype(np.float32)
    ), order


def cropped(fixels: Fixels, kept: np.ndarray) -> tuple[Fixels, np.ndarray]:
    """The flagged fixels, and the number that each of them had."""
    (rows,) = np.nonzero(kept)
    found, order = fixels_in(fixels.header, flat_voxels(fixels)[rows], fixels.directions[rows])
    return replace(found, suffix=fixels.suffix), rows[order]


def flat_voxels(fixels: Fixels) -> np.ndarray:
    """Each fixel's voxel, as an index into `data.reshape(-1)`."""
    return np.ravel_multi_index(tuple(fixels.voxels.T), fixels.counts.shape)


def ranks(fixels: Fixels) -> np.ndarray:
    """Each fixel's place among those of its voxel."""
    return np.arange(len(fixels)) - fixels.offsets[tuple(fixels.voxels.T)]


def by_rank(counts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """0, 1, 2 and so on, each with the places of the counts that exceed it."""
    rank, (places,) = 0, np.nonzero(counts)
    while len(places):
        yield rank, places
        rank += 1
        places = places[counts[places] > rank]


def concatenated(ctx: Context, parts: Sequence[np.ndarray]) -> np.ndarray:
    """As `np.concatenate`, on the threads."""
    ends = np.cumsum([0, *map(len, parts)])
    whole, step = np.empty((ends[-1], *parts[0].shape[1:]), parts[0].dtype), len(parts) // 32 + 1

    def copy(first: int) -> None:
        last = min(first + step, len(parts))
        np.concatenate(parts[first:last], out=whole[ends[first] : ends[last]])

    ctx.each(copy, range(0, len(parts), step))
    return whole


def dots(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The products of rows of x, y and z. NumPy's own sums are slow along so short an axis."""
    products = one * other
    return products[:, 0] + products[:, 1] + products[:, 2]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Rows of length one, or of zeros where they have no finite length."""
    with np.errstate(all="ignore"):
        scales = 1 / np.sqrt(dots(vectors, vectors))
        scaled = vectors * scales[:, None]
    scaled[np.flatnonzero(~((scales > 0) & (scales < np.inf)))] = 0
    return scaled
