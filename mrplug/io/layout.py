"""Moving voxels between storage orders in bounded memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mrplug.io.header import Header, ranked
from mrplug.io.store import Store

BOX_BYTES = 96 << 20
READ_BYTES = 4 << 20
ROW_BYTES = 256 << 10
STRETCH_BYTES = 4 << 10
SHORT_STRETCH, MANY_STRETCHES = 256, 2048

Box = list[range]


def _slowest_first(strides: Sequence[int]) -> list[int]:
    return sorted(range(len(strides)), key=lambda axis: -abs(strides[axis]))


def _flipped(array: np.ndarray, strides: Sequence[int]) -> np.ndarray:
    return array[tuple(slice(None, None, 1 if stride > 0 else -1) for stride in strides)]


def as_stored(array: np.ndarray, strides: Sequence[int]) -> np.ndarray:
    """A view whose C order is the storage order `strides`."""
    return _flipped(array, strides).transpose(_slowest_first(strides))


def _mirrored(box: Box, shape: Sequence[int], strides: Sequence[int]) -> Box:
    """A box of indices as positions in storage, or the reverse."""
    return [r if s > 0 else range(n - r.stop, n - r.start) for r, n, s in zip(box, shape, strides)]


def _runs(box: Box, shape: Sequence[int], row_items: int, items: int) -> Iterator[Box]:
    """Contiguous parts of a C-ordered array, each of about `items` at most, that cover `box`."""
    split = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= row_items)
    step = max(items // math.prod(shape[split + 1 :]), 1)
    for outer in np.ndindex(*map(len, box[:split])):
        lead = [range(r[k], r[k] + 1) for r, k in zip(box, outer)]
        for start in range(0, len(box[split]), step):
            yield [*lead, box[split][start : start + step], *map(range, shape[split + 1 :])]


def _in_storage(header: Header, box: Box) -> tuple[Box, list[int]]:
    """A box and the image's shape, along the axes of storage with the slowest first."""
    order = _slowest_first(header.strides)
    stored = _mirrored(box, header.shape, header.strides)
    return [stored[axis] for axis in order], [header.shape[axis] for axis in order]


def _starts(box: Box, shape: Sequence[int]) -> list[int]:
    """Where each unbroken stretch of a box starts in a C-ordered array. All are of one length."""
    split = max((k for k, part in enumerate(box) if len(part) < shape[k]), default=0)
    steps = [math.prod(shape[k + 1 :]) for k in range(len(shape))]
    starts = np.array(box[split].start * steps[split])
    for part, step in zip(box[:split], steps):
        starts = np.add.outer(starts, np.arange(part.start, part.stop) * step)
    return starts.ravel().tolist()


def _stretch(box: Box, shape: Sequence[int]) -> int:
    split = max((k for k, part in enumerate(box) if len(part) < shape[k]), default=0)
    return math.prod(map(len, box[split:]))


def read_box(store: Store, header: Header, box: Box) -> np.ndarray:
    """The stored values at these indices, as an array along the header's axes."""
    wanted, shape = _in_storage(header, box)
    result = np.empty([len(r) for r in wanted], header.dtype)
    size, length = header.dtype.itemsize, _stretch(wanted, shape)
    if result.size and (length * size >= STRETCH_BYTES or length == result.size):
        store.read_rows([start * size for start in _starts(wanted, shape)], result)
    elif result.size:
        _read_sifting(store, wanted, shape, result)
    return _as_indexed(result, header.strides)


def whole_view(stored: np.ndarray, header: Header) -> np.ndarray:
    """As `read_box` for all values, from their bytes in memory and without a copy."""
    shape = [header.shape[axis] for axis in _slowest_first(header.strides)]
    return _as_indexed(np.ndarray(shape, header.dtype, stored), header.strides)


def _as_indexed(stored: np.ndarray, strides: Sequence[int]) -> np.ndarray:
    return _flipped(stored.transpose(np.argsort(_slowest_first(strides))), strides)


def _read_sifting(store: Store, wanted: Box, shape: Sequence[int], result: np.ndarray) -> None:
    """For a box of short stretches, it is quicker to read what lies between them too."""
    size = result.itemsize
    for run in _runs(wanted, shape, ROW_BYTES // size, READ_BYTES // size):
        shared = [range(max(r.start, w.start), min(r.stop, w.stop)) for r, w in zip(run, wanted)]
        position = int(np.ravel_multi_index([r.start for r in run], shape)) * size
        store.read(position, part := np.empty([len(r) for r in run], result.dtype))
        result[_slices(shared, wanted)] = part[_slices(shared, run)]


def write_box(store: Store, header: Header, box: Box, values: np.ndarray) -> None:
    """The reverse of `read_box`. No other byte is touched, so threads can write side by side."""
    if values.size:
        array = np.ascontiguousarray(as_stored(values, header.strides))
        starts = _starts(*_in_storage(header, box))
        store.write_rows([start * array.itemsize for start in starts], array)


def order_for(header: Header, box: Box) -> Header:
    """`header`, or if boxes like this lie there in very many bits, with the cut axes slowest."""
    length = _stretch(*_in_storage(header, box))
    if length >= SHORT_STRETCH or math.prod(map(len, box)) <= length * MANY_STRETCHES:
        return header
    shares = [len(part) / size for part, size in zip(box, header.shape)]
    strides = [s if share == 1 else 100 * s / share for s, share in zip(header.strides, shares)]
    return replace(header, strides=ranked(strides))


def box_of(index: slice | tuple[slice, ...], shape: Sequence[int]) -> Box:
    slices = index if isinstance(index, tuple) else (index,)
    box = [range(size) for size in shape]
    box[: len(slices)] = [whole[part] for whole, part in zip(box, slices)]
    if any(not isinstance(part, range) or part.step != 1 for part in box):
        raise IndexError("an image takes plain slices; index its data for anything else")
    return box


def _slices(inner: Box, outer: Box) -> tuple[slice, ...]:
    return tuple(slice(i.start - o.start, i.stop - o.start) for i, o in zip(inner, outer))


def stream(store: Store, header: Header, strides: Sequence[int]) -> Iterator[np.ndarray]:
    """All stored values, as consecutive pieces of the storage order `strides`."""
    order = _slowest_first(strides)
    shape = [header.shape[axis] for axis in order]
    # Each piece may cost a pass over the source, so pieces are large when the order changes.
    limit = READ_BYTES if tuple(strides) == header.strides else BOX_BYTES
    items = limit // header.dtype.itemsize
    for run in _runs([range(size) for size in shape], shape, items, items):
        box = _mirrored([run[k] for k in np.argsort(order)], header.shape, strides)
        yield np.ascontiguousarray(as_stored(read_box(store, header, box), strides))


def volumes_are_inner(header: Header) -> bool:
    """Whether the values of one voxel lie together in storage."""
    return len(header.shape) > 3 and abs(header.strides[3]) < max(map(abs, header.strides[:3]))


def slab_order(header: Header, spatial: Sequence[int]) -> Header:
    """`header` in the nearest order that can be read by slabs and has these spatial strides.

    Such an order is a matrix of volumes by voxels, or its transpose.
    """
    base = 0.01 if volumes_are_inner(header) else 100
    extra = [base * (k + 1) for k in range(len(header.shape) - 3)]
    return replace(header, strides=ranked([*spatial, *extra]))


def read_slab(store: Store, header: Header, voxels: range, volumes: Sequence[int]) -> np.ndarray:
    """Stored values, volumes by voxels, of an image in a slab order."""
    size = header.dtype.itemsize
    if volumes_are_inner(header):
        slab = np.empty((len(voxels), header.volumes), header.dtype)
        store.read(voxels.start * header.volumes * size, slab)
        return (slab if volumes == range(header.volumes) else np.take(slab, volumes, axis=1)).T
    slab = np.empty((len(volumes), len(voxels)), header.dtype)
    for row, volume in zip(slab, volumes):
        store.read((int(volume) * header.voxels + voxels.start) * size, row)
    return slab


def write_slab(store: Store, header: Header, start: int, slab: np.ndarray) -> None:
    size = header.dtype.itemsize
    if volumes_are_inner(header):
        store.write(start * header.volumes * size, np.ascontiguousarray(slab.T))
    else:
        for volume, row in enumerate(np.ascontiguousarray(slab)):
            store.write((volume * header.voxels + start) * size, row)
