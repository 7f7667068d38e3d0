"""Running all jobs, and showing what becomes of them."""

import secrets
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing

from mrplug.batch.cluster import on_cluster
from mrplug.batch.journal import Journal
from mrplug.batch.plan import Job
from mrplug.batch.steps import Ledger, Outcome, run_job
from mrplug.host.context import Context

# While one item computes, the next is opened and inflated. Both draw on the run's threads.
ITEMS_IN_FLIGHT = 2


def run_jobs(
    ctx: Context,
    jobs: Sequence[Job],
    journal: Journal,
    resume: bool,
    workers: int | None,
    scheduler: str | None,
) -> list[Outcome]:
    ledger = Ledger(journal, secrets.token_hex(8), resume)
    if workers or scheduler:
        finishing = on_cluster(ctx, jobs, ledger, workers, scheduler)
    else:
        finishing = _in_process(ctx, jobs, ledger)
    outcomes = {}
    with closing(finishing), ctx.progress(f"{len(jobs)} items", len(jobs)) as advance:
        for index, outcome in finishing:
            outcomes[index] = outcome
            for command, tag, text in outcome.messages:
                ctx.emit(command, tag, text if outcome.item in text else f"{outcome.item}: {text}")
            for step in outcome.steps:
                if step.stdout:
                    ctx.print(step.stdout.removesuffix("\n"))
            advance(1)
    return [outcomes[index] for index in range(len(jobs))]


def _in_process(
    ctx: Context, jobs: Sequence[Job], ledger: Ledger
) -> Generator[tuple[int, Outcome], None, None]:
    with ThreadPoolExecutor(min(ITEMS_IN_FLIGHT, ctx.threads)) as lanes:
        try:
            futures = {lanes.submit(run_job, ctx, job, ledger): k for k, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            lanes.shutdown(cancel_futures=True)
