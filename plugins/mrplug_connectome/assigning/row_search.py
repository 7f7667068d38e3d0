"""The labelled voxel nearest to each of many points, on a grid with perpendicular axes.

In each row of voxels along x, only the labelled one nearest to the point can win. Which that is
follows from the row's bits around the point, by one look-up in a table. So a search visits rows and
not voxels. Whatever is too close to call in float32 is left to the general search.
"""

import numpy as np

from mrplug_connectome.parcellation import Parcellation

MAX_REACH = 8  # voxels: the table has a row for each pattern of 2 * reach + 1 bits
MAX_SHEAR = 1e-5
MARGIN = 1e-4
ROWS_AT_ONCE = 1 << 17


def is_suited(nodes: Parcellation, radius: float) -> bool:
    """Whether the axes are perpendicular, and the radius covers one voxel but not too many."""
    spacing = np.linalg.norm(nodes.affine[:3, :3], axis=0)
    axes = nodes.affine[:3, :3] / spacing
    square = abs(axes.T @ axes - np.eye(3)).max() < MAX_SHEAR
    return square and np.linalg.norm(spacing) / 2 < radius <= MAX_REACH * spacing.min()


class RowSearch:
    def __init__(self, nodes: Parcellation, radius: float) -> None:
        self._nodes, self._limit = nodes, radius**2
        self._spacing = np.linalg.norm(nodes.affine[:3, :3], axis=0).astype(np.float32)
        self._reach = reach = int(radius / self._spacing.min()) + 1
        bits = np.packbits(np.pad(nodes.labels > 0, reach), axis=2, bitorder="little")
        padded = np.pad(bits, [(0, 0), (0, 0), (0, 3)])
        # Each byte with the three that follow it.
        self._words = np.ndarray(bits.shape, "<u4", padded, strides=padded.strides).copy()
        # For a point left or right of its voxel's centre, the offset towards that side.
        patterns = np.arange(1 << 2 * reach + 1)
        self._offsets = np.full((2, len(patterns)), np.inf, np.float32)
        for offset in sorted(range(-reach, reach + 1), key=lambda k: -abs(k - 0.25)):
            for table, side in zip(self._offsets, (-1, 1)):
                table[patterns >> (reach + side * offset) & 1 > 0] = offset
        ends = np.ceil(radius / self._spacing[1:]), radius / self._spacing[1:] + 0.5
        self._all_rows = [np.arange(1 - int(low), int(high) + 1) for low, high in zip(*ends)]

    def find(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The label for each point, and the indices of the points that remain to be searched."""
        positions = self._nodes.positions(points)
        voxels = np.floor(positions + 0.5)
        labels = self._nodes.at(voxels)
        (left,) = np.nonzero(labels == 0)
        voxels = voxels.take(left, axis=1)
        within = (positions.take(left, axis=1) - voxels).astype(np.float32)
        # On a voxel's centre or wall, two voxels of a row can be equally near.
        fit = self._nodes.contains(voxels) & (abs(abs(within[0]) - 0.25) < 0.25 - 10 * MARGIN)
        (active,) = np.nonzero(fit)
        # The four rows around the point settle most, and nothing else is nearer than one voxel.
        near = [np.arange(2)] * 2, min(self._spacing[1:].min() ** 2, self._limit)
        for last, (rows, limit) in enumerate([near, (self._all_rows, self._limit)]):
            step, unsettled = max(ROWS_AT_ONCE // (len(rows[0]) * len(rows[1])), 1), [active[:0]]
            for who in (active[k : k + step] for k in range(0, len(active), step)):
                least, found = self._best(voxels.take(who, 1), within.take(who, 1), rows)
                won = (least < limit - MARGIN * self._limit) & (found > 0)
                labels[left[who]] = found * won
                lost = (least > limit + MARGIN * self._limit) & bool(last)
                unsettled.append(who[~(won | lost)])
            active = np.concatenate(unsettled)
        fit[active] = False
        return labels, left[~fit]

    def _best(
        self, voxels: np.ndarray, within: np.ndarray, rows: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least squared distance, and its label, which is 0 if another row is about as near.

        `rows` are offsets along y and z, counted towards the side of the voxel that a point is on.
        """
        (x, y, z), sides, away = voxels.astype(np.intp), np.where(within < 0, -1, 1), abs(within)
        _, height, width = self._words.shape
        along_y = (y + self._reach + rows[0][:, None] * sides[1]) * width + (x >> 3)
        along_z = (z + self._reach + rows[1][:, None] * sides[2]) * (width * height)
        patterns = self._words.take(along_z[:, None] + along_y)
        count = self._offsets.shape[1]
        patterns >>= (x & 7).astype(np.uint32)
        patterns &= count - 1
        patterns |= (sides[0] > 0) * np.uint32(count)
        offsets = self._offsets.take(patterns)
        squares = np.square((offsets - away[0]) * self._spacing[0])
        for k, shape in ((1, (1, -1, len(x))), (2, (-1, 1, len(x)))):
            gaps = rows[k - 1][:, None].astype(np.float32) - away[k]
            squares += np.square(gaps * self._spacing[k]).reshape(shape)
        squares, offsets = squares.reshape(-1, len(x)), offsets.reshape(-1, len(x))
        least = squares.min(axis=0)
        close = squares < least + np.float32(MARGIN * self._limit)
        (clear,) = np.nonzero(close.sum(axis=0, dtype=np.uint16) == 1)
        row = (close * np.arange(len(close), dtype=np.uint16)[:, None]).max(axis=0)[clear]
        k, j = np.divmod(row, len(rows[0]))
        steps = np.stack([offsets[row, clear].astype(np.intp), rows[0][j], rows[1][k]])
        labels = np.zeros(len(x), self._nodes.labels.dtype)
        labels[clear] = self._nodes.at(voxels.take(clear, 1) + steps * sides.take(clear, 1))
        return least, labels
