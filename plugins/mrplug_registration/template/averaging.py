"""Averages of arrays that wait in files, so that memory does not grow with their number."""

import os
from collections.abc import Sequence
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import MrplugError, pad_rows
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
        kept, values = [], np.empty_like(total)
        for path, share in zip(paths, weights):
            with open(path, "rb", buffering=0) as file:
                if os.preadv(file.fileno(), [values.data], 4 * start) < values.nbytes:
                    raise MrplugError(f"{path}: the file was truncated while it was read")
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


def without(mean: Array, known: Array, own: Array, weight: Array) -> dict[str, Array]:
    """The mean of the others, from that of all."""
    share = jnp.where(jnp.isfinite(own), weight, 0)
    others = mean + (mean - jnp.where(share > 0, own, 0)) * (share / (known - share))
    return {"mean": jnp.where(known - share < 1e-5 * known, jnp.nan, others)}


def mean_of_others(engine: Engine, paths: Sequence[Path], weight: float) -> np.ndarray:
    """From the files of the means, of the weights that are known in them, and of one subject."""
    arrays = [np.asarray(np.memmap(path, np.float32, "r")) for path in paths]
    function, result = engine.function(without), np.empty(len(arrays[0]), np.float32)

    def work(start: int) -> None:
        part = result[start : start + MEAN_VALUES]
        given = [pad_rows(array[start : start + MEAN_VALUES], MEAN_VALUES) for array in arrays]
        part[:] = np.asarray(function(*given, np.float32(weight))["mean"])[: len(part)]

    engine.map(work, range(0, len(result), MEAN_VALUES))
    return result
