"""Running one item's steps, wherever that happens."""

import gc
import json
import os
import sys
import time
import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from mrplug import compute
from mrplug.base.errors import blame, describe
from mrplug.base.inputs import stamp
from mrplug.base.messages import Level
from mrplug.batch.journal import Journal, Record, Stamps
from mrplug.batch.plan import Job, Step, parse_step
from mrplug.host.context import Context
from mrplug.host.invocation import Invocation
from mrplug.io.transaction import real_path

DONE, CURRENT, FAILED, SKIPPED = "done", "up to date", "failed", "skipped"


@dataclass(frozen=True)
class Ledger:
    """The journal as one run uses it. A run always honours its own records, so that an item can
    be started again after its worker died."""

    journal: Journal
    run: str
    resume: bool

    def records(self, keys: Iterable[str]) -> list[Record]:
        found = map(self.journal.read, keys)
        return [r for r in found if r and (self.resume or r.run == self.run)]


@dataclass
class StepOutcome:
    command: tuple[str, ...]
    status: str = SKIPPED
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    stdout: str = ""


@dataclass
class Outcome:
    item: str
    steps: list[StepOutcome]
    device: str | None = None
    messages: list[tuple[str, str, str]] = field(default_factory=list)

    @property
    def error(self) -> str | None:
        return next((step.error for step in self.steps if step.error), None)


def untouched(job: Job) -> Outcome:
    return Outcome(job.item, [StepOutcome(step.words) for step in job.steps])


def run_job(parent: Context, job: Job, ledger: Ledger) -> Outcome:
    outcome = untouched(job)
    for index, (step, result) in enumerate(zip(job.steps, outcome.steps)):
        started = time.perf_counter()
        try:
            invocation = parse_step(step.words)
            with invocation.context(parent=parent, stop=parent.stop, capture=True) as ctx:
                ctx.shows_progress = False
                ctx.emit = lambda *message: outcome.messages.append(message)
                result.warnings = ctx.warnings
                try:
                    result.status = _run_step(ctx, job.steps[index:], ledger, invocation)
                finally:
                    result.stdout = "".join(ctx.stdout)
        except (Exception, SystemExit) as error:
            result.status, result.error = FAILED, describe(error)
            if parent.level is Level.DEBUG:
                traceback.print_exc()
            outcome.messages.append((step.words[0], "ERROR", result.error))
        result.seconds = time.perf_counter() - started
        if result.error:
            gc.collect()  # a traceback holds its images in reference cycles
            break
    outcome.device = _device(parent)
    return outcome


def _key(ctx: Context, step: Step) -> str:
    return os.path.join(os.path.realpath(ctx.folder), json.dumps(step.words))


def _run_step(ctx: Context, steps: Sequence[Step], ledger: Ledger, invocation: Invocation) -> str:
    """Run the first of the item's remaining `steps`, unless it is up to date."""
    step, *rest = steps
    keys = [*step.outputs, _key(ctx, step)]
    settings = ctx.settings.affecting_results()
    known, later = ledger.records(keys), ledger.records(_key(ctx, other) for other in rest)
    own = [r for r in known if (r.command, r.settings) == (list(step.words), settings)]
    if own and _is_current(ctx, own[-1], known, later):
        return CURRENT
    ctx.transaction.may_replace = lambda path: ctx.force or any(r.wrote(path) for r in known)
    written = []

    def record_ahead(moves: dict[str, str]) -> None:
        outputs = {target: stamp(staged) for target, staged in moves.items()}
        earlier = {path for r in known for path in (*r.outputs, *r.replaced) if r.wrote(path)}
        # A step that works in place has its own output as the input it leaves behind.
        inputs = {path: outputs.get(real_path(path), seen) for path, seen in ctx.inputs.items()}
        replaced = {path: stamp(path) for path in earlier}
        record = Record(ledger.run, list(step.words), settings, inputs, outputs, replaced, False)
        ledger.journal.write(keys, record)
        written.append(record)

    ctx.transaction.before_commit = record_ahead
    for folder in {os.path.dirname(output) for output in step.outputs}:
        with blame(folder):
            os.makedirs(folder, exist_ok=True)
    invocation.execute(ctx)
    ledger.journal.write(keys, replace(written[0], finished=True))
    return DONE


def _is_current(ctx: Context, record: Record, known: list[Record], later: list[Record]) -> bool:
    """`known` are the records of whatever wrote the step's outputs; `later`, of the steps after."""

    def changed(stamps: Stamps) -> list[str]:
        # A file that a later step went on to change in place is as it should be.
        return [
            path
            for path, seen in stamps.items()
            if (now := stamp(path)) != seen
            and not (now and any(r.outputs.get(real_path(path)) == now for r in later))
        ]

    if changed(record.inputs):
        return False
    edited = changed(record.outputs)
    for path in edited:
        if ctx.force or not record.finished or not stamp(path) or any(r.wrote(path) for r in known):
            return False
    if edited:
        ctx.warn(f"{edited[0]}: changed since the batch wrote it, and kept; -force would redo it")
    return True


def _device(ctx: Context) -> str | None:
    """Where kernels ran, if any has."""
    if "mrplug.compute.blocks" not in sys.modules:
        return None
    devices = compute.devices.find_devices(ctx.device, ctx.device_slot)
    return ", ".join(f"{device.platform}:{device.id}" for device in devices)
