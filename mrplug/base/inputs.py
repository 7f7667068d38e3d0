"""Checks that apply to any file about to be read."""

import os
from typing import BinaryIO

from mrplug.base.errors import MrplugError, StrPath, blame

Stamp = tuple[int, int]


def stamp(path: StrPath) -> Stamp | None:
    """Size and modification time, which tell whether a file has changed. None if it is absent."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def open_input(path: StrPath) -> BinaryIO:
    """Open a file, or explain what stands in its place."""
    if os.path.islink(path) and not os.path.exists(path):
        if "annex/objects" in os.readlink(path):
            raise _pointer(path, "git-annex")
        raise MrplugError(f"{path}: a link to {os.readlink(path)}, which does not exist")
    with blame(path):
        file = open(path, "rb")  # noqa: SIM115
        start = file.peek(64)
    lfs = start.startswith(b"version https://git-lfs")
    if lfs or start.lstrip(b"./").startswith((b"annex/objects/", b"git/annex/objects/")):
        file.close()
        raise _pointer(path, "Git LFS" if lfs else "git-annex")
    return file


def _pointer(path: StrPath, system: str) -> MrplugError:
    fetch = "git lfs pull" if system == "Git LFS" else "git annex get (or datalad get)"
    return MrplugError(f"{path}: a {system} pointer, not the data; fetch them with {fetch}")
