"""Reading a look-up table, whichever program or spreadsheet it comes from."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from mrplug import MrplugError

MAX_LABEL = 2**32 - 1
_NUMBER = re.compile(r"[+-]?[0-9.,]+(?:e[+-]?[0-9]+)?", re.I)
_HEX = re.compile(r"#?([0-9a-f]{6})(?:[0-9a-f]{2})?", re.I)
_WORD = re.compile(r'"([^"]*)"+(?!\S)|(#.*)|(\S+)')
_NO_COMMENT = re.compile(r'[\s"]*([^\s"#]|#N/A|#[A-Z/0]+[!?]|#[0-9a-fA-F]{6}"?[,;\t])')
_BROKEN = re.compile(r"\d|^(nan|n/?a|null|none|-?inf(inity)?|#.*|)$", re.I)
# By rank, since "label" may head either column.
_LABEL_HEADINGS = "index id idx labelid labelindex no number value intensity key label node roi"
_NAME_HEADINGS = "name labelname longname fullname region structure label roi parcel description"
_SHORT_HEADINGS = "abbreviation abbr abbrev acronym shortname short"
_COLOUR_HEADINGS = ("r g b", "red green blue", "color", "colour", "hex")

Colour = tuple[int, int, int]
Line = tuple[int, list[str]]


class Entry(NamedTuple):
    label: int
    name: str
    short_name: str
    colour: Colour | None
    code: int | None


class Columns(NamedTuple):
    """Which column holds what. `numbers` must all be numbers, and `spare` more may follow."""

    width: int
    label: int
    name: int
    short_name: int
    colour: tuple[int, ...] = ()
    numbers: range = range(0)
    code: int | None = None
    spare: int = 0


LAYOUTS = (
    Columns(2, 0, 1, 1),  # plain
    Columns(2, 1, 0, 0),
    Columns(3, 0, 1, 1, numbers=range(2, 3), code=2),  # AAL, as MRIcron has it
    Columns(3, 2, 1, 0),  # AAL, as SPM has it
    Columns(5, 0, 1, 1, (2, 3, 4), range(2, 5)),  # FreeSurfer's without its alpha
    Columns(6, 0, 1, 1, (2, 3, 4), range(2, 6), spare=1),  # FreeSurfer; 8 adds a tissue type
    Columns(7, 0, 2, 1, (3, 4, 5), range(3, 7)),  # MRtrix3
    Columns(8, 0, 7, 7, (1, 2, 3), range(1, 7)),  # ITK-SNAP
)
FORMATS = (
    "a number and a name (in quotes if it has spaces), the columns of FreeSurfer, AAL, ITK-SNAP or "
    "MRtrix3, or a heading with the columns index and name"
)


class Reading(NamedTuple):
    """The rows that make sense in one layout, and the lines that do not."""

    entries: list[Entry]
    broken: list[int]


def parse_table(text: str, name: str) -> list[Entry]:
    lines = unicodedata.normalize("NFKC", text).split("\n")
    filled = [(k, line) for k, line in enumerate(lines, 1) if _NO_COMMENT.match(line)]
    readings = [
        found for mark in (None, "\t", ";", ",") for found in _readings(_rows(filled, mark))
    ]
    entries, broken = max(readings, key=lambda found: (len(found.entries), -len(found.broken)))
    if broken:
        shown = " ".join(lines[broken[0] - 1].split())[:60]
        like = "is not like the other rows" if entries else "is not a row of a look-up table"
        raise MrplugError(f'{name}, line {broken[0]}: "{shown}" {like}; expected {FORMATS}')
    if not entries:
        raise MrplugError(f"{name}: holds no labels; expected {FORMATS}")
    return entries


def _rows(lines: list[tuple[int, str]], separator: str | None) -> list[Line]:
    rows = []
    for number, line in lines:
        if separator is None:
            cells = [quoted or bare for quoted, comment, bare in _WORD.findall(line) if not comment]
        else:
            cells = next(csv.reader([line[:4096]], delimiter=separator, skipinitialspace=True))
        if any(cell.strip(" ,;") for cell in cells):
            rows.append((number, [" ".join(cell.strip('"').split()) for cell in cells]))
    return [row for row in rows if any(row[1])]


def _readings(rows: list[Line]) -> Iterator[Reading]:
    for k, (_, cells) in enumerate(rows[:10]):
        if not any(map(_NUMBER.fullmatch, cells)):
            body = [(n, row + [""] * (len(cells) - len(row))) for n, row in rows[k + 1 :]]
            if columns := _headed(cells, [row for _, row in body]):
                yield _entries(body, columns)
                return
    yield Reading([], [number for number, _ in rows])
    # Empty columns that a spreadsheet has added on either side.
    indent = min((next(k for k, c in enumerate(row) if c) for _, row in rows), default=0)
    rows = [(n, row[indent : max(k for k, c in enumerate(row) if c) + 1]) for n, row in rows]
    widths = {len(row) for _, row in rows}
    for columns in LAYOUTS:
        if widths & {columns.width, columns.width + columns.spare}:
            found = _entries(rows, columns)
            # With numbers in place of names, there is no telling which column holds the labels.
            if any(not any(map(_NUMBER.fullmatch, entry[1:3])) for entry in found.entries):
                yield found


def _headed(heading: list[str], rows: list[list[str]]) -> Columns | None:
    """The columns that a heading names. Of several for names, the one that varies most is taken."""
    prefix = r"^(roi|node|region|parcel|structure)(?=.{2})"
    keys = [re.sub(prefix, "", re.sub(r"[\W_]", "", cell.lower())) for cell in heading]

    def named(headings: str) -> list[int]:
        return [keys.index(word) for word in headings.split() if word in keys]

    def mostly_numbers(column: int) -> bool:
        return 2 * sum(bool(_NUMBER.fullmatch(row[column])) for row in rows) >= len(rows)

    labels = list(filter(mostly_numbers, named(_LABEL_HEADINGS)))
    shorts = named(_SHORT_HEADINGS)
    names = [k for k in named(_NAME_HEADINGS) if k not in labels] or shorts
    if not labels or not names:
        return None
    if keys[names[0]] != "name":
        names.sort(key=lambda column: -len({row[column] for row in rows}))
    colours = [named(words) for words in _COLOUR_HEADINGS if set(words.split()) <= set(keys)]
    colour = tuple(colours[0]) if colours else ()
    return Columns(len(heading), labels[0], names[0], (shorts or names)[0], colour)


def _entries(rows: list[Line], columns: Columns) -> Reading:
    found = Reading([], [])
    for number, cells in rows:
        fits = len(cells) >= columns.width and not any(cells[columns.width + columns.spare :])
        label = _label(cells[columns.label]) if fits else None
        numeric = fits and all(_NUMBER.fullmatch(cells[k]) for k in columns.numbers)
        if label is not None and numeric and (name := cells[columns.name]):
            colour = _colour([cells[k] for k in columns.colour])
            code = None if columns.code is None else _label(cells[columns.code])
            found.entries.append(
                Entry(label, name, cells[columns.short_name] or name, colour, code)
            )
        elif found.entries or not _is_title(cells, columns.label if fits else 0, fits):
            found.broken.append(number)
    return found


def _label(cell: str) -> int | None:
    if not re.fullmatch(r"\+?[0-9]{1,20}([.,][0-9]*)?(e\+?[0-9]{1,2})?", cell, re.I):
        return None
    value = float(cell.replace(",", "."))
    return int(value) if value.is_integer() and value <= MAX_LABEL else None


def _colour(cells: list[str]) -> Colour | None:
    if len(cells) == 1 and (digits := _HEX.fullmatch(cells[0])):
        red, green, blue = bytes.fromhex(digits[1])
        return red, green, blue
    levels = [level for level in map(_label, cells) if level is not None and level < 256]
    return (levels[0], levels[1], levels[2]) if len(levels) == 3 else None


def _is_title(cells: list[str], label: int, fits: bool) -> bool:
    """Whether a line above the first row can be passed over: it is not a row with a slip in it."""
    if fits:
        return not _BROKEN.search(cells[label]) and not any(map(_NUMBER.fullmatch, cells))
    return not re.match(r"[+-]?\d", cells[0]) and not (len(cells) < 3 and cells[-1].isdigit())
