"""One pass over a tractogram that gives its connectome and its assignments."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import mrplug_connectome
from mrplug import Context, Streamlines, Tractogram
from mrplug_connectome.assigning.methods import make_method
from mrplug_connectome.assignments import NODE, Assignments
from mrplug_connectome.matrices.edges import Edges, EdgeSums, contributions
from mrplug_connectome.parcellation import Parcellation


@dataclass(frozen=True)
class EdgeRules:
    """`length_power` is 1 to scale by length, -1 by its inverse; `factors` are per streamline."""

    method: str
    distance: float
    statistic: str = "sum"
    vector: bool = False
    length_power: int = 0
    by_volume: bool = False
    factors: np.ndarray | None = None
    weights: np.ndarray | None = None


def count_edges(
    ctx: Context, tracks: Tractogram, nodes: Parcellation, rules: EdgeRules
) -> tuple[Edges, Assignments]:
    assign = make_method(ctx, nodes, rules.method, rules.distance)
    travelled = mrplug_connectome.lengths.odometer(ctx) if rules.length_power else None
    lists, size = rules.method == "all_voxels", nodes.top + 1

    def work(indices: np.ndarray, batch: Streamlines) -> tuple[Assignments, tuple[np.ndarray, ...]]:
        assigned = assign(batch)
        values = _scales(travelled, nodes, rules, batch, assigned)
        if rules.factors is not None:
            values *= rules.factors[indices]
        weights = np.ones(len(batch)) if rules.weights is None else rules.weights[indices]
        owners, keys = contributions(assigned, size, lists=lists, vector=rules.vector)
        if rules.vector and not lists:
            assigned = Assignments.from_table(assigned.nodes.reshape(-1, 2)[:, 1:])
        return assigned, (keys, values[owners], weights[owners])

    sums = EdgeSums(size, rules.statistic)
    found, counts = [np.empty(0, NODE)], [np.zeros(1, np.int32)]
    for assigned, added in tracks.map(ctx, work):
        sums.add(*added)
        found.append(assigned.nodes)
        counts.append(np.diff(assigned.starts).astype(np.int32))
    return sums.edges(), Assignments(np.concatenate(found), np.cumsum(np.concatenate(counts)))


def _scales(
    travelled: Callable[[Streamlines], np.ndarray] | None,
    nodes: Parcellation,
    rules: EdgeRules,
    batch: Streamlines,
    assigned: Assignments,
) -> np.ndarray:
    values = np.ones(len(batch))
    if travelled:
        distance = travelled(batch)
        lengths = distance[batch.starts + batch.counts] - distance[batch.starts]
        values = np.power(lengths, rules.length_power, where=lengths > 0, out=0 * values)
    if rules.by_volume:
        volumes = np.add.reduceat(nodes.volumes[assigned.nodes], assigned.starts[:-1])
        if rules.method == "all_voxels":
            volumes *= assigned.nodes[assigned.starts[:-1]] > 0
        values *= np.diff(assigned.starts) / np.where(volumes > 0, volumes, np.inf)
    return values
