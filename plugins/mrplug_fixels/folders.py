"""The data files of a fixel folder: finding them, and naming new ones."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import mrplug
from mrplug import Context, Fixels, Image, MrplugError, read_fixel_data, read_fixels, write_fixels

SUFFIXES = (".mif", ".nii", ".mif.gz", ".nii.gz")
OWN_FILES = {stem + suffix for stem in ("index", "directions") for suffix in SUFFIXES}


def has_index(ctx: Context, folder: Path) -> bool:
    return any(f"index{suffix}" in _names(ctx, folder) for suffix in SUFFIXES)


def directions_file(ctx: Context, folder: Path) -> Path:
    return next(folder / n for n in _names(ctx, folder) if n in OWN_FILES and n[0] == "d")


def fixels_beside(ctx: Context, path: Path) -> Fixels:
    """The fixels of the folder in which a data file lies."""
    ctx.open_header(path)
    if not has_index(ctx, path.parent):
        raise MrplugError(f"{path}: a data file must lie in its fixel folder, beside the index")
    return read_fixels(ctx, path.parent)


def on_grid(ctx: Context, image: Image, fixels: Fixels) -> Image:
    """`image` indexed as the fixels' voxels are. Another grid is an error."""
    return ctx.on_grid(image, index_image(fixels))


def index_image(fixels: Fixels) -> Image:
    return replace(Image.from_array(fixels.counts > 0, fixels.header.affine), name=fixels.name)


def read_column(ctx: Context, path: Path, fixels: Fixels) -> np.ndarray:
    values = read_fixel_data(ctx, path, fixels)
    if values.shape[1] != 1:
        raise MrplugError(f"{path}: it has {values.shape[1]} values for each fixel; one is needed")
    return values[:, 0]


def read_mask(ctx: Context, path: Path, fixels: Fixels) -> np.ndarray:
    mask = mrplug.voxel_mask(read_column(ctx, path, fixels))
    if not mask.any():
        raise MrplugError(f"{path}: this mask holds no fixel")
    return mask


def data_files(ctx: Context, folder: Path, fixels: Fixels) -> list[str]:
    """The names of a folder's data files. Other images are passed over with a warning."""
    found = []
    for name in _names(ctx, folder):
        if name.endswith(SUFFIXES) and name not in OWN_FILES and not name.startswith("."):
            shape = ctx.open_header(folder / name, exact=True).shape
            if shape[0] == len(fixels) and np.prod(shape[2:]) == 1:
                found.append(name)
            else:
                ctx.warn(f"{folder / name}: left out, since it has no row for each of the fixels")
    return found


def reserve_data(ctx: Context, folder: Path, name: str) -> Path:
    """Claim the data file `name` in a folder. The name may repeat that folder."""
    path = Path(name)
    if path.name != name and not same_folder(ctx, path.parent, folder):
        raise MrplugError(f"{name}: give only a name for this file, which is put in {folder}")
    if path.name in OWN_FILES:
        raise MrplugError(f"{name}: the folder needs this name for itself; choose another")
    if not name.endswith(SUFFIXES):
        raise MrplugError(f"{name}: the name of a fixel data file must end in .mif or .nii")
    ctx.reserve(folder / path.name)
    return folder / path.name


def start_folder(
    ctx: Context, folder: Path, fixels: Fixels, written: list[str], suffix: str | None = None
) -> None:
    """As `write_fixels`, for new fixels whose data files will have the names in `written`.

    -force replaces those of an earlier run, unless that would leave a data file without its fixels.
    """
    there = [name for name in _names(ctx, folder) if name.endswith(SUFFIXES)]
    if ctx.force and set(there) <= OWN_FILES | set(written):
        for name in OWN_FILES.intersection(there):
            ctx.reserve(folder / name)
    write_fixels(ctx, folder, fixels, suffix)


def copy_data(
    ctx: Context, source: Path, old: Fixels, target: Path, new: Fixels, rows: np.ndarray | slice
) -> None:
    """Make a folder of the fixels `new`, with these rows of each data file of another."""
    names = data_files(ctx, source, old)
    start_folder(ctx, target, new, names)
    for name in names:
        path, entries = reserve_data(ctx, target, name), ctx.open_header(source / name).entries
        mrplug.write_fixel_data(
            ctx, path, new, read_fixel_data(ctx, source / name, old)[rows], entries
        )


def same_folder(ctx: Context, one: Path, other: Path) -> bool:
    return os.path.realpath(ctx.locate(one)) == os.path.realpath(ctx.locate(other))


def _names(ctx: Context, folder: Path) -> list[str]:
    located = ctx.locate(folder)
    return sorted(os.listdir(located)) if os.path.isdir(located) else []
