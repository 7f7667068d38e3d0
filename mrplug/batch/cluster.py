"""Jobs as Dask tasks, on workers started here or on a running cluster."""

import itertools
import os
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrplug.base.errors import MrplugError, import_extra
from mrplug.batch.journal import Journal
from mrplug.batch.ledger import Ledger
from mrplug.batch.outcomes import Progress
from mrplug.batch.plan import Job
from mrplug.batch.steps import recall_stage
from mrplug.batch.worker import is_busy, work
from mrplug.host.cluster import Remote, connect
from mrplug.host.context import Context

STOP_SECONDS = 10
# Long enough for a worker that died to be started again.
DESERTED_SECONDS = 20
KILLS_WORKERS = (
    "two workers died in this step, the second with nothing else to do; the usual cause is too "
    "little memory"
)

Deliver = Callable[[int, Progress], None]


@contextmanager
def on_cluster(
    ctx: Context, ledger: Ledger, workers: int | None, address: str | None
) -> Iterator[Callable[[Sequence[Job], int, Deliver], None]]:
    distributed = import_extra("distributed", "cluster")
    remote = Remote.of(ctx, workers)
    ledger = replace(ledger, journal=Journal(os.path.abspath(ledger.journal.folder)))
    with connect(ctx, workers, address) as client:
        yield _Cluster(ctx, client, remote, ledger, distributed.KilledWorker).execute


class _Cluster:
    def __init__(
        self, ctx: Context, client: Any, remote: Remote, ledger: Ledger, killed: type[Exception]
    ) -> None:
        self._ctx, self._client, self._remote, self._ledger = ctx, client, remote, ledger
        self._killed, self._numbers = killed, itertools.count()
        self._last_worker = time.monotonic() if self._threads() else None

    def execute(self, jobs: Sequence[Job], stage: int, deliver: Deliver) -> None:
        suspects = self._attempt(dict(enumerate(jobs)), stage, deliver)
        # Whatever was on a worker that died is tried again with a worker to itself.
        while suspects:
            threads = list(self._threads().values())
            room = len(threads) if set(threads) == {1} else 1
            alone, suspects = suspects[:room], suspects[room:]
            for index in self._attempt({k: jobs[k] for k in alone}, stage, deliver):
                deliver(index, recall_stage(jobs[index], stage, self._ledger, KILLS_WORKERS))

    def _attempt(self, jobs: dict[int, Job], stage: int, deliver: Deliver) -> list[int]:
        """Returns the jobs whose worker died."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pending: dict[Any, int] = {}
        lost, tasks = [], []
        try:
            for index, job in jobs.items():
                tasks.append(task := f"mrplug-{self._ledger.run}-{next(self._numbers)}")
                arguments = self._remote, job, stage, self._ledger, task
                pending[future := self._client.submit(work, *arguments, key=task)] = index
                future.add_done_callback(finished.put)
            while pending:
                index = pending.pop(future := self._next(finished))
                if progress := self._result(future, jobs[index], stage):
                    deliver(index, progress)
                else:
                    lost.append(index)
        except BaseException:
            self._stop(list(pending))
            raise
        finally:
            for task in tasks:
                Path(self._ledger.journal.marker(task)).unlink(missing_ok=True)
        return sorted(lost)

    def _next(self, finished: "queue.SimpleQueue[Any]") -> Any:
        while True:
            self._ctx.check_stop()
            with suppress(queue.Empty):
                future = finished.get(timeout=0.5)
                self._last_worker = time.monotonic()
                return future
            # A cluster that has had no worker yet may be waiting in a queue, and is given time.
            if self._threads():
                self._last_worker = time.monotonic()
            elif self._last_worker and time.monotonic() > self._last_worker + DESERTED_SECONDS:
                raise MrplugError(
                    f"the cluster has had no workers for {DESERTED_SECONDS} seconds; they may have "
                    "run out of memory or time. Start new ones, and run this again with -resume"
                )

    def _threads(self) -> dict[str, int]:
        try:
            return self._client.sync(self._client.scheduler.ncores, callback_timeout=60)
        except Exception as error:
            raise _lost_scheduler() from error

    def _result(self, future: Any, job: Job, stage: int) -> Progress | None:
        try:
            return future.result()
        except self._killed:
            return None
        except Exception as error:
            if future.cancelled():
                raise _lost_scheduler() from error
            reason = f"{type(error).__name__}: {error}".splitlines()[0]
            cause = f"the cluster could not run this item: {reason}"
            return recall_stage(job, stage, self._ledger, cause)
        finally:
            future.release()

    def _stop(self, futures: list[Any]) -> None:
        """Cancel the tasks, and give those that run the time to clear up."""
        deadline = time.monotonic() + STOP_SECONDS
        with suppress(Exception):
            self._client.cancel(futures)
            while time.monotonic() < deadline:
                if not any(self._client.run(is_busy, self._ledger.run, on_error="ignore").values()):
                    return
                time.sleep(0.1)
            self._ctx.say("a worker is still busy, and will stop as soon as its step allows")


def _lost_scheduler() -> MrplugError:
    return MrplugError("the scheduler has gone; start a new one, and run this again with -resume")
