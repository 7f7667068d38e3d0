"""How much of each long command cannot be shared among cores, and what that allows on 32.

A command runs once in this process to load everything, and again to be measured. Its serial time is
the CPU time of the main thread, plus the time for which py-spy sees another thread hold the
interpreter's lock. With 32 threads on few cores, a holder of that lock is often waiting for a core,
so that run gives only the main thread's share and the number of tasks.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from pathlib import Path
from unittest import mock

from mrplug.base.workers import Workers
from mrplug.cli import program
from mrplug.host import context, invocation

RATE, CORES, MOST = 100, 32, 0.05
LONG = "dwi2response|dwi2fod msmt|tckgen iFOD2, ACT|tckgen -seed_dynamic|tcksift$"
LONG += "|tcksift2$|fixelconnectivity$"
LONG += "|mrregister, FODs|population_template, three|fixelcfestats, 1,000"
HEADINGS = "Job|CPU s|Main thread|Lock elsewhere|Projection|Main thread of 32|Tasks"


@contextmanager
def seconds_under_lock(found):
    with tempfile.NamedTemporaryFile("r") as record:
        words = f"record --gil --threads --nonblocking -f raw -r {RATE} -p {os.getpid()} -o".split()
        spy = Path(sys.executable).with_name("py-spy")
        with subprocess.Popen([spy, *words, record.name], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            yield
            process.send_signal(signal.SIGINT)
            process.communicate()
        lines = [line for line in record if "MainThread" not in line.partition(";")[0]]
    found.append(sum(int(line.split()[-1]) for line in lines) / RATE)


def timed(line, threads):
    """All CPU seconds, the main thread's, and the tasks of the pass that took longest."""
    passes, parallel = [(0.0, 0)], Workers.parallel

    def counting(workers, function, items):
        count, started = 0, time.process_time()
        for count, result in enumerate(parallel(workers, function, items), 1):  # noqa: B007
            yield result
        passes.append((time.process_time() - started, count))

    shutil.rmtree("ours", ignore_errors=True)
    os.mkdir("ours")
    total, main = time.process_time(), time.thread_time()
    with (
        mock.patch.object(Workers, "parallel", counting),
        mock.patch.object(context, "available_cores", lambda: threads),
    ):
        invocation.run(*line, "-quiet", "-nthreads", threads)
    return time.process_time() - total, time.thread_time() - main, max(passes)[1]


def main(options):
    program._tune_process()
    program._keep_freed_memory()
    # NumPy must not be loaded before the process is set up as the program's is.
    from tests.benchmarks.__main__ import all_rows, words
    from tests.benchmarks.workloads import Workloads

    print("|", HEADINGS.replace("|", " | "), "|\n|---|" + "--:|" * 6, flush=True)
    missed = False
    for row in all_rows():
        if re.search(options.only, row.name):
            for name in re.findall(r"@([\w.]+)", row.command):
                Workloads(options.folder).need(name)
            line, locked = words(row.command, Path("ours")), []
            with chdir(options.folder):
                timed(line, 2)
                _, main_of_many, tasks = many = timed(line, CORES)
                with seconds_under_lock(locked):
                    total, main_thread, _ = timed(line, 2)
            share = (main_thread + locked[0]) / total
            parts = main_thread / total, locked[0] / total
            cells = [row.name, f"{total:.1f}", *(f"{part:.1%}" for part in parts)]
            cells += [f"{1 / (share + (1 - share) / CORES):.0f}x", f"{main_of_many / many[0]:.1%}"]
            print("|", " | ".join([*cells, str(tasks)]), "|", flush=True)
            missed |= share > MOST
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser("nox -s shares --", description=__doc__)
    parser.add_argument("--only", default=LONG, help="a pattern that selects rows by name")
    parser.add_argument("--folder", type=lambda name: Path(name).absolute(), default="bench-inputs")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    sys.exit(main(options))
