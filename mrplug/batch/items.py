"""The items that are named on the command line or in a list."""

import glob
import os
import re
from pathlib import Path

from mrplug.base.errors import MrplugError
from mrplug.base.text import read_lines

HEADING = r"(?i)((file|folder|item|scan|image|input)[ _]?)?(path|name)?s?"


def read_items(given: list[str] | None, listing: Path | None) -> list[str]:
    listed = [_listed_item(line) for _, line in read_lines(listing)] if listing else []
    if listed and re.fullmatch(HEADING, listed[0]) and not os.path.lexists(listed[0]):
        del listed[0]
    items = [item for word in (*(given or ()), *listed) if word for item in _expanded(word)]
    if not items:
        raise MrplugError(
            "no items: give -bids FOLDER, name files or folders, or list them in -items FILE"
        )
    return items


def _listed_item(line: str) -> str:
    """A spreadsheet quotes a cell and leaves separators after it; Windows has its own code page."""
    cell = re.split(r"\s+#\s", line)[0].rstrip(",;\t")
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        cell = cell[1:-1].replace('""', '"')
    recoded = os.fsdecode(os.fsencode(cell).decode("cp1252", "replace").encode())
    return next(filter(os.path.lexists, (line, cell, recoded)), os.path.expanduser(cell))


def _expanded(word: str) -> list[str]:
    """A file's own name is never taken for a pattern."""
    if os.path.lexists(word) or not re.search(r"[*?]|\[.+\]", word):
        return [word]
    found = sorted(set(glob.glob(os.path.expanduser(word), recursive=True)))
    if not found:
        hint = "; ** stands for any number of folders, such as those of sessions"
        raise MrplugError(f"{word}: this pattern matches nothing{hint * ('**' not in word)}")
    return found
