"""The linear transforms of FSL and of ITK, which ANTs and 3D Slicer are built on."""

from __future__ import annotations

import re
import struct

import numpy as np

from mrplug import Context, Header, MrplugError
from mrplug_space.linear.algebra import joined
from mrplug_space.linear.files import StrPath, as_transform

LPS = np.diag([-1.0, -1, 1, 1])  # ITK's first two axes run to the left and to the back
MOST_BYTES = 1 << 20
# These kinds hold the nine numbers of a matrix, and then a translation.
MATRIX_KINDS = ("AffineTransform", "MatrixOffsetTransformBase", "Rigid3DTransform")
Parameters = tuple[str, np.ndarray, np.ndarray]


def from_flirt(matrix: np.ndarray, moving: Header, reference: Header) -> np.ndarray:
    """FLIRT's matrix pushes the image `-in` to the image `-ref`, each in axes of its own."""
    return _flirt_axes(moving) @ np.linalg.inv(_flirt_axes(reference) @ matrix)


def _flirt_axes(header: Header) -> np.ndarray:
    """To scanner positions from millimetres along the stored axes, made left-handed."""
    stored = header.as_stored()
    if np.linalg.det(stored.affine) > 0:
        stored = stored.reoriented([-1, 2, 3])
    return np.vstack([stored.transform, [0, 0, 0, 1]])


def read_itk(ctx: Context, path: StrPath) -> np.ndarray:
    """The transform in ITK's text file, or in its binary one, which is MATLAB's of version 4."""
    with open(ctx.locate(path), "rb") as file:
        content = file.read(MOST_BYTES + 1)
    if content.startswith(b"\x89HDF"):
        raise MrplugError(f"{path}: it is an HDF5 file; take it apart with CompositeTransformUtil")
    if len(content) > MOST_BYTES:
        raise MrplugError(f"{path}: it is too large to be a linear transform")
    binary = content[4:12].count(0) > 4
    try:
        parts = _from_binary(content) if binary else _from_text(ctx.read_text(path))
        matrix = np.linalg.multi_dot([LPS, *(_matrix(*part) for part in parts), LPS])
    except (ValueError, struct.error) as error:
        cause = "it is cut short" if isinstance(error, struct.error) else error
        raise MrplugError(f"{path}: not a linear transform of ITK: {cause}") from None
    if not parts:
        raise MrplugError(f"{path}: not a linear transform of ITK; for FSL's, use flirt_import")
    return as_transform(matrix, str(path))


def _from_text(text: str) -> list[Parameters]:
    parts = []
    for section in re.split(r"(?m)^\s*Transform\s*:", text)[1:]:
        kind = (section.split() or [""])[0]
        if not kind.startswith("CompositeTransform"):
            found = dict(re.findall(r"(?m)^\s*(\w*Parameters)\s*:([^#\n]*)", section))
            lists = (found.get(key, "").split() for key in ("Parameters", "FixedParameters"))
            numbers, fixed = (np.array(words, float) for words in lists)
            parts.append((kind, numbers, fixed))
    return parts


def _from_binary(content: bytes) -> list[Parameters]:
    arrays, start = [], 0
    while start < len(content):
        order = "<" if int.from_bytes(content[start : start + 4], "little") < 1000 else ">"
        code, rows, columns, _, length = struct.unpack_from(f"{order}5I", content, start)
        layout = f"{order}{length}s{rows * columns}{'f' if code % 100 else 'd'}"
        name, *numbers = struct.unpack_from(layout, content, start + 20)
        arrays.append((name.rstrip(b"\0").decode("ascii", "replace"), np.array(numbers)))
        start += 20 + struct.calcsize(layout)
    if len(arrays) % 2:
        raise ValueError("it is cut short")
    return [(kind, own, fixed) for (kind, own), (_, fixed) in zip(arrays[::2], arrays[1::2])]


def _matrix(kind: str, numbers: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Each kind turns about the centre in its fixed parameters, and then translates."""
    name, count = kind.partition("_")[0], len(numbers)
    if name == "TranslationTransform" and count == 3:
        return joined(np.eye(3), numbers)
    if name in MATRIX_KINDS and count == 12:
        linear, shift = numbers[:9].reshape(3, 3), numbers[9:]
    elif name == "Euler3DTransform" and count == 6:
        x, y, z = (
            _versor(np.sin(a / 2) * np.sign(np.cos(a / 2)) * axis)
            for a, axis in zip(numbers, np.eye(3))
        )
        linear, shift = z @ y @ x if fixed[3:].any() else z @ x @ y, numbers[3:]
    elif (name, count) in (("VersorRigid3DTransform", 6), ("Similarity3DTransform", 7)):
        linear, shift = _versor(numbers[:3]) * numbers[6:].prod(), numbers[3:6]
    else:
        raise ValueError(f"it is a {kind[:60]} of {count} numbers; save it as a 3D AffineTransform")
    if len(fixed) < 3:
        raise ValueError("its centre, the FixedParameters, is missing")
    return joined(linear, shift + fixed[:3] - linear @ fixed[:3])


def _versor(vector: np.ndarray) -> np.ndarray:
    """The rotation of a unit quaternion that is given without its real part."""
    cross = np.cross(np.eye(3), vector)
    return np.eye(3) + 2 * np.sqrt(max(1 - vector @ vector, 0)) * cross + 2 * cross @ cross
