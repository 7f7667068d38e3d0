"""Gradient tables: where they come from, their axes, and the usual mistakes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError
from mrplug.base.messages import Reporter
from mrplug.io.files import Files
from mrplug.io.format_spec import suffix_of
from mrplug.io.header import size_text
from mrplug.io.image import Image
from mrplug.io.numbers import Rows, parse_numbers, read_input

BZERO_THRESHOLD = 22.5
BVALUE_EPSILON = 80.0
# Scanners record their reference volumes at b-values up to about this.
LOW_BVALUE = 100.0


@dataclass(frozen=True, eq=False)
class Gradients:
    """For each volume, a unit or zero vector in scanner axes and a b-value in s/mm^2.

    b-values up to `bzero_threshold` count as b=0; those closer than `epsilon` are neighbours.
    """

    directions: np.ndarray
    bvalues: np.ndarray
    name: str = "the gradient table"
    bzero_threshold: float = BZERO_THRESHOLD
    epsilon: float = BVALUE_EPSILON

    @classmethod
    def from_table(cls, table: ArrayLike | Gradients, *, scale_bvalues: bool = True) -> Gradients:
        """From rows of x, y, z, b. By default b is scaled by the vector's squared length."""
        if isinstance(table, Gradients):
            return table
        rows = np.array(table, float)
        if rows.ndim != 2 or rows.shape[1] != 4 or not np.isfinite(rows).all():
            raise MrplugError("a gradient table must be finite rows of x, y, z, b")
        lengths = np.linalg.norm(rows[:, :3], axis=1)
        directions = rows[:, :3] / np.where(lengths > 0, lengths, 1)[:, None]
        return cls(directions, rows[:, 3] * lengths**2 if scale_bvalues else rows[:, 3])

    def __len__(self) -> int:
        return len(self.bvalues)

    @property
    def is_bzero(self) -> np.ndarray:
        return self.bvalues <= self.bzero_threshold

    @property
    def text(self) -> str:
        """The table as a `dw_scheme` header entry."""
        rows = np.column_stack([self.directions, self.bvalues]) + 0.0
        return "\n".join(",".join(f"{value:.10g}" for value in row) for row in rows)


def find_gradients(
    files: Files,
    image: Image | None,
    grad: Path | None,
    fslgrad: tuple[Path, Path] | None,
    scale: bool | None,
) -> Gradients:
    if image is not None and (len(image.shape) != 4 or image.volumes < 2):
        raise MrplugError(
            f"{image.name}: a diffusion scan must be 4D, with a volume per gradient, but this "
            f"image is {len(image.shape)}D ({size_text(image.shape)}); is it a mask or a map?"
        )
    table, name = _raw_table(files, image, grad, fslgrad)
    if image is not None and len(table) != image.volumes:
        hint = "; is a row missing, such as that of a b=0 volume?"
        raise MrplugError(
            f"{name}: the gradient table has {len(table)} rows, but {image.name} has "
            f"{image.volumes} volumes{hint * (len(table) < image.volumes)}"
        )
    threshold = files.settings.number("BZeroThreshold", BZERO_THRESHOLD)
    if scale is None:
        scale = files.settings.flag("BValueScaling", True)
    _check(files.messages, table, name, threshold, scale)
    found = Gradients.from_table(table, scale_bvalues=scale)
    epsilon = files.settings.number("BValueEpsilon", BVALUE_EPSILON)
    files.messages.info(f"gradient table of {len(table)} rows from {name}")
    return Gradients(found.directions, found.bvalues, name, threshold, epsilon)


def _raw_table(
    files: Files, image: Image | None, grad: Path | None, fslgrad: tuple[Path, Path] | None
) -> tuple[np.ndarray, str]:
    if grad:
        return _scanner_table(read_input(files, grad)), str(grad)
    if image is None:
        raise MrplugError("without an image, the gradient table must be an x y z b file")
    if not fslgrad and "dw_scheme" in image.entries:
        name = f"{image.name} (dw_scheme)"
        text = image.entries["dw_scheme"].encode(errors="surrogateescape")
        return _scanner_table(parse_numbers(text, name)), name
    bvecs, bvals = fslgrad or _sidecars(files, image)
    return _fsl_table(files, bvecs, bvals, image), f"{bvecs} and {bvals}"


def _scanner_table(rows: Rows) -> np.ndarray:
    table = rows.table()
    # MRtrix3 ignores a fifth column, but a first one that counts the rows is no part of a vector.
    spare = len(table) > 4 and table.shape[1] == 5 and (np.diff(table[:, 0]) != 1).any()
    table = table[:, :4] if spare else rows.table(4)
    rows.refuse(abs(rows.values) > 1e15, "is not a usable number")
    return table.copy()


def _sidecars(files: Files, image: Image) -> tuple[Path, Path]:
    path = Path(image.name)
    stem = image.name[: len(image.name) - len(suffix_of(path, files.image_formats))]
    for endings in ((".bvec", ".bval"), (".bvecs", ".bvals"), (".BVEC", ".BVAL")):
        bvecs, bvals = (Path(stem + ending) for ending in endings)
        if all(file.is_symlink() or file.exists() for file in (bvecs, bvals)):
            files.messages.say(f"using the gradient table in {bvecs} and {bvals}")
            return bvecs, bvals
    raise MrplugError(
        f"{image.name}: no gradient table in its header, and no .bvec and .bval files of the same "
        "name; give one with -grad or -fslgrad"
    )


def _fsl_table(files: Files, bvecs: Path, bvals: Path, image: Image) -> np.ndarray:
    vector_rows, value_rows = read_input(files, bvecs), read_input(files, bvals, column=True)
    if len(vector_rows.values) and len(value_rows.values) == 3 * len(vector_rows.values):
        raise MrplugError(
            f"{bvecs} looks like b-values and {bvals} like vectors: are they swapped? "
            "The order is -fslgrad BVECS BVALS"
        )
    # Three rows are three components, also when there are just three volumes.
    vectors = vector_rows.table().T if len(vector_rows) == 3 else vector_rows.table(3)
    values = value_rows.table(1)
    for rows in (vector_rows, value_rows):
        rows.refuse(abs(rows.values) > 1e15, "is not a usable number")
    if len(vectors) != len(values):
        raise MrplugError(
            f"{bvecs} has {len(vectors)} vectors and {bvals} has {len(values)} b-values, "
            f"for the {image.volumes} volumes of {image.name}"
        )
    return np.column_stack([vectors @ image.header.as_stored().fsl_rotation.T, values])


def _check(messages: Reporter, table: np.ndarray, name: str, threshold: float, scale: bool) -> None:
    """Refuse or warn of what is wrong, and clear the NaN that converters write for b=0."""
    vectors, bvalues = table[:, :3], table[:, 3]
    vectors[np.isnan(vectors).any(axis=1) & (bvalues <= threshold)] = 0
    for wrong, cause in (
        (np.isnan(table).any(axis=1), "holds NaN, and is not a b=0 volume"),
        (bvalues < 0, "has a negative b-value"),
    ):
        if wrong.any():
            raise MrplugError(f"{name}: entry {np.argmax(wrong) + 1} of the gradient table {cause}")
    largest = (bvalues * (vectors**2).sum(axis=1) if scale else bvalues).max()
    if 0 < largest <= threshold:
        raise MrplugError(
            f"{name}: the largest b-value is {largest:.4g}, so every volume counts as b=0; "
            "if the values are in ms/um^2, multiply them by 1000 to get s/mm^2"
        )
    hint = "if these are the b=0 volumes, add -config BZeroThreshold"
    blank = ~vectors.any(axis=1) & (bvalues > threshold)
    if blank.any():
        highest = bvalues[blank].max()
        messages.warn(
            f"{name}: {blank.sum()} of the volumes (the first is {np.argmax(blank)}, counting from "
            f"0) have a zero vector but b={highest:g}{', and are taken as b=0' * scale}; "
            + (
                f"{hint} {np.ceil(highest) + 1:g}"
                if highest <= LOW_BVALUE
                else "such a volume is usually a scanner's trace image, and should be removed"
            )
        )
    elif threshold < bvalues.min() <= LOW_BVALUE < largest:
        low = bvalues[bvalues <= LOW_BVALUE].max()
        messages.warn(
            f"{name}: there is no b=0 volume, but some at b={low:g}; {hint} {np.ceil(low) + 1:g}"
        )
