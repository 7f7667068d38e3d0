"""TrackVis's `.trk`, through nibabel."""

from __future__ import annotations

import struct
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from nibabel.orientations import aff2axcodes
from nibabel.streamlines.tractogram import LazyTractogram
from nibabel.streamlines.tractogram_file import DataError, HeaderError
from nibabel.streamlines.trk import TrkFile

from mrplug.base.errors import MrplugError
from mrplug.io.compression import create_file, open_inflated
from mrplug.io.files import Files
from mrplug.io.formats.reference import reference_grid
from mrplug.io.tractogram import Tractogram

COUNT_OFFSET = 988


def read(files: Files, path: Path) -> Tractogram:
    with open_inflated(path, files.scratch_folder) as file:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                trk = TrkFile.load(file, lazy_load=True)
            header = trk.header
            file.seek(COUNT_OFFSET)
            (claimed,) = struct.unpack(f"{header['endianness']}i", file.read(4))
            # nibabel stops at the header's count; zero makes it read to the end.
            header["nb_streamlines"] = 0
            grid = np.array(header["voxel_to_rasmm"], float), tuple(map(int, header["dimensions"]))
            tractogram = Tractogram.from_streamlines(trk.streamlines, grid=grid)
        except (TypeError, struct.error, DataError, MemoryError) as error:
            raise ValueError(f"its data are truncated or damaged ({error})") from error
        except (HeaderError, MrplugError) as error:
            raise ValueError(str(error)) from error
    for warning in caught:
        files.messages.warn(f"{path}: {warning.message}")
    count = len(tractogram)
    if count < claimed:
        raise ValueError(
            f"truncated: it holds {count} streamlines, and its header counts {claimed}"
        )
    if count > claimed > 0:
        files.messages.warn(
            f"{path}: its header counts {claimed} streamlines, but it holds {count}; using all"
        )
    return replace(tractogram, unread=tuple(_further_data(header)))


def _further_data(header: dict) -> list[str]:
    found = []
    for count, names, owner in (
        ("nb_properties_per_streamline", "property_name", "streamline"),
        ("nb_scalars_per_point", "scalar_name", "point"),
    ):
        if header[count]:
            known = [name.partition(b"\0")[0].decode("latin-1") for name in header[names]]
            found += [f"{name} for each {owner}" for name in [*filter(None, known)] or ["values"]]
    return found


def write(files: Files, tractogram: Tractogram, path: Path) -> None:
    affine, shape = reference_grid(files, tractogram)
    header = {
        "voxel_to_rasmm": affine,
        "dimensions": shape,
        "voxel_sizes": np.linalg.norm(affine[:3, :3], axis=0),
        "voxel_order": "".join(aff2axcodes(affine)),
    }
    lazy = LazyTractogram(lambda: iter(tractogram), affine_to_rasmm=np.eye(4))
    with create_file(files.workers, path) as file:
        TrkFile(lazy, header).save(file)
