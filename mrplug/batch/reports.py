"""The files that tell of a run: written whatever became of it."""

import csv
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
from mrplug.base.messages import printable
from mrplug.base.version import __version__
from mrplug.batch.attention import Concern, find_concerns
from mrplug.batch.bids import counted
from mrplug.batch.journal import Record
from mrplug.batch.ledger import Ledger
from mrplug.batch.outcomes import INTERRUPTED, Outcome, Run
from mrplug.batch.page import write_page
from mrplug.host.context import Context
from mrplug.host.registry import installed
from mrplug.io.transaction import Transaction, real_path

REPORT_VERSION = 1

Writer = Callable[[TextIO], None]


@contextmanager
def reporting(
    ctx: Context,
    run: Run,
    ledger: Ledger,
    report: Path | None,
    html: Path | None,
    table: Path | None,
) -> Iterator[None]:
    """Claim the files before the work in the block, and write them however it ends."""
    writers: list[tuple[Path | None, Writer]] = [
        (report, lambda file: print(json.dumps(_report(ctx, run), indent=2), file=file)),
        (html, lambda file: write_page(file, ctx.words, run, ledger.journal)),
        (table, lambda file: _write_table(file, run)),
    ]
    items = [os.path.abspath(ctx.locate(outcome.item)) for outcome in run.items]
    with ExitStack() as claims, ExitStack() as writes:
        claimed = [
            (claims.enter_context(_claim(ctx, ctx.locate(path), ledger, items)), writer)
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
def _claim(
    ctx: Context, path: str, ledger: Ledger, items: list[str]
) -> Iterator[Callable[[Writer], None]]:
    """Each file has its own transaction, as a failed run keeps it."""
    target = real_path(path)
    earlier = ledger.journal.read(target)
    ours = bool(earlier and earlier.wrote(target))
    with closing(Transaction(ctx.force or (ledger.resume and ours))) as transaction:
        with blame(path):
            os.makedirs(os.path.dirname(target), exist_ok=True)
        staged = transaction.reserve(path)
        if earlier and ours and (lost := set(earlier.members) - set(items)):
            ctx.messages.say(
                f"{path}: it will tell of this run alone, and no longer of "
                f"{counted(len(lost), 'other item')}; a run of all with -resume brings them back",
                "WARNING",
            )

        def write(writer: Writer) -> None:
            with blame(path), open(staged, "w", encoding="utf-8") as file:
                writer(file)
            stamps = {target: stamp(staged)}, {target: stamp(target)}
            record = Record("", list(ctx.words), {}, {}, *stamps, True, members=items)
            ledger.journal.write([target], record)
            with transaction.commit():
                pass

        yield write


def _write_table(file: TextIO, run: Run) -> None:
    names = list(dict.fromkeys(name for outcome in run.items for name in outcome.measures))
    rows: list[list[float | str]] = [["item", "flags", *names]]
    for outcome, concerns in zip(run.items, find_concerns(run.items)):
        flags = [concern.text for concern in concerns]
        flags += [f"not measured: {note}" for step in outcome.steps for note in step.notes]
        flags += ["not finished"] * (outcome.status == INTERRUPTED)
        values = {name: measure.value for name, measure in outcome.measures.items()}
        rows.append([outcome.item, "; ".join(flags), *(values.get(name, "n/a") for name in names)])
    csv.writer(file, delimiter="\t", lineterminator="\n").writerows(map(_cell, r) for r in rows)


def _cell(value: float | str) -> str:
    """BIDS writes n/a for a missing value. A spreadsheet must not take a text for a formula."""
    if not isinstance(value, str):
        return f"{value:.6g}" if math.isfinite(value) else "n/a"
    return "'" * value.startswith(("=", "+", "-", "@")) + printable(value)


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
