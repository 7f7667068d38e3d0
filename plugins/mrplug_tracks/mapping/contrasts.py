"""What a streamline adds to a map: one value, or one for each point (Calamante et al. 2012)."""

import math
from collections.abc import Callable

import numpy as np

from mrplug import Streamlines
from mrplug_tracks.geometry.curves import (
    columns_of,
    neighbours,
    norms,
    owners_of,
    step_lengths,
    unit_tangents,
)

CURVATURE_FWHM = 10.0  # mm
NEGLIGIBLE = 1e-9  # of a Gaussian's peak

# For each row of a batch: its value, NaN if it has none, and whether it lies in the image.
Profile = Callable[[Streamlines], tuple[np.ndarray, np.ndarray]]


def curvatures(batch: Streamlines) -> tuple[np.ndarray, np.ndarray]:
    """Radians per mm, by which the smoothed tangent turns."""
    tangents = unit_tangents(columns_of(batch), batch.starts, batch.counts)
    directions = smoothed(batch, tangents, CURVATURE_FWHM)
    reach = np.cumsum(np.roll(step_lengths(batch), 1), dtype=float)
    with np.errstate(invalid="ignore", divide="ignore"):
        before, after = neighbours(directions / norms(directions), batch.starts, batch.counts)
        behind, ahead = neighbours(reach, batch.starts, batch.counts)
        values = 2 * np.arctan2(norms(after - before), norms(after + before)) / (ahead - behind)
    held = ~np.isnan(batch.points[:, 0])
    return np.where(held, values, np.nan), held


def smoothed(batch: Streamlines, values: np.ndarray, fwhm: float) -> np.ndarray:
    """Gaussian means along each streamline, of the values (channels, rows) that are finite."""
    known = np.isfinite(values).all(axis=0) & ~np.isnan(batch.points[:, 0])
    terms = np.where(known, np.vstack([values, known]), 0.0).astype(float)
    sums, owners = terms.copy(), owners_of(batch)
    reach = np.cumsum(np.roll(step_lengths(batch), 1), dtype=float)
    # A point without a value may have only far neighbours to go by.
    least = NEGLIGIBLE if known.sum() == batch.counts.sum() else 0
    for gap in range(1, batch.counts.max(initial=0)):
        weights = np.exp(-4 * math.log(2) / fwhm**2 * (reach[gap:] - reach[:-gap]) ** 2)
        weights *= owners[gap:] == owners[:-gap]
        sums[:, gap:] += terms[:, :-gap] * weights
        sums[:, :-gap] += terms[:, gap:] * weights
        if weights.max() <= least:
            break
    return sums[:-1] / np.where(sums[-1] > 0, sums[-1], 1)


def over_points(batch: Streamlines, values: np.ndarray, statistic: str) -> np.ndarray:
    """A statistic of each streamline's finite values. It is not finite if there are none."""
    known, starts = np.isfinite(values), batch.starts
    if statistic in ("min", "max"):
        extreme = np.fmin if statistic == "min" else np.fmax
        return extreme.reduceat(np.where(known, values, np.nan), starts)
    counts = np.add.reduceat(
        known & (values != 0) if statistic == "mean_nonzero" else known, starts, dtype=int
    )
    if statistic == "median":  # of an even number, the higher of the middle two
        values = np.where(known, values, np.nan)
        return values[np.lexsort([values, owners_of(batch)])[starts + counts // 2]]
    sums = np.add.reduceat(np.where(known, values, 0), starts, dtype=float)
    return sums if statistic == "sum" else sums / np.maximum(counts, 1)


def over_ends(
    batch: Streamlines, values: np.ndarray, inside: np.ndarray | None, statistic: str
) -> np.ndarray:
    """With `inside`, an end is the outermost of those rows."""
    firsts, lasts = batch.starts, batch.starts + batch.counts - 1
    if inside is not None:
        rows, gaps = np.arange(len(values)), lasts + 1
        firsts = np.minimum(np.minimum.reduceat(np.where(inside, rows, len(rows)), firsts), gaps)
        lasts = np.maximum.reduceat(np.where(inside, rows, -1), batch.starts)
    a, b = values[firsts].astype(float), values[lasts].astype(float)
    if statistic == "ends_mean":
        return (a + b) / 2
    if statistic == "ends_prod":
        return np.maximum(a * b, 0)
    return np.where(abs(a) < abs(b) if statistic == "ends_min" else abs(a) > abs(b), a, b)
