"""The cores that this process may use."""

import math
import os
import random
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MEMBERSHIP = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def available_cores() -> int:
    """Those that the process is allowed on, or fewer if a container or a job has a CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *map(math.ceil, _quotas())])


def _quotas() -> Iterator[float]:
    """The quota, in cores, of each control group (version 1 or 2) from this process's upwards."""
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            group = Path(name.lstrip("/"))
            for folder in (GROUPS / controllers / part for part in (group, *group.parents)):
                with suppress(OSError, ValueError):
                    words = " ".join((folder / file).read_text() for file in files).split()
                    quota, period = map(int, words)
                    if quota > 0 and period > 0:
                        yield quota / period


@contextmanager
def tied_to_cores(count: int) -> Iterator[None]:
    """Keep every thread of the process on `count` cores, for a library that has no such setting."""
    if not hasattr(os, "sched_setaffinity") or count >= len(os.sched_getaffinity(0)):
        yield
        return

    def tie(cores: Iterable[int]) -> None:
        for thread in Path("/proc/self/task").glob("*"):
            with suppress(OSError):
                os.sched_setaffinity(int(thread.name), cores)

    allowed = sorted(os.sched_getaffinity(0))
    # At random, so that runs side by side do not all pick the same ones.
    tie(random.SystemRandom().sample(allowed, count))
    try:
        yield
    finally:
        tie(allowed)
