"""Tensors kept in memory while they are fitted, for the test of the gradient table."""

import numpy as np

from mrplug import Context, Gradients, Header
from mrplug_tensor.gradient_check.alignment import SIDE
from mrplug_tensor.gradient_check.ranking import Ranking, rank

# A sample is about this many voxels, or a quarter of a large image.
SAMPLE_VOXELS = 400_000
MAX_STRIDE = 4


class TensorSample:
    """Receives runs of voxels in storage order. Unless `whole`, it keeps only some layers of tiles
    of a large image."""

    def __init__(self, header: Header, whole: bool) -> None:
        self._stored, self._whole = header.as_stored(), whole
        x, y, z = self._stored.shape[:3]
        layers = z // SIDE
        stride = 1 if whole else min(-(-x * y * z // SAMPLE_VOXELS), MAX_STRIDE, max(layers, 1))
        self._planes = np.arange(z)
        if stride > 1:
            self._planes = self._planes[: layers * SIDE].reshape(-1, SIDE)[::stride].ravel()
        self._values = np.zeros((6, len(self._planes), y * x), np.float32)

    def add(self, start: int, tensors: np.ndarray) -> None:
        size, stop = self._values.shape[2], start + tensors.shape[1]
        for index in range(*np.searchsorted(self._planes, [start // size, -(-stop // size)])):
            origin = self._planes[index] * size
            low, high = max(start, origin), min(stop, origin + size)
            part = tensors[:, low - start : high - start]
            self._values[:, index, low - origin : high - origin] = part

    @property
    def tensors(self) -> np.ndarray:
        """What was kept, as (6, A, B, C) with the slowest axis of the storage first."""
        x, y = self._stored.shape[:2]
        return self._values.reshape(6, -1, y, x)

    def rank(self, ctx: Context, table: Gradients) -> Ranking:
        steps = self._stored.affine[:3, 2::-1]
        layout = self.tensors, steps, self._stored.fsl_rotation
        return rank(ctx, *layout, from_fsl=table.from_fsl, quick=not self._whole)
