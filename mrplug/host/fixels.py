"""Fixel folders: an index image, a file of directions, and any number of data files."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError, StrPath
from mrplug.host.context import Context
from mrplug.io.header import Header, make_header, size_text

SUFFIXES = (".mif", ".nii", ".mif.gz", ".nii.gz")
# Fixels have no order that could be checked, so a data file records whose it is.
IDENTITY_ENTRY = "fixel_index"


@dataclass(frozen=True, eq=False)
class Fixels:
    """The fibre populations in the voxels of a grid, which `header` describes in three axes.

    A voxel has `counts[x, y, z]` fixels, numbered from `offsets[x, y, z]` on. `directions` (n, 3)
    are unit vectors in scanner axes.
    """

    header: Header
    counts: np.ndarray
    offsets: np.ndarray
    directions: np.ndarray
    name: str = "the fixels"

    def __len__(self) -> int:
        return len(self.directions)

    @cached_property
    def voxels(self) -> np.ndarray:
        """The index (n, 3) of each fixel's voxel."""
        used = np.argwhere(self.counts)
        order = np.argsort(self.offsets[tuple(used.T)], kind="stable")
        return np.repeat(used[order], self.counts[tuple(used[order].T)], axis=0)

    @property
    def positions(self) -> np.ndarray:
        """The centre (n, 3) of each fixel's voxel, in scanner millimetres."""
        return self.voxels @ self.header.affine[:3, :3].T + self.header.affine[:3, 3]

    @cached_property
    def identity(self) -> str:
        """A digest of which fixel lies in which voxel."""
        return hashlib.sha256(self.voxels.astype("<i4").tobytes()).hexdigest()[:16]


def read_fixels(ctx: Context, folder: StrPath) -> Fixels:
    """The fixels of a folder, on a grid whose axes are nearest to right, anterior and superior."""
    index = ctx.open_image(_member(ctx, folder, "index")).aligned()
    if index.shape[3:] != (2,):
        raise MrplugError(f"{index.name}: a fixel index has two volumes, not {index.volumes}")
    image = ctx.open_image(_member(ctx, folder, "directions"), exact=True)
    if image.shape[1:] != (3, 1):
        raise MrplugError(f"{image.name}: directions are n x 3 x 1, not {size_text(image.shape)}")
    counts, offsets = np.moveaxis(index.data.astype(np.int64), 3, 0)
    order = np.argsort(offsets[counts != 0])
    sizes, starts = counts[counts != 0][order], offsets[counts != 0][order]
    if sizes.sum() != image.shape[0] or (np.cumsum(sizes) - sizes != starts).any():
        raise MrplugError(
            f"{index.name} does not number each of the {image.shape[0]} fixels of {image.name} "
            "once; are they from different folders?"
        )
    directions = image.data[..., 0].astype(np.float32)
    return Fixels(index.header.with_volumes(), counts, offsets, directions, os.fspath(folder))


def read_fixel_data(ctx: Context, path: StrPath, fixels: Fixels) -> np.ndarray:
    """The values (n, p) of a data file, which is refused if it is known to be of other fixels."""
    image = ctx.open_image(path, exact=True)
    if image.shape[0] != len(fixels) or image.shape[2] * image.volumes != 1:
        raise MrplugError(
            f"{image.name}: its size is {size_text(image.shape)}, but {fixels.name} has "
            f"{len(fixels)} fixels; is it from another template?"
        )
    if image.entries.get(IDENTITY_ENTRY, fixels.identity) != fixels.identity:
        raise MrplugError(f"{image.name}: it was made for other fixels than those of {fixels.name}")
    return image.data.reshape(image.shape[:2])


def write_fixels(ctx: Context, folder: StrPath, fixels: Fixels, suffix: str = ".mif") -> None:
    """Give a folder its index and directions. If it has them, they must be those of `fixels`.

    Any number of runs can do this at once, each to add data files of its own.
    """
    ctx.reserve_folder(folder)
    header = fixels.header.with_volumes(2).with_type(np.uint32)
    header = header.with_entries(nfixels=str(len(fixels)))
    index = np.stack([fixels.counts, np.where(fixels.counts, fixels.offsets, 0)], axis=3)

    def check(ours: str, theirs: str) -> None:
        one, other = (ctx.open_image(path).aligned() for path in (ours, theirs))
        if one.shape == other.shape and np.allclose(one.affine, other.affine, atol=1e-3):
            used = one.data[..., :1] > 0 if one.volumes == 2 else False
            both = used | (np.arange(2) == 0) if one.volumes == 2 else True
            if np.allclose(one.data * both, other.data * both, 0, 1e-5, equal_nan=True):
                return
        raise MrplugError(f"{theirs}: it belongs to other fixels; write into another folder")

    paths = [_existing(ctx, folder, stem) for stem in ("index", "directions")]
    paths = [p or Path(folder, s + suffix) for p, s in zip(paths, ("index", "directions"))]
    for path in filter(None, paths):
        ctx.share(path, check)
    with ctx.create_image(Path(str(paths[0])), header) as writer:
        writer[()] = index
    write_fixel_data(ctx, Path(str(paths[1])), fixels, fixels.directions)


def write_fixel_data(
    ctx: Context,
    path: StrPath,
    fixels: Fixels,
    values: ArrayLike,
    entries: Mapping[str, str] | None = None,
) -> None:
    """Write a value (n,), or several (n, p), for each fixel. Floats are stored as float32."""
    array = np.asarray(values).reshape(len(fixels), -1, 1)
    dtype = np.dtype(np.float32) if array.dtype.kind == "f" else array.dtype
    header = make_header(array.shape, dtype, np.eye(4))
    header = header.with_entries(**(entries or {}), **{IDENTITY_ENTRY: fixels.identity})
    with ctx.create_image(Path(path), header) as writer:
        writer[()] = array


def _existing(ctx: Context, folder: StrPath, stem: str) -> Path | None:
    paths = (Path(folder, stem + suffix) for suffix in SUFFIXES)
    return next((path for path in paths if os.path.exists(ctx.locate(path))), None)


def _member(ctx: Context, folder: StrPath, stem: str) -> Path:
    if path := _existing(ctx, folder, stem):
        return path
    raise MrplugError(f"{folder}: not a fixel folder, since it has no {stem}.mif or {stem}.nii")
