"""The one reader of numeric text: gradient tables, directions, assignments, weights.

The text is first brought to plain numbers between spaces, with its lines kept in place for the
messages, and then parsed by NumPy in large pieces.
"""

import re
from dataclasses import dataclass

import numpy as np

from mrplug.errors import MrplugError, StrPath
from mrplug.io.text import read_text

PIECE_BYTES = 1 << 22
# In UTF-8, and then in Windows-1252.
_MINUS_SIGNS = [c.encode() for c in "\u2212\u2010\u2011\u2012\u2013\u2014"] + [b"\x96"]
_SPACES = [c.encode() for c in "\u00a0\u2009\u202f\u3000"] + [b"\xa0"]
_NUMBER = re.compile(rb"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.I)
_CELL = re.compile(rb"""[^\s,;"']+""")
_TO_SPACES = bytes.maketrans(b",;\t\v\f\"'", b"       ")
_THOUSANDS = re.compile(rb"(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\d,eE])")


@dataclass(frozen=True)
class Rows:
    """The numbers of a text file. Row k is `values[starts[k]:starts[k + 1]]`, from `lines[k]`."""

    name: str
    values: np.ndarray
    starts: np.ndarray
    lines: np.ndarray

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


def read_numbers(path: StrPath, *, column: bool = False) -> Rows:
    return parse_numbers(read_text(path), str(path), column=column)


def parse_numbers(text: bytes, name: str, *, column: bool = False) -> Rows:
    """`column` says that one row or one column is expected, which settles what `0,5` means."""
    text = _without_comments(text)
    if not text.isascii():
        for signs, plain in ((_MINUS_SIGNS, b"-"), (_SPACES, b" ")):
            for sign in signs:
                text = text.replace(sign, plain)
    text = _without_headings(text)
    if b"," in text:
        text = _settle_commas(text, name, column)
    if b"," in text or b";" in text:
        _refuse_empty_cells(text, name)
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


def _without_comments(text: bytes) -> bytes:
    # A spreadsheet's error value, such as #N/A, is a broken cell and not a comment.
    return re.sub(rb"#(?!N/A|[A-Z/0]+[!?])[^\n]*", b"", text) if b"#" in text else text


def _without_headings(text: bytes) -> bytes:
    """Blank out a title and column names, taking care not to drop a first row with a typo."""
    lines = re.finditer(rb"[^\n]*\n?", text)
    rows = ((line, cells) for line in lines if (cells := _CELL.findall(line[0], 0, 4096)))
    end = 0
    row = next(rows, None)
    while row and (below := next(rows, None)):
        line, cells = row
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        words = [c for c in cells if not _NUMBER.fullmatch(c) and c[:1] not in b"0123456789+-."]
        titled = cells[0] in words and len(cells[0]) > 2
        if not words or (numbers and not titled and numbers + len(words) > 2 * len(words)):
            break
        if numbers and len(cells) == len(below[1]) and not (titled and len(words) >= numbers):
            break
        end, row = line.end(), below
    return b"\n" * text.count(b"\n", 0, end) + text[end:] if end else text


def _settle_commas(text: bytes, name: str, column: bool) -> bytes:
    """Turn commas into decimal points where they cannot be separators."""
    quoted = b'"' in text and re.search(rb'"[+-]?\d+,\d+(?:[eE][+-]?\d+)?"', text)
    if not quoted:
        if re.search(rb",(?!\d)|(?<!\d),|,[\d.eE+-]*,", text):
            return text
        other_separator = re.search(rb"[\d.](?:[ \t]+|[ \t]*;[ \t]*)[\d.+-]", text)
        if not other_separator and not (column and re.search(rb"\d[^\n]*\n\D*\d", text)):
            return text
    grouped = _THOUSANDS.search(text)
    inner = rb'"[+-]?\d+,\d' if quoted else rb"\d,\d"
    if grouped and (b"." in text or not re.search(inner, _THOUSANDS.sub(b"0", text))):
        raise MrplugError(
            f"{name}, line {_line_at(text, grouped.start())}: in {grouped[0].decode()} the comma "
            "may mark decimals or thousands; use a decimal point and no thousands separator"
        )
    if quoted:
        return re.sub(rb'"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"', rb"\1.\2", text)
    return text if b"." in text else text.replace(b",", b".")


def _refuse_empty_cells(text: bytes, name: str) -> None:
    tight = text.translate(bytes.maketrans(b";", b","), b" \t\"'")
    first = re.search(rb"(?m)^(,*)[^,\n]", tight)
    if first and first[1]:
        # An empty first column is harmless when it is there from the first row on.
        tight = (b"\n" + tight).replace(b"\n" + first[1], b"\n")[1:]
    gap = re.search(rb"[,\n],+[^,\n]", tight) if b",," in tight or b"\n," in tight else None
    if gap:
        raise MrplugError(f"{name}, line {_line_at(tight, gap.end() - 1)}: a cell is empty")


def _line_at(text: bytes, position: int) -> int:
    return text.count(b"\n", 0, position) + 1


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
    cell = next(c for c in re.finditer(rb"[^ \n]+", piece) if not _NUMBER.fullmatch(c[0]))
    line = first_line + piece.count(b"\n", 0, cell.start())
    shown = cell[0][:40].decode(errors="replace")
    raise MrplugError(f'{name}, line {line}: "{shown}" is not a number')
