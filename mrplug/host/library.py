"""Loading, saving and running kernels from Python, outside any command."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mrplug import compute
from mrplug.base.errors import MrplugError, MrplugWarning, StrPath
from mrplug.base.messages import Level
from mrplug.compute.kernel import Kernel
from mrplug.dwi.gradients import Gradients
from mrplug.host.context import Context, current_run
from mrplug.host.fixels import Fixels, read_fixels
from mrplug.host.invocation import run_words
from mrplug.host.options import GradientExportOptions, GradientOptions
from mrplug.host.standard import StandardOptions
from mrplug.io.format_spec import suffix_of
from mrplug.io.header import Header
from mrplug.io.image import Image
from mrplug.io.image_output import Output
from mrplug.io.reading import read_image
from mrplug.io.tractogram import Tractogram


@contextmanager
def library_context(force: bool = False) -> Iterator[Context]:
    """A Context for use outside a command. It prints nothing, its warnings become Python's, and
    its outputs are committed at the end of the block."""
    with Context(["mrplug"], StandardOptions(force=force), capture=True, runner=run_words) as ctx:
        ctx.level = Level.QUIET
        yield ctx
        ctx.commit()
    for text in ctx.warnings:
        warnings.warn(text, MrplugWarning, stacklevel=4)


@contextmanager
def active_context() -> Iterator[Context]:
    """The Context of the command that this thread is running, or else a `library_context`.

    A public function gets its threads, device and progress from it, whoever calls it.
    """
    if ctx := current_run.get():
        yield ctx
    else:
        with library_context() as ctx:
            yield ctx


def load_image(path: StrPath, *, all_axes: bool = False) -> Image:
    """Open an image of any format. Its voxels are read when `data` is first used.

    Axes of size 1 after the fourth are dropped, and a NIfTI image of vectors (X, Y, Z, 1, n)
    becomes 4D, unless `all_axes` keeps them.
    """
    with library_context() as ctx:
        return read_image(ctx.files, Path(path), all_axes)


def load_header(path: StrPath) -> Header:
    """An image's header, with all of its axes. Nothing is inflated."""
    return load_image(path, all_axes=True).header


def load_fixels(folder: StrPath) -> Fixels:
    """The index and directions of a fixel folder."""
    with library_context() as ctx:
        return read_fixels(ctx, folder)


def save_image(
    image: Image,
    path: StrPath,
    *,
    force: bool = False,
    strides: str | Sequence[int] | None = None,
    datatype: str | None = None,
    fslgrad: bool = False,
) -> None:
    """Write an image in the format that its name gives; `force` replaces an existing file.

    `strides` is as the option `-strides`, and `datatype` a `.mif` type such as "int16".
    With `fslgrad`, its gradient table goes into a `.bvec` and a `.bval` file of the same name.
    """
    if not isinstance(image, Image):
        raise MrplugError(
            f"{path}: save_image needs an Image, which knows its position in space, and got "
            f"{type(image).__name__}; make one with Image.from_array(data, affine) or "
            "Image.from_nibabel(image)"
        )
    if str(path) == "-":
        raise MrplugError('"-" names a pipe, which only a command can write to')
    if strides is not None and not isinstance(strides, str):
        strides = ",".join(map(str, strides))
    with library_context(force) as ctx:
        table = GradientOptions().read(ctx, image).table if fslgrad else None
        header = ctx.write_image(image, Output(ctx.reserve_image(Path(path)), strides, datatype))
        if fslgrad and header:
            stem = str(path)[: -len(suffix_of(Path(path), ctx.files.image_formats))]
            pair = Path(f"{stem}.bvec"), Path(f"{stem}.bval")
            GradientExportOptions(None, pair).write(ctx, table, header)


def load_gradients(
    image: Image | None = None,
    *,
    grad: StrPath | None = None,
    fslgrad: tuple[StrPath, StrPath] | None = None,
    bvalue_scaling: bool | None = None,
) -> Gradients:
    """A gradient table in scanner axes, found as a command finds it. `fslgrad` needs the image."""
    pair = (Path(fslgrad[0]), Path(fslgrad[1])) if fslgrad else None
    with library_context() as ctx:
        return GradientOptions(Path(grad) if grad else None, pair, bvalue_scaling).read(ctx, image)


def load_tractogram(path: StrPath) -> Tractogram:
    """Open a tractogram of any format, in scanner millimetres."""
    with library_context() as ctx:
        return ctx.open_tractogram(path)


def save_tractogram(
    tractogram: Tractogram, path: StrPath, *, force: bool = False, template: Image | None = None
) -> None:
    """Write a tractogram in the format that its name gives; `force` replaces an existing file.

    A `.trk` or `.trx` file records the grid of `template`, or else the tractogram's own.
    """
    with library_context(force) as ctx:
        ctx.write_tractogram(tractogram, path, template)


def apply_kernel(kernel: Kernel, *arrays: Any) -> dict[str, Any]:
    """Run a kernel along the last axis of arrays whose other axes broadcast together.

    NumPy input goes through the block engine, as in a command, and gives NumPy results; where the
    caller has enabled JAX's float64, float64 input is computed in it. With any JAX array, the
    function is applied under `vmap` in that array's precision and without its fallback, so the call
    can stand inside `jit`, `vmap` and `grad`. A kernel with a `radius` takes 4D arrays.

    Called by a command, it uses that run's threads and device.
    """
    if compute.arrays.is_traced(kernel, arrays):
        return compute.arrays.traced(kernel, arrays)
    with active_context() as ctx:
        return compute.arrays.in_blocks(ctx.machine, kernel, arrays)
