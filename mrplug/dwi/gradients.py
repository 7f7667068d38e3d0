"""A gradient table, and the rules that turn a file's rows into one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError

BZERO_THRESHOLD = 22.5
BVALUE_EPSILON = 80.0
# A squared length whose logarithm is within this of zero is a rounded 1, and encodes no b-value.
ROUNDING = 0.01


@dataclass(frozen=True, eq=False)
class Gradients:
    """For each volume, a unit or zero vector in scanner axes and a b-value in s/mm^2.

    b-values up to `bzero_threshold` count as b=0; those closer than `epsilon` are neighbours.
    `from_fsl` says that the table was read from FSL's pair of files.
    """

    directions: np.ndarray
    bvalues: np.ndarray
    name: str = "the gradient table"
    bzero_threshold: float = BZERO_THRESHOLD
    epsilon: float = BVALUE_EPSILON
    from_fsl: bool = False

    @classmethod
    def from_table(
        cls, table: ArrayLike | Gradients, *, scale_bvalues: bool | None = None
    ) -> Gradients:
        """From rows of x, y, z, b.

        `scale_bvalues` multiplies each b by its vector's squared length. By default that is done
        if one of those is over 1% from 1, and a zero vector is b=0 in any case.
        """
        if isinstance(table, Gradients):
            return table
        rows = np.array(table, float)
        if rows.ndim != 2 or rows.shape[1] != 4 or not np.isfinite(without_nan(rows)).all():
            raise MrplugError("a gradient table must be finite rows of x, y, z, b")
        return cls(*normalised(without_nan(rows), scale_bvalues))

    def __len__(self) -> int:
        return len(self.bvalues)

    @property
    def is_bzero(self) -> np.ndarray:
        return self.bvalues <= self.bzero_threshold

    @property
    def table(self) -> np.ndarray:
        """Rows of x, y, z, b. As a kernel's constant, one compilation serves every such table."""
        return np.column_stack([self.directions, self.bvalues]) + 0.0

    @property
    def text(self) -> str:
        """The table as a `dw_scheme` header entry."""
        return "\n".join(",".join(f"{value:.10g}" for value in row) for row in self.table)


def without_nan(table: np.ndarray, threshold: float = BZERO_THRESHOLD) -> np.ndarray:
    """The rows with zero for the NaN that converters write in the vector or b of a b=0 volume."""
    vectors, bvalues = table[:, :3], table[:, 3]
    blank = np.isnan(vectors).any(axis=1) & ~(bvalues > threshold) & ~np.isnan(bvalues)
    blank |= np.isnan(bvalues) & ~np.nan_to_num(vectors).any(axis=1)
    return np.column_stack(
        [np.where(blank[:, None], 0, vectors), np.where(blank & np.isnan(bvalues), 0, bvalues)]
    )


def normalised(
    table: np.ndarray, scale: bool | None, threshold: float = BZERO_THRESHOLD
) -> tuple[np.ndarray, np.ndarray]:
    """Unit or zero vectors, and b-values; see `Gradients.from_table`."""
    squares, bvalues = (table[:, :3] ** 2).sum(axis=1), table[:, 3]
    divisors = np.where(squares > 0, squares, 1)
    if scale or (scale is None and (abs(np.log(divisors)) > ROUNDING).any()):
        bvalues = bvalues * squares
    elif scale is None:
        bvalues = np.where((squares == 0) & (bvalues > threshold), 0, bvalues)
    return table[:, :3] / np.sqrt(divisors)[:, None], bvalues
