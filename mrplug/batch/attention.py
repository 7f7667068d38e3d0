"""Which items need a look, and why."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from mrplug.batch.outcomes import Outcome

MIN_PEERS = 4
# Iglewicz and Hoaglin's limit, in standard deviations as the median deviation estimates them.
LIMIT, MAD_TO_SIGMA = 3.5, 1.4826


@dataclass(frozen=True)
class Concern:
    """`measure` is the name of the one at fault; None if the item failed. An `outlier` is only
    unusual, and may well be right."""

    text: str
    measure: str | None = None
    outlier: bool = False


def find_concerns(outcomes: Sequence[Outcome]) -> list[list[Concern]]:
    concerns = [list(_own(outcome)) for outcome in outcomes]
    columns = defaultdict(list)
    for index, outcome in enumerate(outcomes):
        measures = outcome.measures.values()
        peers = frozenset(
            (m.name, m.value if m.peers is True else m.peers) for m in measures if m.peers
        )
        for m in measures:
            if not (isinstance(m.value, str) or m.problem) and math.isfinite(m.value):
                columns[peers, m.name].append((index, m.value, m.margin))
    for (_, name), cells in columns.items():
        if len(cells) < MIN_PEERS:
            continue
        usual = median(value for _, value, _ in cells)
        spread = MAD_TO_SIGMA * median(abs(value - usual) for _, value, _ in cells)
        for index, value, margin in cells:
            if abs(value - usual) > max(LIMIT * spread, margin * abs(usual)):
                text = f"{name} is {value:.4g}, where its peers have about {usual:.4g}"
                concerns[index].append(Concern(text, name, outlier=True))
    return concerns


def _own(outcome: Outcome) -> Iterator[Concern]:
    if outcome.error:
        yield Concern(outcome.error)
    for measure in outcome.measures.values():
        if measure.problem:
            yield Concern(measure.problem, measure.name)
        elif not isinstance(measure.value, str) and not math.isfinite(measure.value):
            yield Concern(f"{measure.name} is not a number", measure.name)
