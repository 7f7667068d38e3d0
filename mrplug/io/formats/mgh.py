"""FreeSurfer's `.mgh` and `.mgz`. nibabel handles the header."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from nibabel.freesurfer import mghformat

from mrplug.io.compression import open_start
from mrplug.io.files import Files
from mrplug.io.formats.raw import open_voxels, write_voxels
from mrplug.io.header import make_header, voxel_sizes
from mrplug.io.image import Image

TYPES = {0: ">u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}
DEFAULT_AXES = "left, superior, posterior"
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
        affine, steps = fields.get_affine(), fields["delta"]
    if not declared["goodRASFlag"]:
        # As in MRtrix3: the sizes count if they are usable, and the first voxel is the origin.
        steps = voxel_sizes(declared["delta"])
        affine = np.c_[affine[:3, :3] * steps, np.zeros(3)]
        files.messages.warn(f"{path}: no orientation is recorded; assuming {DEFAULT_AXES}")
    dtype = np.dtype(TYPES[int(declared["type"])])
    header = make_header(fields.get_data_shape(), dtype, affine, steps)
    return open_voxels(files, header, path, mghformat.DATA_OFFSET)


def write(files: Files, image: Image, path: Path) -> None:
    header = image.header
    if len(header.shape) > 4 or header.dtype.kind == "c":
        raise ValueError("MGH holds real numbers on at most 4 axes")
    exact = (code for code in (">u1", ">i2", ">i4") if np.can_cast(header.dtype, code))
    dtype = np.dtype(next(exact, ">i4" if header.dtype.kind in "iu" else ">f4"))
    fields = mghformat.MGHHeader()
    fields.set_data_shape(header.shape)
    fields.set_data_dtype(dtype)
    fields["delta"] = header.spacing[:3]
    fields["Mdc"] = header.transform[:, :3].T
    fields["Pxyz_c"] = header.affine[:3] @ [*np.divide(header.shape[:3], 2), 1]
    block = fields.binaryblock
    start = block[:FIELD_BYTES].ljust(mghformat.DATA_OFFSET, b"\0")
    write_voxels(files, image, path, start, dtype, trailer=block[FIELD_BYTES:])
