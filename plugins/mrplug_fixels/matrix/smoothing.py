"""Smoothing along streamlines (Raffelt et al. 2015)."""

import math

import numpy as np
from scipy.sparse import csr_array

from mrplug import Context, Fixels, MrplugError
from mrplug_fixels.layout import dots
from mrplug_fixels.matrix.files import Connectivity

FWHM_IN_SIGMAS = 2.3548


class Smoother:
    """Call it with values (fixels, columns). A weight is the connectivity times a normal density
    of the distance, and those under `least` are dropped."""

    def __init__(
        self,
        ctx: Context,
        matrix: Connectivity,
        fixels: Fixels,
        mask: np.ndarray | None,
        *,
        fwhm: float,
        least: float,
    ) -> None:
        sigma, positions = fwhm / FWHM_IN_SIGMAS, fixels.positions.astype(np.float32)
        if (height := 1 / (sigma * math.sqrt(2 * math.pi))) < least:
            raise MrplugError(
                f"with -fwhm {fwhm:g} no weight exceeds {height:.3g}, so -minweight {least:g} "
                "would drop them all; lower it"
            )

        def weigh(rows: tuple[int, int]) -> tuple[slice, csr_array]:
            starts, columns, values = matrix.rows(*rows)
            (near,) = np.nonzero(values >= 0.999 * least / height)
            starts, columns = np.searchsorted(near, starts), columns.take(near)
            apart = positions.take(columns, 0)
            apart -= np.repeat(positions[slice(*rows)], np.diff(starts), axis=0)
            weights = values.take(near) * height * np.exp(dots(apart, apart) * (-0.5 / sigma**2))
            (kept,) = np.nonzero((weights >= least) & (True if mask is None else mask[columns]))
            parts = weights[kept], columns[kept], np.searchsorted(kept, starts).astype(np.int32)
            return slice(*rows), csr_array(parts, (len(starts) - 1, len(fixels)))

        self._ctx, self._mask, self._alone = ctx, mask, np.diff(matrix.starts) == 0
        self._parts = ctx.each(weigh, matrix.parts())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Values that are not finite have no weight. A fixel without streamlines keeps its own."""
        values = np.ascontiguousarray(values, np.float32)
        finite, smoothed = np.isfinite(values), np.empty_like(values)
        whole = finite.all()
        known = values if whole else np.where(finite, values, 0)
        present = (finite[:, :1] if whole else finite).astype(np.float32)

        def work(part: tuple[slice, csr_array]) -> None:
            rows, weights = part
            with np.errstate(all="ignore"):
                means = (weights @ known) / (weights @ present)
            smoothed[rows] = np.where(self._alone[rows, None], values[rows], means)

        for _ in self._ctx.parallel(work, self._parts):
            pass
        if self._mask is not None:
            smoothed[~self._mask] = np.nan
        return smoothed
