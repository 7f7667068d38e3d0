"""The statistic of each element under each of a few shuffles, by Freedman and Lane's method.

The design is held as an orthonormal basis whose last `rank` columns are those tested. What the
nuisance columns leave of the data is shuffled, and all else follows from its projections on that
basis and its sum of squares, both taken by variance group.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mrplug_stats.model.scores import tabled_z

HIGHEST_LEVEL = 65535


class Sums(NamedTuple):
    """Each ends in axes for the elements and the shuffles, which may have size 1."""

    projections: Array  # groups, columns
    squares: Array  # groups
    grams: Array  # groups, columns, columns
    counts: Array  # groups


def shared_design(
    residuals: Array,
    effects: Array,
    tested: Array,
    bases: Array,
    members: Array,
    table: Array,
    *,
    grams: Array,
    counts: Array,
    is_f: bool,
    step: float | None,
) -> dict[str, Array]:
    """For elements with all subjects and one design, which is shuffled in place of the data.

    The data are `residuals` (elements, subjects) of unit length, plus `effects` (elements, rank)
    times `tested`. `bases` is (subjects, groups, columns, shuffles), and `members` (subjects,
    groups, shuffles).
    """
    data = residuals + sum(effects[:, k, None] * row for k, row in enumerate(tested))
    projections = _project(data, bases)
    if len(counts) > 1:
        squares = _project(data**2, members)
    else:
        squares = 1 + _total(effects.T**2)[None, :, None]
    sums = Sums(projections, squares, grams[..., None, None], counts[:, None, None])
    return _results(sums, len(tested), is_f, table, step)


def own_designs(
    values: Array,
    added: Array,
    orders: Array,
    signs: Array,
    by_block: Array,
    table: Array,
    *,
    matrix: Array,
    partition: Array,
    members: Array,
    rank: int,
    gaps: bool,
    is_f: bool,
    step: float | None,
) -> dict[str, Array]:
    """For elements with `added` columns (elements, subjects, k) or, with `gaps`, NaN `values`.

    A missing subject is struck from each of the `orders`, and the others close ranks. The subjects
    are taken `by_block`, so that this moves none into another block.
    """
    count, subjects = values.shape
    if gaps:
        values, added = values[:, by_block], added[:, by_block]
        matrix, members, signs = matrix[by_block], members[by_block], signs[:, by_block]
        orders = jnp.argsort(by_block)[orders[:, by_block]]
    present = jnp.isfinite(values)
    design = jnp.concatenate([jnp.broadcast_to(matrix, (count, *matrix.shape)), added], axis=2)
    basis = _orthonormal(jnp.where(present[..., None], design, 0) @ partition)
    values, nuisance = jnp.where(present, values, 0), basis[..., :-rank]
    data = values - jnp.einsum("enp,ep->en", nuisance, jnp.einsum("enp,en->ep", nuisance, values))
    shuffled = data[:, orders] * signs
    belongs = present[..., None] * members
    if gaps:
        kept = present[:, orders]
        before = jnp.triu(jnp.ones((subjects, subjects), jnp.float32), 1)
        places = jnp.where(kept, (kept.astype(jnp.float32) @ before).astype(jnp.int32), subjects)
        where = jnp.arange(count)[:, None, None], jnp.arange(len(orders))[:, None], places
        shuffled = jnp.zeros_like(shuffled).at[where].set(shuffled, mode="drop")
        slots = jnp.argsort(~present, axis=1, stable=True)[..., None]
        basis, belongs = (jnp.take_along_axis(array, slots, 1) for array in (basis, belongs))
    by_group = belongs[..., None] * basis[:, :, None]
    sums = Sums(
        jnp.einsum("ebn,engp->gpeb", shuffled, by_group),
        jnp.einsum("ebn,eng->geb", shuffled**2, belongs),
        jnp.einsum("engp,enq->gpqe", by_group, basis)[..., None],
        belongs.sum(axis=1).T[..., None],
    )
    return _results(sums, rank, is_f, table, step)


def _project(data: Array, table: Array) -> Array:
    # Without the barrier, XLA turns the product so that what follows reads it across its rows.
    product = lax.optimization_barrier(data @ table.reshape(len(table), -1))
    return jnp.moveaxis(product.reshape(len(data), *table.shape[1:]), 0, -2)


def _orthonormal(design: Array) -> Array:
    """Gram and Schmidt's basis, with each projection taken twice for accuracy."""

    def add(k: Array, basis: Array) -> Array:
        column = design[..., k]
        for _ in range(2):
            column -= jnp.einsum("enp,ep->en", basis, jnp.einsum("enp,en->ep", basis, column))
        return basis.at[..., k].set(column / jnp.linalg.norm(column, axis=1, keepdims=True))

    return jnp.asarray(lax.fori_loop(0, design.shape[2], add, jnp.zeros_like(design)))


def _results(
    sums: Sums, rank: int, is_f: bool, table: Array, step: float | None
) -> dict[str, Array]:
    """Z, or with a `step` only the number of whole steps in it."""
    fitted = _total(sums.projections)
    f, dof, errors = (_pooled if len(sums.counts) == 1 else _weighted)(sums, fitted, rank)
    if rank > 1:
        dof = jnp.maximum(jnp.floor(dof), 1)  # as in MRtrix3, which errs on the safe side
    noise = 100 * jnp.finfo(f.dtype).eps * _total(sums.squares)
    usable = (errors > noise) & (f >= 0) & jnp.isfinite(f)
    sign = jnp.where(usable, 1 if is_f else jnp.sign(fitted[-1]), 0)
    f = jnp.where(usable, f, 0)
    z = jnp.where(usable, sign * tabled_z(rank * f / dof, dof, table), 0)
    if step is not None:
        return {"z": jnp.clip(z / step, 0, HIGHEST_LEVEL).astype(jnp.uint16)}
    if z.shape[1] > 1:
        return {"z": z}
    return {"z": z, "statistic": f if is_f else sign * jnp.sqrt(f), "dof": dof + jnp.zeros_like(z)}


def _pooled(sums: Sums, fitted: Array, rank: int) -> tuple[Array, Array, Array]:
    """F, its degrees of freedom, and the sum of squared errors."""
    dof = sums.counts[0] - len(fitted)
    errors = sums.squares[0] - _total(fitted**2)
    return _total(fitted[-rank:] ** 2) * (dof / rank) / errors, dof, errors


def _weighted(sums: Sums, fitted: Array, rank: int) -> tuple[Array, Array, Array]:
    """As `_pooled` for Winkler's G, with the least of the groups' errors."""
    spanned = _total(jnp.moveaxis(sums.grams * fitted, 2, 0))
    errors = sums.squares + _total(jnp.moveaxis((spanned - 2 * sums.projections) * fitted, 1, 0))
    freedom = sums.counts - jnp.trace(sums.grams, axis1=1, axis2=2)
    weights = freedom / errors
    information = _total(weights[:, None, None] * sums.grams)
    while len(information) > rank:
        pivots = information[:1, 1:] / information[0, 0]
        information = information[1:, 1:] - information[1:, :1] * pivots
    tested = fitted[-rank:]
    g = _total(_total(information * tested) * tested) / rank
    if rank == 1:
        shares = 1 / (weights * (sums.counts - 1))
        return g, _total(shares) ** 2 / _total(shares**2 / (sums.counts - 1)), errors.min(axis=0)
    totals = weights * sums.counts
    spread = _total((1 - totals / _total(totals)) ** 2 / freedom) / (rank * (rank + 2))
    return g / (1 + 2 * (rank - 1) * spread), 1 / (3 * spread), errors.min(axis=0)


def _total(terms: Array) -> Array:
    """The sum over the first axis. Written out, a short one fuses with what is around it."""
    return sum(terms[1:], terms[0]) if len(terms) <= 12 else terms.sum(axis=0)
