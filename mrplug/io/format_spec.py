"""What a file format must provide, and choosing one by a file's name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from mrplug.base.errors import MrplugError

if TYPE_CHECKING:  # a plugin declares its formats without waiting for NumPy
    from mrplug.io.header import Header
    from mrplug.io.image import Image
    from mrplug.io.tractogram import Tractogram

F = TypeVar("F")


@dataclass(frozen=True)
class ImageFormat:
    """An image format.

    `read(ctx, path)` gets the run's `Context`, and returns the image.
    `write(ctx, image, path)` gets a temporary path with the
    final file name; other files that it creates in that folder are committed with it.

    `files` lists the files that writing to a path makes. `any_layout` says that the format records
    `Header.strides`; otherwise `write` gets an image whose first axis is the fastest. A format that
    is a header and then raw voxels can give `preamble`, the header's bytes, and is then written as
    the blocks are computed. `keeps_scaling` says that it records `Header.scaling`; otherwise a
    scaled image is written as floats.
    """

    suffixes: tuple[str, ...]
    read: Callable[[Any, Path], Image]
    write: Callable[[Any, Image, Path], None]
    files: Callable[[Path], list[Path]] = lambda path: [path]
    any_layout: bool = False
    preamble: Callable[[Header], bytes] | None = None
    keeps_scaling: bool = False


@dataclass(frozen=True)
class TractogramFormat:
    """A tractogram format, as for images. Points are in scanner millimetres both ways."""

    suffixes: tuple[str, ...]
    read: Callable[[Any, Path], Tractogram]
    write: Callable[[Any, Tractogram, Path], None] | None = None


def suffix_of(path: Path, suffixes: Mapping[str, object]) -> str:
    """The longest of `suffixes` that ends the name, whatever its case; empty if none does."""
    return max((s for s in suffixes if path.name.lower().endswith(s)), key=len, default="")


def format_of(path: Path, formats: Mapping[str, F], kind: str) -> F:
    suffix = suffix_of(path, formats)
    if not suffix:
        raise MrplugError(f"{path}: unknown {kind} format; use one of {', '.join(formats)}")
    return formats[suffix]


def sibling(path: Path, suffix: str) -> Path:
    """`path` with another suffix, in the same case."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
