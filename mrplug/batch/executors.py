"""Running all jobs stage by stage, and showing what becomes of them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager

from mrplug.base.errors import Interrupted
from mrplug.base.workers import Advance
from mrplug.batch.bids import counted
from mrplug.batch.cluster import Deliver, on_cluster
from mrplug.batch.ledger import Ledger
from mrplug.batch.locks import Locks
from mrplug.batch.outcomes import Outcome, Progress, Run
from mrplug.batch.plan import Job, make_groups, stages
from mrplug.batch.steps import recall_stage, run_stage
from mrplug.host.context import Context
from mrplug.host.options import ClusterOptions

# While one item computes, the next is opened and inflated. Both draw on the run's threads.
ITEMS_IN_FLIGHT = 2

Executor = Callable[[Sequence[Job], int, Deliver], None]


def run_jobs(ctx: Context, run: Run, ledger: Ledger, locks: Locks, cluster: ClusterOptions) -> None:
    jobs = [outcome.job for outcome in run.items]
    place = (
        on_cluster(ctx, ledger, cluster.workers, cluster.scheduler)
        if cluster
        else _in_process(ctx, ledger)
    )
    total = sum(len(job.steps) for job in jobs)
    with place as execute, ctx.progress(counted(len(jobs), "item"), total) as advance:
        runner = _Runner(ctx, run, ledger, execute, advance)
        for stage in stages(jobs):
            going = [index for index, outcome in enumerate(run.items) if not outcome.error]
            runner.stage([run.items[index] for index in going if jobs[index].span(stage)], stage)
            with locks.holding(groups := make_groups(ctx, jobs, stage, going)):
                runner.groups(groups, stage)


class _Runner:
    def __init__(
        self, ctx: Context, run: Run, ledger: Ledger, execute: Executor, advance: Advance
    ) -> None:
        self._ctx, self._run, self._ledger = ctx, run, ledger
        self._execute, self._advance = execute, advance
        self._shown: set[str] = set()

    def stage(self, outcomes: list[Outcome], stage: int) -> None:
        waiting = dict(enumerate(outcomes))

        def deliver(index: int, progress: Progress) -> None:
            outcome = outcomes[index]
            self._take(outcome, progress)
            del waiting[index]
            left = [step for step in outcome.job.steps if step.stage >= stage]
            steps = len(left if outcome.error else outcome.job.span(stage))
            self._advance(0 if outcome.job.members else steps)

        try:
            self._execute([outcome.job for outcome in outcomes], stage, deliver)
        finally:
            for outcome in waiting.values():
                self._take(outcome, recall_stage(outcome.job, stage, self._ledger))

    def groups(self, jobs: list[Job], stage: int) -> None:
        outcomes = list(map(Outcome, jobs))
        self._run.groups += outcomes
        failed = [outcome for outcome in self._run.items if outcome.error]
        if jobs and failed:
            self._say_once(
                f"the steps over all items leave out {counted(len(failed), 'failed item')}"
            )
        self.stage(outcomes, stage)
        for group in outcomes:
            for member in (self._run.items[index] for index in group.job.members if group.error):
                later = [k for k, step in enumerate(member.job.steps) if step.stage > stage]
                if later:
                    progress = Progress()
                    progress.fail(
                        member.job, later[0], f"it comes after {group.item}, which failed"
                    )
                    member.steps[later[0]] = progress.steps[later[0]]

    def _take(self, outcome: Outcome, progress: Progress) -> None:
        for index, result in progress.steps.items():
            outcome.steps[index] = result
        self._run.devices.update(filter(None, [progress.device]))
        for command, tag, text in progress.messages:
            text = text if outcome.item in text else f"{outcome.item}: {text}"
            if tag == "ERROR" or self._is_new(text):
                self._ctx.emit(command, tag, text)
        for result in progress.steps.values():
            if result.stdout:
                self._ctx.print(result.stdout.removesuffix("\n"))

    def _is_new(self, text: str) -> bool:
        """Every step that reads a scan has the same to say of its header and its table."""
        new = text not in self._shown
        self._shown.add(text)
        return new

    def _say_once(self, text: str) -> None:
        if self._is_new(text):
            self._ctx.say(text)


@contextmanager
def _in_process(ctx: Context, ledger: Ledger) -> Iterator[Executor]:
    def execute(jobs: Sequence[Job], stage: int, deliver: Deliver) -> None:
        with ThreadPoolExecutor(min(ITEMS_IN_FLIGHT, ctx.threads)) as lanes:
            try:
                futures = {
                    lanes.submit(run_stage, ctx, job, stage, ledger): k
                    for k, job in enumerate(jobs)
                }
                for future in as_completed(futures):
                    deliver(futures[future], future.result())
            except (Interrupted, KeyboardInterrupt):
                ctx.stop.set()
                raise
            finally:
                lanes.shutdown(cancel_futures=True)

    yield execute
