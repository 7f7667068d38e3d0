"""The entries of some streamlines, as compressed sparse rows on the host."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mrplug import Context
from mrplug_fixels.sift.model import DensityModel


class Part(NamedTuple):
    """The streamlines `lines`, in rising order. Their entries are packed as the model says."""

    lines: np.ndarray
    starts: np.ndarray
    packed: np.ndarray

    def rows(self, chosen: np.ndarray) -> Part:
        counts = self.starts[chosen + 1] - self.starts[chosen]
        starts = running(counts)
        places = np.repeat(self.starts[chosen] - starts[:-1], counts)
        places += np.arange(len(places), dtype=places.dtype)
        return Part(self.lines[chosen], starts, self.packed.take(places))

    def matrix(self, model: DensityModel, dtype: type = np.float32) -> csr_array:
        """Each streamline's length in each lobe, in the model's steps."""
        lobes, steps = unpacked(model, self.packed)
        shape = len(self.lines), len(model.mask)
        return csr_array((steps.astype(dtype), lobes, self.starts), shape)


def running(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], counts], dtype=np.int32).cumsum(dtype=np.int32)


def joined(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    lines, packed = (np.concatenate([part[k] for part in parts]) for k in (0, 2))
    return Part(lines, running(np.concatenate([np.diff(part.starts) for part in parts])), packed)


def grouped(parts: Iterable[Part], entries: int) -> list[list[Part]]:
    """Runs of parts with at least so many entries in each, but for the last."""
    groups: list[list[Part]] = []
    room = 0
    for part in parts:
        if room <= 0:
            groups.append([])
            room = entries
        groups[-1].append(part)
        room -= len(part.packed)
    return groups


def unpacked(model: DensityModel, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (packed >> model.bits).view(np.int32), (packed & ((1 << model.bits) - 1)).view(np.int32)


def tally(ctx: Context, model: DensityModel, parts: Iterable[Part]) -> np.ndarray:
    """Each lobe's length of these streamlines. Sums of whole steps are exact, in any order."""
    size = len(model.mask)

    def add(group: list[Part]) -> np.ndarray:
        return sum((np.ones(len(p.lines)) @ p.matrix(model, float) for p in group), np.zeros(size))

    return sum(ctx.parallel(add, grouped(parts, 4 * size)), np.zeros(size))
