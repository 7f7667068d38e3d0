"""Text files with a weight for each streamline."""

import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mrplug.base.errors import MrplugError, blame
from mrplug.host.context import Context
from mrplug.io.decimals import with_ten_digits
from mrplug.io.numbers import Rows
from mrplug.io.tractogram import Tractogram

AT_ONCE = 1 << 16
PIECE_BYTES = 1 << 18
_DIGITS = b"0123456789.eE+-"


def write_weights(ctx: Context, path: Path, weights: np.ndarray, *, history: bool = True) -> None:
    """One row, with commas in .csv, tabs in .tsv, and else spaces; `history` adds a comment."""
    separator = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
    with ctx.create(path) as file:
        if history:
            file.write(f"# command_history: {ctx.history}\n".encode())
        parts = (weights[start : start + AT_ONCE] for start in range(0, len(weights), AT_ONCE))
        texts = ctx.parallel(partial(with_ten_digits, separator=separator), parts)
        for number, text in enumerate(texts):
            file.write(text[not number :].data)
        file.write(b"\n")


def read_weights(ctx: Context, path: Path, tracks: Tractogram) -> np.ndarray:
    """One finite number per streamline, in a row or a column."""
    if (plain := _read_plain(ctx, path, len(tracks))) is not None:
        return plain
    rows = read_per_streamline(ctx, path, tracks, _pick_weights)
    rows.refuse(~np.isfinite(rows.values), "is not a usable weight")
    return rows.values


def _read_plain(ctx: Context, path: Path, count: int) -> np.ndarray | None:
    """The weights of a file as programs write it, in little more memory than they take.

    That is comments, and then `count` finite numbers with one kind of separator. For anything else
    there is no result, and the general reader has its say.
    """
    if not os.path.isfile(place := ctx.locate(path)):
        return None
    ctx.note_input(path)
    values, filled, separators = np.empty(count), 0, set[int]()
    with blame(path), open(place, "rb") as file:
        while file.peek(1).startswith(b"#"):
            if b"\r" in file.readline().rstrip():
                return None
        text = file.read(PIECE_BYTES)
        while text:
            more = file.read(PIECE_BYTES)
            # The last number may go on in the next piece, and the line's end may follow it.
            end = len(text.rstrip().rstrip(_DIGITS)) if more else len(text.rstrip())
            piece, text = text[:end].replace(b"\r\n", b"\n"), text[end:] + more if more else b""
            separators.update(piece.translate(None, _DIGITS))
            separator = bytes(separators) or b" "
            if separator not in (b" ", b",", b"\t", b"\n") or len(text) > 2 * PIECE_BYTES:
                return None
            words = piece.removesuffix(separator).split(separator) if piece else []
            try:
                values[filled : filled + len(words)] = np.array(words, float)
            except ValueError:
                return None
            filled += len(words)
    return values if filled == count and np.isfinite(values).all() else None


def read_per_streamline(
    ctx: Context, path: Path, tracks: Tractogram, pick: Callable[[Sequence[str]], list[int]]
) -> Rows:
    """One number for each streamline, however it was saved. `pick` is as for `read_numbers`."""
    rows = ctx.read_numbers(path, column=True, pick=pick)
    if rows.is_numbered(1) and rows.lines[0] > 1 and not rows.comments:
        ctx.warn(f"{path}: its one column counts the rows; is the column of values missing?")
    if len(rows) == len(tracks) and rows.is_numbered(2):
        rows = rows.without_first_column()
    if len(rows) == len(tracks) > 2 and len(rows.values) > 2 * len(rows) and not rows.names:
        raise MrplugError(
            f"{path} has several values for each streamline, where one is needed; "
            "tcksample gives that with -stat_tck"
        )
    if len(rows):
        rows.table(1)
    check_count(path, len(rows.values), "values", tracks)
    return rows


def _pick_weights(names: Sequence[str]) -> list[int]:
    found = [k for k, name in enumerate(names) if re.fullmatch(".*weights?", name)]
    return found or [k for k, name in enumerate(names) if re.fullmatch("sift2?", name)]


def check_count(path: Path, count: int, what: str, tracks: Tractogram) -> None:
    """Refuse a file whose `count` of `what` is not that of the streamlines."""
    if count != len(tracks):
        heading = ", or is its first line a heading of numbers" * (count == len(tracks) + 1)
        raise MrplugError(
            f"{path} has {count} {what}, but {tracks.name} has {len(tracks)} streamlines; "
            f"was it made from another tractogram{heading}?"
        )
