"""NIfTI-1, NIfTI-2 and Analyze. nibabel handles the header; the voxels are read in pieces."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import nifti1, nifti2
from nibabel.spatialimages import HeaderDataError

from mrplug.base.version import __version__
from mrplug.io.compression import open_start
from mrplug.io.files import Files
from mrplug.io.format_spec import sibling
from mrplug.io.formats.raw import open_voxels, write_voxels
from mrplug.io.header import Header, make_header, voxel_sizes
from mrplug.io.image import Image
from mrplug.io.space import (
    INTENT_ENTRY,
    INTENTS,
    SYMMATRIX,
    Space,
    agree,
    nifti_entries,
    space_of,
    write_units,
)

NIFTI1_MAX_SIZE = 32767
MRTRIX_MARK = "MRtrix version: "
# How far the squares of a half turn may add up past one, when it was typed with few digits.
ROUNDED_QUATERNION = 0.01


def _is_pair(path: Path) -> bool:
    return path.suffix.lower() in (".img", ".hdr")


def read(files: Files, path: Path) -> Image:
    pair = _is_pair(path)
    header_path = sibling(path, ".hdr") if pair else path
    files.note_input(header_path)
    with open_start(header_path) as file:
        fields = _fields(file.read(540))
    is_nifti = fields["magic"].item()[:3] in (b"n+1", b"ni1", b"n+2", b"ni2")
    if not is_nifti and not pair:
        raise ValueError("it lacks NIfTI's magic number")
    count = int(fields["dim"][0])
    if not 1 <= count <= 7:
        raise ValueError(f"it declares {count} axes")
    shape = [int(size) for size in fields["dim"][1 : count + 1]]
    while len(shape) > 3 and shape[-1] == 0:  # some programs count the unused axes too
        shape.pop()
    steps = voxel_sizes(fields["pixdim"][1 : max(count, 3) + 1])
    affine, space = _affine(files, path, fields, steps) if is_nifti else (None, Space())
    header = make_header(shape, _dtype(fields), affine, steps)
    space = replace(space, version=2 if isinstance(fields, nifti2.Nifti2Header) else 1)
    entries = _comments(fields) | (nifti_entries(fields) if is_nifti else {})
    header = replace(header, space=space, entries=entries)
    if affine is None:
        # Analyze runs from right to left unless the settings say otherwise.
        flipped = not is_nifti and not files.settings.flag("AnalyseLeftToRight", False)
        first = "left" if flipped else "right"
        files.messages.warn(
            f"{path}: no orientation is recorded; assuming {first}, anterior, superior"
        )
        if flipped:
            header = replace(header, transform=header.transform * [[-1], [1], [1]])
    slope, intercept = float(fields["scl_slope"]), float(fields["scl_inter"])
    if math.isfinite(slope) and slope != 0:
        header = replace(header, scaling=(intercept if math.isfinite(intercept) else 0.0, slope))
    offset = float(fields["vox_offset"])
    if not 0 <= offset < 2**62:
        raise ValueError(f"its data offset is {offset}")
    if pair:
        data, size = sibling(path, ".img"), header.voxels * header.volumes * header.dtype.itemsize
        # MRtrix3 declares the offset of a single file in a pair too, and writes the data at zero.
        bare = data.is_file() and data.stat().st_size == size
        return open_voxels(files, header, data, 0 if bare else int(offset))
    return open_voxels(files, header, path, max(int(offset), fields.single_vox_offset))


def _fields(start: bytes) -> Any:
    for kind in (nifti1.Nifti1Header, nifti2.Nifti2Header):
        for order, code in (("little", "<"), ("big", ">")):
            if start[:4] == kind.sizeof_hdr.to_bytes(4, order):  # type: ignore[arg-type]
                if len(start) < kind.sizeof_hdr:
                    raise ValueError("its header is truncated")
                return kind(start[: kind.sizeof_hdr], endianness=code, check=False)
    raise ValueError("it does not start with a NIfTI header" if start else "the file is empty")


def _comments(fields: Any) -> dict[str, str]:
    """The two fields of free text, as the entries that MRtrix3 makes of them."""
    raw = (fields[key].item() for key in ("db_name", "descrip") if key in fields.keys())  # noqa: SIM118
    texts = [text.partition(b"\0")[0].decode(errors="replace").strip() for text in raw]
    entries = {}
    if texts[-1].startswith(MRTRIX_MARK):
        entries["mrtrix_version"] = texts.pop().removeprefix(MRTRIX_MARK)
    return entries | ({"comments": "\n".join(filter(None, texts))} if any(texts) else {})


def _dtype(fields: Any) -> np.dtype:
    code = int(fields["datatype"])
    if code == 1:
        return np.dtype(bool)
    try:
        dtype = fields.get_data_dtype()
    except KeyError:
        dtype = np.dtype("V")
    if dtype.kind not in "iufc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise ValueError(f"its data type (code {code}) is not a supported kind of number")
    return dtype


def _affine(
    files: Files, path: Path, fields: Any, steps: list[float]
) -> tuple[np.ndarray | None, Space]:
    sform = fields.get_sform() if fields["sform_code"] > 0 else None
    qform = _qform(fields, steps) if fields["qform_code"] > 0 else None
    if sform is None and qform is None and fields["qform_code"] > 0:
        raise ValueError("its qform is not a rotation")
    if sform is not None and qform is not None:
        use_sform = files.settings.flag("NIfTIUseSform", True)
        if not agree(sform, qform):
            files.messages.warn(
                f"{path}: its sform and qform disagree; using the "
                f"{'sform' if use_sform else 'qform'} (the setting NIfTIUseSform chooses)"
            )
        sform = sform if use_sform else None
    if sform is None and qform is None:
        return None, Space()
    return qform if sform is None else sform, space_of(fields, sform, qform)


def _qform(fields: Any, steps: list[float]) -> np.ndarray | None:
    fields["pixdim"][:4] = [-1 if fields["pixdim"][0] < 0 else 1, *steps[:3]]
    with np.errstate(all="ignore"):
        if sum(float(fields[f"quatern_{part}"]) ** 2 for part in "bcd") > 1:
            fields.quaternion_threshold = ROUNDED_QUATERNION
        try:
            return fields.get_qform()
        except (ValueError, HeaderDataError):
            return None


def _encode(header: Header, pair: bool) -> bytes:
    if len(header.shape) > 7:
        raise ValueError("NIfTI holds at most 7 axes")
    if header.space.version == 2 or max(header.shape) > NIFTI1_MAX_SIZE:
        kind: Any = nifti2.Nifti2PairHeader if pair else nifti2.Nifti2Header
    else:
        kind = nifti1.Nifti1PairHeader if pair else nifti1.Nifti1Header
    fields = kind(endianness=">" if header.dtype.str[0] == ">" else "<")
    shape, intent = header.shape, header.entries.get(INTENT_ENTRY, "")
    if intent == SYMMATRIX and shape[3:] == (6,):
        shape = (*shape[:3], 1, 6)
    if intent in INTENTS and shape[3:] == INTENTS[intent][1]:
        fields.set_intent(INTENTS[intent][0], (3,) if intent == SYMMATRIX else ())
    fields.set_data_shape(shape)
    fields.set_data_dtype(_stored_type(header))
    header.space.write(fields, header.affine)
    steps = np.nan_to_num(np.abs(header.spacing), nan=1)
    first = 0 if header.space.to_qform is None else 3  # the voxel sizes are part of a qform
    fields["pixdim"][1 + first : len(steps) + 1] = steps[first:]
    write_units(fields, header.entries)
    fields["scl_inter"], fields["scl_slope"] = header.scaling
    fields["descrip"] = f"mrplug {__version__}"
    if "db_name" in fields.keys():  # noqa: SIM118 (it is no dict)
        comment = header.entries.get("comments", "").partition("\n")[0]
        fields["db_name"] = comment.encode(errors="replace")[:17].decode(errors="ignore").encode()
    fields["vox_offset"] = 0 if pair else fields.single_vox_offset
    return fields.binaryblock + b"\0" * 4


def _stored_type(header: Header) -> np.dtype:
    return np.dtype(np.uint8) if header.dtype == bool else header.dtype


def preamble(header: Header) -> bytes:
    return _encode(header, pair=False)


def write(files: Files, image: Image, path: Path) -> None:
    header = image.header
    if _is_pair(path):
        sibling(path, ".hdr").write_bytes(_encode(header, pair=True))
        write_voxels(files, image, sibling(path, ".img"), dtype=_stored_type(header))
    else:
        write_voxels(files, image, path, preamble(header), _stored_type(header))
