"""tck2connectome as functions."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Image, MrplugError, Tractogram, active_context
from mrplug_connectome.assignments import MAX_NODE, Assignments
from mrplug_connectome.matrices.counting import EdgeRules, count_edges
from mrplug_connectome.matrices.edges import EdgeSums, contributions
from mrplug_connectome.parcellation import Parcellation


def assign_streamlines(
    tractogram: Tractogram,
    parcellation: Image,
    method: Literal[
        "end_voxels", "radial_search", "reverse_search", "forward_search"
    ] = "radial_search",
    distance: float = 4.0,
) -> np.ndarray:
    """The nodes (n, 2) of both ends of each streamline, 0 for none. `distance` is in mm."""
    if not method.endswith(("end_voxels", "_search")):
        raise MrplugError(f'"{method}" is not a method that assigns the two ends')
    if not distance >= 0:
        raise MrplugError(f"the distance cannot be {distance}")
    with active_context() as ctx:
        assigned = count_edges(
            ctx, tractogram, Parcellation(parcellation), EdgeRules(method, distance)
        )[1]
    return assigned.nodes.reshape(-1, 2).astype(int)


def connectome_matrix(
    assignments: ArrayLike,
    nodes: int | None = None,
    *,
    values: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    statistic: Literal["sum", "mean", "min", "max"] = "sum",
) -> np.ndarray:
    """The symmetric matrix of node pairs (n, 2), for nodes 1 to `nodes` (default: the highest).

    Each edge gets the `statistic` of its streamlines' `values`; `weights` count in a sum or mean.
    """
    pairs = np.asarray(assignments)
    top = int(pairs.max(initial=0)) if nodes is None else nodes
    known = np.isin(pairs, range(min(top, MAX_NODE) + 1)).all()
    if pairs.shape[1:] != (2,) or not known or statistic not in ("sum", "mean", "min", "max"):
        raise MrplugError(f"expected pairs of nodes from 0 to {top}, and sum, mean, min or max")
    if {np.shape(values), np.shape(weights)} - {(), (len(pairs),)}:
        raise MrplugError(f"values and weights must be one number, or {len(pairs)} of them")
    keys = contributions(Assignments.from_table(pairs), top + 1, lists=False, vector=False)[1]
    sums = EdgeSums(top + 1, statistic)
    sums.add(keys, *(np.broadcast_to(np.asarray(a, float), len(keys)) for a in (values, weights)))
    return np.array(list(sums.edges().rows(symmetric=True, zero_diagonal=False)))[1:, 1:]
