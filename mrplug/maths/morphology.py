"""Operations on 3D masks. Neighbours share a face, and all that is outside the image is unset.

They are written out because importing `scipy.ndimage` takes longer than finding a brain's mask.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mrplug.maths.introsort import introsort_order

_BEFORE = [(slice(None),) * axis + (slice(None, -1),) for axis in range(3)]
_AFTER = [(slice(None),) * axis + (slice(1, None),) for axis in range(3)]


def dilate(mask: np.ndarray, passes: int) -> np.ndarray:
    """Grown by so many layers of voxels."""
    for _ in range(min(passes, sum(mask.shape))):
        mask, source = mask.copy("K"), mask
        for before, after in zip(_BEFORE, _AFTER):
            mask[before] |= source[after]
            mask[after] |= source[before]
    return mask


def erode(mask: np.ndarray, passes: int) -> np.ndarray:
    """Shrunk by so many layers of voxels, from the image's faces too."""
    return ~dilate(np.pad(~mask, 1, constant_values=True), passes)[1:-1, 1:-1, 1:-1]


def majority(mask: np.ndarray, extent: Sequence[int] = (3, 3, 3)) -> np.ndarray:
    """Set where at least half is set of those voxels of the box around that lie in the image.

    `extent` gives the box's odd width along each axis.
    """
    votes = mask.astype(np.min_scalar_type(-math.prod(extent) - 1)) * 2 - 1
    for axis, width in enumerate(extent):
        votes, source = votes.copy("K"), votes
        for shift in range(1, min(width // 2 + 1, mask.shape[axis])):
            before, after = ((slice(None),) * axis + (s,) for s in np.s_[:-shift, shift:])
            votes[before] += source[after]
            votes[after] += source[before]
    return votes >= 0


def largest_piece(mask: np.ndarray) -> np.ndarray:
    """The connected piece with the most voxels."""
    piece = np.zeros(mask.shape, bool)
    if mask.any():
        lengths, roots = _runs(mask, range(mask.ndim), False)
        piece[mask] = np.repeat(roots == np.bincount(roots, lengths).argmax(), lengths)
    return piece


def label_pieces(
    mask: np.ndarray, axes: Sequence[int] = (0, 1, 2), *, diagonal: bool = False
) -> np.ndarray:
    """The connected pieces, numbered from 1 by falling size; 0 outside the mask.

    Voxels connect only along `axes`, and with `diagonal` by their edges and corners too. Pieces
    of one size get the numbers that MRtrix3 gives them in a file whose first axis is the fastest.
    """
    labels = np.zeros(mask.shape[::-1], np.uint32)
    if mask.any():
        lengths, roots = _runs(mask.T, [mask.ndim - 1 - axis for axis in axes], diagonal)
        pieces = np.cumsum(roots == np.arange(len(roots)))[roots] - 1
        numbers = np.argsort(introsort_order(-np.bincount(pieces, lengths))) + 1
        labels[mask.T] = np.repeat(numbers.astype(np.uint32)[pieces], lengths)
    return labels.T


def cut_peninsulas(mask: np.ndarray, scale: int) -> np.ndarray:
    """The largest piece, without what hangs on it by a bridge up to twice `scale` voxels wide."""
    while True:
        before = mask
        # Nothing outlasts more erosion than half the image's width.
        for passes in range(min(scale, min(mask.shape) // 2), 0, -1):
            core = erode(mask, passes)
            mask = mask & ~dilate(core & ~largest_piece(core), passes + 1)
        mask = largest_piece(mask)
        if np.array_equal(mask, before):
            return mask


def _runs(mask: np.ndarray, axes: Sequence[int], diagonal: bool) -> tuple[np.ndarray, np.ndarray]:
    """The length of each run of voxels along the last axis, and the first run of its piece.

    Runs are the nodes of the graph because they are far fewer than voxels.
    """
    padded = np.zeros([size + (axis in axes) for axis, size in enumerate(mask.shape)], bool)
    padded[tuple(map(slice, mask.shape))] = mask
    flat = padded.ravel()
    opens, closes = flat.copy(), flat.copy()
    if mask.ndim - 1 in axes:
        opens[1:] &= ~flat[:-1]
        closes[:-1] &= ~flat[1:]
    starts = np.flatnonzero(opens)
    steps = [padded.strides[axis] for axis in set(axes)]
    if diagonal:
        steps = list(map(sum, itertools.product(*[(-step, 0, step) for step in steps])))
    links = [np.zeros((2, 0), np.intp)]
    for step in {step for step in steps if step > 1 or (step > 0 and mask.ndim - 1 not in axes)}:
        # Two runs that lie side by side meet where the later of them opens.
        meet = (opens[:-step] & flat[step:]) | (flat[:-step] & opens[step:])
        links.append(np.flatnonzero(meet) + np.array([[0], [step]]))
    roots = _roots(len(starts), np.searchsorted(starts, np.hstack(links), "right") - 1)
    return np.flatnonzero(closes) + 1 - starts, roots


def _roots(count: int, links: np.ndarray) -> np.ndarray:
    """For each node of a graph with these links (2, n), the lowest node that it is connected to."""
    roots = np.arange(count)
    while links.size:
        np.minimum.at(roots, links.max(axis=0), links.min(axis=0))
        while not np.array_equal(further := roots[roots], roots):
            roots = further
        links = roots[links]
        links = links[:, links[0] != links[1]]
    return roots
