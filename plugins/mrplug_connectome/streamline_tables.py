"""The text files that have a row for each streamline: assignments, weights and factors."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, Rows, Tractogram, check_count, read_per_streamline
from mrplug import read_weights as read_weights
from mrplug_connectome.assignments import MAX_NODE, NODE, Assignments

_NODE_WORDS = ("node", "roi", "label", "region", "parcel", "end(?:point)?")
_END_WORDS = (("start", "end"), ("from", "to"), ("source", "target"), ("first", "(?:second|last)"))


def read_assignments(ctx: Context, path: Path, tracks: Tractogram) -> Assignments:
    rows = ctx.read_numbers(path, pick=_pick_nodes)
    if len(rows) == len(tracks) + 1 and rows.values[: rows.starts[1]].tolist() == [0, 1]:
        ctx.warn(f'{path} has one row too many, so its first, "0 1", is taken for a heading')
        rows = Rows(rows.name, rows.values[2:], rows.starts[1:] - 2, rows.lines[1:])
    if len(rows) == len(tracks) and rows.is_numbered(3):
        ctx.warn(f"{path}: the first column counts the rows, so it is not taken for a node")
        rows = rows.without_first_column()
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
    check_count(path, len(rows), "rows", tracks)
    return Assignments(nodes, rows.starts)


def read_factors(ctx: Context, path: Path, tracks: Tractogram) -> np.ndarray:
    """One number per streamline, in a row or a column."""
    values = read_per_streamline(ctx, path, tracks, lambda _: []).values
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        ctx.warn(
            f"{path}: {len(wrong)} of its values are NaN or infinite (the first is number "
            f"{wrong[0] + 1}); each spreads to the sum or mean of its whole edge"
        )
    return values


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


def _named(names: Sequence[str], pattern: str) -> list[int]:
    return [k for k, name in enumerate(names) if re.fullmatch(pattern, name)]
