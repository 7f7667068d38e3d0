"""The lobes (fixels) of an FOD image, and the look-up from a voxel and a direction to one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrplug import Context, Image, Kernel, MrplugError
from mrplug.maths import sh_basis, sh_count, sh_degrees, sh_lmax
from mrplug_fixels.sift.lobes import LEAST_PEAK, NO_LOBE, split_lobes
from mrplug_fixels.sift.sphere import tessellation

BLOCK = 64  # voxels whose amplitudes stay in the processor's cache
TASK = 32 * BLOCK
SLAB_VALUES = 1 << 21


@dataclass(frozen=True)
class Series:
    """The voxels of an image whose FOD might reach a lobe's least peak, as flat indices."""

    voxels: np.ndarray
    terms: np.ndarray
    occupied: np.ndarray  # a flag for every voxel with an FOD, however small


@dataclass(frozen=True)
class Fixels:
    """Fixel 0 stands for none. Those of a voxel follow each other, from its entry of `firsts`."""

    densities: np.ndarray
    sources: np.ndarray  # each one's row of the series that were split, but for fixel 0
    firsts: np.ndarray
    rows: np.ndarray  # each voxel's row of `labels`, where row 0 is all zeros
    labels: np.ndarray

    def find(self, voxels: np.ndarray, axes: np.ndarray) -> np.ndarray:
        places = self.rows.take(voxels) * np.intp(self.labels.shape[1]) + axes
        labels = self.labels.ravel().take(places)
        return (self.firsts.take(voxels) + labels) * (labels != NO_LOBE)


def read_series(ctx: Context, fod: Image) -> Series:
    count, shape = fod.volumes, fod.shape[:3]
    if len(fod.shape) != 4 or count < 6 or sh_count(sh_lmax(count)) != count:
        raise MrplugError(
            f"{fod.name}: this is not an FOD image: it is {' x '.join(map(str, fod.shape))}, and "
            "must have 6, 15, 28, 45, ... volumes of spherical harmonics, as dwi2fod writes"
        )
    degrees = sh_degrees(sh_lmax(count))
    # Each degree adds no more than its norm times sqrt((2l + 1) / 4 pi), and the sum of those
    # is bounded in turn by this weighted norm.
    reach = ((2 * degrees + 1) * (degrees[-1] // 2 + 1) / (4 * np.pi)).astype(np.float32)
    indices = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    slowest = int(np.argmax(np.abs(fod.header.strides[:3])))
    step = max(SLAB_VALUES * shape[slowest] // (indices.size * count), 1)

    def read(start: int) -> tuple[np.ndarray, ...]:
        box = (slice(None),) * slowest + (slice(start, start + step),)
        values = fod[box].real
        inside = values[..., 0] > 0
        terms, voxels = values[inside].astype(np.float32, copy=False), indices[box][inside]
        bound = np.einsum("vt,vt,t->v", terms, terms, reach)
        high = np.isfinite(bound) & (bound >= LEAST_PEAK**2)
        return voxels[high], terms[high], voxels[np.isfinite(bound)]

    parts = ctx.parallel(read, range(0, shape[slowest], step))
    voxels, terms, filled = map(np.concatenate, zip(*parts))
    occupied = np.zeros(indices.size, bool)
    occupied[filled] = True
    return Series(voxels, terms, occupied)


def find_fixels(ctx: Context, series: Series, *, dilate: bool, null_lobes: bool) -> Fixels:
    """With `null_lobes`, each voxel gets a last fixel of no density for the axes left over."""
    axes = len(tessellation().axes)
    firsts, rows = (np.zeros(len(series.occupied), np.int32) for _ in range(2))
    # Pages that are never written take no memory.
    table = np.zeros((len(series.voxels) + 1, axes), np.uint8)
    densities, sources = [np.zeros(1)], [np.zeros(0, np.intp)]
    fixel = row = 1
    for chosen, counts, integrals, labels in _split(ctx, series.terms, dilate):
        if null_lobes:
            labels = np.minimum(labels, counts[:, None].astype(np.uint8))
            integrals, counts = np.pad(integrals, [(0, 0), (0, 1)]), counts + 1
        voxels, mixed = series.voxels[chosen], counts > (1 if dilate else 0)
        firsts[voxels] = (fixel + np.cumsum(counts) - counts) * (counts > 0)
        needed = int(mixed.sum())
        rows[voxels[mixed]], table[row : row + needed] = range(row, row + needed), labels[mixed]
        densities.append(integrals[np.arange(integrals.shape[1]) < counts[:, None]])
        sources.append(np.repeat(chosen, counts))
        fixel, row = fixel + len(sources[-1]), row + needed
    return Fixels(np.concatenate(densities), np.concatenate(sources), firsts, rows, table[:row])


def _split(ctx: Context, terms: np.ndarray, dilate: bool) -> Iterator[tuple[np.ndarray, ...]]:
    sphere = tessellation()
    constants = {
        "basis": sh_basis(sphere.axes, sh_lmax(terms.shape[1])),
        "areas": sphere.areas,
        "neighbours": sphere.neighbours,
        "quadrics": sphere.quadrics,
        "dilate": dilate,
    }
    run = ctx.prepare(Kernel(split_lobes, constants), np.zeros((BLOCK, terms.shape[1]), np.float32))

    def work(start: int) -> tuple[np.ndarray, ...]:
        part = terms[start : start + TASK]
        blocks = np.pad(part, [(0, -len(part) % BLOCK), (0, 0)]).reshape(-1, BLOCK, part.shape[1])
        results = [run(block) for block in blocks]
        names = "counts", "integrals", "labels"
        joined = (np.concatenate([found[name] for found in results]) for name in names)
        return start + np.arange(len(part)), *(array[: len(part)] for array in joined)

    with ctx.progress("FODs", len(terms)) as advance:
        for result in ctx.parallel(work, range(0, len(terms), TASK)):
            advance(len(result[0]))
            yield result
