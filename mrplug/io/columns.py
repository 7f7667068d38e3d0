"""Tables whose columns have names: which columns hold the numbers wanted, and only those."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from mrplug.base.errors import MrplugError
from mrplug.io.spellings import BROKEN_CELL, CELL, NUMBER

# From the names, in lower case and with only letters and digits, to the positions of the columns
# wanted, or to none if the names say nothing.
Pick = Callable[[Sequence[str]], Sequence[int]]

TOP_LINES = 1000
SEPARATORS = (b";", b"\t", b",", None)
_AXES = [rf"(g|b?vec|dir)?{axis}" for axis in "xyz"]
_DIRECTIONS = [[*_AXES, "b(val.*)?"], _AXES, ["az.*", "(inc|el|polar).*"]]
_ROW_NUMBER = re.compile(
    r"(streamline|tra?ck|tract|fib(re|er)|vol(ume)?|dir(ection)?|row|unnamed0)?"
    r"(index|idx|id|no|nr|n|num(ber)?)?"
)
_REMARK = re.compile(r"(note|comment|remark)s?|")
_UNITS = re.compile(rb"\(.*?\)|\[.*?]")
_SPLIT_NUMBER = re.compile(rb"[\d.][ \t]+[\d.+-]")


@dataclass(frozen=True)
class Table:
    """`wanted` are the columns to read, and `counters` others that may only number the rows.

    The first row of values is on `line`. `picked` says that the columns were known by name.
    """

    names: list[str]
    separator: bytes | None
    line: int
    wanted: list[int]
    counters: list[int]
    picked: bool

    def plain(self, text: bytes, name: str) -> bytes:
        """The counters and the wanted cells between semicolons, each row on its line still."""
        columns, width = self.counters + self.wanted, len(self.names)
        result = bytearray(b"\n" * (self.line - 1))
        lines = itertools.islice(io.BytesIO(text), self.line - 1, None)
        for number, line in enumerate(lines, self.line):
            cells = _split(line, self.separator)
            if any(cells):
                cells += [b""] * (width - len(cells))
                kept = [cells[k] for k in columns]
                if not all(kept):
                    column = columns[kept.index(b"")] + 1
                    raise MrplugError(f"{name}, line {number}: a cell is empty (column {column})")
                if len(cells) > width and any(cells[width:]):
                    raise MrplugError(f"{name}, line {number}: more cells than the {width} named")
                result += b";".join(kept)
            result += b"\n"
        if b" " in result and (split := _SPLIT_NUMBER.search(result)):
            number = result.count(b"\n", 0, split.start()) + 1
            raise MrplugError(f"{name}, line {number}: a space inside a number")
        return bytes(result)


def pick_directions(names: Sequence[str]) -> list[int]:
    """x, y, z and b, or x, y and z, or azimuth and inclination."""
    for patterns in _DIRECTIONS:
        found = [[k for k, name in enumerate(names) if re.fullmatch(p, name)] for p in patterns]
        if all(len(columns) == 1 for columns in found):
            return [columns[0] for columns in found]
    return []


def find_table(text: bytes, comment: bytes, pick: Pick, column: bool) -> Table | None:
    """The table, if a line above the numbers names their columns.

    The `comment` just above them may do so too, but only with names that `pick` knows.
    """
    top = itertools.islice(io.BytesIO(text), TOP_LINES)
    lines = [(number, line) for number, line in enumerate(top, 1) if CELL.search(line)]
    found: list[Table] = []
    for k, (_, line) in enumerate(lines[:20]):
        cells = _words(line[:4096])
        numbers = sum(map(_is_number, cells))
        if not numbers or _is_numbered(line):
            found += _tables(line, lines[k + 1 :], pick, column)
        if 2 * numbers >= len(cells) or any(map(BROKEN_CELL.match, cells)):
            break
    if not found and comment:
        found = [table for table in _tables(comment, lines, pick, column) if table.picked]
    return max(found, key=lambda table: table.picked, default=None)


def _tables(
    heading: bytes, below: list[tuple[int, bytes]], pick: Pick, column: bool
) -> Iterator[Table]:
    """The ways in which `heading` names the columns of the lines below it."""
    numbered, heading = _is_numbered(heading), _UNITS.sub(b"", heading)
    words = _words(heading)
    if not numbered and any(BROKEN_CELL.match(w) or re.match(rb"\W*\d+\W*$", w) for w in words):
        return
    body = list(itertools.dropwhile(lambda row: _is_units(row[1]), below))
    if not body or not words or all(re.match(rb"[^a-zA-Z]*\d", w) for w in words) != numbered:
        return
    for separator in SEPARATORS:
        first = _split(body[0][1], separator)
        if len(first) < 2 or not any(map(_is_number, first)):
            continue
        if any(_SPLIT_NUMBER.search(cell) and not re.search(rb"[a-zA-Z]", cell) for cell in first):
            continue
        rows = [_split(line, separator) for _, line in body]
        delimited = separator is not None and separator in heading
        names = _split(heading, separator) if delimited else words
        if separator and not delimited and column and len(words) > 1:
            continue  # a title above decimal commas
        if len(names) + 1 == len(first) and first[-1] and _counts([row[0] for row in rows]):
            names = [b"", *names]  # R leaves the column of row numbers out of the heading
        if numbered and not _rises([row[0] for row in rows]):
            continue
        fits = len(first) <= len(names) if delimited else len(first) == len(names)
        if fits and all(name or not cell for name, cell in zip(names[1:], first[1:])):
            keys = [re.sub(r"[\W_]", "", n.decode(errors="replace").lower()) for n in names]
            table = _chosen(keys, rows, separator, body[0][0], pick)
            # Words between spaces may just be a title.
            if delimited or table.picked or len(table.wanted) < len(keys):
                yield table
                return


def _chosen(
    names: list[str], rows: list[list[bytes]], separator: bytes | None, line: int, pick: Pick
) -> Table:
    cells = [[row[k] for row in rows if k < len(row) and row[k]] for k in range(len(names))]
    ignored = [
        not any(_is_number(cell) or BROKEN_CELL.match(cell) for cell in column)
        and (any(re.match(rb"[^\d.+-]|.*[_:/-]", c) for c in column) or _REMARK.fullmatch(name))
        for name, column in zip(names, cells)
    ]
    # Where a name stands over text, another may stand over the numbers; if not, the text is wrong.
    known = list(pick(["" if text else name for name, text in zip(names, ignored)]) or pick(names))
    numeric = [k for k, text in enumerate(ignored) if not text]
    counters = [
        k
        for k in numeric
        if k not in known and _ROW_NUMBER.fullmatch(names[k]) and _are_distinct(cells[k])
    ]
    wanted = known or [k for k in numeric if k not in counters]
    if not wanted:
        wanted, counters = list(range(len(names))), []
    return Table(names, separator, line, wanted, counters, bool(known))


def _words(line: bytes) -> list[bytes]:
    """The words of a line, but between separators a name such as "node 1" stays whole."""
    cells = [cell for part in re.split(rb"[,;\t]", line) if (cell := part.strip(b" \"'\n"))]
    whole = len(cells) > 1 and all(cell[:1].isalpha() for cell in cells)
    return cells if whole else CELL.findall(line)


def _split(line: bytes, separator: bytes | None) -> list[bytes]:
    if b'"' in line:
        text = (line if separator else b" ".join(line.split())).decode("latin-1").rstrip("\n")
        reader = csv.reader([text], delimiter=(separator or b" ").decode(), skipinitialspace=True)
        try:
            return [cell.encode("latin-1").strip() for cell in next(reader)]
        except csv.Error:  # a cell too long to be a number or a name
            return [line]
    return [cell.strip() for cell in line.split(separator)]


def _is_number(cell: bytes) -> bool:
    return bool(NUMBER.fullmatch(cell.strip(b"';").replace(b",", b".")))


def _is_units(line: bytes) -> bool:
    cells = CELL.findall(line, 0, 4096)
    return not any(NUMBER.match(c) or BROKEN_CELL.match(c) for c in cells)


def _is_numbered(line: bytes) -> bool:
    """Whether this is pandas' heading for columns without names, such as `,0,1`."""
    return bool(re.match(rb'(""|)[,;\t]', line)) and _counts(CELL.findall(line))


def _counts(cells: list[bytes]) -> bool:
    return any(cells == [b"%d" % (k + start) for k in range(len(cells))] for start in (0, 1))


def _are_distinct(cells: list[bytes]) -> bool:
    return all(map(bytes.isdigit, cells)) and len(set(cells)) == len(cells)


def _rises(cells: list[bytes]) -> bool:
    return _are_distinct(cells) and cells == sorted(cells, key=lambda cell: (len(cell), cell))
