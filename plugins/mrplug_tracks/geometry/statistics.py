"""The lengths of a tractogram's streamlines, and what `tckstats` says of them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mrplug import Context, MrplugError, Tractogram
from mrplug_tracks.geometry.curves import total_lengths
from mrplug_tracks.header_text import positive_entry

BATCH_POINTS = 1 << 17
MOST_BINS = 10**7
AT_ONCE = 1 << 16


def batch_size(tracks: Tractogram, points: int = BATCH_POINTS) -> int:
    """How many streamlines have about so many points."""
    return max(points * len(tracks) // max(int(tracks.counts.sum()) + len(tracks), 1), 1)


def measure(ctx: Context, tracks: Tractogram) -> np.ndarray:
    parts = tracks.map(ctx, lambda _, batch: total_lengths(batch), most=batch_size(tracks))
    return np.concatenate([np.zeros(0, np.float32), *parts])


def warn_of_zeros(ctx: Context, name: str, lengths: np.ndarray) -> None:
    kinds = {"no points": np.isnan(lengths).sum(), "no length": (lengths == 0).sum()}
    if found := [f"{count:,} streamlines have {kind}" for kind, count in kinds.items() if count]:
        ctx.warn(f"{name}: {', and '.join(found)}")


def describe(lengths: np.ndarray, weights: np.ndarray | None) -> dict[str, float]:
    """Streamlines without points count for nothing. What is undefined is NaN."""
    known = np.isfinite(lengths)
    found: dict[str, Any] = dict.fromkeys(("mean", "median", "std", "min", "max"), math.nan)
    values, shares = lengths[known], np.ones(known.sum()) if weights is None else weights[known]
    if len(values):
        found |= {"min": values.min(), "max": values.max()}
    if total := shares.sum():
        found["mean"] = mean = np.float32((shares * values).sum() / total)
        squares = (shares * (values - mean) ** 2).sum() / total
        if len(values) > 1 and squares >= 0:
            found["std"] = math.sqrt(squares * len(values) / (len(values) - 1))
        if weights is None:
            found["median"] = np.median(values)
        else:
            order = np.argsort(values)
            found["median"] = values[order[np.argmax(np.cumsum(shares[order]) >= total / 2)]]
    return {name: float(np.float32(value)) for name, value in found.items()}


def write_lengths(ctx: Context, path: Path, lengths: np.ndarray) -> None:
    with ctx.create(path) as file:
        for start in range(0, len(lengths), AT_ONCE):
            part = tuple(lengths[start : start + AT_ONCE].tolist())
            file.write(b"%g\n" * len(part) % part)


def write_histogram(
    ctx: Context, path: Path, tracks: Tractogram, lengths: np.ndarray, weights: np.ndarray | None
) -> None:
    step = positive_entry(tracks.entries, "step_size")
    if step is None:
        ctx.warn(f"{tracks.name}: its header gives no step size, so the bins are 1 mm wide")
    width, known = np.float32(min(max(step or 1, 1e-30), 1e30)), np.isfinite(lengths)
    if float(lengths[known].max(initial=0)) / float(width) > MOST_BINS:
        raise MrplugError(f"{tracks.name}: a histogram would need over {MOST_BINS:,} bins")
    bins = np.floor((lengths[known] / width).astype(float) + 0.5).astype(int)
    counts = np.bincount(bins, None if weights is None else weights[known].astype(np.float32))
    title, form = ("Count", "d") if weights is None else ("Sum_weights", ".17g")
    centres = np.arange(len(counts), dtype=np.float32) * width
    rows = (f"{x:.9g},{count:{form}}\n" for x, count in zip(centres.tolist(), counts.tolist()))
    with ctx.create(path) as file:
        file.write(f"# {ctx.history}\nLength,{title}\n{''.join(rows)}\n".encode())
