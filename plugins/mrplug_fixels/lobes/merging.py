"""Joining lobes that only a shallow valley parts."""

import numpy as np


def merge_lobes(
    moments: np.ndarray, present: np.ndarray, bridges: np.ndarray, ratio: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `moments` (voxels, lobes, 4) after merging, and which lobes are still `present`.

    Passes are taken from the highest down. Where one is above `ratio` times the lower of its two
    summits, that lobe joins the other. Lobes are in the order of their summits, whose heights are
    on the diagonal of `bridges`.
    """
    moments, present = moments.copy(), present.copy()
    tops = np.einsum("vkk->vk", bridges).copy()
    passes = np.maximum(bridges, bridges.transpose(0, 2, 1))
    size = present.shape[1]
    upper = np.triu(np.ones((size, size), bool), 1)
    while True:
        joined = upper & present[:, :, None] & present[:, None] & (passes > ratio * tops[:, None])
        (voxels,) = np.nonzero(joined.any(axis=(1, 2)))
        if not len(voxels):
            return moments, present
        high, low = np.divmod((passes * joined)[voxels].reshape(len(voxels), -1).argmax(1), size)
        added = moments[voxels, low]
        opposed = (added * moments[voxels, high])[:, 1:].sum(axis=1) < 0
        added[opposed, 1:] *= -1
        moments[voxels, high] += added
        present[voxels, low] = False
        either = np.maximum(passes[voxels, high], passes[voxels, low])
        passes[voxels, high] = passes[voxels, :, high] = either
