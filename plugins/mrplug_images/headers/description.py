"""A header as text, in the very layout of MRtrix3's mrinfo, since scripts parse it."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrplug import Context, Header, Image, datatype_name
from mrplug_images.headers.storage import settled

LABEL_WIDTH = 21
RULE = "*" * 48
FORMATS = {
    ".mif": "MRtrix",
    ".mih": "MRtrix",
    ".mif.gz": "MRtrix (GZip compressed)",
    ".nii": "NIfTI-{}",
    ".img": "NIfTI-{}",
    ".hdr": "NIfTI-{}",
    ".nii.gz": "NIfTI-{} (GZip compressed)",
    ".mgh": "MGH",
    ".mgz": "MGZ (compressed MGH)",
    ".mgh.gz": "MGZ (compressed MGH)",
}


def as_reported(image: Image) -> Header:
    """The header with the strides, and for NIfTI the exactly unit axes, that MRtrix3 reports."""
    if image.own_axes:
        return settled(image.header)
    stored = image.header.as_stored()
    lengths = np.linalg.norm(stored.transform[:, :3], axis=0)
    unit = replace(stored, transform=stored.transform / [*lengths, 1])
    return settled(unit).aligned(image.header.rotation)


def format_name(pipe_prefix: str, image: Image) -> str:
    """`pipe_prefix` is how the names of piped images start."""
    name = Path(image.name).name
    if pipe_prefix and name.startswith(pipe_prefix) and name.endswith(".mif"):
        return "Internal pipe"
    known = (text for suffix, text in FORMATS.items() if name.lower().endswith(suffix))
    version = "2" if image.header.space.version == 2 else "1.1"
    return next(known, Path(name).suffix.lstrip(".")).format(version)


def words(values: Iterable[float], digits: int = 17) -> str:
    return " ".join(f"{value:.{digits}g}" for value in values)


def matrix(rows: np.ndarray | None, digits: int) -> str:
    """Columns of one width, set to the right."""
    cells = [words(row, digits).split() for row in (() if rows is None else rows)]
    width = max((len(cell) for row in cells for cell in row), default=0)
    return "\n".join(" ".join(cell.rjust(width) for cell in row) for row in cells)


def full_transform(header: Header) -> np.ndarray:
    return np.vstack([header.transform, [0, 0, 0, 1]])


def all_entries(header: Header) -> Iterator[str]:
    for key, text in sorted(header.entries.items()):
        yield f"{key}: " + text.replace("\n", "\n" + " " * (len(key) + 2))


def fields(header: Header) -> dict[str, Any]:
    """What -json_all writes beside the name, the format and the entries."""
    return {
        "size": header.shape,
        "spacing": [step if math.isfinite(step) else None for step in header.spacing],
        "datatype": datatype_name(header.dtype),
        "strides": header.strides,
        "intensity_offset": header.scaling[0],
        "intensity_scale": header.scaling[1],
        "transform": full_transform(header).tolist(),
    }


def overview(name: str, kind: str, header: Header, *, whole: bool) -> str:
    """The page that mrinfo prints by default. Without `whole`, long entries are cut short."""
    spacing = ("?" if math.isnan(step) else f"{step:.6g}" for step in header.spacing)
    parts = {
        "Dimensions": [" x ".join(map(str, header.shape))],
        "Voxel size": [" x ".join(spacing)],
        "Data strides": [f"[ {words(header.strides)} ]"],
        "Format": [kind],
        "Data type": [_type_in_words(header.dtype)],
        "Intensity scaling": ["offset = {:.17g}, multiplier = {:.17g}".format(*header.scaling)],
        "Transform": ["".join(f"{value:12.4g}" for value in row) for row in header.transform],
    }
    entries = [(key, text.split("\n")) for key, text in sorted(header.entries.items()) if text]
    lines = [RULE, f'Image name:          "{name}"', RULE]
    for key, values in [*parts.items(), *entries]:
        labels = [f"  {key}: ", *[""] * len(values)]
        if len(values) > 5:
            labels[1] = f"  [{len(values)} entries] "
            values = values if whole else [*values[:2], "...", *values[-2:]]
        lines += [label.ljust(LABEL_WIDTH) + value for label, value in zip(labels, values)]
    return "\n".join(lines)


def _type_in_words(dtype: np.dtype) -> str:
    bits = 8 * dtype.itemsize
    return {
        "b": "bitwise",
        "i": f"signed {bits} bit integer",
        "u": f"unsigned {bits} bit integer",
        "f": f"{bits} bit float",
        "c": f"Complex {bits // 2} bit float",
    }[dtype.kind] + {"<": " (little endian)", ">": " (big endian)", "|": ""}[dtype.str[0]]


def write_json(ctx: Context, path: Path, content: Mapping[str, Any]) -> None:
    text = json.dumps(content, indent=4, sort_keys=True, ensure_ascii=False) + "\n"
    with ctx.create(path) as file:
        file.write(text.encode(errors="replace"))
