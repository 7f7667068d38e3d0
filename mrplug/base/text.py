"""Text files, whatever saved them."""

import codecs
import os
from collections.abc import Iterator

from mrplug.base.errors import MrplugError, StrPath, blame
from mrplug.base.inputs import open_input

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: StrPath) -> bytes:
    """The file with LF line ends, no byte-order marks, and UTF-16 or -32 turned into UTF-8.

    Other bytes stay as they are: comments may be in any encoding, and so may file names.
    """
    with open_input(path) as file, blame(path):
        encoding = _wide_encoding(start := file.read(4096))
        if not encoding and b"\0" in start:
            raise MrplugError(f"{path}: not a text file")
        data = start + file.read()
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise MrplugError(f"{path}: not a text file, or damaged {encoding.upper()}") from None
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def decoded(data: bytes) -> str:
    """UTF-8, in which a byte that does not belong is taken as Windows-1252."""
    legacy = bytes(range(128, 256)).decode("cp1252", "replace")
    return data.decode(errors="surrogateescape").translate(dict(enumerate(legacy, 0xDC80)))


def read_lines(path: StrPath) -> Iterator[tuple[int, str]]:
    """Numbered lines, trimmed, without those that are blank or start with `#`."""
    for number, raw in enumerate(read_text(path).split(b"\n"), 1):
        line = os.fsdecode(raw).strip()
        if line and not line.startswith("#"):
            if "\0" in line:
                raise MrplugError(f"{path}, line {number}: not text")
            yield number, line


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
