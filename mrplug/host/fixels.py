"""Fixel folders: an index image, a file of directions, and any number of data files."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError, StrPath
from mrplug.host.context import Context
from mrplug.io.header import Header, make_header, size_text
from mrplug.io.image import Image
from mrplug.io.transaction import real_path

SUFFIXES = (".mif", ".nii", ".mif.gz", ".nii.gz")
# Fixels have no order that could be checked, so a data file records whose it is.
IDENTITY_ENTRY = "fixel_index"


@dataclass(frozen=True, eq=False)
class Fixels:
    """The fibre populations in the voxels of a grid, which `header` describes in three axes.

    A voxel has `counts[x, y, z]` fixels, numbered from `offsets[x, y, z]` on. `directions` (n, 3)
    are unit vectors in scanner axes. `suffix` is that of the folder's index.
    """

    header: Header
    counts: np.ndarray
    offsets: np.ndarray
    directions: np.ndarray
    name: str = "the fixels"
    suffix: str = ".mif"
    # The folders whose index has been compared with these fixels, and found not to contradict them.
    _checked: set[str] = field(default_factory=set, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.directions)

    @cached_property
    def voxels(self) -> np.ndarray:
        """The index (n, 3) of each fixel's voxel."""
        return _voxels(self.counts, self.offsets)

    @property
    def positions(self) -> np.ndarray:
        """The centre (n, 3) of each fixel's voxel, in scanner millimetres."""
        affine = self.header.affine
        return np.einsum("ij,fj->fi", affine[:3, :3], self.voxels) + affine[:3, 3]

    @cached_property
    def identity(self) -> str:
        """The count, and a digest of which fixel lies in which voxel, on axes nearest to RAS."""
        turn = np.linalg.solve(self.header.aligned().affine, self.header.affine).round()
        same = (turn == np.eye(4)).all()
        return _identity(self.voxels if same else self.voxels @ turn[:3, :3].T + turn[:3, 3])

    def check_own(self, image: Image) -> None:
        """Refuse an image whose header says that it was made for other fixels."""
        # Other programs pass the entry on when they crop a file, so it counts only at this size.
        entry = image.entries.get(IDENTITY_ENTRY, "")
        if re.fullmatch(f"{len(self)},[0-9a-f]+", entry) and entry != self.identity:
            raise MrplugError(
                f"{image.name}: it was made for other fixels than those of {self.name}; "
                "is it from another template?"
            )


def read_fixels(ctx: Context, folder: StrPath) -> Fixels:
    """The fixels of a folder, on a grid whose axes are nearest to right, anterior and superior."""
    path = _member(ctx, folder, "index")
    index, counts, offsets = _read_index(ctx, path)
    image = ctx.open_image(_member(ctx, folder, "directions"), exact=True)
    if image.shape[1:3] != (3, 1) or image.volumes != 1:
        raise MrplugError(f"{image.name}: directions are n x 3 x 1, not {size_text(image.shape)}")
    if counts.sum() != image.shape[0]:
        raise MrplugError(
            f"{index.name} has {counts.sum()} fixels, but {image.name} has {image.shape[0]}; "
            "are they from different folders?"
        )
    directions = _real(image).reshape(-1, 3).astype(np.float32)
    header, suffix = index.header.with_volumes(), path.name.removeprefix("index")
    fixels = Fixels(header, counts, offsets, directions, os.fspath(folder), suffix)
    fixels.check_own(image)
    fixels._checked.add(os.path.realpath(ctx.locate(folder)))
    return fixels


def read_fixel_data(ctx: Context, path: StrPath, fixels: Fixels) -> np.ndarray:
    """The values (n, p) of a data file, which is refused if it is known to be of other fixels."""
    image = ctx.open_image(path, exact=True)
    if image.shape[2] * image.volumes != 1:
        raise MrplugError(
            f"{image.name}: a fixel data file has a row for each fixel (n x p x 1), but this "
            f"image is {size_text(image.shape)}"
        )
    if image.shape[0] != len(fixels):
        raise MrplugError(
            f"{image.name}: its size is {size_text(image.shape)}, but {fixels.name} has "
            f"{len(fixels)} fixels; is it from another template?"
        )
    fixels.check_own(image)
    if image.entries.get(IDENTITY_ENTRY) != fixels.identity and os.fspath(path) != "-":
        _check_neighbour(ctx, Path(path), fixels)
    return _real(image).reshape(image.shape[:2])


def write_fixels(ctx: Context, folder: StrPath, fixels: Fixels, suffix: str | None = None) -> None:
    """Give a folder its index and directions. If it has them, they must be those of `fixels`.

    Any number of runs can do this at once, each to add data files of its own. A file that the
    command has reserved is replaced instead.
    """
    if not len(fixels):
        raise MrplugError(f"{folder}: there are no fixels to write, and a folder cannot be empty")
    ctx.reserve_folder(folder)
    header = fixels.header.with_volumes(2).with_type(np.uint32)
    header = header.with_entries(nfixels=str(len(fixels)), **{IDENTITY_ENTRY: None})
    index = np.stack([fixels.counts, np.where(fixels.counts, fixels.offsets, 0)], axis=3)

    def check_index(path: StrPath) -> bool:
        image, counts, offsets = _read_index(ctx, path)
        own = header.aligned()
        placed = image.shape == own.shape and np.allclose(image.affine, own.affine, atol=1e-3)
        return placed and _identity(_voxels(counts, offsets)) == fixels.identity

    def check_directions(path: StrPath) -> bool:
        theirs = ctx.open_image(path, exact=True).data
        return theirs.size == fixels.directions.size and np.allclose(
            theirs.reshape(-1, 3), fixels.directions, 0, 1e-5, equal_nan=True
        )

    def claim(stem: str, agrees: Callable[[StrPath], bool]) -> Path | None:
        def check(_: str, theirs: StrPath) -> None:
            if not agrees(theirs):
                raise MrplugError(
                    f"{theirs}: it belongs to other fixels; write into another folder, or remove "
                    "this one first"
                )

        found = _existing(ctx, folder, stem)
        path = found or Path(folder, stem + (suffix or fixels.suffix))
        if (target := real_path(ctx.locate(path))) in ctx.transaction.targets:
            return path
        if found and not ctx.transaction.may_supersede(target):
            check("", found)
            return None
        ctx.share(path, check)
        return path

    if path := claim("index", check_index):
        with ctx.create_image(path, header) as writer:
            writer[()] = index
    if path := claim("directions", check_directions):
        write_fixel_data(ctx, path, fixels, fixels.directions)


def write_fixel_data(
    ctx: Context,
    path: StrPath,
    fixels: Fixels,
    values: ArrayLike,
    entries: Mapping[str, str] | None = None,
) -> None:
    """Write a value (n,), or several (n, p), for each fixel. Floats are stored as float32."""
    array = np.asarray(values)
    if array.shape[:1] != (len(fixels),):
        raise MrplugError(
            f"{path}: values of shape {array.shape} do not fit the {len(fixels)} fixels"
        )
    array = array.reshape(len(fixels), -1, 1)
    dtype = np.dtype(np.float32) if array.dtype.kind == "f" else array.dtype
    header = make_header(array.shape, dtype, np.eye(4))
    header = header.with_entries(**{**(entries or {}), IDENTITY_ENTRY: fixels.identity})
    with ctx.create_image(Path(path), header) as writer:
        writer[()] = array


def _read_index(ctx: Context, path: StrPath) -> tuple[Image, np.ndarray, np.ndarray]:
    index = ctx.open_image(path).aligned()
    if index.shape[3:] != (2,):
        raise MrplugError(f"{index.name}: a fixel index has two volumes, not {index.volumes}")
    values = _real(index)
    if values.dtype.kind != "u" and not ((values >= 0) & (values < 2**32)).all():
        raise MrplugError(f"{index.name}: a fixel index holds counts, but this has other values")
    counts, offsets = (np.ascontiguousarray(values[..., k], np.int64) for k in range(2))
    sizes, starts = counts[counts != 0], offsets[counts != 0]
    order = np.argsort(starts)
    if (np.cumsum(sizes[order]) != (starts + sizes)[order]).any():
        raise MrplugError(
            f"{index.name}: it does not number each fixel once; was it resampled or cropped as "
            "an ordinary image? Use fixelcrop for that"
        )
    return index, counts, offsets


def _voxels(counts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(counts)
    used = used[np.argsort(offsets.take(used))]
    return np.column_stack(np.unravel_index(np.repeat(used, counts.take(used)), counts.shape))


def _identity(voxels: np.ndarray) -> str:
    return f"{len(voxels)},{hashlib.sha256(voxels.astype('<i4').tobytes()).hexdigest()[:16]}"


def _check_neighbour(ctx: Context, path: Path, fixels: Fixels) -> None:
    """A file that does not say whose it is belongs to the index beside it, if their sizes agree."""
    folder = os.path.realpath(ctx.locate(path.parent))
    if folder not in fixels._checked and (index := _existing(ctx, path.parent, "index")):
        voxels = _voxels(*_read_index(ctx, index)[1:])
        if len(voxels) == len(fixels) and _identity(voxels) != fixels.identity:
            raise MrplugError(
                f"{path}: the index beside it is not that of {fixels.name}; is it from another "
                "template?"
            )
    fixels._checked.add(folder)


def _real(image: Image) -> np.ndarray:
    if image.header.dtype.kind == "c":
        raise MrplugError(f"{image.name}: the files of a fixel folder cannot hold complex numbers")
    return image.data


def _existing(ctx: Context, folder: StrPath, stem: str) -> Path | None:
    paths = (Path(folder, stem + suffix) for suffix in SUFFIXES)
    found = [path for path in paths if os.path.exists(ctx.locate(path))]
    if len(found) > 1:
        raise MrplugError(f"{folder}: it has both {found[0].name} and {found[1].name}; keep one")
    return found[0] if found else None


def _member(ctx: Context, folder: StrPath, stem: str) -> Path:
    if path := _existing(ctx, folder, stem):
        return path
    if not os.path.isdir(ctx.locate(folder)):
        raise MrplugError(f"{folder}: there is no such folder of fixels")
    raise MrplugError(f"{folder}: not a fixel folder, since it has no {stem}.mif or {stem}.nii")
