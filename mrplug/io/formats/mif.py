"""MRtrix3's image formats: `.mif`, `.mif.gz`, and `.mih` with its data file."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug.io.compression import open_start
from mrplug.io.datatypes import UNSCALED, datatype_name, parse_datatype
from mrplug.io.files import Files
from mrplug.io.format_spec import sibling
from mrplug.io.formats import keyvalues
from mrplug.io.formats.raw import open_voxels, write_voxels
from mrplug.io.header import MAX_AXES, Header, make_header, voxel_sizes
from mrplug.io.image import Image

STRUCTURE = ("dim", "vox", "layout", "datatype", "transform", "scaling", "file")


def read(files: Files, path: Path) -> Image:
    separate = path.suffix.lower() == ".mih"
    with open_start(path) as file:
        entries, size = keyvalues.read_entries(file, "mrtrix image", needs_end=not separate)
    # The name of a data file may hold a "#", so this entry is taken whole.
    where = entries.pop("file", "") if separate else ""
    where = where or keyvalues.take(entries, "file")
    header = _parse(files, path, entries)
    if not separate or where.split()[:1] == ["."]:
        return open_voxels(files, header, path, keyvalues.data_offset(where, size))
    if "\n" in where:
        raise ValueError("its data are spread over several files; join them with mrconvert")
    found = re.fullmatch(r"(.*?)\s+([0-9]{1,18})", where)
    name, offset = (found[1], int(found[2])) if found else (where, 0)
    return open_voxels(files, header, path.parent / name, offset)


def _numbers(entries: dict[str, str], key: str, default: str | None = None) -> list[float]:
    text = keyvalues.take(entries, key, default)
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f'its "{key}" entry, "{text[:60]}", is not a list of numbers') from None


def _parse(files: Files, path: Path, entries: dict[str, str]) -> Header:
    sizes = _numbers(entries, "dim")
    if not all(size.is_integer() for size in sizes) or len(sizes) > MAX_AXES:
        raise ValueError(f'its "dim" entry must be whole numbers, at most {MAX_AXES} of them')
    steps = _numbers(entries, "vox")
    if len(steps) < min(len(sizes), 3):
        raise ValueError('its "vox" entry has too few values')
    steps = voxel_sizes(steps + [math.nan] * (len(sizes) - len(steps)))
    layout = _numbers(entries, "layout")
    if sorted(map(abs, layout)) != list(range(len(sizes))):
        raise ValueError('its "layout" entry does not rank each axis once')
    strides = [int(math.copysign(abs(rank) + 1, rank)) for rank in layout]
    dtype = parse_datatype(keyvalues.take(entries, "datatype"))
    scaling = _numbers(entries, "scaling", "0,1")
    if len(scaling) != 2 or not all(map(math.isfinite, scaling)):
        raise ValueError('its "scaling" entry must be an offset and a multiplier')
    transform = _numbers(entries, "transform", "")
    affine = None
    if not transform:
        files.messages.warn(
            f"{path}: no orientation is recorded; assuming right, anterior, superior"
        )
    elif len(transform) in (12, 16):
        with np.errstate(all="ignore"):
            affine = np.reshape(transform[:12], (3, 4)) * [*steps[:3], 1]
    else:
        raise ValueError('its "transform" entry must be three rows of four numbers')
    header = make_header([int(size) for size in sizes], dtype, affine, steps, strides)
    for key in STRUCTURE:
        keyvalues.take(entries, key, "")
    return replace(header, scaling=(scaling[0], scaling[1]), entries=entries)


def _text(header: Header) -> bytes:
    def listed(values: object) -> str:
        return ",".join(f"{value:.15g}" for value in np.asarray(values))

    structure = {
        "dim": listed(header.shape),
        "vox": listed(header.spacing),
        "layout": ",".join(f"{'-' if s < 0 else '+'}{abs(s) - 1}" for s in header.strides),
        "datatype": datatype_name(header.dtype),
        "transform": "\n".join(map(listed, header.transform)),
    }
    if header.scaling != UNSCALED:
        structure["scaling"] = ",".join(repr(float(value)) for value in header.scaling)
    free = keyvalues.format_entries(header.entries, STRUCTURE)
    return b"mrtrix image\n" + keyvalues.format_entries(structure) + free


def preamble(header: Header) -> bytes:
    return keyvalues.close_header(_text(header))


def write(files: Files, image: Image, path: Path) -> None:
    if path.suffix.lower() != ".mih":
        write_voxels(files, image, path, preamble(image.header))
        return
    data = sibling(path, ".dat")
    if re.search(r"[\r\n]", data.name):
        raise ValueError("a .mih header cannot name a data file that has a line break in its name")
    path.write_bytes(_text(image.header) + keyvalues.format_entries({"file": data.name}) + b"END\n")
    write_voxels(files, image, data)
