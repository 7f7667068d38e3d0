"""Where the `mrplug` program starts."""

import gc
import sys

from mrplug import cli
from mrplug.cli import client


def main() -> None:
    # CPython keeps frames in chunks of 16 kB, and maps and unmaps one whenever calls cross the end
    # of the last: thousands of times in deep imports. One huge frame leaves room for all the rest,
    # which saves about 40 ms of the 750 that tensor2metric takes on the benchmark's scan.
    _start.__code__ = _start.__code__.replace(co_stacksize=1 << 16)
    _start()


def _start() -> None:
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
