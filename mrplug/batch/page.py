"""The page of `-html`: page.html, with the run's data put in.

Users' text reaches the page only as JSON, which its script shows as text. The table's data and the
script come first, so the table works while the rest still loads. Each item's details follow in an
element that is not parsed until the item is opened.
"""

import json
import math
import shlex
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO

from mrplug.base.messages import printable
from mrplug.base.version import __version__
from mrplug.batch.attention import Concern, find_concerns, find_remarks
from mrplug.batch.forecast import shell_line
from mrplug.batch.journal import Journal
from mrplug.batch.outcomes import Outcome, Run


def write_page(file: TextIO, words: Sequence[str], run: Run, journal: Journal) -> None:
    outcomes = [*run.items, *run.groups]
    concerns = [*find_concerns(run.items), *find_concerns(run.groups)]
    study = {
        "version": __version__,
        "date": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        "command": shlex.join(["mrplug", *words]),
        "cutShort": run.cut_short,
        "measures": list(dict.fromkeys(name for o in run.items for name in o.measures)),
        "remarks": find_remarks(run.items),
        "rows": list(map(_row, outcomes, concerns)),
    }
    template = Path(__file__).with_suffix(".html").read_text("utf-8")
    head, script, tail = template.split("<!-- data -->")
    file.write(head + _element("study", study) + script)
    titles: dict[str, None] = {}
    for index, outcome in enumerate(outcomes):
        file.write(_element(f"details-{index}", details := _details(outcome, journal)))
        titles |= dict.fromkeys(
            title for title, _ in details["pictures"] if not outcome.job.members
        )
    file.write(_element("titles", {"titles": list(titles)}) + tail)


def _row(outcome: Outcome, concerns: list[Concern]) -> dict[str, Any]:
    return {
        "item": outcome.item,
        "group": bool(outcome.job.members),
        "status": outcome.status,
        "seconds": sum(step.took for step in outcome.steps),
        "warnings": len(outcome.warnings),
        "measures": [[name, measure.value] for name, measure in outcome.measures.items()],
        "faulty": not all(concern.outlier for concern in concerns),
        "concerns": [[concern.measure, concern.text] for concern in concerns],
    }


def _details(outcome: Outcome, journal: Journal) -> dict[str, Any]:
    reviews = [journal.read_review(result.step.key) for result in outcome.steps if result.reviewed]
    return {
        "pictures": [picture for review in reviews for picture in review.get("pictures", ())],
        "warnings": outcome.warnings,
        "notes": list(dict.fromkeys(note for result in outcome.steps for note in result.notes)),
        "steps": [[shell_line(r.step), r.status, r.took, r.error] for r in outcome.steps],
    }


def _element(name: str, content: dict[str, Any]) -> str:
    text = json.dumps(_shown(content), separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>\n'


def _shown(value: Any) -> Any:
    """Control characters and stray bytes are spelled out, and JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _shown(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(_shown, value))
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return printable(value) if isinstance(value, str) and not value.isprintable() else value
