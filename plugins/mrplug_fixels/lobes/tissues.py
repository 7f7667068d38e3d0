"""The share of each tissue in the voxels of an FOD image, from a 5TT image on any grid."""

import itertools
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, Kernel
from mrplug.maths import sample_linear
from mrplug_anatomy import CORTEX, DEEP_GREY, FLUID, PATHOLOGY, WHITE, tissue_fractions

PRECEDENCE = FLUID, PATHOLOGY, CORTEX, DEEP_GREY, WHITE  # between equal fractions
NO_TISSUE = 5
SOME_WHITE = 1 << 6
SIDE = 10
BLOCK = 64
TASK = 16 * BLOCK


def tissue_shares(ctx: Context, act: Image, fod: Image, voxels: np.ndarray) -> np.ndarray:
    """The five shares in each of these flat `voxels` of `fod`; zeros if there is no white matter.

    On another grid, a share is the part of the voxel in which that tissue is the largest.
    """
    act = act.aligned()
    fractions = tissue_fractions(ctx, act)
    matrix = np.linalg.solve(act.affine, fod.affine)
    places = np.column_stack(np.unravel_index(voxels, fod.shape[:3]))
    centres = np.einsum("ij,vj->vi", matrix[:3, :3], places) + matrix[:3, 3]
    same = np.allclose(matrix[:3, :3], np.eye(3), atol=1e-4) and act.shape[:3] == fod.shape[:3]
    if same and np.allclose(matrix[:3, 3], 0, atol=0.01):
        return fractions[tuple(places.T)].astype(float)
    offsets = np.einsum("ij,sj->si", matrix[:3, :3], _lattice())
    around = _tissues_around(fractions, centres, abs(offsets).max(axis=0))
    shares = np.zeros((len(voxels), 5))
    shares[:, WHITE] = around == SOME_WHITE | 1 << WHITE
    (mixed,) = np.nonzero((around >= SOME_WHITE) & (shares[:, WHITE] == 0))
    kernel = Kernel(count_tissues, {"fractions": fractions, "offsets": offsets})
    run = ctx.prepare(kernel, np.zeros((BLOCK, 3), np.float32))

    def work(start: int) -> None:
        for first in range(start, min(start + TASK, len(mixed)), BLOCK):
            block = mixed.take(range(first, first + BLOCK), mode="clip")
            shares[block] = run(centres[block])["shares"]

    for _ in ctx.parallel(work, range(0, len(mixed), TASK)):
        pass
    return shares


def count_tissues(centres: Array, *, fractions: Array, offsets: Array) -> dict[str, Array]:
    """The kernel: the share of the samples around each centre that each tissue wins."""
    samples = sample_linear(fractions, centres[:, None] + offsets, inverse=np.eye(4), fill=0)
    winners = _winners(samples)
    counts = jnp.stack([(winners == tissue).sum(axis=1) for tissue in range(5)], axis=1)
    total = counts.sum(axis=1, keepdims=True)
    return {"shares": jnp.where(2 * total > len(offsets), counts / total, 0)}


def _lattice() -> np.ndarray:
    """An evenly spread fifth of MRtrix3's 1,000 samples, in voxels from the centre.

    Every row of those along an axis keeps two, so a wall along an axis is measured alike.
    """
    places = np.array(list(itertools.product(range(SIDE), repeat=3)))
    return (places[places @ [1, 1, 2] % 5 == 0] + 0.5) / SIDE - 0.5


def _winners(fractions: Array | np.ndarray) -> Array | np.ndarray:
    xp = fractions.__array_namespace__()
    tissues = [fractions[..., tissue] for tissue in range(5)]
    largest, winners = reduce(xp.maximum, tissues), xp.uint8(NO_TISSUE)
    for tissue in reversed(PRECEDENCE):
        winners = xp.where(tissues[tissue] == largest, xp.uint8(tissue), winners)
    return xp.where(sum(tissues) >= 0.5, winners, xp.uint8(NO_TISSUE))


def _tissues_around(fractions: np.ndarray, centres: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A bit for each tissue that wins in a voxel from which a sample near a centre is blended.

    Where that is one tissue alone, it wins every sample, so none has to be taken.
    """
    bits = np.empty(fractions.shape[:3], np.uint8)
    for plane, values in zip(bits, fractions):
        # The largest of five fractions that sum to a half is at least a tenth.
        plane[:] = 1 << np.asarray(_winners(values)) | (values[..., WHITE] > 0.1) * SOME_WHITE
    lows = np.floor(centres - reach).astype(int)
    sizes = (np.floor(centres + reach).astype(int) + 2 - lows).max(axis=0, initial=1)
    bits = np.pad(bits, [(size, size) for size in sizes], constant_values=1 << NO_TISSUE)
    for axis, size in enumerate(sizes):
        windows = np.lib.stride_tricks.sliding_window_view(bits, size, axis=axis)
        bits = reduce(np.bitwise_or, np.moveaxis(windows, -1, 0))
    return bits[tuple(np.clip(lows + sizes, 0, np.array(bits.shape) - 1).T)]
