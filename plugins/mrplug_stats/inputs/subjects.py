"""Lists of the subjects' files, and the values in those files."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError
from mrplug_stats.model.fit import Measurements


def read_list(ctx: Context, path: Path, folder: Path | None = None) -> list[Path]:
    """The files, which are all in `folder`, or all beside the list, or all named from here."""
    lines = enumerate(ctx.read_text(path).split("\n"), 1)
    names = {number: name for number, line in lines if (name := _name(line))}
    places = [*([folder] if folder else []), path.parent, Path()]

    def found(place: Path) -> set[int]:
        return {k for k, name in names.items() if os.path.isfile(ctx.locate(place / name))}

    place, present = max(((place, found(place)) for place in places), key=lambda one: len(one[1]))
    first = min(present, default=0)
    # Lines above the files that do not look like one are a heading.
    if any(Path(names[k]).suffix for k in present):
        names = {k: n for k, n in names.items() if k >= first or re.search(r"\.\w+$|/", n)}
    if not names:
        raise MrplugError(f"{path}: it lists no files")
    if missing := sorted(names.keys() - present):
        more = f" (nor are {len(missing) - 1} more)" if missing[1:] else ""
        where = f"in {folder}" if folder else "beside the list or in the working folder"
        raise MrplugError(f"{path}, line {missing[0]}: {names[missing[0]]} is not {where}{more}")
    return [place / name for name in names.values()]


def _name(line: str) -> str:
    """Without the quotes and empty cells that a spreadsheet adds."""
    name = re.sub(r"[\s,;]+$", "", line).strip()
    if len(name) > 1 and name[0] == name[-1] and name[0] in "\"'":
        name = name[1:-1].replace('""', '"').strip()
    return "" if name.startswith("#") else name


def read_measurements(
    ctx: Context, lists: Sequence[Sequence[Path]], read: Callable[[Path], np.ndarray]
) -> Measurements:
    """From the subjects' files, and then those of each added column."""
    example = read(lists[0][0])
    arrays = np.empty((len(lists), len(lists[0]), len(example)), example.dtype)

    def fill(place: tuple[int, ...]) -> None:
        path = lists[place[0]][place[1]]
        values = read(path)
        if len(values) != len(example):
            raise MrplugError(
                f"{path}: it has {len(values)} values to test, but {lists[0][0]} has {len(example)}"
            )
        if not np.isfinite(values).any():
            ctx.warn(f"{path}: none of its values is a number, so this subject is left out")
        arrays[place] = values

    with ctx.progress("reading the subjects", len(lists) * len(lists[0])) as advance:
        for _ in ctx.parallel(fill, np.ndindex(arrays.shape[:2])):
            advance(1)
    return Measurements(arrays[0], tuple(arrays[1:]))
