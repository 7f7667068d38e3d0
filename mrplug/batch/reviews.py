"""Asking the plugins for a finished step's measures and pictures, and keeping the answers.

They are kept beside the journal's records, so a resumed run draws nothing twice, and a worker
sends back no picture.
"""

import base64
import traceback
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from mrplug.base.errors import MrplugError, describe
from mrplug.base.inputs import stamp
from mrplug.base.messages import Level
from mrplug.base.version import __version__
from mrplug.batch.journal import Record
from mrplug.batch.ledger import Ledger
from mrplug.batch.outcomes import StepOutcome
from mrplug.batch.plan import parse_step
from mrplug.host.context import Context
from mrplug.host.invocation import Invocation, run_words
from mrplug.host.registry import installed
from mrplug.host.standard import StandardOptions
from mrplug.host.studies import Measure, Picture, Review

SIGNATURES = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg", b"RIFF": "webp"}


def review_step(parent: Context, ledger: Ledger, record: Record, result: StepOutcome) -> None:
    invocation = parse_step(result.step.words)
    names = invocation.command.name, result.step.words[0]
    reviews = [review for review in installed().reviews if review.command in names]
    reviews = [review for review in reviews if ledger.pictures or not review.only_pictures]
    journal = ledger.journal
    if not reviews:
        return
    basis = [
        __version__,
        record.run,
        [list(stamp(path) or ()) for path in record.outputs],
        [f"{getattr(r.function, '__module__', '')} {r.command}" for r in reviews],
    ]
    kept = journal.read_review(result.step.key)
    result.reviewed = True
    if kept.get("basis") == basis and not kept.get("notes"):
        with suppress(KeyError, TypeError):
            result.measures = [Measure(**measure) for measure in kept["measures"]]
            return
    pictures: list[list[str]] = []
    for review in reviews:
        try:
            _ask(parent, review, invocation, result.measures, pictures)
        except (Exception, SystemExit) as error:
            result.notes.append(describe(error))
            if parent.level is Level.DEBUG:
                traceback.print_exc()
    content = {"basis": basis, "measures": list(map(asdict, result.measures))}
    try:
        journal.write_review(
            result.step.key, content | {"pictures": pictures, "notes": result.notes}
        )
    except MrplugError as error:
        result.reviewed = False
        result.notes.append(str(error))


def _ask(
    parent: Context,
    review: Review,
    invocation: Invocation,
    measures: list[Measure],
    pictures: list[list[str]],
) -> None:
    options = StandardOptions(config=invocation.standard.config)
    inherited: dict[str, Any] = {"parent": parent, "stop": parent.stop, "runner": run_words}
    with Context(invocation.words[:1], options, capture=True, **inherited) as ctx:
        # The step has already said what there is to say of its files.
        ctx.level, ctx.strict = Level.QUIET, False
        for finding in review.function(ctx, invocation.located(ctx).arguments()):
            if isinstance(finding, Picture):
                pictures.append([str(finding.title), _address(finding)])
            else:
                value = finding.value if isinstance(finding.value, str) else float(finding.value)
                measures.append(replace(finding, value=value, margin=float(finding.margin)))


def _address(picture: Picture) -> str:
    for signature, kind in SIGNATURES.items():
        if picture.data.startswith(signature):
            return f"data:image/{kind};base64,{base64.b64encode(picture.data).decode()}"
    raise MrplugError(f'the picture "{picture.title}" is no PNG, JPEG or WebP file')
