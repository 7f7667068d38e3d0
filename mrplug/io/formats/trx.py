"""The TRX format, through trx-python."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mrplug.base.errors import import_extra
from mrplug.io.files import Files
from mrplug.io.tractogram import Tractogram


def _library() -> Any:
    return import_extra("trx.trx_file_memmap", "trx")


def read(files: Files, path: Path) -> Tractogram:
    library = _library()
    with tempfile.TemporaryDirectory(prefix="mrplug-") as folder:
        if not os.access(path, os.W_OK):  # the library opens the file for writing too
            copy = partial(shutil.copytree, copy_function=shutil.copyfile)
            path = Path((copy if path.is_dir() else shutil.copyfile)(path, f"{folder}/copy.trx"))
        try:
            with closing(library.load(str(path))) as trx:
                shape = tuple(map(int, trx.header["DIMENSIONS"]))
                grid = np.array(trx.header["VOXEL_TO_RASMM"], float), shape
                return Tractogram.from_streamlines(map(np.array, trx.streamlines), grid=grid)
        except Exception as error:  # damage surfaces as almost any kind
            raise ValueError(f"it is truncated or damaged ({error})") from error


def write(files: Files, tractogram: Tractogram, path: Path) -> None:
    from nibabel.nifti1 import Nifti1Image

    library = _library()
    affine, shape = tractogram.grid or (np.eye(4), (1, 1, 1))
    reference = Nifti1Image(np.broadcast_to(np.uint8(0), shape), affine)
    counts = tractogram.counts
    if not counts.all():
        raise ValueError("trx-python cannot store an empty streamline; write a .tck file")
    sizes = {"nb_vertices": int(counts.sum()), "nb_streamlines": len(counts)}
    with closing(library.TrxFile(**sizes, reference=reference)) as trx:
        lines = trx.streamlines
        lines._data = np.concatenate([np.empty((0, 3)), *tractogram], dtype=np.float32)
        lines._offsets = (np.cumsum(counts) - counts).astype(np.uint64)
        lines._lengths = counts.astype(np.uint32)
        library.save(trx, str(path))
