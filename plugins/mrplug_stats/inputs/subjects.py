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
    numbered = enumerate(ctx.read_text(path).split("\n"), 1)
    lines = {number: names for number, line in numbered if (names := _readings(line))}

    def found(place: Path) -> dict[int, Path]:
        files: dict[int, Path] = {}
        for number, names in lines.items():
            present = [name for name in names if os.path.isfile(ctx.locate(place / name))]
            if len(present) > 1 and present[0] != names[0]:
                raise MrplugError(f"{path}, line {number}: it names several files, and not one")
            if present:
                files[number] = place / present[0]
        return files

    files = max(map(found, [*([folder] if folder else []), path.parent, Path()]), key=len)
    # Lines above the files that do not look like one are a heading.
    first = min(files) if any(file.suffix for file in files.values()) else 0
    missing = [
        number
        for number, names in lines.items()
        if number not in files and (number > first or re.search(r"\.\w|/", names[0]))
    ]
    if missing:
        name, more = lines[missing[0]][0], f" (nor are {len(missing) - 1} more)" * bool(missing[1:])
        where = f"in {folder}" if folder else "beside the list or in the working folder"
        raise MrplugError(f"{path}, line {missing[0]}: {name} is not {where}{more}")
    if not files:
        raise MrplugError(f"{path}: it lists no files")
    return list(files.values())


def _readings(line: str) -> list[str]:
    """What may be a file's name: the whole line, or else one of a spreadsheet's cells."""
    whole = re.sub(r"[\s,;]+$", "", line).strip()
    if not whole or whole.startswith("#"):
        return []
    cells = (cell.strip().strip("\"'").strip() for cell in (whole, *re.split(r"[,;\t]", whole)))
    return list(dict.fromkeys(filter(None, cells)))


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
