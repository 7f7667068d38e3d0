"""How well tensors point along the structures that they form with their neighbours.

Tensors change less along a bundle than across it. So, for each of the 13 steps to a neighbour, the
anisotropic parts of all pairs of tensors are averaged, weighted by how much the two differ. With
the right gradient table that mean leans away from the step. Another table only turns the tensors,
so the same 13 matrices score every table.

The sums are kept for each tile of 4 x 4 x 4 voxels, since the tiles' agreement tells how sure a
result is. Fibre coherence as a test of gradients is from Schilling et al., Magn Reson Imaging
58:82, 2019.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Kernel, pad_rows

SIDE = 4
STEPS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
BLOCK = 128
# Where there is no signal, under a third of the tensors have a positive diagonal.
TISSUE_SHARE = 2 / 3
# A bundle that turns by up to 20 degrees a voxel changes by less than this along its course.
BENDING = 0.1


def tiles_of(tensors: np.ndarray) -> np.ndarray:
    """The tiles (n, 6, 64) that hold tissue, of tensors (6, A, B, C)."""
    spare = [(0, -size % SIDE) for size in tensors.shape[1:]]
    padded = tensors
    if np.any(spare):
        padded = np.pad(tensors, [(0, 0), *spare], constant_values=np.nan)
    a, b, c = (size // SIDE for size in padded.shape[1:])

    def counts(flags: np.ndarray) -> np.ndarray:
        rows = flags.view(np.uint8).reshape(a, SIDE, b, SIDE, -1).sum((1, 3), np.uint8)
        return rows.reshape(a, b, c, SIDE).sum(axis=-1)

    positive = counts(padded[:3].min(axis=0) > 0)
    i, j, k = np.nonzero((positive > 1) & (positive >= TISSUE_SHARE * counts(abs(padded[0]) > 0)))
    return padded.reshape(6, a, SIDE, b, SIDE, c, SIDE)[:, i, :, j, :, k].reshape(-1, 6, SIDE**3)


def without_common_shape(tiles: np.ndarray) -> np.ndarray:
    """The tiles less the mean anisotropy, which gradients of unequal gain add to every voxel."""
    tensors = tiles.transpose(1, 0, 2)
    trace = tensors[:3].sum(axis=0)
    positive = np.isfinite(trace) & (abs(tensors).max(axis=0) < trace)
    common = (tensors[:, positive] / trace[positive]).sum(axis=1) / max(positive.sum(), 1)
    common[:3] -= common[:3].mean()
    with np.errstate(invalid="ignore"):
        return tiles - common[:, None] * trace[:, None]


def tile_scores(
    ctx: Context, tiles: np.ndarray, steps: np.ndarray, turns: np.ndarray
) -> np.ndarray:
    """Each tile's share (tiles, n) of the score of tensors turned by each of `turns` (n, 3, 3).

    The columns of `steps` are those of the tiles' three axes, in scanner millimetres. A total of 0
    is chance, and a brain's with its right table is about 0.3.
    """
    run = ctx.prepare(pair_kernel(), np.zeros((6, SIDE**3, BLOCK), np.float32))
    sums = np.empty((7, len(STEPS), len(tiles)))

    def add(start: int) -> None:
        some = tiles[start : start + BLOCK]
        found = run(pad_rows(some, BLOCK).transpose(1, 2, 0))["sums"]
        sums[..., start : start + BLOCK] = found[..., : len(some)]

    ctx.each(add, range(0, len(tiles), BLOCK))
    weights = sums[6].sum(axis=-1)
    if not (taken := weights > 0).any():
        return np.zeros((len(tiles), len(turns)))
    # Without the mean over the steps, long voxels would favour whatever lays fibres across them.
    shapes = sums[:6, taken] / weights[taken, None]
    shapes -= shapes.mean(axis=1, keepdims=True)
    along = STEPS[taken] @ steps.T
    x, y, z = np.einsum("nij,di->jdn", turns, along / np.linalg.norm(along, axis=1, keepdims=True))
    squares = np.stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
    return np.tensordot(shapes, squares, ((0, 1), (0, 1))) * (-100 / taken.sum())


def pair_kernel() -> Kernel:
    places = np.indices((SIDE,) * 3).reshape(3, -1).T
    ends = places + STEPS[:, None]
    step, first = np.nonzero(((ends >= 0) & (ends < SIDE)).all(axis=-1))
    second = np.ravel_multi_index(tuple(ends[step, first].T), (SIDE,) * 3)
    members = (np.arange(len(STEPS))[:, None] == step).astype(float)
    return Kernel(pair_sums, {"first": first, "second": second, "members": members})


def pair_sums(tensors: Array, *, first: Array, second: Array, members: Array) -> dict[str, Array]:
    """From tensors (6, voxels, tiles), the weighted shapes and the weights (7, steps, tiles)."""
    xx, yy, zz, xy, xz, yz = scaled = tensors / (tensors[0] + tensors[1] + tensors[2])
    minor = xx * yy - xy**2
    determinant = zz * minor + 2 * xy * xz * yz - xx * yz**2 - yy * xz**2
    shape = jnp.concatenate([scaled[:3] - 1 / 3, scaled[3:]])
    square = _dot(shape, shape)
    usable = (tensors[0] > 0) & (xx > 0) & (minor > 0) & (determinant > 0)
    # The size of each shape is the tensor's FA.
    shape = jnp.where(usable, shape * jnp.sqrt(1.5 / (square + 1 / 3)), 0)
    one, other = shape[:, first], shape[:, second]
    mean, change = (one + other) / 2, (one - other) / 2
    # The change counts relative to the anisotropy, unless that is no more than rounding.
    weight = _dot(change, change) / (_dot(change, change) + _dot(mean, mean) + 1e-6)
    # The edge of a mask is that of a structure, but the edge of the image (NaN) is not.
    known = usable | (tensors[0] == 0)
    weight = jnp.maximum(weight - BENDING, 0) * (known[first] & known[second])
    return {"sums": members @ (weight * jnp.concatenate([mean, jnp.ones_like(mean[:1])]))}


def _dot(one: Array, other: Array) -> Array:
    products = one * other
    return products[0] + products[1] + products[2] + 2 * (products[3] + products[4] + products[5])
