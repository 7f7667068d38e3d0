"""The files of an analysis, under MRtrix3's names."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrplug import Context
from mrplug_stats.analysis import AnalysisOutcome, Protocol


class Map(NamedTuple):
    """A result of this `kind`: a `row` of the outcome's array `source`, or all of it for None."""

    kind: str
    suffix: str
    source: Callable[[AnalysisOutcome], np.ndarray]
    row: int | None

    @property
    def is_null(self) -> bool:
        """Whether it has a value for each shuffle, and not for each element."""
        return self.kind == "null_dist"

    def values(self, outcome: AnalysisOutcome) -> np.ndarray:
        return self.source(outcome)[... if self.row is None else self.row]


def list_maps(protocol: Protocol, added: int, *, gaps: bool) -> Iterator[Map]:
    """What an analysis will give, so that its files can be claimed before the work."""
    design = protocol.design
    groups, tests = design.groups.max() + 1, design.hypotheses
    for k in range(design.matrix.shape[1] + added):
        yield Map("beta", str(k), attrgetter("fit.betas"), k)
    for k in range(groups):
        yield Map("std_dev", str(k) * int(groups > 1), attrgetter("fit.std_dev"), k)
    if added or gaps:
        yield Map("cond", "", attrgetter("fit.condition"), None)
    for k, test in enumerate(tests):
        sources: dict[str, Callable[[AnalysisOutcome], np.ndarray]] = {
            "Fvalue" if test.is_f else "tvalue": attrgetter("fit.statistic"),
            "Zstat": attrgetter("fit.z"),
            "enhanced": attrgetter("enhanced"),
        }
        if not test.is_f:
            sources["abs_effect"] = attrgetter("fit.effect")
            sources |= {"std_effect": attrgetter("fit.std_effect")} if groups == 1 else {}
        if protocol.empirical is not None:
            sources["empirical"] = attrgetter("empirical")
        if protocol.shuffles is not None:
            sources["fwe_1mpvalue"] = attrgetter("ranks.corrected")
            sources["uncorrected_pvalue"] = attrgetter("ranks.uncorrected")
            sources["null_contributions"] = attrgetter("ranks.contributions")
        suffix = f"_{test.name}" * (len(tests) > 1)
        yield from (Map(kind, suffix, source, k) for kind, source in sources.items())
        if protocol.shuffles is not None and not (protocol.strong and k):
            yield Map("null_dist", suffix * (not protocol.strong), attrgetter("ranks.null"), k)


def write_table(ctx: Context, path: Path, table: np.ndarray, seed: int | None) -> None:
    comments = f"command_history: {ctx.history}" + f"\nrandom_seed: {seed}" * (seed is not None)
    separator = "," if path.suffix == ".csv" else " "
    with ctx.create(path) as file:
        file.write("".join(f"# {line}\n" for line in comments.split("\n")).encode())
        np.savetxt(file, np.atleast_2d(table) + 0.0, "%.15g", separator)
