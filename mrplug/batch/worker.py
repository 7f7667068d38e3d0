"""What runs on a Dask worker."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from mrplug.base.errors import Interrupted, MrplugError
from mrplug.batch.ledger import Ledger
from mrplug.batch.outcomes import Progress
from mrplug.batch.plan import Job
from mrplug.batch.steps import run_stage
from mrplug.host.cluster import Remote


def work(remote: Remote, job: Job, stage: int, ledger: Ledger, task: str) -> Progress | None:
    """One stage of a job; None if a worker has died during this task before.

    Dask would try such a task again and again beside others, and then fail them all.
    """
    if not os.path.isdir(ledger.journal.folder):
        raise MrplugError(f"the worker does not see {ledger.journal.folder}; share the file system")
    marker = Path(ledger.journal.marker(task))
    if marker.exists():
        return None
    marker.touch()
    try:
        with remote.context(task) as ctx, suppress(Interrupted):
            return run_stage(ctx, job, stage, ledger)
        return None
    finally:
        marker.unlink(missing_ok=True)


def is_busy(run: str, dask_worker: Any) -> bool:
    return any(run in str(key) for key in list(dask_worker.state.tasks))
