"""Opening images and tractograms of any format."""

import weakref
from dataclasses import replace
from pathlib import Path

from mrplug.base.errors import MrplugError, StrPath, blame
from mrplug.base.inputs import open_input
from mrplug.io.files import Files
from mrplug.io.format_spec import format_of
from mrplug.io.image import Image
from mrplug.io.json_entries import loaded_beside
from mrplug.io.store import Store
from mrplug.io.tractogram import Tractogram


def read_image(files: Files, path: Path, all_axes: bool = False) -> Image:
    if path.is_dir() or _is_dicom(files, path):
        raise MrplugError(
            f"{path}: mrplug does not read DICOM files or folders; convert the series first, "
            "with dcm2niix (dcm2niix -z y -o . FOLDER) or with MRtrix3's mrconvert"
        )
    open_input(path).close()
    files.note_input(path)
    image_format = format_of(path, files.image_formats, "image")
    with blame(path):
        try:
            image = image_format.read(files.client, path)
        except ValueError as error:
            raise MrplugError(f"{path}: not a valid image: {error}") from error
    header = image.header if all_axes else image.header.squeezed()
    if beside := loaded_beside(files, path):
        header = replace(header, entries={**header.entries, **beside})
    return replace(image, header=header, name=str(path), own_axes=image_format.any_layout)


def _is_dicom(files: Files, path: Path) -> bool:
    """Scanners often give such files no suffix, or a number for one."""
    if path.suffix.lower() in (".dcm", ".ima"):
        return True
    if files.is_image(path):
        return False
    with open_input(path) as file, blame(path):
        return file.read(132)[128:] == b"DICM"


def open_image(files: Files, path: StrPath, exact: bool = False, prefetch: bool = True) -> Image:
    """As `read_image`, for a run's input: it may be a pipe, and starts to inflate at once."""
    image = read_image(files, files.receive(path), all_axes=exact)
    files.grids.append((image.affine, image.shape[:3]))
    # Held weakly, so that a command can let go of an image's memory and file before it ends.
    store = weakref.ref(image.store)
    files.workers.on_close(lambda: (store() or Store()).abandon())
    if prefetch:
        image.store.prefetch(files.workers)
    return image.aligned() if exact and files.realigns else image


def read_tractogram(files: Files, path: Path) -> Tractogram:
    if not path.is_dir():
        open_input(path).close()
    files.note_input(path)
    tractogram_format = format_of(path, files.tractogram_formats, "tractogram")
    with blame(path):
        try:
            return replace(tractogram_format.read(files.client, path), name=str(path))
        except ValueError as error:
            raise MrplugError(f"{path}: not a valid tractogram: {error}") from error
