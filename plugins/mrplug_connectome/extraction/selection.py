"""Which streamlines go into which file. Streamlines are grouped by sorting, once."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrplug import MrplugError
from mrplug_connectome.assignments import Assignments, run_starts

MAX_FILES = 5_000_000

# What follows the prefix in the name of each file, and the indices that those files hold.
Group = tuple[list[str], np.ndarray]


@dataclass(frozen=True)
class NodeSelection:
    """`nodes` are those of interest; `partners`, all that the other end of an edge may be."""

    nodes: np.ndarray
    partners: np.ndarray
    exclusive: bool
    keep_self: bool
    prefix: str

    def wants(self, nodes: np.ndarray) -> np.ndarray:
        return np.isin(nodes, self.nodes, kind="table")

    def edge_files(self, edges: np.ndarray) -> Iterator[tuple[int, list[str]]]:
        """The position of each edge that has files, with their names."""
        ours, theirs = set(self.nodes.tolist()), set(self.partners.tolist())
        short = len(ours) == 1 and re.search(rf"(?<!\d){min(ours)}_to_$", self.prefix)
        for position, edge in enumerate(edges.tolist()):
            low, high = divmod(edge, 1 << 16)
            if low == high and not self.keep_self:
                continue
            if self.exclusive:
                ways = [(low, high)] * (low in ours and high in ours)
            else:
                both = [(low, high), (high, low)][: 1 + (low != high)]
                ways = [(one, two) for one, two in both if one in ours and two in theirs]
            if ways:
                yield position, [str(two) if short else f"{one}-{two}" for one, two in ways]

    def all_edges(self, limit: int, what: str) -> np.ndarray:
        """Every edge of interest in row order, self-connections included."""
        others = self.nodes if self.exclusive else self.partners
        if (count := len(self.nodes) * len(others)) > limit * (1 + self.exclusive):
            raise MrplugError(
                f"nodes up to {others.max()} would make {what} for {count:,} pairs, far more than "
                "can be meant; use -nodes or -skip_empty, or renumber the nodes"
            )
        keys = np.sort(edge_keys(self.nodes[:, None], others).ravel())
        return keys[run_starts(keys)]


def edge_keys(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    low, high = np.minimum(first, second), np.maximum(first, second)
    return low.astype(np.uint32) << 16 | high.astype(np.uint32)


class Grouped:
    """Rising indices, sorted by key: `keys[k]` has `members[bounds[k]:bounds[k + 1]]`."""

    def __init__(self, keys: np.ndarray, indices: np.ndarray) -> None:
        if keys.dtype.itemsize <= 2:  # NumPy sorts these by radix, several times faster
            order = np.argsort(keys, kind="stable")
            self.members, packed = indices[order], keys[order]
        else:
            packed = keys.astype(np.uint64)
            packed <<= 32
            packed |= indices.astype(np.uint32, copy=False)
            packed.sort()
            self.members = packed.astype(np.uint32)
            packed >>= 32
        starts = run_starts(packed)
        self.keys, self.bounds = packed[starts].astype(np.uint32), np.append(starts, len(packed))

    def spans(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the members of each key start and stop; a key that has none gets an empty span."""
        first, after = np.searchsorted(self.keys, keys), np.searchsorted(self.keys, keys, "right")
        return self.bounds[first], self.bounds[after]


def by_edge(assigned: Assignments, eligible: np.ndarray | None = None) -> Grouped:
    """A row of any other length than two joins all its nodes, each also to itself."""
    if assigned.pairs is not None:
        owners, keys = np.arange(len(assigned), dtype=np.uint32), edge_keys(*assigned.pairs.T)
    else:
        owners, low, high = assigned.as_sets().combinations()
        keys = edge_keys(low, high)
    kept = slice(None) if eligible is None else eligible[owners]
    return Grouped(keys[kept], owners[kept])


def by_node(owners: np.ndarray, nodes: np.ndarray, choice: NodeSelection) -> list[Group]:
    grouped = Grouped(nodes, owners)
    spans = zip(choice.nodes, *grouped.spans(choice.nodes))
    return [([str(node)], grouped.members[start:stop]) for node, start, stop in spans]


def select(
    assigned: Assignments, choice: NodeSelection, files: str, skip_empty: bool
) -> list[Group]:
    pairs = assigned.pairs
    eligible = np.ones(len(assigned), bool)
    if choice.exclusive:
        eligible[assigned.owners[~choice.wants(assigned.nodes)]] = False
    if files == "per_edge":
        grouped = by_edge(assigned, eligible if choice.exclusive else None)
        edges = grouped.keys if skip_empty else choice.all_edges(MAX_FILES, "files")
        starts, stops = (bounds.tolist() for bounds in grouped.spans(edges))
        return [(n, grouped.members[starts[k] : stops[k]]) for k, n in choice.edge_files(edges)]
    if pairs is not None and not choice.keep_self:
        eligible &= pairs[:, 0] != pairs[:, 1]
    owners, nodes = assigned.visits()
    kept = choice.wants(nodes) & eligible[owners]
    if files == "per_node":
        return by_node(owners[kept], nodes[kept], choice)
    # MRtrix3 reads -exclusive here as "every node of interest", unless rows are pairs and the
    # nodes of interest are not.
    every = choice.exclusive and (pairs is None or len(choice.nodes) == 2)
    met = np.bincount(owners[kept], minlength=len(assigned))
    return [([""], np.flatnonzero(met >= max(len(choice.nodes) * every, 1)))]


def select_exemplars(
    edges: np.ndarray, populated: Grouped | None, choice: NodeSelection, files: str
) -> list[Group]:
    """Groups of positions in `edges`. Given `populated`, files without its edges are left out."""
    positions = np.arange(len(edges))
    has_streamlines = np.ones(len(edges), bool)
    if populated is not None:
        has_streamlines = np.isin(edges, populated.keys, kind="sort")
    if files == "per_edge":
        # MRtrix3 goes by -exclusive here, and not by -keep_self.
        kept = positions[has_streamlines]
        named = replace(choice, keep_self=not choice.exclusive).edge_files(edges[kept])
        return [(names, kept[k : k + 1]) for k, names in named]
    groups = [([""], positions)]
    if files == "per_node":
        ends = Assignments.from_table(np.stack(np.divmod(edges, 1 << 16), axis=1))
        groups = by_node(*ends.visits(), choice)
    return [group for group in groups if populated is None or has_streamlines[group[1]].any()]
