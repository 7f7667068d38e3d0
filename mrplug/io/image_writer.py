"""Making an image file from boxes of values, which any thread may hand over in any order."""

from __future__ import annotations

import re
import shutil
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError, blame
from mrplug.io.boxes import BOX_VALUES, Slices, cut_boxes
from mrplug.io.datatypes import UNSCALED, datatype_name, to_stored
from mrplug.io.files import Files
from mrplug.io.format_spec import format_of
from mrplug.io.grids import restrided
from mrplug.io.header import Header, size_text
from mrplug.io.image import Image
from mrplug.io.json_entries import save_beside
from mrplug.io.layout import Box, box_of, order_for, write_box, write_slab
from mrplug.io.store import FileStore, Store, scratch_store

T = TypeVar("T")
SERIES = re.compile(r"\[(|[\d,]*:[\d,:]*)\]")


class ImageWriter:
    """An output image, indexed as `header` is: `writer[:, :, 30:40] = values`.

    `declared` is the header that the file gets, whose axes may be others; FSL's vectors and the
    directions in a JSON file refer to those. Every voxel must be written once. The values go
    straight into the file where its format allows, and else through scratch space.
    """

    def __init__(self, files: Files, path: Path, header: Header, declared: Header) -> None:
        self._files, self._path = files, path
        self._format = format_of(path, files.image_formats, "image")
        self.header, self.declared = header, declared
        self._staged = Path(files.staged(path))
        if SERIES.search(path.name):
            files.messages.warn(
                f"{path}: this is one file with brackets in its name, as mrplug writes no numbered "
                "series; mrconvert -coord 3 N takes out one volume"
            )
        save_beside(files, path, declared.entries)
        # Lists, since threads can append to them without a lock.
        self._written: list[int] = []
        self._misfits: list[int] = []
        self._complex = False
        self._layout: Header | None = None
        self._choosing = threading.Lock()
        self._size = size = header.voxels * header.volumes * header.dtype.itemsize
        if size > (room := shutil.disk_usage(self._staged.parent).free):
            raise MrplugError(
                f"{path}: an image of {size_text(header.shape)} needs {size / 1e9:,.1f} GB, "
                f"and its disk has {room / 1e9:,.1f} GB free"
            )
        preamble = self._format.preamble
        in_order = declared.aligned(header.rotation).strides == header.strides
        self._direct = bool(preamble and in_order and header.dtype != bool)
        self._store: Store
        if preamble and self._direct:
            with blame(path):
                start = self._checked(lambda: preamble(declared))
                file = open(self._staged, "wb", buffering=0)  # noqa: SIM115
            self._store = FileStore(file, len(start), path)
            self._store.write(-len(start), np.frombuffer(start, np.uint8))
        else:
            self._store = self._scratch()

    def __setitem__(self, index: slice | Slices, values: ArrayLike) -> None:
        self.write(index, values)

    def write(self, index: slice | Slices, values: ArrayLike, *, stored: bool = False) -> None:
        """Set a box. `stored` says that the header's scaling is already taken out of the values."""
        box = box_of(index, self.header.shape)
        sizes = [len(part) for part in box]
        array = np.asarray(values)
        if array.ndim < len(sizes):  # a volume is an image whose further axes have size 1
            array = array.reshape(array.shape + (1,) * (len(sizes) - array.ndim))
        fitted = self._fit(np.broadcast_to(array, sizes), stored)
        with self._choosing:
            self._layout = self._layout or self._layout_for(box)
        write_box(self._store, self._layout, box, fitted)

    def _layout_for(self, box: Box) -> Header:
        """The order in which to keep the values, given the first box.

        Volume by volume into a file that has each voxel's values together, every value would be a
        write of its own. Such boxes go to scratch space in an order that suits them.
        """
        layout = order_for(self.header, box)
        if layout.strides != self.header.strides:
            self._direct, self._store = False, self._scratch()
        return layout

    def _scratch(self) -> Store:
        return scratch_store(self._size, self._staged.parent, self._path)

    def fill(
        self,
        function: Callable[[Slices], ArrayLike],
        sources: Sequence[Image] = (),
        *,
        whole: Collection[int] = (),
        values: int = BOX_VALUES,
        stored: bool = False,
    ) -> None:
        """Write `function(box)` into every box, on the run's threads and with a progress bar.

        `sources` are the images that the function reads. `whole` and `values` are as for
        `cut_boxes`, and `stored` as for `write`.
        """
        headers = [source.header for source in sources]
        boxes = cut_boxes(self.header, *headers, whole=whole, values=values)

        def work(box: Slices) -> None:
            self.write(box, function(box), stored=stored)

        with ExitStack() as stack:
            for source in sources:
                stack.enter_context(source.store.overlapping())
            advance = stack.enter_context(self._files.workers.progress(self._path.name, len(boxes)))
            for _ in self._files.workers.parallel(work, boxes):
                advance(1)

    def write_slab(self, start: int, slab: np.ndarray) -> None:
        """For the voxel engine: values (volumes, voxels) from this position in storage on."""
        write_slab(self._store, self.header, start, self._fit(slab, False))

    def finish(self) -> None:
        """Complete the file. The host calls it."""
        if sum(self._written) < self.header.voxels * self.header.volumes:
            raise MrplugError(f"{self._path}: the command left a part of this image unwritten")
        if misfits := sum(self._misfits):
            kind = self.header.dtype.kind
            fate = "were clipped, or set to 0 if not finite" if kind in "biu" else "overflowed"
            fate = "lost their imaginary part" if self._complex and kind != "c" else fate
            self._files.messages.warn(
                f"{self._path}: {misfits:,} values do not fit the type "
                f"{datatype_name(self.header.dtype)}, and {fate}; -datatype chooses another"
            )
        with blame(self._path):
            if self._direct:
                assert isinstance(self._store, FileStore)
                self._store.close()
                return
            strides = (self._layout or self.header).aligned(self.declared.rotation).strides
            image = Image(replace(self.declared, strides=strides), self._store, str(self._path))
            image = restrided(self._files, image, self.declared.strides, self._staged.parent)
            self._checked(lambda: self._format.write(self._files.client, image, self._staged))

    def _fit(self, values: np.ndarray, stored: bool) -> np.ndarray:
        scaling = UNSCALED if stored else self.header.scaling
        fitted, misfits = to_stored(values, self.header.dtype, scaling)
        self._written.append(values.size)
        self._misfits.append(misfits)
        self._complex = values.dtype.kind == "c"
        return fitted

    def _checked(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except ValueError as error:
            raise MrplugError(f"{self._path}: cannot be written: {error}") from error
