"""Operations on 3D masks. Neighbours share a face, and all that is outside the image is unset.

They are written out because importing `scipy.ndimage` takes longer than finding a brain's mask.
"""

import numpy as np

_BEFORE = [(slice(None),) * axis + (slice(None, -1),) for axis in range(3)]
_AFTER = [(slice(None),) * axis + (slice(1, None),) for axis in range(3)]


def dilate(mask: np.ndarray, passes: int) -> np.ndarray:
    for _ in range(min(passes, sum(mask.shape))):
        mask, source = mask.copy("K"), mask
        for before, after in zip(_BEFORE, _AFTER):
            mask[before] |= source[after]
            mask[after] |= source[before]
    return mask


def erode(mask: np.ndarray, passes: int) -> np.ndarray:
    return ~dilate(np.pad(~mask, 1, constant_values=True), passes)[1:-1, 1:-1, 1:-1]


def majority(mask: np.ndarray) -> np.ndarray:
    """Set where at least half is set of the 3 x 3 x 3 voxels around that lie in the image."""
    votes = mask.astype(np.int8) * np.int8(2) - np.int8(1)
    for before, after in zip(_BEFORE, _AFTER):
        votes, source = votes.copy("K"), votes
        votes[before] += source[after]
        votes[after] += source[before]
    return votes >= 0


def largest_piece(mask: np.ndarray) -> np.ndarray:
    """The connected piece with the most voxels."""
    mask = np.ascontiguousarray(mask)
    if not mask.any():
        return mask
    # The graph's nodes are runs of voxels along the last axis, which are far fewer than voxels.
    opens, closes = mask.copy(), mask.copy()
    opens[..., 1:] &= ~mask[..., :-1]
    closes[..., :-1] &= ~mask[..., 1:]
    starts = np.flatnonzero(opens)
    lengths = np.flatnonzero(closes) + 1 - starts
    links = []
    for before, after, step in zip(_BEFORE, _AFTER, (mask[0].size, mask.shape[2])):
        # Two runs that lie side by side meet where the later of them opens.
        meet = np.zeros_like(mask)
        meet[before] = (opens[before] & mask[after]) | (mask[before] & opens[after])
        links.append(np.flatnonzero(meet) + np.array([[0], [step]]))
    roots = _roots(len(starts), np.searchsorted(starts, np.hstack(links), "right") - 1)
    piece = np.zeros_like(mask)
    piece[mask] = np.repeat(roots == np.bincount(roots, lengths).argmax(), lengths)
    return piece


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
