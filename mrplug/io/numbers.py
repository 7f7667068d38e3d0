"""The one reader of numeric text: gradient tables, directions, assignments, weights.

The text is first brought to plain numbers between spaces, with its lines kept in place for the
messages, and then parsed by NumPy in large pieces.
"""

import re
from dataclasses import dataclass

import numpy as np

from mrplug.base.errors import MrplugError, StrPath
from mrplug.base.text import read_text
from mrplug.io.files import Files
from mrplug.io.spellings import NUMBER, tidied

PIECE_BYTES = 1 << 22
_TO_SPACES = bytes.maketrans(b",;\t\v\f\"'", b"       ")
_AXES = [rf"(g|b?vec|dir)?_?{axis}" for axis in "xyz"]
# Columns named as one of these sets are taken in this order, wherever they are in the file.
_COLUMNS = [[*_AXES, r"b([-_]?val.*)?"], _AXES, ["az.*", "(inc|el|polar).*"]]


@dataclass(frozen=True)
class Rows:
    """The numbers of a text file. Row k is `values[starts[k]:starts[k + 1]]`, from `lines[k]`.

    `comments` holds what follows each `#`.
    """

    name: str
    values: np.ndarray
    starts: np.ndarray
    lines: np.ndarray
    comments: tuple[str, ...] = ()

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

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """If any of `values` is marked `wrong`, fail with the first, its line and the cause."""
        if wrong.any():
            index = int(np.argmax(wrong))
            line = self.lines[np.searchsorted(self.starts, index, side="right") - 1]
            raise MrplugError(f"{self.name}, line {line}: {self.values[index]:.15g} {cause}")


def read_input(files: Files, path: StrPath, *, column: bool = False) -> Rows:
    """As `read_numbers`, for one of a run's inputs."""
    files.note_input(path)
    return read_numbers(files.locate(path), column=column)


def read_numbers(path: StrPath, *, column: bool = False) -> Rows:
    return parse_numbers(read_text(path), str(path), column=column)


def parse_numbers(text: bytes, name: str, *, column: bool = False) -> Rows:
    """`column` says that one row or one column is expected, which settles what `0,5` means."""
    comments = tuple(c.decode(errors="replace").strip() for c in re.findall(rb"#([^\n]*)", text))
    text, names = tidied(text, name, column)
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
    return _by_names(Rows(name, np.concatenate(values), starts, filled + 1, comments), names)


def _by_names(rows: Rows, names: tuple[str, ...]) -> Rows:
    """Honour the columns' names, and drop a first column that only numbers the rows."""
    if not names or not len(rows) or np.ptp(np.diff(rows.starts)):
        return rows
    matrix = rows.table()
    names = ("",) * (matrix.shape[1] - len(names)) + names
    indexed = names[0] in ("", "index") and len(names) > 1 and (np.diff(matrix[:, 0]) == 1).all()
    kept = list(range(int(indexed), matrix.shape[1]))
    for patterns in reversed(_COLUMNS):
        found = [k for p in patterns for k, name in enumerate(names) if re.fullmatch(p, name)]
        kept = found if len(found) == len(patterns) else kept
    starts = np.arange(len(rows) + 1) * len(kept)
    return Rows(rows.name, matrix[:, kept].ravel(), starts, rows.lines, rows.comments)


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
