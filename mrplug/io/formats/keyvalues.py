"""The `key: value` text header that `.mif` and `.tck` files share."""

import re
from collections.abc import Mapping
from typing import BinaryIO

MAX_HEADER_BYTES = 16 << 20
MAX_HEADER_LINES = 500_000


def read_entries(file: BinaryIO, first_line: str, *, needs_end: bool) -> tuple[dict[str, str], int]:
    """The entries, and the header's length. Raises ValueError.

    A repeated key becomes one value of several lines. Bytes that are not UTF-8 are preserved.
    """
    line = file.readline(256)
    if line.removeprefix(b"\xef\xbb\xbf").rstrip() != first_line.encode():
        raise ValueError(f'it does not start with "{first_line}"' if line else "the file is empty")
    size = len(line)
    lines: dict[str, list[str]] = {}
    for _ in range(MAX_HEADER_LINES):
        line = file.readline(MAX_HEADER_BYTES - size + 1)
        size += len(line)
        if size > MAX_HEADER_BYTES:
            break
        if not line and needs_end:
            raise ValueError("its header has no END line; the file may be truncated")
        if not line or line.partition(b"#")[0].strip() == b"END":
            return {key: "\n".join(values) for key, values in lines.items()}, size
        key, colon, value = (
            part.strip().decode(errors="surrogateescape") for part in line.partition(b":")
        )
        if colon and key and "#" not in key and "\r" not in key:
            lines.setdefault(key, []).append(value)
    raise ValueError(
        f"its header is over the limit of {MAX_HEADER_BYTES >> 20} MiB "
        f"or {MAX_HEADER_LINES:,} lines"
    )


def take(entries: dict[str, str], key: str, default: str | None = None) -> str:
    """Remove a structural entry, in any case, and return it without comments.

    Lines that all say the same count as one, since some programs repeat them.
    """
    found = [entries.pop(name) for name in list(entries) if name.lower() == key]
    if not found and default is None:
        raise ValueError(f'its header has no "{key}" entry')
    lines = "\n".join(found or [default or ""]).split("\n")
    lines = [line.partition("#")[0].strip() for line in lines]
    return lines[0] if len({line.lower() for line in lines}) == 1 else "\n".join(lines)


def data_offset(entry: str, header_size: int) -> int:
    """Where the data start, from an entry `file: . OFFSET`."""
    found = re.fullmatch(r"\.\s+([0-9]{1,18})", entry)
    if not found or int(found[1]) < header_size - 1:
        raise ValueError(f'"file: {entry}" does not point past the end of its header')
    return int(found[1])


def format_entries(entries: Mapping[str, str], reserved: tuple[str, ...] = ()) -> bytes:
    """Header lines. No text in a value can end the header or start another entry."""
    lines = []
    for key, text in entries.items():
        if not key.strip() or re.search(r"[:#\r\n]", key) or key.strip().lower() in reserved:
            raise ValueError(f'"{key}" cannot be the key of a header entry')
        lines += [f"{key}: {line}\n" for line in re.split(r"\r\n|\r|\n", str(text))]
    return "".join(lines).encode(errors="surrogateescape")


def close_header(text: bytes, at_least: int = 0) -> bytes:
    """Add `file:` and `END`, and pad to where the data start."""
    offset = max(-(-(len(text) + 32) // 16) * 16, at_least)
    return (text + f"file: . {offset}\nEND\n".encode()).ljust(offset, b"\0")
