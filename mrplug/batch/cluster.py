"""Jobs as Dask tasks, on workers started here or on a running cluster."""

import logging
import os
import signal
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from mrplug.base.errors import MrplugError, import_extra
from mrplug.base.messages import Level
from mrplug.base.settings import Settings
from mrplug.batch.journal import Journal
from mrplug.batch.plan import Job
from mrplug.batch.steps import FAILED, Ledger, Outcome, run_job, untouched
from mrplug.host.context import Context
from mrplug.host.standard import StandardOptions

CONNECT_SECONDS = 5


@dataclass(frozen=True)
class Remote:
    """What a worker needs in order to stand in for the batch's own context."""

    options: StandardOptions
    settings: Settings
    level: Level
    folder: str
    one_device_each: bool


def on_cluster(
    ctx: Context, jobs: Sequence[Job], ledger: Ledger, workers: int | None, address: str | None
) -> Generator[tuple[int, Outcome], None, None]:
    distributed = import_extra("distributed", "cluster")
    # A joined worker runs as many items at once as it has threads, so each gets one.
    threads = max(ctx.threads // workers, 1) if workers else 1
    options = StandardOptions(force=ctx.force, failonwarn=ctx.strict, nthreads=threads)
    options = replace(options, device=ctx.device)  # type: ignore[arg-type]
    remote = Remote(options, ctx.settings, ctx.level, os.path.abspath(ctx.folder), bool(workers))
    ledger = replace(ledger, journal=Journal(os.path.abspath(ledger.journal.folder)))
    with _client(ctx, distributed, workers, address) as client:
        futures = {
            client.submit(work, remote, job, ledger, key=f"mrplug-{ledger.run}-{index}"): index
            for index, job in enumerate(jobs)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            index = futures[future]
            try:
                outcome = future.result()
            except Exception as error:
                outcome = untouched(jobs[index])
                reason = f"{type(error).__name__}: {error}".splitlines()[0]
                cause = f"the cluster could not run this item: {reason}"
                outcome.steps[0].status, outcome.steps[0].error = FAILED, cause
                outcome.messages.append(("batch", "ERROR", cause))
            yield index, outcome


def work(remote: Remote, job: Job, ledger: Ledger) -> Outcome:
    """The task that a worker runs."""
    if not os.path.isdir(ledger.journal.folder):
        raise MrplugError(f"the worker does not see {ledger.journal.folder}; share the file system")
    with Context(["batch"], remote.options, settings=remote.settings) as ctx:
        ctx.level, ctx.folder = remote.level, remote.folder
        if remote.one_device_each:
            ctx.device_slot = int(import_extra("distributed", "cluster").get_worker().name)
        return run_job(ctx, job, ledger)


@contextmanager
def _client(ctx: Context, distributed: Any, workers: int | None, address: str | None) -> Iterator:
    with ExitStack() as stack:
        noise = logging.INFO if ctx.level is Level.DEBUG else logging.CRITICAL
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(noise)
        try:
            target = address or stack.enter_context(_local_cluster(distributed, workers, noise))
        except RuntimeError as error:
            raise MrplugError(
                f"the workers did not start ({error}); a Python script must start them under "
                'if __name__ == "__main__"'
            ) from error
        try:
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise MrplugError(
                f"cannot reach a Dask scheduler at {address}: {error}; check the address that "
                "'dask scheduler' printed"
            ) from error
        stack.enter_context(closing(client))
        if workers:
            # Ctrl-C reaches every process of the terminal; this one then stops the others.
            client.run(_ignore_interrupts)
        elif not client.nthreads():
            ctx.say(f"the scheduler at {address} has no workers yet; waiting for some")
        yield client


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _local_cluster(distributed: Any, workers: int | None, noise: int) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Dask serves health pages even without a dashboard; this keeps them off the network.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=noise,
    )
