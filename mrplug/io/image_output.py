"""Output images: the header that each gets from its source, its options and its format."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.base.values import parse_ints
from mrplug.io import volumes as volume_entries
from mrplug.io.boxes import Slices
from mrplug.io.datatypes import UNSCALED, parse_datatype
from mrplug.io.files import Files, HasFiles
from mrplug.io.format_spec import ImageFormat, format_of
from mrplug.io.header import Header, ranked
from mrplug.io.image import Image, scaled
from mrplug.io.image_writer import ImageWriter
from mrplug.io.layout import slab_order
from mrplug.io.reading import read_image
from mrplug.io.space import INTENT_ENTRY


@dataclass(frozen=True)
class Output:
    """An output image that needs more than a path. With no path, it is not written.

    `strides` is the text of `-strides`, `datatype` a `.mif` type such as `int16le`, and `entries`
    are set in the header (None removes one). A `command_history` among them is not added to.

    `same_volumes` says whether the volumes are still those of the input, which by default they
    are if there are as many. If not, `dw_scheme` becomes `prior_dw_scheme`, and phase encoding
    and `directions` go.
    """

    path: Path | None
    strides: str | None = None
    datatype: str | None = None
    entries: Mapping[str, str | None] = field(default_factory=dict)
    same_volumes: bool | None = None

    def header(self, ctx: HasFiles, source: Image, volumes: int | None) -> Header:
        """The header that the file will declare, given its input. No `volumes` makes it 3D."""
        return _of_results(ctx.files, self, source, () if volumes is None else (volumes,))


def as_output(output: Path | Output | None) -> Output:
    return output if isinstance(output, Output) else Output(output)


def slab_writer(files: Files, output: Output, source: Image, extra: tuple[int, ...]) -> ImageWriter:
    """A writer of a kernel's results, which come in the voxel order of `source`."""
    assert output.path is not None
    declared = _of_results(files, output, source, extra)
    matching = declared.aligned(source.header.rotation)
    layout = slab_order(matching, ranked(source.header.strides[:3]))
    return ImageWriter(files, output.path, layout, declared)


@contextmanager
def create_image(
    files: Files, output: Output, header: Header, own_axes: bool = True
) -> Iterator[ImageWriter]:
    if output.path is None:
        raise MrplugError("an image cannot be created without a path")
    declared = _declared(files, output, header, own_axes)
    writer = ImageWriter(files, output.path, declared.aligned(header.rotation), declared)
    yield writer
    writer.finish()


def copy_image(
    files: Files, image: Image, output: Path | Output, scale: np.ndarray | None = None
) -> Header | None:
    """Write an image in its own type and scaling, unless `output` names a type."""
    output, header = as_output(output), image.header
    if output.path is None:
        return None
    if image.selection is not None:
        header = header.with_volumes(image.volumes)
    if scale is not None:
        header = replace(header, dtype=_meant_type(header), scaling=UNSCALED)
    with create_image(files, output, header, image.own_axes) as writer:
        exact = scale is None and writer.header.scaling == image.header.scaling
        source = image.unscaled() if exact else image

        def values(box: Slices) -> np.ndarray:
            if scale is None:
                return source[box]
            with np.errstate(over="ignore"):
                return source[box] * scale[(*box[:3], *[None] * (len(box) - 3))]

        whole = () if image.selection is None else (3,)
        writer.fill(values, [image], whole=whole, stored=exact)
    return writer.declared


def _format(files: Files, output: Output) -> ImageFormat:
    assert output.path is not None
    return format_of(output.path, files.image_formats, "image")


def _meant_type(header: Header) -> np.dtype:
    return scaled(np.zeros(0, header.dtype), header).dtype


def _of_results(files: Files, output: Output, source: Image, extra: tuple[int, ...]) -> Header:
    header = source.header.with_volumes(*extra).with_type("float32")
    if output.same_volumes is None:
        output = replace(output, same_volumes=bool(extra) and extra == source.shape[3:])
    return _declared(files, output, header, source.own_axes)


def _declared(files: Files, output: Output, header: Header, own_axes: bool) -> Header:
    """The header of the file. With `own_axes`, a format that can keeps the axes of `header`."""
    image_format = _format(files, output)
    try:
        if output.datatype:
            header = header.with_type(parse_datatype(output.datatype))
    except ValueError as error:
        raise MrplugError(f"{output.path}: {error}") from error
    if not image_format.keeps_scaling and header.scaling != UNSCALED:
        header = header.with_type(_meant_type(header))
    space = replace(header.space, version=1 + files.settings.flag("NIfTIAlwaysUseVer2", False))
    header = replace(header, entries=_entries(files, output, header), space=space)
    # -strides counts along right, anterior, superior, and so does MRtrix3 when it writes a .mif.
    aligned = header.aligned() if files.realigns else header
    if output.strides is not None:
        aligned = replace(aligned, strides=_strides(files, output.strides, aligned.strides))
    if not image_format.any_layout:
        return replace(aligned.as_stored(), strides=tuple(range(1, len(header.shape) + 1)))
    if own_axes:
        return replace(header, strides=aligned.aligned(header.rotation).strides)
    return aligned


def _entries(files: Files, output: Output, header: Header) -> dict[str, str]:
    # The volumes may lie along a later axis, as NIfTI's vectors do.
    count = next((size for size in header.shape[3:] if size > 1), 1)
    kept = volume_entries.fitting(header.entries, count)
    if output.same_volumes is False:
        kept = volume_entries.for_other_volumes(kept)
        kept.pop(INTENT_ENTRY, None)
    merged = {**kept, **output.entries}
    entries = {key: text for key, text in merged.items() if text is not None}
    return entries if "command_history" in output.entries else files.with_history(entries)


def _strides(files: Files, spec: str, current: tuple[int, ...]) -> tuple[int, ...]:
    """Axes that `spec` leaves out, or gives as 0, take the unused ranks in their current order."""
    if files.is_image(spec):
        model = read_image(files, files.receive(spec)).header
        wanted = (model.aligned() if files.realigns else model).strides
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
