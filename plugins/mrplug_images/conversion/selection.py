"""A part of an image, perhaps with its axes in another order, copied a box at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrplug import Image, ImageWriter
from mrplug_images.headers.storage import Slices

BOX_VALUES = 1 << 20


@dataclass(frozen=True)
class AxisSelection:
    """`places` lists the indices that are kept along some of the image's axes.

    Axis k of the result is the image's `axes[k]`, or a new one of size 1 where that is -1.
    """

    image: Image
    places: Mapping[int, Sequence[int]]
    axes: Sequence[int]

    def __getitem__(self, box: Slices) -> np.ndarray:
        header = self.image.header
        parts = dict(zip(self.axes, box))
        wanted = [
            self.places.get(axis, range(size))[parts.get(axis, slice(1))]
            for axis, size in enumerate(header.shape)
        ]
        slowest = self._slowest
        runs = _runs(wanted[slowest])
        pieces = [self._read([*wanted[:slowest], run, *wanted[slowest + 1 :]]) for run in runs]
        values = pieces[0] if len(pieces) == 1 else self._joined(pieces)
        kept = [axis for axis in self.axes if axis >= 0]
        dropped = [axis for axis in range(values.ndim) if axis not in kept]
        values = values.transpose(kept + dropped).squeeze(tuple(range(len(kept), values.ndim)))
        return np.expand_dims(values, [k for k, axis in enumerate(self.axes) if axis < 0])

    def copy_to(self, writer: ImageWriter) -> None:
        """Where the scaling stays, the stored values are copied, so that no bit is lost."""
        header = self.image.header
        stored = writer.header.scaling == header.scaling
        source = replace(self, image=self.image.unscaled()) if stored else self
        # What lies between the wanted places is read too, so the boxes shrink to make up for it.
        share = math.prod(
            min(len(places) / (max(places) - min(places) + 1), 1)
            for axis, places in self.places.items()
            if axis != self._slowest
        )
        layout = replace(
            header,
            shape=tuple(header.shape[axis] if axis >= 0 else 1 for axis in self.axes),
            strides=tuple(header.strides[axis] if axis >= 0 else 100 for axis in self.axes),
        )
        sources = [replace(self.image, header=layout)]
        values = max(int(BOX_VALUES * share), 1024)
        writer.fill(source.__getitem__, sources, values=values, stored=stored)

    @property
    def _slowest(self) -> int:
        shape, strides = self.image.shape, self.image.header.strides
        return max(range(len(shape)), key=lambda axis: (shape[axis] > 1, abs(strides[axis])))

    def _read(self, wanted: Sequence[Sequence[int]]) -> np.ndarray:
        bounds = [part if _is_run(part) else range(min(part), max(part) + 1) for part in wanted]
        values = self.image[tuple(slice(part[0], part[-1] + 1) for part in bounds)]
        for axis, (part, bound) in enumerate(zip(wanted, bounds)):
            if part is not bound:
                values = _taken(values, np.subtract(part, bound[0]), axis)
        return values

    def _joined(self, pieces: list[np.ndarray]) -> np.ndarray:
        order = _slowest_first(pieces[0], self._slowest)
        joined = np.concatenate([piece.transpose(order) for piece in pieces])
        return joined.transpose(np.argsort(order))


def _is_run(places: Sequence[int]) -> bool:
    return isinstance(places, range) and places.step == 1


def _runs(places: Sequence[int]) -> list[Sequence[int]]:
    """The places as stretches of neighbours."""
    if _is_run(places):
        return [places]
    parts = np.split(np.asarray(places), np.flatnonzero(np.diff(places) != 1) + 1)
    return [range(part[0], part[-1] + 1) for part in parts]


def _slowest_first(values: np.ndarray, first: int | None = None) -> list[int]:
    return sorted(range(values.ndim), key=lambda axis: (axis != first, -abs(values.strides[axis])))


def _taken(values: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """`np.take`, with a result whose axes lie in memory as those of `values` do."""
    order = _slowest_first(values)
    return values.transpose(order).take(places, order.index(axis)).transpose(np.argsort(order))
