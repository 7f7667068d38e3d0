"""Which items need a look, and why."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from mrplug.batch.outcomes import Outcome
from mrplug.host.studies import Measure

MIN_PEERS, MIN_SHARING = 4, 2
MOST_FREE = 0.25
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
    shared = _shared_problems(outcomes)
    concerns = [
        [concern for concern in _own(outcome) if (index, concern.measure) not in shared]
        for index, outcome in enumerate(outcomes)
    ]
    columns = {
        key: [(index, float(m.value), m.margin) for index, m in cells if not m.problem]
        for key, cells in _columns(outcomes).items()
    }
    for (_, name), cells in columns.items():
        if len(cells) < MIN_PEERS:
            continue
        usual = median(value for _, value, _ in cells)
        spread = MAD_TO_SIGMA * median(abs(value - usual) for _, value, _ in cells)
        for index, value, margin in cells:
            if margin < math.inf and abs(value - usual) > max(LIMIT * spread, margin * abs(usual)):
                text = f"{name} is {value:.4g}, where its peers have about {usual:.4g}"
                concerns[index].append(Concern(text, name, outlier=True))
    return concerns


def find_remarks(outcomes: Sequence[Outcome]) -> list[str]:
    """What is to be said once of the whole study."""
    notes = [m.note for outcome in outcomes for m in outcome.measures.values() if m.note]
    return list(dict.fromkeys([*notes, *_shared_problems(outcomes).values()]))


def _columns(outcomes: Sequence[Outcome]) -> dict[tuple[object, str], list[tuple[int, Measure]]]:
    """The finite numbers of each measure, for each group of peers."""
    columns: dict[tuple[object, str], list[tuple[int, Measure]]] = defaultdict(list)
    for index, outcome in enumerate(outcomes):
        measures = outcome.measures.values()
        peers = frozenset(
            (m.name, m.value if m.peers is True else m.peers) for m in measures if m.peers
        )
        for m in measures:
            if not isinstance(m.value, str) and math.isfinite(m.value):
                columns[peers, m.name].append((index, m))
    return dict(columns)


def _shared_problems(outcomes: Sequence[Outcome]) -> dict[tuple[int, str | None], str]:
    found: dict[tuple[int, str | None], str] = {}
    for (_, name), cells in _columns(outcomes).items():
        usual = median(float(m.value) for _, m in cells)
        alike = [
            (index, m.problem)
            for index, m in cells
            if m.problem and m.shared and abs(float(m.value) - usual) <= m.shared * abs(usual)
        ]
        # Peers that are clearly free of the fault show that the protocol is not to blame.
        free = sum(not m.problem and abs(float(m.value)) < abs(usual) / 2 for _, m in cells)
        if len(alike) >= MIN_SHARING and free < MOST_FREE * len(cells):
            text = f"in {len(alike)} items of one protocol alike, {alike[0][1]}"
            found |= {(index, name): text for index, _ in alike}
    return found


def _own(outcome: Outcome) -> Iterator[Concern]:
    if outcome.error:
        yield Concern(outcome.error)
    for measure in outcome.measures.values():
        if measure.problem:
            yield Concern(measure.problem, measure.name)
        elif not isinstance(measure.value, str) and not math.isfinite(measure.value):
            yield Concern(f"{measure.name} is not a number", measure.name)
