"""The files that tell of a run: written whatever became of it."""

import json
import math
import os
import platform
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from mrplug.base.errors import blame, describe
from mrplug.base.inputs import stamp
from mrplug.base.version import __version__
from mrplug.batch.attention import Concern, find_concerns
from mrplug.batch.journal import Record
from mrplug.batch.ledger import Ledger
from mrplug.batch.outcomes import Outcome, Run
from mrplug.batch.page import write_page
from mrplug.host.context import Context
from mrplug.host.registry import installed
from mrplug.io.transaction import Transaction, real_path

REPORT_VERSION = 1

Writer = Callable[[TextIO], None]


@contextmanager
def reporting(
    ctx: Context, run: Run, ledger: Ledger, report: Path | None, html: Path | None
) -> Iterator[None]:
    """Claim the files before the work in the block, and write them however it ends."""
    writers: list[tuple[Path | None, Writer]] = [
        (report, lambda file: print(json.dumps(_report(ctx, run), indent=2), file=file)),
        (html, lambda file: write_page(file, ctx.words, run, ledger.journal)),
    ]
    with ExitStack() as claims, ExitStack() as writes:
        claimed = [
            (claims.enter_context(_claim(ctx, ctx.locate(path), ledger)), writer)
            for path, writer in writers
            if path
        ]
        for write, writer in reversed(claimed):
            writes.callback(write, writer)
        try:
            yield
        except BaseException as error:
            run.cut_short = describe(error)
            raise


@contextmanager
def _claim(ctx: Context, path: str, ledger: Ledger) -> Iterator[Callable[[Writer], None]]:
    """Each file has its own transaction, as a failed run keeps it."""
    target = real_path(path)
    earlier = ledger.journal.read(target) if ledger.resume else None
    with closing(Transaction(ctx.force or bool(earlier and earlier.wrote(target)))) as transaction:
        with blame(path):
            os.makedirs(os.path.dirname(target), exist_ok=True)
        staged = transaction.reserve(path)

        def write(writer: Writer) -> None:
            with blame(path), open(staged, "w", encoding="utf-8") as file:
                writer(file)
            stamps = {target: stamp(staged)}, {target: stamp(target)}
            ledger.journal.write([target], Record("", list(ctx.words), {}, {}, *stamps, True))
            with transaction.commit():
                pass

        yield write


def _report(ctx: Context, run: Run) -> dict[str, Any]:
    versions = {"mrplug": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "jaxlib", "numpy", "nibabel")}
    return {
        "format": "mrplug-batch-report",
        "version": REPORT_VERSION,
        "versions": versions,
        "plugins": {plugin.name: plugin.version for plugin in installed().plugins},
        "device": ", ".join(sorted(run.devices)) or ctx.device,
        "cut_short": run.cut_short,
        "items": list(map(_entry, run.items, find_concerns(run.items))),
        "groups": list(map(_entry, run.groups, find_concerns(run.groups))),
    }


def _entry(outcome: Outcome, concerns: list[Concern]) -> dict[str, Any]:
    return {
        "item": outcome.item,
        "status": outcome.status,
        "concerns": [concern.text for concern in concerns],
        "measures": {
            name: m.value if isinstance(m.value, str) or math.isfinite(m.value) else None
            for name, m in outcome.measures.items()
        },
        "steps": [
            {
                "command": shlex.join(result.step.words),
                "status": result.status,
                "seconds": round(result.seconds, 3),
                "warnings": result.warnings,
                "error": result.error,
            }
            for result in outcome.steps
        ],
    }
