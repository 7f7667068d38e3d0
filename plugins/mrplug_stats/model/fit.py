"""The least-squares fit of each element, and the blocks in which the shuffles visit them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrplug import Context
from mrplug_stats.model.design import WORST_CONDITION, Design

# Residuals below this share of the data are rounding errors.
NO_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values` is (subjects, elements), and so is each of the `columns` that extend the design."""

    values: np.ndarray
    columns: tuple[np.ndarray, ...] = ()

    def has_gaps(self) -> bool:
        return not all(np.isfinite(row).all() for row in self.values)


@dataclass(frozen=True, eq=False)
class ElementBlock:
    """Some elements, which get `size` rows in a kernel.

    They `share` the design, or else have columns of their own, or `gaps` where subjects lack.
    """

    elements: np.ndarray
    size: int
    share: bool
    gaps: bool

    def read(self, data: Measurements) -> tuple[np.ndarray, np.ndarray]:
        """Values (elements, subjects), with NaN for one who lacks anything, and added columns."""
        values, *columns = (a.take(self.elements, axis=1).T for a in (data.values, *data.columns))
        values = np.array(values, np.float64, order="C")
        added = np.stack(columns, axis=2) if columns else np.empty((*values.shape, 0))
        if self.gaps:
            missing = ~(np.isfinite(values) & np.isfinite(added).all(axis=2))
            values[missing], added[missing] = np.nan, 0
        return values, added.astype(np.float64)


@dataclass(frozen=True, eq=False)
class Estimates:
    """`betas` (elements, columns), `deviations` (elements, groups), and one value an element."""

    betas: np.ndarray
    deviations: np.ndarray
    condition: np.ndarray
    fitted: np.ndarray
    testable: np.ndarray


def cut_blocks(ctx: Context, data: Measurements, design: Design) -> list[ElementBlock]:
    subjects, count = data.values.shape

    def present(start: int) -> np.ndarray:
        parts = (a[:, start : start + 16384] for a in (data.values, *data.columns))
        return np.all([np.isfinite(part) for part in parts], axis=0).sum(axis=0, dtype=np.int32)

    counts = np.concatenate(ctx.each(present, range(0, count, 16384)))
    columns, groups = design.matrix.shape[1] + len(data.columns), design.groups.max() + 1
    width = groups * columns * (columns if groups > 1 else 1)
    # Smoothing leaves many fixels without any value. In blocks of their own, they cost nothing.
    kinds = (counts < subjects).astype(int) + (counts == 0)
    blocks = []
    for kind in range(3):
        gaps, elements = kind > 0, np.flatnonzero(kinds == kind)
        share = not (gaps or data.columns)
        cost = max(width, subjects // 32) if share else max(width, subjects, subjects * width // 32)
        most = (1 << 16) * (1 if ctx.platform == "cpu" else 16) // cost
        size = 1 << max(int(min(most, 2 * len(elements) - 1)).bit_length() - 1, 4)
        starts = range(0, len(elements), size)
        blocks += [
            ElementBlock(elements[start : start + size], size, share, gaps) for start in starts
        ]
    return blocks


def fit_shared(values: np.ndarray, design: Design) -> tuple[Estimates, np.ndarray]:
    """The estimates, and the residuals."""
    basis, upper = np.linalg.qr(design.matrix)
    projections = values @ basis
    residuals = values - projections @ basis.T
    freedom = (1 - (basis**2).sum(axis=1)) @ design.members
    deviations, varies = _spread(values, residuals**2 @ design.members, freedom)
    condition = np.full(len(values), np.linalg.cond(upper))
    betas = projections @ np.linalg.inv(upper).T
    return Estimates(betas, deviations, condition, np.ones_like(varies), varies), residuals


def fit_each(values: np.ndarray, added: np.ndarray, design: Design) -> Estimates:
    """An element is fitted if the subjects that it has determine its model."""
    present = np.isfinite(values)
    values = np.where(present, values, 0)
    shared = np.broadcast_to(design.matrix, (len(values), *design.matrix.shape))
    basis, upper = np.linalg.qr(np.concatenate([shared, added], axis=2) * present[..., None])
    columns, counts = upper.shape[2], present @ design.members
    sizes = np.linalg.norm(upper, axis=1, keepdims=True).clip(1e-300)
    fitted = np.linalg.cond(upper / sizes) < WORST_CONDITION
    condition = np.where(counts.sum(axis=1) >= columns, np.linalg.cond(upper), 0)
    upper[~fitted] = np.eye(columns)
    projections = np.einsum("enp,en->ep", basis, values)
    betas = np.linalg.solve(upper, projections[..., None])[..., 0] * fitted[:, None]
    errors = (values - np.einsum("enp,ep->en", basis, projections)) ** 2 @ design.members
    freedom = (present - (basis**2).sum(axis=2)) @ design.members
    deviations, varies = _spread(values, errors * fitted[:, None], freedom)
    enough = (counts.sum(axis=1) >= min(values.shape[1], 2 * columns)) & (counts > 1).all(axis=1)
    return Estimates(betas, deviations, condition, fitted & enough, varies & enough)


def _spread(
    values: np.ndarray, errors: np.ndarray, freedom: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's standard deviation, and whether all groups have one."""
    varies = errors > NO_VARIANCE**2 * np.einsum("en,en->e", values, values)[:, None]
    return np.sqrt(errors * varies / freedom.clip(1e-12)), varies.all(axis=1)
