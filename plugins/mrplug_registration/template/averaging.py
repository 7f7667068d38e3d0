"""Averages of arrays that wait in files, so that memory does not grow with their number."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import MrplugError
from mrplug_registration.engine import Engine

MEAN_VALUES, MEDIAN_VALUES = 1 << 20, 1 << 22  # in one task


def put(path: Path, values: np.ndarray) -> None:
    try:
        np.ascontiguousarray(values, np.float32).tofile(path)
    except OSError as error:
        raise MrplugError(f"{path}: {error.strerror or error}; is the disk full?") from error


def average(
    engine: Engine, paths: Sequence[Path], weights: Sequence[float], size: int, *, median: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean or median of `size` values in each file, and the weight of the finite ones."""
    step = max(MEDIAN_VALUES // len(paths), 1024) if median else MEAN_VALUES
    result, known = np.zeros(size, np.float32), np.zeros(size, np.float32)

    def work(start: int) -> None:
        total, weight = result[start : start + step], known[start : start + step]
        kept = []
        for path, share in zip(paths, weights):
            values = np.fromfile(path, np.float32, len(total), offset=4 * start)
            finite = np.isfinite(values)
            weight += finite * np.float32(share)
            if median:
                kept.append(np.where(finite, values, np.nan))
            else:
                total += np.where(finite, values, 0) * np.float32(share)
        with np.errstate(all="ignore"):
            total[:] = _median(np.stack(kept, axis=1)) if median else total / weight

    engine.map(work, range(0, size, step))
    return result, known


def _median(rows: np.ndarray) -> np.ndarray:
    """Without the NaN, which sort last. NumPy's own would warn of a row that has nothing else."""
    rows.sort(axis=1)
    count = np.isfinite(rows).sum(axis=1, keepdims=True)
    return np.take_along_axis(rows, np.hstack([(count - 1) // 2, count // 2]), axis=1).mean(axis=1)


def leave_out(engine: Engine, means: np.ndarray, known: Path, own: Path, weight: float) -> None:
    """Turn the `means` of all into those of the others, given the weights `known` in them."""

    totals, values = (np.asarray(np.memmap(path, np.float32, "r")) for path in (known, own))

    def work(start: int) -> None:
        mean, total, value = (a[start : start + MEAN_VALUES] for a in (means, totals, values))
        finite = np.isfinite(value)
        rest = np.subtract(total, np.float32(weight), out=total.copy(), where=finite)
        change = np.subtract(mean, value, out=np.zeros_like(mean), where=finite)
        change *= np.float32(weight)
        change /= rest
        mean += change
        np.copyto(mean, np.nan, where=rest < 1e-5 * total)

    with np.errstate(all="ignore"):
        engine.map(work, range(0, len(means), MEAN_VALUES))
