"""Kernels for mutual information with Parzen windows (Mattes et al., IEEE TMI 22:120, 2003).

They take the arguments of `cells.differences`, and the `ranges` of the two images' histograms.
"""

import jax.numpy as jnp
from jax import Array

from mrplug_registration.matching.cells import cell_slopes, read_cells, settle, totals

BINS = 32


def _window(distance: Array) -> tuple[Array, Array]:
    """The cubic B-spline and its derivative."""
    far, near = jnp.maximum(2 - abs(distance), 0), jnp.maximum(1 - abs(distance), 0)
    return (far**3 - 4 * near**3) / 6, jnp.sign(distance) * (2 * near**2 - far**2 / 2)


def _bins(cells: Array, *arguments: Array) -> tuple[Array, Array, Array]:
    """Each point's place among both images' bins, and its weight."""
    *tables, shapes, matrices, spacing, ranges = arguments
    places, weight = [], jnp.ones(())
    for k, sign in enumerate((1, -1)):
        values, own = read_cells(tables[k], shapes[k], matrices[k], cells, sign, spacing)
        share = jnp.clip((values[..., 0] - ranges[k, 0]) / ranges[k, 1], 0, 1)
        places.append(1 + share * (BINS - 3.001))
        weight = weight * own
    return settle((places[0], places[1], weight))


def joint_histogram(cells: Array, *arguments: Array) -> dict[str, Array]:
    a, b, weight = _bins(cells, *arguments)
    first, second = (_window(v.reshape(-1, 1) - jnp.arange(BINS))[0] for v in (a, b))
    first, second = settle((first * weight.reshape(-1, 1), second))
    return {"counts": first.T @ second}


def information(cells: Array, *arguments: Array) -> dict[str, Array]:
    """The slopes of a cost for each pair of bins, the last argument: minus their information.

    The outer product of each point's gradient stands in for its second derivative.
    """
    *geometry, surprise = arguments
    a, b, weight = _bins(cells, *geometry)
    rows, columns = (v.astype(jnp.int32) - 1 for v in (a, b))
    first, second = (
        [_window(v - (low + k)) for k in range(4)] for v, low in ((a, rows), (b, columns))
    )
    first, second, start = settle((first, second, rows * BINS + columns))
    by_first = by_second = jnp.zeros(())
    for i, (height1, rise1) in enumerate(first):
        for j, (height2, rise2) in enumerate(second):
            cost = surprise.ravel().at[start + (i * BINS + j)].get(mode="clip")
            by_first, by_second = (
                by_first + cost * rise1 * height2,
                by_second + cost * height1 * rise2,
            )
    by_first, by_second = settle((by_first, by_second))
    spacing = geometry[4]
    scores = by_first * cell_slopes(a, spacing) - by_second * cell_slopes(b, spacing)
    terms = jnp.concatenate([jnp.ones_like(a)[None], scores])[:, None]
    return {"sums": totals(terms, weight[None], jnp.zeros_like(a), weight, a, b)}
