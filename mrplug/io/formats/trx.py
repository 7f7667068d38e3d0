"""The TRX format, read through trx-python."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from zipfile import ZipFile, ZipInfo

import numpy as np

from mrplug.base.errors import import_extra
from mrplug.io.files import Files
from mrplug.io.formats.reference import reference_grid
from mrplug.io.tractogram import Streamlines, Tractogram


def read(files: Files, path: Path) -> Tractogram:
    library = import_extra("trx.trx_file_memmap", "trx")
    with tempfile.TemporaryDirectory(prefix="mrplug-") as folder:
        if not os.access(path, os.W_OK):  # the library opens the file for writing too
            copy = partial(shutil.copytree, copy_function=shutil.copyfile)
            path = Path((copy if path.is_dir() else shutil.copyfile)(path, f"{folder}/copy.trx"))
        try:
            with closing(library.load(str(path))) as trx:
                shape = tuple(map(int, trx.header["DIMENSIONS"]))
                grid = np.array(trx.header["VOXEL_TO_RASMM"], float), shape
                unread = (
                    *(f"{name} for each streamline" for name in trx.data_per_streamline),
                    *(f"{name} for each point" for name in trx.data_per_vertex),
                    *(f"the group {name}" for name in trx.groups),
                )
                found = Tractogram.from_streamlines(map(np.array, trx.streamlines), grid=grid)
                return replace(found, unread=unread)
        except Exception as error:  # damage surfaces as almost any kind
            raise ValueError(f"it is truncated or damaged ({error})") from error


def write(files: Files, tractogram: Tractogram, path: Path) -> None:
    """trx-python would hold all points in memory, so the archive's three members are made here."""
    counts = tractogram.counts
    if not counts.all():
        raise ValueError("trx-python cannot read an empty streamline; write a .tck file")
    affine, shape = reference_grid(files, tractogram)
    header = {
        "DIMENSIONS": [int(size) for size in shape],
        "VOXEL_TO_RASMM": np.asarray(affine).tolist(),
        "NB_VERTICES": int(counts.sum()),
        "NB_STREAMLINES": len(counts),
    }

    def bare(_: np.ndarray, batch: Streamlines) -> bytes:
        return np.delete(batch.points, batch.starts + batch.counts, 0).astype("<f4").tobytes()

    # A ZipInfo has a fixed date, so equal streamlines give equal files.
    with ZipFile(path, "w") as archive:
        archive.writestr(ZipInfo("header.json"), json.dumps(header))
        if len(counts):
            positions = ZipInfo("positions.3.float32")
            positions.file_size = 12 * int(counts.sum())  # this decides whether to use Zip64
            with archive.open(positions, "w") as member:
                member.writelines(tractogram.map(files.workers, bare))
            offsets = np.concatenate([[0], np.cumsum(counts)]).astype("<u8")
            archive.writestr(ZipInfo("offsets.uint64"), offsets.tobytes())
