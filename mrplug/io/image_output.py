"""Output images: the header they get from their source, and writing them slab by slab."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from mrplug.base.errors import MrplugError, blame
from mrplug.base.values import parse_ints
from mrplug.io.files import Files, HasFiles
from mrplug.io.format_spec import ImageFormat, format_of
from mrplug.io.formats.mif import datatype_name, parse_datatype
from mrplug.io.grids import in_slab_order, restrided
from mrplug.io.header import Header, ranked
from mrplug.io.image import Image, scaled
from mrplug.io.layout import as_stored, read_slab, slab_order, write_slab
from mrplug.io.reading import read_image
from mrplug.io.space import INTENT_ENTRY
from mrplug.io.store import FileStore, Store, scratch_store

PER_VOLUME_ENTRIES = ("pe_scheme", "PhaseEncodingDirection", "TotalReadoutTime", "directions")
COPY_VALUES = 1 << 21

T = TypeVar("T")


@dataclass(frozen=True)
class Output:
    """An output image that needs more than a path. With no path, it is not written.

    `strides` is the text of `-strides`, `datatype` a `.mif` type such as `int16le`, and `entries`
    are set in the header (None removes one). Unless `same_volumes` says that the volumes are still
    those of the input, `dw_scheme` becomes `prior_dw_scheme` and other per-volume entries go.
    """

    path: Path | None
    strides: str | None = None
    datatype: str | None = None
    entries: Mapping[str, str | None] = field(default_factory=dict)
    same_volumes: bool = False

    def header(self, ctx: HasFiles, source: Image, volumes: int | None) -> Header:
        """The header that the file will declare, given its input. No `volumes` makes it 3D."""
        return _header(ctx.files, self, source, () if volumes is None else (volumes,))


def as_output(output: Path | Output | None) -> Output:
    return output if isinstance(output, Output) else Output(output)


def _format(files: Files, output: Output) -> ImageFormat:
    assert output.path is not None
    return format_of(output.path, files.image_formats, "image")


def _header(files: Files, output: Output, source: Image, extra: tuple[int, ...]) -> Header:
    old = source.header
    count = 3 + len(extra)
    try:
        dtype = parse_datatype(output.datatype or "float32")
    except ValueError as error:
        raise MrplugError(f"{output.path}: {error}") from error
    header = Header(
        shape=old.shape[:3] + extra,
        spacing=(*old.spacing, *[1.0] * len(extra))[:count],
        transform=old.transform,
        strides=ranked([*old.strides, *range(100, 100 + len(extra))][:count]),
        dtype=dtype,
        entries=_entries(files, output, source),
        space=old.space,
    )
    # -strides counts along right, anterior, superior, and so does MRtrix3 when it writes a .mif.
    aligned = header.aligned()
    if output.strides is not None:
        aligned = replace(aligned, strides=_strides(files, output.strides, aligned.strides))
    if not _format(files, output).any_layout:
        return replace(aligned.as_stored(), strides=tuple(range(1, count + 1)))
    if source.own_axes:
        return replace(header, strides=aligned.aligned(header.rotation).strides)
    return aligned


def _entries(files: Files, output: Output, source: Image) -> dict[str, str]:
    changes: dict[str, str | None] = {}
    if not output.same_volumes:
        changes = dict.fromkeys(("dw_scheme", INTENT_ENTRY, *PER_VOLUME_ENTRIES))
        if "dw_scheme" in source.entries:
            changes["prior_dw_scheme"] = source.entries["dw_scheme"]
    return files.with_history(source.with_entries(**{**changes, **output.entries}).entries)


def _strides(files: Files, spec: str, current: tuple[int, ...]) -> tuple[int, ...]:
    """Axes that `spec` leaves out, or gives as 0, take the unused ranks in their current order."""
    if files.is_image(spec):
        wanted = read_image(files, files.receive(spec)).header.aligned().strides
    else:
        try:
            wanted = parse_ints(spec)
        except ValueError as error:
            raise MrplugError(f"-strides takes an image or a list, but {error}") from error
    given = [abs(stride) for stride in wanted if stride]
    if len(set(given)) < len(given):
        raise MrplugError(f"-strides {spec} gives two axes the same rank")
    strides = [*wanted, *[0] * len(current)][: len(current)]
    unused = (rank for rank in itertools.count(1) if rank not in map(abs, strides))
    for axis in sorted(range(len(current)), key=lambda axis: abs(current[axis])):
        strides[axis] = strides[axis] or next(unused) * (1 if current[axis] > 0 else -1)
    return ranked(strides)


class ImageWriter:
    """Takes slabs in the voxel order of `source`, from any thread, and makes the file.

    The slabs go straight into the file when its order allows, and else into scratch space.
    """

    def __init__(self, files: Files, output: Output, source: Image, extra: tuple[int, ...]) -> None:
        assert output.path is not None
        self._files, self._path, self._format = files, output.path, _format(files, output)
        self._final = _header(files, output, source, extra)
        self._staged = Path(files.staged(output.path))
        matching = self._final.aligned(source.header.rotation)
        self._layout = slab_order(matching, ranked(source.header.strides[:3]))
        self._store: Store
        preamble = self._format.preamble
        self._direct = bool(
            preamble and self._layout.strides == matching.strides and matching.dtype != bool
        )
        if preamble and self._direct:
            with blame(self._path):
                start = self._checked(lambda: preamble(self._final))
                file = open(self._staged, "wb", buffering=0)  # noqa: SIM115
            self._store = FileStore(file, len(start), self._path)
            self._store.write(-len(start), np.frombuffer(start, np.uint8))
        else:
            size = matching.voxels * matching.volumes * matching.dtype.itemsize
            self._store = scratch_store(size, self._staged.parent, self._path)

    def write(self, start: int, slab: np.ndarray) -> None:
        write_slab(self._store, self._layout, start, _converted(slab, self._layout.dtype))

    def finish(self) -> None:
        with blame(self._path):
            if self._direct:
                assert isinstance(self._store, FileStore)
                self._store.close()
                return
            header = self._layout.aligned(self._final.rotation)
            image = Image(
                replace(self._final, strides=header.strides), self._store, str(self._path)
            )
            image = restrided(self._files, image, self._final.strides, self._staged.parent)
            self._checked(lambda: self._format.write(self._files.client, image, self._staged))

    def _checked(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except ValueError as error:
            raise MrplugError(f"{self._path}: cannot be written: {error}") from error


def _converted(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Floats become integers by rounding, within the type's range and with NaN as zero."""
    if dtype.kind in "biu" and values.dtype.kind == "f":
        values = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
        values = np.trunc(values + np.copysign(0.5, values))
    if dtype.kind in "iu" and not np.can_cast(values.dtype, dtype):
        limits = np.iinfo(dtype)
        top = np.nextafter(float(limits.max), 0) if dtype.itemsize == 8 else limits.max
        values = np.clip(values.astype(np.float64), limits.min, top)
    with np.errstate(over="ignore"):
        return values.astype(dtype, copy=False)


def copy_image(
    files: Files, image: Image, output: Path | Output, scale: np.ndarray | None = None
) -> None:
    output = as_output(output)
    if output.path is None:
        return
    old = image.header
    datatype = output.datatype or datatype_name(scaled(np.zeros(0, old.dtype), old).dtype)
    output = replace(output, datatype=datatype, same_volumes=image.selection is None)
    source = in_slab_order(files, image, ranked(old.strides[:3]))
    writer = ImageWriter(files, output, image, image.shape[3:])
    volumes = image.selection or range(old.volumes)
    step = max(COPY_VALUES // old.volumes, 1)
    factors = None if scale is None else as_stored(scale, old.strides[:3]).ravel()

    def copy(start: int) -> None:
        voxels = range(start, min(start + step, old.voxels))
        slab = scaled(read_slab(source.store, source.header, voxels, volumes), old)
        if factors is not None:
            with np.errstate(over="ignore"):
                slab = slab * factors[start : voxels.stop]
        writer.write(start, slab)

    for _ in files.workers.parallel(copy, range(0, old.voxels, step)):
        pass
    writer.finish()
