"""The block engine: images in, a kernel on every voxel, images out.

Voxels are taken in the order in which the first input stores them. Each thread reads a slab of
them, runs its blocks and writes its results, so memory depends on the slab and not on the image.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from mrplug import compute
from mrplug.base.errors import MrplugError, StrPath
from mrplug.compute.kernel import REDO, Kernel
from mrplug.compute.machine import Machine
from mrplug.compute.neighbours import neighbourhoods, voxel_indices
from mrplug.io.files import Files
from mrplug.io.grids import check_mask, in_slab_order, on_grid_of, voxel_mask
from mrplug.io.header import Header, ranked
from mrplug.io.image import Image, scaled
from mrplug.io.image_output import Output, as_output, slab_writer
from mrplug.io.layout import read_slab
from mrplug.io.reading import open_image

SLAB_BYTES = 16 << 20
MAX_SLAB_BLOCKS = 32

R = TypeVar("R")


@dataclass(frozen=True)
class Slab:
    """A kernel's results for consecutive voxels, which lie along the last axis of each array."""

    results: Mapping[str, np.ndarray]
    _voxels: range
    _header: Header

    def indices(self, columns: np.ndarray) -> np.ndarray:
        """The image indices (n, 3) of the voxels in these columns of the results."""
        return voxel_indices(self._voxels.start + columns, self._header.shape, self._header.strides)


class _Pass:
    """One pass of a kernel over images."""

    def __init__(
        self,
        machine: Machine,
        files: Files,
        kernel: Kernel,
        inputs: Image | Sequence[Image],
        wanted: Collection[str] | None,
        mask: StrPath | None = None,
    ) -> None:
        self._workers, self._files, self._kernel = machine.workers, files, kernel
        images = [inputs] if isinstance(inputs, Image) else list(inputs)
        self.first = images[0]
        self._mask = None if mask is None else self._prepare(check_mask(open_image(files, mask)))
        self._images = [self._prepare(image) for image in images]
        # JAX is imported only now, so that a wrong input is reported without waiting for it.
        widths = [image.volumes for image in images]
        self._blocks = compute.blocks.Blocks(machine, kernel, widths, wanted)
        self.shapes = self._blocks.shapes()
        self.inside = 0

    def run(self, finish: Callable[[range, np.ndarray | None, dict], R]) -> Iterator[R]:
        """`finish(voxels, those inside the mask, results)` of each slab, called on its thread."""
        total, step = self.first.header.voxels, self._slab_size()

        def work(start: int) -> tuple[range, int, R]:
            voxels = range(start, min(start + step, total))
            inside = self._inside(voxels)
            count = len(voxels if inside is None else inside)
            results = (
                self._blocks.run(*self._columns(voxels, inside), start // step) if count else {}
            )
            return voxels, count, finish(voxels, inside, results)

        with self._workers.progress(Path(self.first.name).name, total) as advance:
            for voxels, count, result in self._workers.parallel(work, range(0, total, step)):
                self.inside += count
                advance(len(voxels))
                yield result

    def _columns(
        self, voxels: range, inside: np.ndarray | None
    ) -> tuple[list[np.ndarray], np.ndarray | None]:
        """Each input's values with the voxels last, and which of those columns are wanted."""
        if not self._kernel.radii:
            return [_read(image, voxels) for image in self._images], inside
        chosen = voxels.start + (np.arange(len(voxels)) if inside is None else inside)
        header = self.first.header.aligned() if self._kernel.fixed_axes else self.first.header
        grid = header.shape, header.strides
        reads = [partial(_read, image) for image in self._images]
        return [neighbourhoods(read, *grid, chosen, self._kernel.radii) for read in reads], None

    def _prepare(self, image: Image) -> Image:
        if image.header.dtype.kind == "c":
            self._files.messages.warn(f"{image.name}: the data are complex; using their real part")
        spatial = ranked(self.first.header.strides[:3])
        return in_slab_order(
            self._files, on_grid_of(self._files.messages, image, self.first), spatial
        )

    def _inside(self, voxels: range) -> np.ndarray | None:
        if self._mask is None:
            return None
        inside = voxel_mask(_read(self._mask, voxels)[0])
        return None if inside.all() else np.flatnonzero(inside)

    def _slab_size(self) -> int:
        values = sum(image.header.volumes for image in self._images) * math.prod(self._kernel.cube)
        values += sum(map(math.prod, self.shapes.values()))
        size = self._blocks.size
        # A small image is still cut into a few slabs for every thread.
        shared = self.first.header.voxels // (4 * self._workers.count * size)
        return size * max(min(SLAB_BYTES // (4 * values * size), MAX_SLAB_BLOCKS, shared), 1)


def _read(image: Image, voxels: range) -> np.ndarray:
    volumes = image.selection or range(image.header.volumes)
    return scaled(read_slab(image.store, image.header, voxels, volumes), image.header).real


def scan_voxels(
    machine: Machine, files: Files, kernel: Kernel, inputs: Image | Sequence[Image]
) -> Iterator[Slab]:
    sweep = _Pass(machine, files, kernel, inputs, None)
    return sweep.run(lambda voxels, _, results: Slab(results, voxels, sweep.first.header))


def map_voxels(
    machine: Machine,
    files: Files,
    kernel: Kernel,
    inputs: Image | Sequence[Image],
    outputs: Mapping[str, Path | Output | None],
    mask: StrPath | None,
    fill: float,
    watch: Mapping[str, Callable[[int, np.ndarray], None]],
) -> dict[str, int]:
    wanted = {name: as_output(output) for name, output in outputs.items() if as_output(output).path}
    sweep = _Pass(machine, files, kernel, inputs, {*wanted, *watch}, mask)
    if missing := {*wanted, *watch} - set(sweep.shapes):
        raise MrplugError(f"the plugin's kernel returns no result named {', '.join(missing)}")
    writers = {
        k: slab_writer(files, out, sweep.first, sweep.shapes[k]) for k, out in wanted.items()
    }

    def write(voxels: range, inside: np.ndarray | None, results: dict) -> dict[str, int]:
        for name in {**writers, **watch}:
            values = results.get(name, np.empty((*sweep.shapes[name], 0), np.float32))
            values = values.reshape(math.prod(sweep.shapes[name]), -1, order="F")
            if inside is not None:
                values = _spread(values, inside, len(voxels), fill)
            if name in writers:
                writers[name].write_slab(voxels.start, values)
            if name in watch:
                watch[name](voxels.start, values)
        flags = (name for name in results if name not in (*outputs, *watch, REDO))
        return {name: int(np.count_nonzero(results[name])) for name in flags}

    counts: Counter[str] = Counter()
    for found in sweep.run(write):
        counts.update(found)
    if not sweep.inside:
        files.messages.warn(f"{mask}: the mask is empty, so no voxel was computed")
    for writer in writers.values():
        writer.finish()
    return counts


def _spread(values: np.ndarray, inside: np.ndarray, count: int, fill: float) -> np.ndarray:
    spread = np.full((len(values), count), fill, np.result_type(values, np.float32))
    for row, source in zip(spread, values):
        row[inside] = source
    return spread
