"""A shim's decision to let MRtrix3 run a command line. No pipe is read and no file is written."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mrplug.base.errors import UnsupportedError
from mrplug.base.messages import Level, default_level, report
from mrplug.cli.client import HANDED_OVER
from mrplug.cli.shims import is_shim
from mrplug.host.invocation import Invocation
from mrplug.host.parameters import Role
from mrplug.host.registry import installed
from mrplug.host.syntax import DASHES, is_option
from mrplug.io.format_spec import suffix_of

# Formats that some version of MRtrix3 has. They count only if no plugin offers them.
THEIR_IMAGES = (".png", ".tif", ".tiff", ".msf", ".msh", ".mri", ".bfloat", ".bshort", ".par")
THEIR_OTHERS = (".npy",)
SERIES = re.compile(r"\[[\d,: ]*\]")


def check_files(invocation: Invocation) -> None:
    """Refuse the kinds of file that MRtrix3 knows and mrplug does not."""
    formats = installed().image_formats | installed().tractogram_formats
    roles = Role.IMAGE_IN, Role.IMAGE_OUT, Role.FILE_IN, Role.FILE_OUT, Role.IMAGE_OR_LIST
    for role, name in invocation.paths(*roles):
        if role is Role.IMAGE_OR_LIST:
            if re.fullmatch(r"[-+]?[\d.,]+|[a-z]+", name):  # a number or a keyword, as in mrcalc
                continue
            role = Role.IMAGE_IN
        path, is_image = Path(name), role in (Role.IMAGE_IN, Role.IMAGE_OUT)
        is_input, known = role in (Role.IMAGE_IN, Role.FILE_IN), suffix_of(path, formats)
        if name == "-":
            continue
        if not known and path.suffix.lower() in (THEIR_IMAGES if is_image else THEIR_OTHERS):
            raise UnsupportedError(f"{name}: mrplug lacks the format {path.suffix}")
        if is_image and SERIES.search(path.name) and not (is_input and os.path.exists(name)):
            raise UnsupportedError(f"{name}: mrplug lacks numbered series of files")
        if role is Role.IMAGE_IN and (os.path.isdir(name) or (not known and _is_dicom(path))):
            raise UnsupportedError(f"{name}: mrplug does not read DICOM files or folders")
        if role is Role.IMAGE_IN and known == ".mih" and _start(path).count(b"\nfile:") > 1:
            raise UnsupportedError(f"{name}: mrplug does not read a .mih with several data files")


def choose_program(shim: str, words: Sequence[str], lack: UnsupportedError) -> str:
    """MRtrix3's program for what `shim` lacks, which is announced. Without one, `lack` stands."""
    program = _next_on_path(shim, words[0])
    if program is None:
        raise UnsupportedError(f"{lack} (and there is no MRtrix3 on PATH to hand over to)")
    quiet = any(is_option(word) and "quiet".startswith(word.lstrip(DASHES)) for word in words)
    if not quiet and default_level() > Level.QUIET:
        report(words[0], "", f"mrplug hands over to MRtrix3 ({program}): {lack}")
    return program


def _next_on_path(shim: str, name: str) -> str | None:
    # What was taken for MRtrix3 may be a wrapper that leads back to a shim.
    if os.environ.get(HANDED_OVER) == name:
        return None
    folders = [folder or "." for folder in os.get_exec_path()]
    places = list(map(os.path.realpath, folders))
    own = os.path.realpath(os.path.dirname(shim))
    for folder in folders[places.index(own) + 1 if own in places else 0 :]:
        program = os.path.join(folder, name)
        if os.path.isfile(program) and os.access(program, os.X_OK) and not is_shim(program):
            return program
    return None


def _is_dicom(path: Path) -> bool:
    return path.suffix.lower() in (".dcm", ".ima") or _start(path)[128:132] == b"DICM"


def _start(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():  # never a pipe
            with open(path, "rb") as file:
                return file.read(1 << 20)
    return b""
