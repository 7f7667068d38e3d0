"""FreeSurfer's `.mgh` and `.mgz`. nibabel handles the header."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from nibabel.freesurfer import mghformat
from nibabel.orientations import aff2axcodes

from mrplug.io.compression import open_start
from mrplug.io.files import Files
from mrplug.io.formats.raw import open_voxels, write_voxels
from mrplug.io.header import make_header
from mrplug.io.image import Image

TYPES = {0: ">u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}
DIRECTIONS = dict(zip("RLAPSI", ("right", "left", "anterior", "posterior", "superior", "inferior")))
FIELD_BYTES = mghformat.header_dtype.itemsize


def read(files: Files, path: Path) -> Image:
    with open_start(path) as file:
        start = file.read(FIELD_BYTES)
    # The version is 1. FreeSurfer 8 puts an intent, such as "labels", in the two bytes above it.
    if len(start) < FIELD_BYTES or (start[0], start[3]) != (0, 1):
        raise ValueError("it does not start with an MGH header")
    declared = np.frombuffer(start, mghformat.header_dtype)[0]
    if declared["type"] not in TYPES:
        raise ValueError(f"its data type (code {declared['type']}) is not supported")
    fields = mghformat.MGHHeader(start, check=False)
    with np.errstate(all="ignore"):
        affine = fields.get_affine()
    if not declared["goodRASFlag"]:
        axes = ", ".join(DIRECTIONS[code] for code in aff2axcodes(affine))
        files.messages.warn(
            f"{path}: no orientation is recorded; assuming {axes}, with 1 mm voxels"
        )
    dtype = np.dtype(TYPES[int(declared["type"])])
    header = make_header(fields.get_data_shape(), dtype, affine, fields["delta"])
    return open_voxels(files, header, path, mghformat.DATA_OFFSET)


def write(files: Files, image: Image, path: Path) -> None:
    header = image.header
    if len(header.shape) > 4 or header.dtype.kind == "c":
        raise ValueError("MGH holds real numbers on at most 4 axes")
    exact = (code for code in (">u1", ">i2", ">i4") if np.can_cast(header.dtype, code))
    dtype = np.dtype(next(exact, ">i4" if header.dtype.kind in "iu" else ">f4"))
    narrowed = dtype.kind == "i" and not np.can_cast(header.dtype, dtype)
    if narrowed and (image.data.min() < -(2**31) or image.data.max() >= 2**31):
        raise ValueError("MGH holds whole numbers of at most 32 bits, with a sign")
    fields = mghformat.MGHHeader()
    fields.set_data_shape(header.shape)
    fields.set_data_dtype(dtype)
    fields["delta"] = header.spacing[:3]
    fields["Mdc"] = header.transform[:, :3].T
    fields["Pxyz_c"] = header.affine[:3] @ [*np.divide(header.shape[:3], 2), 1]
    block = fields.binaryblock
    start = block[:FIELD_BYTES].ljust(mghformat.DATA_OFFSET, b"\0")
    write_voxels(files, image, path, start, dtype, trailer=block[FIELD_BYTES:])
