"""`mrplug exec`."""

import os
from typing import Annotated

from mrplug import cli
from mrplug.base.errors import MrplugError
from mrplug.cli.program import Ended
from mrplug.host.context import Context
from mrplug.host.declarations import command


@command(name="exec", shim=False, verbatim=True)
def exec_(
    ctx: Context, command: Annotated[list[str], "The program to run, and its arguments."]
) -> None:
    """Run a script that was written for MRtrix3, with mrplug doing the steps that it can.

    The shims come first on PATH, and a warm process saves each of their calls, and each call of
    mrplug, the time to start. What mrplug does not support goes to MRtrix3. At the end, a few lines
    say what ran where and for how long. The exit status is that of the command.

    Options for exec stand before the command, and do not apply to the script's steps.

    Examples:
      mrplug exec bash my_pipeline.sh
      mrplug exec sh -c 'dwi2tensor dwi.mif - | tensor2metric - -fa piped_fa.mif -force'
    """
    if ctx.parent or os.environ.get("MRPLUG_OWNS_PROCESS") != "1":
        raise MrplugError("exec takes over its process, so start it as a program: mrplug exec ...")
    raise Ended(cli.supervisor.supervise(ctx.messages, command))
