"""Clusters of fixels that are joined by streamlines."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mrplug import Context
from mrplug_fixels.matrix.files import Connectivity


def of_columns(ctx: Context, matrix: Connectivity, flags: np.ndarray, least: float) -> np.ndarray:
    return np.column_stack([find_clusters(ctx, matrix, column, least) for column in flags.T])


def find_clusters(
    ctx: Context, matrix: Connectivity, flags: np.ndarray, least: float
) -> np.ndarray:
    """Each flagged fixel's cluster, from 1 for the largest; 0 for the others.

    An entry of at least `least` leads from its row to its column. The matrix is not symmetric, so
    as in MRtrix3, a fixel belongs to the first fixel from which a path leads to it.
    """

    def links(rows: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        starts, columns, values = matrix.rows(*rows)
        kept = np.repeat(flags[slice(*rows)], np.diff(starts)) & (values >= np.float32(least))
        (kept,) = np.nonzero(kept & flags.take(columns))
        return np.diff(np.searchsorted(kept, starts)), columns[kept]

    sizes, targets = map(np.concatenate, zip(*ctx.parallel(links, matrix.parts())))
    parts = np.ones(len(targets), bool), targets, np.append(0, np.cumsum(sizes))
    count, cores = connected_components(csr_array(parts, (len(flags),) * 2), connection="strong")
    sources, targets = np.repeat(cores, sizes), cores[targets]
    sources, targets = sources[sources != targets], targets[sources != targets]
    firsts = np.full(count, len(flags))
    np.minimum.at(firsts, cores, np.arange(len(flags)))
    while (lower := firsts[sources] < firsts[targets]).any():
        np.minimum.at(firsts, targets[lower], firsts[sources[lower]])
    _, members, sizes = np.unique(firsts[cores[flags]], return_inverse=True, return_counts=True)
    numbers = np.zeros(len(flags), np.float32)
    numbers[flags] = 1 + np.argsort(np.argsort(-sizes, kind="stable"))[members]
    return numbers
