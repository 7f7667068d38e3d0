"""The TRX format, through trx-python."""

from __future__ import annotations

import zipfile
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mrplug.errors import MrplugError, import_extra
from mrplug.io.tractogram import Tractogram

if TYPE_CHECKING:
    from mrplug.context import Context


def _library() -> Any:
    return import_extra("trx.trx_file_memmap", "trx")


def read(ctx: Context, path: Path) -> Tractogram:
    library = _library()
    try:
        with closing(library.load(str(path))) as trx:
            shape = tuple(map(int, trx.header["DIMENSIONS"]))
            grid = np.array(trx.header["VOXEL_TO_RASMM"], float), shape
            return Tractogram.from_streamlines(map(np.array, trx.streamlines), grid=grid)
    except (zipfile.BadZipFile, KeyError, TypeError, EOFError, MrplugError) as error:
        raise ValueError(f"it is truncated or damaged ({error})") from error


def write(ctx: Context, tractogram: Tractogram, path: Path) -> None:
    from nibabel.nifti1 import Nifti1Image

    library = _library()
    affine, shape = tractogram.grid or (np.eye(4), (1, 1, 1))
    reference = Nifti1Image(np.broadcast_to(np.uint8(0), shape), affine)
    counts = tractogram.counts
    sizes = {"nb_vertices": int(counts.sum()), "nb_streamlines": len(counts)}
    with closing(library.TrxFile(**sizes, reference=reference)) as trx:
        # Filled in place, since nibabel's sequences drop empty streamlines when appended to.
        lines = trx.streamlines
        lines._data = np.concatenate([np.empty((0, 3)), *tractogram], dtype=np.float32)
        lines._offsets = (np.cumsum(counts) - counts).astype(np.uint64)
        lines._lengths = counts.astype(np.uint32)
        library.save(trx, str(path))
