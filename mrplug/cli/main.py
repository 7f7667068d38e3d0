"""Where the `mrplug` program starts."""

import gc
import sys

from mrplug import cli
from mrplug.cli import client


def main() -> None:
    client.die_of_ctrl_c()
    call = client.Call(sys.argv[1:])
    call.run_warm()
    call.count(client.COLD)
    # Importing JAX makes 400,000 objects and no garbage; a collection among them takes 0.04 s.
    gc.set_threshold(1_000_000)
    cli.imports.economise()
    outcome = cli.program.run(call)
    if isinstance(outcome, str):
        call.hand_over(outcome)
    else:
        # Everything is closed by now, and unloading JAX would take a quarter of a second.
        client.end(outcome)
