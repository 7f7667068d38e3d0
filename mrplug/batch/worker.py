"""What runs on a Dask worker."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrplug.base.errors import Interrupted, MrplugError, import_extra
from mrplug.base.messages import Level
from mrplug.base.settings import Settings
from mrplug.batch.ledger import Ledger
from mrplug.batch.outcomes import Progress
from mrplug.batch.plan import Job
from mrplug.batch.steps import run_stage
from mrplug.host.context import Context
from mrplug.host.standard import StandardOptions

WATCH_SECONDS = 0.2


@dataclass(frozen=True)
class Remote:
    """What a worker needs in order to stand in for the batch's own context."""

    options: StandardOptions
    settings: Settings
    level: Level
    folder: str
    one_device_each: bool


def work(remote: Remote, job: Job, stage: int, ledger: Ledger, task: str) -> Progress | None:
    """One stage of a job; None if a worker has died during this task before.

    Dask would try such a task again and again beside others, and then fail them all.
    """
    if not os.path.isdir(ledger.journal.folder):
        raise MrplugError(f"the worker does not see {ledger.journal.folder}; share the file system")
    marker = Path(ledger.journal.marker(task))
    if marker.exists():
        return None
    worker = import_extra("distributed", "cluster").get_worker()
    marker.touch()
    try:
        with (
            _until_cancelled(worker, task) as stop,
            Context(["batch"], remote.options, settings=remote.settings, stop=stop) as ctx,
            suppress(Interrupted),
        ):
            # Names stay as they were typed where they can, since some commands record them.
            ctx.level, ctx.folder = remote.level, "" if _is_here(remote.folder) else remote.folder
            if remote.one_device_each:
                ctx.device_slot = int(worker.name)
            return run_stage(ctx, job, stage, ledger)
        return None
    finally:
        marker.unlink(missing_ok=True)


def _is_here(folder: str) -> bool:
    with suppress(OSError):
        return os.path.samefile(folder, ".")
    return False


@contextmanager
def _until_cancelled(worker: Any, task: str) -> Iterator[threading.Event]:
    """Dask lets a cancelled task run on. It cancels also when the batch itself has been killed."""
    stop = threading.Event()

    def watch() -> None:
        while not stop.wait(WATCH_SECONDS):
            if getattr(worker.state.tasks.get(task), "state", None) == "cancelled":
                stop.set()

    threading.Thread(target=watch, name="mrplug-watch", daemon=True).start()
    try:
        yield stop
    finally:
        stop.set()


def is_busy(run: str, dask_worker: Any) -> bool:
    return any(run in str(key) for key in list(dask_worker.state.tasks))
