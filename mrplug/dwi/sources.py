"""Finding a scan's gradient table, and reading it into scanner axes."""

from pathlib import Path

import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.dwi import faults
from mrplug.dwi.gradients import BVALUE_EPSILON, BZERO_THRESHOLD, Gradients, normalised, without_nan
from mrplug.dwi.sidecars import Sidecars, find_sidecars, usual_names
from mrplug.io.files import Files
from mrplug.io.format_spec import suffix_of
from mrplug.io.header import size_text
from mrplug.io.image import Image
from mrplug.io.numbers import Rows, parse_numbers, read_input


def find_gradients(
    files: Files,
    image: Image | None,
    grad: Path | None,
    fslgrad: tuple[Path, Path] | None,
    scale: bool | None,
    strict: bool = True,
) -> Gradients:
    """Without `strict`, the image need not be one that can be fitted: it may be b=0 alone."""
    if strict and image is not None and (len(image.shape) != 4 or image.volumes < 2):
        kind = "a single volume" if len(image.shape) == 4 else f"{len(image.shape)}D"
        raise MrplugError(
            f"{image.name}: a diffusion scan must be 4D, with a volume per gradient, but this "
            f"image is {kind} ({size_text(image.shape)}); is it a mask or a map?"
        )
    if scale is None and "BValueScaling" in files.settings.entries:
        scale = files.settings.flag("BValueScaling", True)
    if image is not None and not (grad or fslgrad or "dw_scheme" in image.entries):
        grad, fslgrad = _sidecars(files, image)
    written, found = _read(files, image, grad, fslgrad, scale)
    if strict:
        faults.refuse_unweighted(found)
    faults.review(files.messages, written, found)
    if grad and fslgrad:
        try:
            cause = faults.disagreement(found, _read(files, image, None, fslgrad, scale)[1])
        except MrplugError as error:
            cause = str(error)
        if cause:
            files.messages.warn(
                f"{grad} disagrees with {fslgrad[0]} and {fslgrad[1]} ({cause}); using the first, "
                "which is in scanner axes. Choose with -grad or -fslgrad; dwigradcheck tests either"
            )
    files.messages.info(f"gradient table of {len(found)} rows from {found.name}")
    return found


def _read(
    files: Files,
    image: Image | None,
    grad: Path | None,
    fslgrad: tuple[Path, Path] | None,
    scale: bool | None,
) -> tuple[np.ndarray, Gradients]:
    """The b-values as written, and the table, from the first source there is."""
    if grad:
        table, name = _scanner_table(read_input(files, grad)), str(grad)
    elif image is None:
        raise MrplugError("without an image, the gradient table must be an x y z b file")
    elif fslgrad:
        table, name = _fsl_table(files, *fslgrad, image), f"{fslgrad[0]} and {fslgrad[1]}"
    else:
        name = f"{image.name} (dw_scheme)"
        text = image.entries["dw_scheme"].encode(errors="surrogateescape")
        table = _scanner_table(parse_numbers(text, name))
    if image is not None and len(table) != image.volumes:
        hint = "; is a row missing, such as that of a b=0 volume?"
        raise MrplugError(
            f"{name}: the gradient table has {len(table)} rows, but {image.name} has "
            f"{image.volumes} volumes{hint * (len(table) < image.volumes)}"
        )
    threshold = files.settings.number("BZeroThreshold", BZERO_THRESHOLD)
    epsilon = files.settings.number("BValueEpsilon", BVALUE_EPSILON)
    table = without_nan(table, threshold)
    faults.refuse_broken(table, name)
    from_fsl = bool(fslgrad and not grad)
    found = Gradients(*normalised(table, scale, threshold), name, threshold, epsilon, from_fsl)
    return table[:, 3], found


def _sidecars(files: Files, image: Image) -> Sidecars:
    stem = image.name[: len(image.name) - len(suffix_of(Path(image.name), files.image_formats))]
    grad, fslgrad = found = find_sidecars(stem)
    used = (grad,) if grad else fslgrad
    if not used:
        raise MrplugError(
            f"{image.name}: no gradient table in its header, and no .b file, or .bvec and .bval "
            "files, of the same name or inherited in BIDS; give one with -grad or -fslgrad"
        )
    # A file that appears under one of these names later makes a batch's result out of date.
    for name in usual_names(stem):
        files.note_input(name)
    files.messages.say(f"using the gradient table in {' and '.join(map(str, used))}")
    return found


def _scanner_table(rows: Rows) -> np.ndarray:
    table = rows.table()
    # MRtrix3 ignores a fifth column, but a first one that counts the rows is no part of a vector.
    spare = len(table) > 4 and table.shape[1] == 5 and (np.diff(table[:, 0]) != 1).any()
    table = table[:, :4] if spare else rows.table(4)
    rows.refuse(abs(rows.values) > 1e15, "is not a usable number")
    return table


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
