"""The gradient files that belong to a scan: by its name, or by BIDS's inheritance principle."""

import os
from pathlib import Path
from typing import NamedTuple

from mrplug.base.errors import MrplugError

BVEC = (".bvec", ".bvecs", ".BVEC")
BVAL = (".bval", ".bvals", ".BVAL")
SCANNER = (".b",)
# Above a BIDS scan lie its dwi folder, perhaps a session's, its subject's, and the dataset's.
MAX_LEVELS = 4


class Sidecars(NamedTuple):
    """What `-grad` and `-fslgrad` would name. There are both only if they are equally near."""

    grad: Path | None
    fslgrad: tuple[Path, Path] | None


def find_sidecars(stem: str) -> Sidecars:
    """The gradient files of the scan whose path, without its suffix, is `stem`. None is opened."""
    folders = _bids_folders(Path(stem))
    grad, bvecs, bvals = (_nearest(stem, folders, endings) for endings in (SCANNER, BVEC, BVAL))
    if not (bvecs and bvals):
        return Sidecars(grad[1] if grad else None, None)
    pair = bvecs[1], bvals[1]
    if not grad or grad[0] > bvecs[0]:
        return Sidecars(None, pair)
    return Sidecars(grad[1], pair if grad[0] == bvecs[0] else None)


def usual_names(stem: str) -> list[str]:
    """Where gradient files are put for this scan, or for its session or subject as a whole."""
    *entities, suffix = Path(stem).name.split("_")
    stems = [stem] + [
        str(folder / "_".join([*entities[:count], suffix]))
        for folder in _bids_folders(Path(stem))
        for count in {1, 2, len(entities)}
    ]
    return [start + endings[0] for start in stems for endings in (SCANNER, BVEC, BVAL)]


def _nearest(stem: str, folders: list[Path], endings: tuple[str, ...]) -> tuple[int, Path] | None:
    """The file that applies, after a number that grows with its distance from the scan."""
    for ending in endings:
        if os.path.lexists(stem + ending):
            return 0, Path(stem + ending)
    for distance, folder in enumerate(folders, 1):
        if found := _inherited(stem, folder, endings[0]):
            return distance, found
    return None


def _bids_folders(stem: Path) -> list[Path]:
    """From the scan's folder up to the dataset's; none unless it lies in its subject's folder."""
    subject = stem.name.partition("_")[0]
    # Links are not followed, since DataLad keeps the content elsewhere under other names.
    folders = list(Path(os.path.abspath(stem)).parents)[:MAX_LEVELS]
    names = [folder.name for folder in folders[:-1]]
    if not subject.startswith("sub-") or subject not in names:
        return []
    within = folders[: names.index(subject) + 2]
    return within if stem.is_absolute() else [Path(os.path.relpath(f)) for f in within]


def _inherited(stem: str, folder: Path, ending: str) -> Path | None:
    """A file applies if it has the scan's suffix, and no entity that the scan's name lacks."""
    *entities, suffix = Path(stem).name.split("_")
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise MrplugError(
            f"{folder}: cannot look here for the gradient files of {Path(stem).name}: "
            f"{error.strerror}; give them with -grad or -fslgrad"
        ) from error
    fitting = {}
    for name in names:
        *keys, last = name.split("_")
        if last == suffix + ending and set(keys) <= set(entities):
            fitting[name] = set(keys)
    for name, own in fitting.items():
        if all(other <= own for other in fitting.values()):
            return folder / name
    if fitting:
        raise MrplugError(
            f"{folder}: {' and '.join(fitting)} apply equally to {Path(stem).name}, which BIDS "
            "forbids; remove one, or choose with -grad or -fslgrad"
        )
    return None
