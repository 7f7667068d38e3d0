"""What a batch tells its user: the commands, the closing table and the JSON report."""

import json
import os
import platform
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.metadata import version
from typing import Any

from mrplug.base.errors import MrplugError, blame
from mrplug.base.inputs import stamp
from mrplug.base.messages import Level, print_table, printable
from mrplug.base.version import __version__
from mrplug.batch.journal import Journal, Record
from mrplug.batch.plan import Job
from mrplug.batch.steps import CURRENT, DONE, FAILED, Outcome
from mrplug.host.context import Context
from mrplug.host.registry import installed
from mrplug.io.transaction import Transaction, real_path

REPORT_VERSION = 1


def print_commands(ctx: Context, jobs: Sequence[Job]) -> None:
    for job in jobs:
        for step in job.steps:
            ctx.print(printable(shlex.join(["mrplug", *step.words])))


@contextmanager
def report_file(
    ctx: Context, path: str | None, journal: Journal, resume: bool
) -> Iterator[Callable[[Sequence[Outcome]], None]]:
    """Claim the report before the work. It has its own transaction, as a failed run keeps it."""
    if path is None:
        yield lambda outcomes: None
        return
    target = real_path(path)
    earlier = journal.read(target) if resume else None
    with closing(Transaction(ctx.force or bool(earlier and earlier.wrote(target)))) as transaction:
        with blame(path):
            os.makedirs(os.path.dirname(target), exist_ok=True)
        staged = transaction.reserve(path)

        def write(outcomes: Sequence[Outcome]) -> None:
            with blame(path), open(staged, "w") as file:
                file.write(json.dumps(_report(ctx, outcomes), indent=2) + "\n")
            stamps = {target: stamp(staged)}, {target: stamp(target)}
            journal.write([target], Record("", list(ctx.words), {}, {}, *stamps, finished=True))
            with transaction.commit():
                pass

        yield write


def _status(outcome: Outcome) -> str:
    statuses = {step.status for step in outcome.steps}
    return FAILED if FAILED in statuses else DONE if DONE in statuses else CURRENT


def _report(ctx: Context, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    devices = sorted({outcome.device for outcome in outcomes if outcome.device})
    versions = {"mrplug": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "jaxlib", "numpy", "nibabel")}
    return {
        "format": "mrplug-batch-report",
        "version": REPORT_VERSION,
        "versions": versions,
        "plugins": {plugin.name: plugin.version for plugin in installed().plugins},
        "device": ", ".join(devices) or ctx.device,
        "items": [
            {
                "item": outcome.item,
                "status": _status(outcome),
                "steps": [
                    {
                        "command": shlex.join(step.command),
                        "status": step.status,
                        "seconds": round(step.seconds, 3),
                        "warnings": step.warnings,
                        "error": step.error,
                    }
                    for step in outcome.steps
                ],
            }
            for outcome in outcomes
        ],
    }


def conclude(ctx: Context, outcomes: Sequence[Outcome]) -> None:
    rows = [("item", "status", "seconds", "steps")]
    for outcome in outcomes:
        seconds = sum(step.seconds for step in outcome.steps)
        steps = ", ".join(f"{step.command[0]} {step.status}" for step in outcome.steps)
        rows.append((outcome.item, _status(outcome), f"{seconds:.1f}", steps))
    if ctx.level > Level.QUIET:
        print_table(rows)
    counts = Counter(map(_status, outcomes))
    if counts[FAILED]:
        raise MrplugError(f"{counts[FAILED]} of {len(outcomes)} items failed")
    ctx.say(f"{counts[DONE]} items done, {counts[CURRENT]} up to date")
