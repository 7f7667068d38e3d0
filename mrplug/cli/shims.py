"""`mrplug shims`: executables under MRtrix3's command names."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

from mrplug.base.errors import blame
from mrplug.host.context import Context
from mrplug.host.declarations import command
from mrplug.host.registry import installed

MARK = "# Written by mrplug shims."


# Under a bare name, a command such as this or batch would hide another program.
@command(shim=False)
def shims(ctx: Context, folder: Annotated[Path, "Where to write them; created if needed."]) -> None:
    """Write an executable for each MRtrix3-named command, so that scripts run unchanged.

    With the folder first on PATH, those commands run in this installation of mrplug and all others
    still come from MRtrix3. Run it again after adding a plugin.

    Examples:
      mrplug shims ~/mrplug-bin
      PATH=~/mrplug-bin:$PATH bash my_pipeline.sh
    """
    folder = Path(ctx.locate(folder))
    with blame(folder):
        folder.mkdir(parents=True, exist_ok=True)
    ctx.transaction.may_replace = lambda target: ctx.force or _is_shim(target)
    names = [name for name, offered in installed().commands.items() if offered.shim]
    for name in names:
        # -P keeps modules in the script's working folder from being imported.
        line = shlex.join([sys.executable, "-P", "-m", "mrplug", name])
        with blame(folder / name):
            script = os.open(ctx.reserve(folder / name), os.O_WRONLY | os.O_CREAT, 0o777)
            with open(script, "wb") as file:
                file.write(os.fsencode(f'#!/bin/sh\n{MARK}\nexec {line} "$@"\n'))
    where = shlex.quote(str(folder.absolute()))
    ctx.say(f'wrote {len(names)} commands; to use them: export PATH={where}:"$PATH"')


def _is_shim(path: str) -> bool:
    with blame(path), open(path, "rb") as file:
        return MARK.encode() in file.read(100)
