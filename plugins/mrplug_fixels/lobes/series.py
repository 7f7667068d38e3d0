"""The FODs of an image as rows of coefficients, and their lobes, a part at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from mrplug import Context, Image, Kernel, MrplugError, pad_rows
from mrplug.maths import sh_basis, sh_count, sh_degrees, sh_lmax
from mrplug_fixels.layout import concatenated
from mrplug_fixels.lobes.sphere import tessellation
from mrplug_fixels.lobes.splitting import split_blocks

T = TypeVar("T")

LEAST_PEAK = 0.1
CPU_BLOCK = 128  # voxels whose amplitudes stay in the processor's cache
ACCELERATOR_BLOCK = 8192
TASK = 1024
SLAB_VALUES = 1 << 20


@dataclass(frozen=True)
class Series:
    """The voxels of an image whose FOD might reach a lobe's least peak, as flat indices."""

    voxels: np.ndarray
    terms: np.ndarray
    occupied: np.ndarray  # a flag for every voxel with an FOD, however small


class Split(NamedTuple):
    """What `split_lobes` found in some `rows` of the series. Voxels come first, then lobes."""

    rows: slice
    counts: np.ndarray
    moments: np.ndarray
    summits: np.ndarray
    labels: np.ndarray
    bridges: np.ndarray

    @property
    def present(self) -> np.ndarray:
        return np.arange(self.summits.shape[1]) < self.counts[:, None]


def read_series(
    ctx: Context, fod: Image, least_peak: float = LEAST_PEAK, mask: np.ndarray | None = None
) -> Series:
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
        inside = (values[..., 0] > 0) & (True if mask is None else mask[box])
        terms, voxels = values[inside].astype(np.float32, copy=False), indices[box][inside]
        bound = np.einsum("vt,vt,t->v", terms, terms, reach)
        high = np.isfinite(bound) & (bound >= least_peak**2)
        return voxels[high], terms[high], voxels[np.isfinite(bound)]

    parts = ctx.parallel(read, range(0, shape[slowest], step))
    voxels, terms, filled = (concatenated(ctx, arrays) for arrays in list(zip(*parts)))
    occupied = np.zeros(indices.size, bool)
    occupied[filled] = True
    return Series(voxels, terms, occupied)


def split_series(
    ctx: Context,
    terms: np.ndarray,
    digest: Callable[[Split], T],
    used: np.ndarray | None = None,
    *,
    least_peak: float = LEAST_PEAK,
    directed: bool = True,
    labelled: bool = False,
    dilate: bool = False,
    bridged: bool = False,
) -> Iterator[T]:
    """What `digest`, which runs on the threads, makes of the lobes of each part of `terms`, or of
    its `used` rows."""
    used = np.arange(len(terms)) if used is None else used
    sphere = tessellation()
    constants = {
        name: getattr(sphere, name) for name in ("axes", "areas", "neighbours", "quadrics")
    }
    constants |= {"basis": sh_basis(sphere.axes, sh_lmax(terms.shape[1]))}
    constants |= {"least_peak": float(least_peak), "directed": directed, "labelled": labelled}
    kernel = Kernel(split_blocks, constants | {"dilate": dilate, "bridged": bridged})
    size = CPU_BLOCK if ctx.platform == "cpu" else ACCELERATOR_BLOCK
    task = max(TASK, size)
    run = ctx.prepare(kernel, np.zeros((task // size, size, terms.shape[1]), np.float32))

    def work(start: int) -> tuple[int, T]:
        part = terms.take(used[start : start + task], 0)
        results = run(pad_rows(part, task).reshape(-1, size, part.shape[1]))
        counts = results["counts"].ravel()[: len(part)]
        lobes = slice(max(counts.max(), 1))

        def joined(name: str, *cut: slice) -> np.ndarray:
            if name not in results:
                return np.zeros(0)
            array = np.moveaxis(results[name][:, *cut], -1, 1) if cut else results[name]
            return array.reshape(task, *array.shape[2:])[: len(part)]

        found = joined("moments", lobes), joined("summits", lobes), joined("labels")
        rows = slice(start, start + len(part))
        return len(part), digest(Split(rows, counts, *found, joined("bridges", lobes, lobes)))

    with ctx.progress("FODs", len(used)) as advance:
        for count, result in ctx.parallel(work, range(0, len(used), task)):
            advance(count)
            yield result
