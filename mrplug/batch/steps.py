"""Running one item's steps, wherever that happens."""

import gc
import json
import os
import sys
import time
import traceback
from dataclasses import dataclass, field, replace

from mrplug.batch.journal import Journal, Record
from mrplug.batch.plan import Job, Step, parse_step, real_path
from mrplug.context import Context
from mrplug.errors import blame, describe
from mrplug.invocation import Invocation
from mrplug.io.inputs import stamp
from mrplug.messages import Level

DONE, CURRENT, FAILED, SKIPPED = "done", "up to date", "failed", "skipped"


@dataclass(frozen=True)
class Ledger:
    """The journal as one run uses it. A run always honours its own records, so that an item can
    be started again after its worker died."""

    journal: Journal
    run: str
    resume: bool

    def records(self, keys: list[str]) -> list[Record | None]:
        found = map(self.journal.read, keys)
        return [r if r and (self.resume or r.run == self.run) else None for r in found]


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
    for step, result in zip(job.steps, outcome.steps):
        started = time.perf_counter()
        try:
            invocation = parse_step(step.words)
            with invocation.context(parent=parent, stop=parent.stop, capture=True) as ctx:
                ctx.shows_progress = False
                ctx.emit = lambda *message: outcome.messages.append(message)
                result.warnings = ctx.warnings
                try:
                    result.status = _run_step(ctx, step, ledger, invocation)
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


def _run_step(ctx: Context, step: Step, ledger: Ledger, invocation: Invocation) -> str:
    keys = list(step.outputs) or [json.dumps([os.path.abspath(ctx.folder), *step.words])]
    settings = ctx.settings.affecting_results()
    records = ledger.records(keys)
    if all(r and _is_current(r, step, settings) for r in records) and _still_there(ctx, records[0]):
        return CURRENT
    known = [record for record in records if record]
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


def _is_current(record: Record, step: Step, settings: dict[str, str]) -> bool:
    same = (record.command, record.settings) == (list(step.words), settings)
    return same and record.finished and all(stamp(p) == s for p, s in record.inputs.items())


def _still_there(ctx: Context, record: Record | None) -> bool:
    assert record is not None
    now = {path: stamp(path) for path in record.outputs}
    changed = [path for path in now if now[path] != record.outputs[path]]
    if None in now.values() or (changed and ctx.force):
        return False
    if changed:
        ctx.warn(f"{changed[0]}: changed since the batch wrote it, and kept; -force would redo it")
    return True


def _device(ctx: Context) -> str | None:
    """Where kernels ran, if any has."""
    if "mrplug.compute.blocks" not in sys.modules:
        return None
    from mrplug.compute.devices import find_devices

    devices = find_devices(ctx.device, ctx.device_slot)
    return ", ".join(f"{device.platform}:{device.id}" for device in devices)
