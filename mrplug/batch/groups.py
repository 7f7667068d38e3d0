"""Keeping the result of a step over all items from being replaced by that of fewer."""

import os

from mrplug.base.errors import MrplugError
from mrplug.base.inputs import stamp
from mrplug.batch.bids import counted
from mrplug.batch.journal import Record
from mrplug.batch.ledger import Ledger
from mrplug.batch.plan import BatchStep
from mrplug.host.context import Context


def wider_result(ctx: Context, step: BatchStep, ledger: Ledger) -> Record | None:
    """The record of an earlier run of this step that had items which this one lacks.

    Its outputs are to be kept, even under `-force`, and the user is told so.
    """
    keys = dict(zip((*step.outputs, *step.folders), (*step.outputs, *step.folder_keys)))
    for output in filter(os.path.lexists, keys if step.members else ()):
        record = ledger.journal.read(keys[output])
        if record is None and ledger.partial and os.path.isfile(output):
            raise MrplugError(
                f"{output}: this may be the result of more subjects than -participant_label "
                "names; run all of them to make it again, or delete it first"
            )
        if record and _lacks_some(step, record):
            _tell(ctx, output, step, record)
            return record
    return None


def _lacks_some(step: BatchStep, record: Record) -> bool:
    if record.members:
        return not set(record.members) <= set(step.members)
    # Where a record names no members, the length of its command line shows their number.
    return record.command[:1] == list(step.command[:1]) and len(record.command) > len(step.command)


def _tell(ctx: Context, output: str, step: BatchStep, record: Record) -> None:
    whose = counted(len(record.members), "item") if record.members else "more items"
    text = f"{output}: kept, since it was made from {whose} and this run lacks some of them"
    advice = "to make it again, run all the items, or delete it and run those that you want"
    new = record.members and not set(step.members) <= set(record.members)
    if new or any(stamp(path) != seen for path, seen in record.inputs.items()):
        ctx.warn(f"{text}. It does not hold this run's newest inputs; {advice}")
    else:
        ctx.say(f"{text}; {advice}")
