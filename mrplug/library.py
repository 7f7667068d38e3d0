"""Loading and saving files from Python, outside any command."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mrplug.context import Context
from mrplug.errors import MrplugError, MrplugWarning, StrPath
from mrplug.messages import Level
from mrplug.options import GradientOptions, StandardOptions

if TYPE_CHECKING:
    from mrplug.dwi.gradients import Gradients
    from mrplug.io.image import Image
    from mrplug.io.tractogram import Tractogram


@contextmanager
def library_context(force: bool = False) -> Iterator[Context]:
    """A Context for use outside a command. It prints nothing, its warnings become Python's, and
    its outputs are committed at the end of the block."""
    with Context(["mrplug"], StandardOptions(force=force), capture=True) as ctx:
        ctx.level = Level.QUIET
        yield ctx
        ctx.commit()
    for text in ctx.warnings:
        warnings.warn(text, MrplugWarning, stacklevel=4)


def load_image(path: StrPath) -> Image:
    """Open an image of any format. Its voxels are read when `data` is first used."""
    from mrplug.io.images import read_image

    with library_context() as ctx:
        return read_image(ctx, Path(path))


def save_image(
    image: Image,
    path: StrPath,
    *,
    force: bool = False,
    strides: str | Sequence[int] | None = None,
    datatype: str | None = None,
) -> None:
    """Write an image in the format that its name gives; `force` replaces an existing file.

    `strides` is as the option `-strides`, and `datatype` a `.mif` type such as "int16".
    """
    from mrplug.io.output import Output

    if str(path) == "-":
        raise MrplugError('"-" names a pipe, which only a command can write to')
    if strides is not None and not isinstance(strides, str):
        strides = ",".join(map(str, strides))
    with library_context(force) as ctx:
        ctx.write_image(image, Output(ctx.reserve_image(Path(path)), strides, datatype))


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


def save_tractogram(tractogram: Tractogram, path: StrPath, *, force: bool = False) -> None:
    """Write a tractogram in the format that its name gives; `force` replaces an existing file."""
    with library_context(force) as ctx:
        ctx.write_tractogram(tractogram, path)
