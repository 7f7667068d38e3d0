"""A design and the hypotheses to test in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mrplug import MrplugError

# Of a design whose columns have unit length, so that their units do not matter.
WORST_CONDITION = 1e5


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A t test of one row of `weights`, or an F test of several."""

    name: str
    weights: np.ndarray
    is_f: bool

    @property
    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self.weights))

    def partition(self, scales: np.ndarray) -> np.ndarray:
        """Mixes columns of sizes `scales` into the nuisance columns, then the `rank` tested."""
        weights = self.weights / scales
        weights = weights[np.any(weights, axis=1)]
        weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        axes = linalg.svd(weights)[2]
        tested = axes[: self.rank] if self.is_f else weights
        return np.vstack([axes[self.rank :], tested]).T / scales[:, None]


@dataclass(frozen=True, eq=False)
class Design:
    """`matrix` has a row for each subject, and `groups` numbers their variance groups from 0."""

    matrix: np.ndarray
    hypotheses: tuple[Hypothesis, ...]
    groups: np.ndarray

    @property
    def members(self) -> np.ndarray:
        """1 where a subject is in a variance group: (subjects, groups)."""
        return np.eye(self.groups.max() + 1)[self.groups]

    @property
    def has_intercept(self) -> bool:
        basis = np.linalg.qr(self.matrix)[0]
        return bool(np.allclose(basis @ basis.sum(axis=0), 1, atol=1e-3))


def check_matrix(matrix: np.ndarray, added: int, name: str) -> None:
    """Refuse a design that cannot be fitted, even before `added` further columns."""
    subjects, columns = matrix.shape
    if not np.isfinite(matrix).all():
        row = np.argmin(np.isfinite(matrix).all(axis=1)) + 1
        raise MrplugError(f"{name}: row {row} has a value that is not a finite number")
    if subjects <= columns + added:
        raise MrplugError(
            f"{name}: {subjects} subjects are too few for a model of {columns + added} columns"
        )
    sizes = np.linalg.norm(matrix, axis=0)
    if not sizes.all():
        raise MrplugError(
            f"{name}: the design is rank-deficient, since column {np.argmin(sizes) + 1} is all "
            "zeros; remove it"
        )
    _, values, axes = linalg.svd(matrix / sizes, full_matrices=False)
    if values[0] > WORST_CONDITION * values[-1]:
        involved = ", ".join(map(str, np.flatnonzero(abs(axes[-1]) > 1e-3) + 1))
        raise MrplugError(
            f"{name}: the design is rank-deficient, since one of the columns {involved} follows "
            "from the others; remove one"
        )


def t_tests(contrasts: np.ndarray, columns: int, added: int, name: str) -> list[Hypothesis]:
    if contrasts.shape[1] != columns + added:
        more = f", and {added} more by element" if added else ""
        raise MrplugError(
            f"{name}: a contrast has {contrasts.shape[1]} weights, but the design has {columns} "
            f"columns{more}"
        )
    for number, row in enumerate(contrasts, 1):
        if not (np.isfinite(row).all() and row.any()):
            raise MrplugError(f"{name}: row {number} needs finite weights that are not all zero")
    return [Hypothesis(f"t{k}", row[None], False) for k, row in enumerate(contrasts, 1)]


def f_tests(choices: np.ndarray, contrasts: np.ndarray, name: str) -> list[Hypothesis]:
    if choices.shape[1] != len(contrasts):
        raise MrplugError(
            f"{name}: an F test has {choices.shape[1]} entries, but there are {len(contrasts)} "
            "contrasts"
        )
    for number, row in enumerate(choices, 1):
        if not (np.isin(row, (0, 1)).all() and row.any()):
            raise MrplugError(f"{name}: row {number} needs only zeros and ones, and at least a one")
    return [Hypothesis(f"F{k}", contrasts[row == 1], True) for k, row in enumerate(choices, 1)]


def number_groups(labels: np.ndarray, subjects: int, name: str) -> np.ndarray:
    """Any labels, one for each subject, as numbers from 0 in the labels' order."""
    if labels.shape != (subjects,):
        raise MrplugError(f"{name}: it has {labels.size} labels for {subjects} subjects")
    return np.unique(labels, return_inverse=True)[1]


def variance_groups(labels: np.ndarray, subjects: int, name: str) -> np.ndarray:
    groups = number_groups(labels, subjects, name)
    if (alone := np.bincount(groups)[groups] == 1).any():
        raise MrplugError(
            f"{name}: subject {np.argmax(alone) + 1} is alone in its variance group, which needs "
            "two or more"
        )
    return groups
