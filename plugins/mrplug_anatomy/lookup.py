"""Look-up tables, which give the labels of a parcellation their names."""

import csv
import os
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from mrplug import Context, MrplugError, library_context

MAX_LABEL = 2**32 - 1
_NUMBER = re.compile(r"[+-]?[0-9.,]+(?:e[+-]?[0-9]+)?", re.I)
_WORD = re.compile(r'"([^"]*)"(?!\S)|(#.*)|(\S+)')
_NO_COMMENT = re.compile(r'[\s"]*([^\s"#]|#N/A|#[A-Z/0]+[!?])')
_BROKEN = re.compile(r"\d|^(nan|n/?a|null|none|-?inf(inity)?|#.*|)$", re.I)
# By rank, since "label" may head either column.
_LABEL_HEADINGS = ("index", "id", "idx", "labelid", "no", "number", "value", "key", "label", "node")
_NAME_HEADINGS = ("name", "labelname", "longname", "region", "structure", "label", "description")
_SHORT_HEADINGS = ("abbreviation", "abbr", "shortname", "short")


@dataclass(frozen=True)
class LookupTable:
    """The rows of a table; a label may have several. `short_names` are the names if it has none."""

    labels: tuple[int, ...]
    names: tuple[str, ...]
    short_names: tuple[str, ...]
    name: str = "the table"


class Layout(NamedTuple):
    """Which column holds what. `numbers` are those of colours and the like."""

    label: int
    name: int
    short_name: int
    numbers: range = range(0)


# By the number of columns: plain, AAL, FreeSurfer, MRtrix3 and ITK-SNAP.
LAYOUTS = {
    2: Layout(0, 1, 1),
    3: Layout(2, 1, 0),
    6: Layout(0, 1, 1, range(2, 6)),
    7: Layout(0, 2, 1, range(3, 7)),
    8: Layout(0, 7, 7, range(1, 7)),
}
FORMATS = (
    "a number and a name (in quotes if it has spaces), the columns of FreeSurfer, AAL, ITK-SNAP or "
    "MRtrix3, or a heading with the columns index and name"
)

Row = tuple[int, list[str]]


class Reading(NamedTuple):
    """The rows that make sense with one separator, and the lines that do not."""

    entries: list[tuple[int, str, str]]
    broken: list[int]


def load_lookup_table(path: str | os.PathLike[str]) -> LookupTable:
    """Read a plain list, a spreadsheet, or a table of FreeSurfer, AAL, ITK-SNAP or MRtrix3."""
    with library_context() as ctx:
        return read_lookup_table(ctx, path)


def read_lookup_table(ctx: Context, path: str | os.PathLike[str]) -> LookupTable:
    """As `load_lookup_table`, for one of a command's inputs."""
    lines = unicodedata.normalize("NFKC", ctx.read_text(path)).split("\n")
    filled = [(k, line) for k, line in enumerate(lines, 1) if _NO_COMMENT.match(line)]
    readings = [_read(_rows(filled, separator)) for separator in (None, "\t", ";", ",")]
    entries, broken = max(readings, key=lambda found: (len(found.entries), -len(found.broken)))
    if broken:
        shown = " ".join(lines[broken[0] - 1].split())[:60]
        like = "is not like the other rows" if entries else "is not a row of a look-up table"
        raise MrplugError(f'{path}, line {broken[0]}: "{shown}" {like}; expected {FORMATS}')
    if not entries:
        raise MrplugError(f"{path}: holds no labels; expected {FORMATS}")
    labels, names, short_names = zip(*entries)
    return LookupTable(labels, names, short_names, str(path))


def _rows(lines: list[tuple[int, str]], separator: str | None) -> list[Row]:
    rows = []
    for number, line in lines:
        if separator is None:
            cells = [quoted or bare for quoted, comment, bare in _WORD.findall(line) if not comment]
        else:
            cells = next(csv.reader([line[:4096]], delimiter=separator, skipinitialspace=True))
        if any(cell.strip(" ,;") for cell in cells):
            rows.append((number, [" ".join(cell.split()) for cell in cells]))
    return rows


def _read(rows: list[Row]) -> Reading:
    for k, (_, cells) in enumerate(rows[:10]):
        if layout := _named_layout(cells):
            width = len(cells)
            body = [(n, row + [""] * (width - len(row))) for n, row in rows[k + 1 :]]
            return _entries(body, layout, width)
    # Empty columns that a spreadsheet has added on either side.
    indent = min((next(k for k, c in enumerate(row) if c) for _, row in rows), default=0)
    rows = [(n, row[indent : max(k for k, c in enumerate(row) if c) + 1]) for n, row in rows]
    widths = Counter(len(row) for _, row in rows if any(map(_NUMBER.fullmatch, row)))
    width = max(widths, key=widths.__getitem__, default=0)
    if width in LAYOUTS:
        found = _entries(rows, LAYOUTS[width], width)
        # With numbers in place of names, there is no telling which column holds the labels.
        if any(not any(map(_NUMBER.fullmatch, names)) for _, *names in found.entries):
            return found
    return Reading([], [number for number, _ in rows])


def _named_layout(cells: list[str]) -> Layout | None:
    keys = [re.sub(r"[\W_]|^(roi|node|region)(?=.{2})", "", cell.lower()) for cell in cells]
    if any(map(_NUMBER.fullmatch, cells)):
        return None
    labels, names, shorts = (
        [keys.index(heading) for heading in headings if heading in keys]
        for headings in (_LABEL_HEADINGS, _NAME_HEADINGS, _SHORT_HEADINGS)
    )
    names = [k for k in names if k not in labels[:1]]
    return Layout(labels[0], names[0], (shorts or names)[0]) if labels and names else None


def _entries(rows: list[Row], layout: Layout, width: int) -> Reading:
    found = Reading([], [])
    for number, cells in rows:
        fits = len(cells) >= width and not any(cells[width:])
        label = _label(cells[layout.label]) if fits else None
        numeric = fits and all(_NUMBER.fullmatch(cells[k]) for k in layout.numbers)
        if label is not None and numeric and (name := cells[layout.name]):
            found.entries.append((label, name, cells[layout.short_name] or name))
        elif found.entries or not _is_title(cells, layout.label if fits else 0, fits):
            found.broken.append(number)
    return found


def _label(cell: str) -> int | None:
    if not re.fullmatch(r"\+?[0-9]{1,20}([.,][0-9]*)?(e\+?[0-9]{1,2})?", cell, re.I):
        return None
    value = float(cell.replace(",", "."))
    return int(value) if value.is_integer() and value <= MAX_LABEL else None


def _is_title(cells: list[str], label: int, fits: bool) -> bool:
    """Whether a line above the first row can be passed over: it is not a row with a slip in it."""
    if fits:
        return not _BROKEN.search(cells[label]) and not any(map(_NUMBER.fullmatch, cells))
    return not re.match(r"[+-]?\d", cells[0]) and not (len(cells) < 3 and cells[-1].isdigit())
