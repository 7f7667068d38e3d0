"""`mrplug shims`: executables under MRtrix3's command names."""

import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from mrplug.base.errors import blame
from mrplug.cli.client import SHIM
from mrplug.host.context import Context
from mrplug.host.declarations import command
from mrplug.host.registry import installed

MARK = "# Written by mrplug shims."


# Under a bare name, a command such as this or batch would hide another program.
@command(shim=False)
def shims(ctx: Context, folder: Annotated[Path, "Where to write them; created if needed."]) -> None:
    """Write an executable for each MRtrix3-named command, so that scripts run unchanged.

    With the folder first on PATH, those commands run in this installation of mrplug and all others
    still come from MRtrix3. A shim hands a command line that mrplug does not support to the MRtrix3
    further along PATH. Run this again after adding a plugin. mrplug exec is faster for short steps.

    Examples:
      mrplug shims ~/mrplug-bin
      PATH=~/mrplug-bin:$PATH bash my_pipeline.sh
    """
    folder = Path(ctx.locate(folder))
    with blame(folder):
        folder.mkdir(parents=True, exist_ok=True)
    ctx.transaction.may_replace = lambda target: ctx.force or is_shim(target)
    for name in (names := shim_names()):
        with blame(folder / name):
            # -P keeps modules in the script's working folder from being imported.
            write_shim(ctx.reserve(folder / name), [sys.executable, "-P", "-m", "mrplug"], name)
    where = shlex.quote(str(folder.absolute()))
    ctx.say(f'wrote {len(names)} commands; to use them: export PATH={where}:"$PATH"')


def shim_names() -> list[str]:
    return [name for name, offered in installed().listings.items() if offered.shim]


def write_shim(path: str, program: Sequence[str], name: str | None) -> None:
    """An executable that starts `program` as the shim of the command `name`, or else as mrplug."""
    line = shlex.join(program) + (f' {SHIM} "$0" {shlex.quote(name)}' if name else "")
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o777), "wb") as file:
        file.write(os.fsencode(f'#!/bin/sh\n{MARK}\nexec {line} "$@"\n'))


def is_shim(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return MARK.encode() in file.read(100)
    return False
