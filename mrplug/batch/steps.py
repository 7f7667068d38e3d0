"""Running one stage of a job, wherever that happens."""

import gc
import os
import sys
import time
import traceback
from dataclasses import replace

from mrplug import compute
from mrplug.base.errors import MrplugError, blame, describe
from mrplug.base.inputs import stamp
from mrplug.base.messages import Level
from mrplug.batch.groups import wider_result
from mrplug.batch.journal import Record
from mrplug.batch.ledger import Ledger, Standing
from mrplug.batch.outcomes import CURRENT, DONE, Progress, StepOutcome
from mrplug.batch.outside import run_program
from mrplug.batch.plan import BatchStep, Job, parse_step
from mrplug.batch.reviews import review_step
from mrplug.host.context import Context
from mrplug.host.standard import StandardOptions
from mrplug.io.transaction import real_path


def run_stage(parent: Context, job: Job, stage: int, ledger: Ledger) -> Progress:
    progress = Progress()
    for index in job.span(stage):
        parent.check_stop()
        result = progress.steps[index] = StepOutcome(job.steps[index])
        started = time.perf_counter()
        try:
            record = _run_step(parent, job.steps[index:], ledger, progress, result)
        except (Exception, SystemExit) as error:
            progress.fail(job, index, describe(error))
            if parent.level is Level.DEBUG:
                traceback.print_exc()
        result.seconds = time.perf_counter() - started
        if result.error:
            result.took = result.seconds
            gc.collect()  # a traceback holds its images in reference cycles
            break
        _take_record(result, record, ledger)
        if ledger.reviews and not result.step.program:
            review_step(parent, ledger, record, result)
    progress.device = _device(parent)
    # The program collects garbage very rarely, and each step leaves its Context in a cycle.
    gc.collect(0)
    return progress


def recall_stage(job: Job, stage: int, ledger: Ledger, cause: str | None = None) -> Progress:
    """What the journal knows of work that never reported back; `cause` fails the next step."""
    progress = Progress()
    for index in job.span(stage):
        record = ledger.standing(job.steps[index:]).current
        if record is None:
            break
        progress.steps[index] = StepOutcome(job.steps[index])
        _take_record(progress.steps[index], record, ledger)
    if cause:
        progress.fail(job, index, cause)
    return progress


def _take_record(result: StepOutcome, record: Record, ledger: Ledger) -> None:
    result.status = DONE if record.run == ledger.run else CURRENT
    result.took = record.seconds
    result.warnings = list(dict.fromkeys([*record.warnings, *result.warnings]))


def _run_step(
    parent: Context,
    steps: tuple[BatchStep, ...],
    ledger: Ledger,
    progress: Progress,
    result: StepOutcome,
) -> Record:
    """Run the first of the item's remaining `steps`, unless it is up to date."""
    step = steps[0]
    if step.problem:
        raise MrplugError(step.problem)
    if step.program:
        ctx = Context(step.words, StandardOptions(), parent=parent, stop=parent.stop, capture=True)
    else:
        invocation = parse_step(step.words)
        ctx = invocation.context(parent=parent, stop=parent.stop, capture=True)
    with ctx:
        ctx.shows_progress = False
        ctx.emit = lambda *message: progress.messages.append(message)
        result.warnings = ctx.warnings
        standing = ledger.standing(steps)
        if standing.current:
            for path in standing.edited[:1]:
                ctx.warn(
                    f"{path}: changed since the batch wrote it, and kept; -force would redo it"
                )
            return standing.current
        if wider := wider_result(ctx, step, ledger):
            return wider
        recorder = _Recorder(ctx, step, ledger, standing)
        ctx.transaction.may_replace = lambda path: ctx.force or standing.owns(path)
        ctx.transaction.may_supersede = lambda path: bool(ledger.journal.read(path))
        ctx.transaction.before_commit = recorder.ahead
        for folder in {os.path.dirname(output) for output in step.outputs}:
            with blame(folder):
                os.makedirs(folder, exist_ok=True)
        if step.stdout:
            _redirect(ctx, step.stdout)
        try:
            if step.program:
                run_program(ctx, step, recorder.claim)
            else:
                invocation.execute(ctx)
        finally:
            result.stdout = "".join(ctx.stdout)
        return recorder.finish()


def _redirect(ctx: Context, name: str) -> None:
    staged = ctx.reserve(name)

    def append(text: str, end: str = "\n") -> None:
        with blame(name), open(staged, "ab") as file:
            file.write(os.fsencode(text + end))

    append("", "")
    ctx.print = append  # type: ignore[method-assign]


class _Recorder:
    """Keeps the journal ahead of a step's files."""

    def __init__(self, ctx: Context, step: BatchStep, ledger: Ledger, standing: Standing) -> None:
        self._ctx, self._step, self._journal, self._standing = ctx, step, ledger.journal, standing
        self._record = Record(ledger.run, [], step.settings, {}, {}, {}, False)
        self._record = replace(self._record, members=list(step.members))
        self._started = time.perf_counter()

    def claim(self, paths: list[str]) -> None:
        """Until the next record, whatever appears under these names is the batch's."""
        self._write(command=[], claimed=dict.fromkeys(paths), replaced=self._earlier())

    def ahead(self, moves: dict[str, str]) -> None:
        # A shared file may be another step's, so it is only noted as the batch's.
        shared = self._ctx.transaction.shared
        self._journal.write([path for path in shared if not os.path.lexists(path)], self._record)
        outputs = {
            target: stamp(staged) for target, staged in moves.items() if target not in shared
        }
        # A step that works in place has its own output as the input it leaves behind.
        inputs = {
            path: outputs.get(real_path(path), seen)
            for path, seen in self._ctx.inputs.items()
            if real_path(path) not in shared
        }
        self._write(
            inputs=inputs,
            outputs=outputs,
            replaced=self._earlier(),
            command=list(self._step.command),
            warnings=list(self._ctx.warnings),
            seconds=round(time.perf_counter() - self._started, 3),
        )

    def finish(self) -> Record:
        self._write(finished=True)
        return self._record

    def _earlier(self) -> dict[str, tuple[int, int] | None]:
        known = self._standing.known
        paths = {path for r in known for path in (*r.outputs, *r.replaced) if r.wrote(path)}
        return {path: stamp(path) for path in paths}

    def _write(self, **changes: object) -> None:
        self._record = replace(self._record, **changes)  # type: ignore[arg-type]
        keys = [*self._step.outputs, *self._step.folder_keys, self._step.key]
        self._journal.write(keys, self._record)


def _device(ctx: Context) -> str | None:
    """Where kernels ran, if any has."""
    if "mrplug.compute.blocks" not in sys.modules:
        return None
    devices = compute.devices.find_devices(ctx.machine)
    return ", ".join(f"{device.platform}:{device.id}" for device in devices)
