"""How much of each long command cannot be shared among cores, and what that allows on 32.

Serial time is the CPU time of the main thread, plus the time for which py-spy sees another thread
hold the interpreter's lock. A run is planned for 32 threads, and so has their blocks and tasks, but
only as many run at once as there are cores. Otherwise a thread that waits for a core would seem
to hold the lock.
"""

import argparse
import contextvars
import heapq
import importlib
import math
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest import mock

from mrplug.base import workers
from mrplug.base.cores import available_cores
from mrplug.base.pool import Pool
from mrplug.cli import program
from mrplug.host import context, invocation

RATE, CORES, MOST = 200, 32, 0.05
WARM_SECONDS = 60  # of CPU time; start-up is too small a part of a longer run to repeat it
HEADINGS = "Job|Threads|Seconds|Peak MB|Main thread|Lock elsewhere|Serial|Amdahl|With its tasks"


def jobs():
    from tests.benchmarks.rows import TISSUES
    from tests.benchmarks.subjects import real_size, registration

    responses = "OUT/wm.txt OUT/gm.txt OUT/csf.txt -mask @fine_head_mask.mif"
    dynamic = real_size.TRACK.replace("_gmwmi @head_gmwmi", "_dynamic @head_wm")
    return {
        "dwi2response dhollander": f"dwi2response dhollander @fine_head.mif {responses}",
        "dwi2fod msmt_csd": f"dwi2fod msmt_csd @head.mif {TISSUES} -mask @head_mask.mif",
        "tckgen -act": real_size.TRACK.format("OUT/tracks.tck", "500k"),
        "tckgen -seed_dynamic": dynamic.format("OUT/tracks.tck", "300k"),
        "tcksift2": real_size.WEIGH.format("OUT/weights.txt"),
        "tcksift": real_size.SIFT,
        "mrregister": registration.PAIR.format("fod").replace("@", "@fine_"),
        "population_template": registration.GROUP.format("ten"),
        "fixelconnectivity": real_size.CONNECT.format("OUT/matrix"),
        "fixelcfestats": real_size.TEST,
    }


@dataclass
class Run:
    """CPU seconds, and for each pass over the threads its tasks."""

    total: float = 0.0
    main: float = 0.0
    locked: float = 0.0
    passes: list = field(default_factory=list)
    seconds: float = 0.0
    megabytes: float = 0.0

    @property
    def serial(self):
        return (self.main + self.locked) / self.total

    def projected(self):
        spans, sums = zip(*(dealt(tasks, CORES) for tasks in self.passes))
        return (self.main + sum(sums)) / (self.main + self.locked + sum(spans))


@dataclass
class Timed:
    """A task's own seconds, and the passes that it shared out in turn."""

    seconds: float = 0.0
    passes: list = field(default_factory=list)


def dealt(tasks, cores):
    """How long a pass takes, and its work. Each task goes to the first core to be free, and its
    own passes get an equal part of the cores."""
    ends, work = [0.0] * cores, 0.0
    for task in tasks:
        inner = [dealt(each, max(cores // len(tasks), 1)) for each in task.passes]
        heapq.heapreplace(ends, ends[0] + task.seconds + sum(span for span, _ in inner))
        work += task.seconds + sum(part for _, part in inner)
    return max(ends), work


def favour(process):
    """Without priority, py-spy mostly gets a core just when a thread waits for the lock."""
    try:
        for thread in os.listdir(f"/proc/{process}/task"):
            os.sched_setscheduler(int(thread), os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        print("py-spy got no priority, so the lock's share comes out too high", file=sys.stderr)


@contextmanager
def watching_lock(run):
    with tempfile.NamedTemporaryFile("r") as record:
        words = f"record --gil --threads --nonblocking -f raw -r {RATE} -p {os.getpid()} -o".split()
        spy = Path(sys.executable).with_name("py-spy")
        with subprocess.Popen([spy, *words, record.name], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            try:
                favour(process.pid)
                yield
            finally:
                process.send_signal(signal.SIGINT)
                process.communicate()
        lines = [line for line in record if "MainThread" not in line.partition(";")[0]]
    run.locked = sum(int(line.split()[-1]) for line in lines) / RATE


def measured(line, threads):
    run, parallel, cores = Run(), workers.Workers._map, available_cores()

    current = contextvars.ContextVar("task", default=None)

    def timing(self, function, items, window, ahead):
        parent, started, tasks = current.get(), time.perf_counter(), []

        def task(item):
            tasks.append(own := Timed(-time.perf_counter()))
            token = current.set(own)
            result = function(item)
            current.reset(token)
            own.seconds += time.perf_counter()
            return result

        if parent and window < math.inf:  # that stays on the task's thread
            return parallel(self, function, items, window, ahead)
        (parent or run).passes.append(tasks)
        results = parallel(self, task, items, window, ahead)
        if parent:
            results = list(results)
            parent.seconds -= time.perf_counter() - started
        return results

    shutil.rmtree("ours", ignore_errors=True)
    os.mkdir("ours")
    with (
        mock.patch.object(workers.Workers, "_map", timing),
        mock.patch.object(workers, "Pool", lambda count: Pool(min(count, cores))),
        mock.patch.object(context, "available_cores", lambda: threads),
        watching_lock(run),
    ):
        before, main = os.times(), time.thread_time()
        invocation.run(*line, "-quiet", "-nthreads", threads)
        *cpu, run.seconds = (now - then for now, then in zip(os.times(), before))
        run.total, run.main = sum(cpu), time.thread_time() - main
    return run


def in_new_process(line, threads, folder):
    """A short run comes twice, the first time to load everything."""
    program._tune_process()
    program._keep_freed_memory()
    os.chdir(folder)
    for library in ("mrplug.compute.devices", "scipy.sparse"):  # which are most of the start-up
        importlib.import_module(library)
    run = measured(line, threads)
    with open("/proc/self/status") as status:
        megabytes = int(re.search(r"VmHWM:\s*(\d+)", status.read())[1]) * 1024 / 1e6
    return replace(
        measured(line, threads) if run.total < WARM_SECONDS else run, megabytes=megabytes
    )


def main(options):
    from tests.benchmarks.__main__ import words
    from tests.benchmarks.workloads import Workloads

    print("|", HEADINGS.replace("|", " | "), "|\n|---|" + "--:|" * 8, flush=True)
    missed = False
    for name, command in jobs().items():
        if not re.search(options.only, name):
            continue
        for needed in re.findall(r"@([\w.]+)", command):
            Workloads(options.folder).need(needed)
        line = words(command, Path("ours"))
        for threads in options.threads:
            # NumPy must not be loaded before a process is set up as the program's is.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                run = pool.submit(in_new_process, line, threads, options.folder).result()
            shares = run.main / run.total, run.locked / run.total, run.serial
            cells = [name, str(threads), f"{run.seconds:.1f}", f"{run.megabytes:.0f}"]
            cells += [f"{share:.1%}" for share in shares]
            cells.append(f"{1 / (run.serial + (1 - run.serial) / CORES):.0f}x")
            cells.append(f"{run.projected():.0f}x")
            print("|", " | ".join(cells), "|", flush=True)
            missed |= run.serial > MOST
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser("nox -s shares --", description=__doc__)
    parser.add_argument("--only", default="", help="a pattern that selects jobs by name")
    parser.add_argument("--threads", type=int, nargs="+", default=[2, CORES], help="to plan for")
    parser.add_argument("--folder", type=lambda name: Path(name).absolute(), default="bench-inputs")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    sys.exit(main(options))
