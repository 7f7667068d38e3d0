"""The text files that have a row for each streamline: assignments, weights and factors."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError, Rows, Tractogram
from mrplug_connectome.assignments import MAX_NODE, NODE, Assignments

_NODE_WORDS = ("node", "roi", "label", "region", "parcel", "end(?:point)?")
_END_WORDS = (("start", "end"), ("from", "to"), ("source", "target"), ("first", "(?:second|last)"))


def read_assignments(ctx: Context, path: Path, tracks: Tractogram) -> Assignments:
    rows = ctx.read_numbers(path, pick=_pick_nodes)
    if len(rows) == len(tracks) + 1 and rows.values[: rows.starts[1]].tolist() == [0, 1]:
        ctx.warn(f'{path} has one row too many, so its first, "0 1", is taken for a heading')
        rows = Rows(rows.name, rows.values[2:], rows.starts[1:] - 2, rows.lines[1:])
    if len(rows) == len(tracks) and _is_numbered(rows, 3):
        ctx.warn(f"{path}: the first column counts the rows, so it is not taken for a node")
        rows = _without_first_column(rows)
    if len(rows.names) > 2 and not _pick_nodes(rows.names):
        ctx.warn(
            f"{path}: all {len(rows.names)} columns are taken for nodes; if only two are, "
            "name them node1 and node2"
        )
    if len(rows) == len(rows.values) > 2 and not rows.comments:
        ctx.warn(f"{path} has one node a row; unless -vector made it, a column is missing")
    values = rows.values
    rows.refuse(values < 0, "is negative, and so not a node")
    rows.refuse(values != np.floor(values), "is not a whole number, and so not a node")
    rows.refuse(values > MAX_NODE, f"is above the limit of {MAX_NODE} for node numbers")
    nodes = values.astype(NODE)
    if len(rows) == 2 != len(tracks) and (np.diff(rows.starts) == len(tracks)).all():
        return Assignments.from_table(nodes.reshape(2, -1).T)
    _check_count(path, len(rows), "rows", tracks)
    return Assignments(nodes, rows.starts)


def read_weights(ctx: Context, path: Path, tracks: Tractogram) -> np.ndarray:
    """One finite number per streamline, in a row or a column."""
    rows = _per_streamline(ctx, path, tracks, _pick_weights)
    rows.refuse(~np.isfinite(rows.values), "is not a usable weight")
    return rows.values


def read_factors(ctx: Context, path: Path, tracks: Tractogram) -> np.ndarray:
    """One number per streamline, in a row or a column."""
    values = _per_streamline(ctx, path, tracks, lambda _: []).values
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        ctx.warn(
            f"{path}: {len(wrong)} of its values are NaN or infinite (the first is number "
            f"{wrong[0] + 1}); each spreads to the sum or mean of its whole edge"
        )
    return values


def _per_streamline(
    ctx: Context, path: Path, tracks: Tractogram, pick: Callable[[Sequence[str]], list[int]]
) -> Rows:
    rows = ctx.read_numbers(path, column=True, pick=pick)
    if _is_numbered(rows, 1) and rows.lines[0] > 1 and not rows.comments:
        ctx.warn(f"{path}: its one column counts the rows; is the column of values missing?")
    if len(rows) == len(tracks) and _is_numbered(rows, 2):
        rows = _without_first_column(rows)
    if len(rows) == len(tracks) > 2 and len(rows.values) > 2 * len(rows) and not rows.names:
        raise MrplugError(
            f"{path} has several values for each streamline, where one is needed; "
            "tcksample gives that with -stat_tck"
        )
    if len(rows):
        rows.table(1)
    _check_count(path, len(rows.values), "values", tracks)
    return rows


def _pick_nodes(names: Sequence[str]) -> list[int]:
    """Columns such as node1 and node2, in the order of their numbers, or such as from and to."""
    for word in _NODE_WORDS:
        matches = [re.fullmatch(rf"{word}(\d{{1,5}}|[abij])(?:id|index)?", name) for name in names]
        found = sorted((match[1].zfill(5), k) for k, match in enumerate(matches) if match)
        if len(found) > 1:
            return [k for _, k in found]
    node = f"(?:{'|'.join(_NODE_WORDS[:-1])})?"
    for ends in _END_WORDS:
        columns = [_named(names, f"{node}{end}{node}(?:id|index)?") for end in ends]
        if all(len(some) == 1 for some in columns):
            return [some[0] for some in columns]
    return []


def _pick_weights(names: Sequence[str]) -> list[int]:
    return _named(names, ".*weights?") or _named(names, "sift2?")


def _named(names: Sequence[str], pattern: str) -> list[int]:
    return [k for k, name in enumerate(names) if re.fullmatch(pattern, name)]


def _is_numbered(rows: Rows, width: int) -> bool:
    """Whether unnamed rows of this width begin with their own numbers, too many for chance."""
    if rows.names or len(rows) < 2 or len(rows.values) != width * len(rows):
        return False
    first = rows.values[::width]
    likely = first[0] == 0 or (first[0] == 1 and len(rows) > 4)
    return bool(likely and (np.diff(rows.starts) == width).all() and (np.diff(first) == 1).all())


def _without_first_column(rows: Rows) -> Rows:
    matrix = rows.table()[:, 1:]
    return Rows(rows.name, matrix.ravel(), np.arange(len(rows) + 1) * matrix.shape[1], rows.lines)


def _check_count(path: Path, count: int, what: str, tracks: Tractogram) -> None:
    if count != len(tracks):
        heading = ", or is its first line a heading of numbers" * (count == len(tracks) + 1)
        raise MrplugError(
            f"{path} has {count} {what}, but {tracks.name} has {len(tracks)} streamlines; "
            f"was it made from another tractogram{heading}?"
        )
