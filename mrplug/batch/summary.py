"""What a batch says when it ends."""

from collections import Counter
from pathlib import Path

from mrplug.base.errors import MrplugError
from mrplug.base.messages import Level, print_table
from mrplug.batch.attention import find_concerns, find_remarks
from mrplug.batch.outcomes import CURRENT, DONE, FAILED, Outcome, Run
from mrplug.host.context import Context

MAX_STEPS_NAMED = 3


def conclude(ctx: Context, run: Run, html: Path | None) -> None:
    rows = [("item", "status", "seconds", "steps")]
    for outcome in (*run.items, *run.groups):
        seconds = sum(step.seconds for step in outcome.steps)
        rows.append((outcome.item, outcome.status, f"{seconds:.1f}", _steps(outcome)))
    if ctx.level > Level.QUIET:
        print_table(rows)
    notes = [note for outcome in run.items for step in outcome.steps for note in step.notes]
    if notes:
        ctx.say(f"{len(notes)} of the measures or pictures are missing: {notes[0]}")
    for remark in find_remarks(run.items):
        ctx.say(remark)
    concerned = [pair for pair in zip(run.items, find_concerns(run.items)) if pair[1]]
    for outcome, concerns in concerned:
        for text in (concern.text for concern in concerns if concern.measure):
            ctx.say(text if outcome.item in text else f"{outcome.item}: {text}")
    if html:
        ctx.say(f"{html} shows the results; items that need a look: {len(concerned)}")
    counts = Counter(outcome.status for outcome in run.items)
    failures = [f"{counts[FAILED]} of {len(run.items)} items"] * bool(counts[FAILED])
    failures += [group.item for group in run.groups if group.error]
    if failures:
        raise MrplugError(f"{' and '.join(failures)} failed")
    ctx.say(f"{counts[DONE]} items done, {counts[CURRENT]} up to date")


def _steps(outcome: Outcome) -> str:
    steps = [(result.step.words[0], result.status) for result in outcome.steps]
    if len(steps) <= MAX_STEPS_NAMED:
        return ", ".join(map(" ".join, steps))
    failed = next((name for name, status in steps if status == FAILED), None)
    counts = Counter(status for _, status in steps).items()
    return ", ".join(f"{failed if status == FAILED else n} {status}" for status, n in counts)
