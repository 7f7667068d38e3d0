"""The one reader of numeric text: gradient tables, directions, assignments, weights.

The text is first brought to plain numbers between spaces, with its lines kept in place for the
messages, and then parsed by NumPy in large pieces.
"""

import io
import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from mrplug.base.errors import MrplugError, StrPath
from mrplug.base.text import read_text
from mrplug.io.columns import Pick, Table, find_table, pick_directions
from mrplug.io.files import Files
from mrplug.io.spellings import NUMBER, tidied, uncommented, without_headings

PIECE_BYTES = 1 << 22
_TO_SPACES = bytes.maketrans(b",;\t\v\f\"'", b"       ")
_NOT_MARKS = bytes(set(range(256)) - set(b",;\t\n"))
_DEGREES = re.compile(rb"(?i)(?<![a-z])deg(ree)?s?(?![a-z])|\xb0")
_RADIANS = re.compile(rb"(?i)(?<![a-z])rad(ian)?s?(?![a-z])")


@dataclass(frozen=True)
class Rows:
    """The numbers of a text file. Row k is `values[starts[k]:starts[k + 1]]`, from `lines[k]`.

    `comments` holds what follows each `#`. `names` are those of the columns, if a heading gave
    any: in lower case, and with only letters and digits. `degrees` says that the heading gives
    angles in degrees.
    """

    name: str
    values: np.ndarray
    starts: np.ndarray
    lines: np.ndarray
    comments: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    degrees: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def table(self, *widths: int) -> np.ndarray:
        """The numbers as a matrix, transposed if only that gives it one of these `widths`."""
        if not len(self):
            raise MrplugError(f"{self.name}: holds no numbers")
        counts = np.diff(self.starts)
        usual = np.bincount(counts).argmax() if len(self) > 2 else counts[0]
        if (counts != usual).any():
            row = np.argmax(counts != usual)
            raise MrplugError(
                f"{self.name}, line {self.lines[row]}: {counts[row]} numbers, "
                f"where other rows have {usual}"
            )
        matrix = self.values.reshape(len(self), -1)
        if not widths or matrix.shape[1] in widths:
            return matrix
        if matrix.shape[0] in widths:
            return matrix.T
        raise MrplugError(
            f"{self.name}: expected {' or '.join(map(str, widths))} numbers a row (or as many "
            f"rows), but found {matrix.shape[0]} rows of {matrix.shape[1]}"
        )

    def is_numbered(self, width: int) -> bool:
        """Whether unnamed rows of this width begin with their own numbers, too many for chance."""
        if self.names or len(self) < 2 or len(self.values) != width * len(self):
            return False
        first = self.values[::width]
        likely = first[0] == 0 or (first[0] == 1 and len(self) > 4)
        return bool(
            likely and (np.diff(self.starts) == width).all() and (np.diff(first) == 1).all()
        )

    def without_first_column(self) -> "Rows":
        matrix = self.table()[:, 1:]
        return Rows(
            self.name, matrix.ravel(), np.arange(len(self) + 1) * matrix.shape[1], self.lines
        )

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """If any of `values` is marked `wrong`, fail with the first, its line and the cause."""
        if wrong.any():
            index = int(np.argmax(wrong))
            line = self.lines[np.searchsorted(self.starts, index, side="right") - 1]
            raise MrplugError(f"{self.name}, line {line}: {self.values[index]:.15g} {cause}")


def read_input(
    files: Files, path: StrPath, *, column: bool = False, pick: Pick | None = None
) -> Rows:
    """As `parse_numbers`, for one of a run's inputs."""
    files.note_input(path)
    return read_numbers(files.locate(path), column=column, pick=pick)


def read_numbers(path: StrPath, *, column: bool = False, pick: Pick | None = None) -> Rows:
    return parse_numbers(read_text(path), str(path), column=column, pick=pick)


def parse_numbers(
    text: bytes, name: str, *, column: bool = False, pick: Pick | None = None
) -> Rows:
    """`column` says that one row or one column is expected, which settles what `0,5` means.

    `pick` chooses among named columns; by default those of gradients and directions are known.
    """
    comments = tuple(c.decode(errors="replace").strip() for c in re.findall(rb"#([^\n]*)", text))
    whole, comment = uncommented(text)
    table = find_table(whole, comment, pick or pick_directions, column)
    text = table.plain(whole, name) if table else without_headings(whole)
    text = tidied(text, name, column)
    rows = _parse(text, name)
    if table:
        rows = _without_counters(rows, table, ordered=pick is not None)
    else:
        _refuse_short_rows(rows, text)
    above = itertools.islice(io.BytesIO(whole), int(rows.lines[0]) - 1 if len(rows) else 0)
    # In a comment, only a column's unit counts, and not prose.
    units = [comment] if table else re.findall(rb"\(\w+\)|\[\w+]", comment)
    return replace(rows, comments=comments, degrees=_in_degrees(b" ".join([*above, *units]), name))


def _in_degrees(heading: bytes, name: str) -> bool:
    degrees = bool(_DEGREES.search(heading))
    if degrees and _RADIANS.search(heading):
        raise MrplugError(f"{name}: its heading names both degrees and radians; use one unit")
    return degrees


def _parse(text: bytes, name: str) -> Rows:
    values, counts = [np.empty(0)], [np.empty(0, np.int32)]
    position, line = 0, 1
    while position < len(text):
        end = text.find(b"\n", position + PIECE_BYTES) + 1 or len(text)
        found, per_line = _parse_piece(text[position:end].translate(_TO_SPACES), name, line)
        values.append(found)
        counts.append(per_line)
        position, line = end, line + len(per_line)
    per_line = np.concatenate(counts)
    filled = np.flatnonzero(per_line).astype(np.uint32)
    starts = np.zeros(len(filled) + 1, np.int64)
    np.cumsum(per_line[filled], out=starts[1:])
    return Rows(name, np.concatenate(values), starts, filled + 1)


def _without_counters(rows: Rows, table: Table, ordered: bool) -> Rows:
    """With `ordered`, row numbers that show the table to have been re-sorted are an error."""
    counters, matrix = np.split(rows.table(), [len(table.counters)], axis=1)
    falls = (np.diff(counters, axis=0) < 0).any(axis=1)
    if falls.any() and (ordered or not table.picked):
        raise MrplugError(
            f"{rows.name}, line {rows.lines[np.argmax(falls) + 1]}: the rows are not in the order "
            "of their numbers; sort them, or remove that column"
        )
    starts = np.arange(len(rows) + 1) * matrix.shape[1]
    names = tuple(table.names[k] for k in table.wanted)
    return Rows(rows.name, matrix.ravel(), starts, rows.lines, names=names)


def _refuse_short_rows(rows: Rows, text: bytes) -> None:
    """Rows may differ in length, but not because a cell was left empty."""
    counts = np.diff(rows.starts)
    if not len(rows) or not np.ptp(counts) or not any(mark in text for mark in b",;\t"):
        return
    marks = np.frombuffer(text.translate(None, _NOT_MARKS) + b"\n", np.uint8)
    separators = np.diff(np.flatnonzero(marks == ord("\n")), prepend=-1)[rows.lines - 1] - 1
    spare, longest = separators - counts, counts == counts.max()
    short = ~longest & (spare > max(spare[longest].min(), -1))
    if short.any():
        raise MrplugError(f"{rows.name}, line {rows.lines[np.argmax(short)]}: a cell is empty")


def _parse_piece(piece: bytes, name: str, first_line: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in whole lines of text, and how many each line has."""
    codes = np.frombuffer(b" " + piece + b"\n" * (not piece.endswith(b"\n")), np.uint8)
    ends_line = codes == ord("\n")
    blank = ends_line | (codes == ord(" "))
    ends_cell = np.zeros_like(blank)
    ends_cell[1:] = blank[1:] & ~blank[:-1]
    marks = np.flatnonzero(ends_cell | ends_line)
    so_far = np.cumsum(ends_cell[marks], dtype=np.int32)[ends_line[marks]]
    per_line = np.diff(so_far, prepend=np.int32(0))
    if not so_far[-1]:
        return np.empty(0), per_line
    # Whole numbers parse three times faster as such, if they are short enough not to overflow.
    whole = not piece.translate(None, b"0123456789 \n") and np.diff(marks, prepend=0).max() < 18
    try:
        values = np.fromstring(piece, np.int64 if whole else np.float64, sep=" ")
        if len(values) == so_far[-1] and b"(" not in piece:
            return values.astype(np.float64, copy=False), per_line
    except ValueError:
        pass
    cell = next(c for c in re.finditer(rb"[^ \n]+", piece) if not NUMBER.fullmatch(c[0]))
    line = first_line + piece.count(b"\n", 0, cell.start())
    shown = cell[0][:40].decode(errors="replace")
    raise MrplugError(f'{name}, line {line}: "{shown}" is not a number')
