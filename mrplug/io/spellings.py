"""The many ways in which people and spreadsheets spell a table, brought to one."""

import re

from mrplug.base.errors import MrplugError

# In UTF-8, and then in Windows-1252.
_MINUS_SIGNS = [c.encode() for c in "\u2212\u2010\u2011\u2012\u2013\u2014"] + [b"\x96"]
_SPACES = [c.encode() for c in "\u00a0\u2009\u202f\u3000"] + [b"\xa0"]
NUMBER = re.compile(rb"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.I)
CELL = re.compile(rb"""[^\s,;"']+""")
_THOUSANDS = re.compile(rb"(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\d,eE])")
_SPACED = re.compile(rb"\d \d{3}; *\d|;\d+ \d{3}")
_UNITS = re.compile(rb"\(.*?\)|\[.*?]")
_OPENING_COMMENTS = re.compile(rb"(?:\s*+#([^\n]*+))+")
_WORD = re.compile(rb"[^0-9+.-]|-+$")
# A missing value, a spreadsheet's error, or full-width digits.
BROKEN_CELL = re.compile(rb"(?:n/?a|null|none)$|#|\xef\xbc[\x90-\x99]", re.I)


def uncommented(text: bytes) -> tuple[bytes, bytes]:
    """The text with plain signs and spaces and no comments, and the last of its opening ones."""
    opening = _OPENING_COMMENTS.match(text)
    if b"#" in text:
        # A spreadsheet's error value, such as #N/A, is a broken cell and not a comment.
        text = re.sub(rb"#(?!N/A|[A-Z/0]+[!?])[^\n]*", b"", text)
    if not text.isascii():
        for signs, plain in ((_MINUS_SIGNS, b"-"), (_SPACES, b" ")):
            for sign in signs:
                text = text.replace(sign, plain)
    return text, opening[1] if opening else b""


def tidied(text: bytes, name: str, column: bool) -> bytes:
    """Plain numbers between separators, each on its own line still."""
    if b";" in text and b" " in text and (spaced := _SPACED.search(text)):
        raise MrplugError(
            f"{name}, line {_line_at(text, spaced.start())}: a space inside a number; "
            "use no thousands separator"
        )
    if b"," in text:
        text = _settle_commas(text, name, column)
    if b"," in text or b";" in text:
        _refuse_empty_cells(text, name)
    return text


def without_headings(text: bytes) -> bytes:
    """Blank out a title and column names, taking care not to drop a first row with a typo."""
    lines = re.finditer(rb"[^\n]*\n?", text)
    rows = ((line, cells) for line in lines if (cells := CELL.findall(line[0], 0, 4096)))
    end = 0
    headings: list[list[bytes]] = []
    row = next(rows, None)
    while row and (below := next(rows, None)):
        line, cells = row
        numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
        words = [cell for cell in cells if not NUMBER.fullmatch(cell) and _WORD.match(cell)]
        titled = cells[0] in words and len(cells[0]) > 2
        if not words or (numbers and not titled and numbers > len(words)):
            break
        if numbers and len(cells) == len(below[1]) and not (titled and len(words) >= numbers):
            break
        # Such as a row in brackets or curly quotes.
        if re.search(rb"\d", line[0]) and not re.search(rb"(?i)[a-df-z]|[\x80-\xff]{4}", line[0]):
            break
        after_names = any(len(names) == len(below[1]) for names in headings)
        if (numbers and after_names) or any(map(BROKEN_CELL.match, cells)):
            break
        if not numbers:
            headings.append(CELL.findall(_UNITS.sub(b"", line[0])))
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
    if first and first[1] and b" ," not in text and not re.search(rb"(?m)^[^,\n]", tight):
        # An empty first column is harmless when every row has it.
        tight = (b"\n" + tight).replace(b"\n" + first[1], b"\n")[1:]
    suspect = b",," in tight or b"\n," in tight or tight.startswith(b",")
    gap = re.search(rb"(?:^|[,\n]),+[^,\n]", tight) if suspect else None
    if gap:
        raise MrplugError(f"{name}, line {_line_at(tight, gap.end() - 1)}: a cell is empty")


def _line_at(text: bytes, position: int) -> int:
    return text.count(b"\n", 0, position) + 1
