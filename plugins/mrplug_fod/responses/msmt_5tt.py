"""Responses of the tissues in a 5TT image (Jeurissen et al., NeuroImage 103:411, 2014)."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, Kernel, MrplugError, in_blocks
from mrplug.maths import sample_linear
from mrplug_anatomy import CORTEX, FLUID, WHITE, tissue_fractions
from mrplug_fod.responses.candidates import TISSUES, ResponseEstimate, anisotropy, report_voxels
from mrplug_fod.responses.fitting import Degrees, fit_rows, shell_rows
from mrplug_fod.samples import MaskedVoxels, by_rows, subset
from mrplug_fod.scan import NamedMask, ShellScan

MAX_SUBDIVISIONS = 8
CPU_BLOCK, ACCELERATOR_BLOCK = 2048, 65_536


def by_tissues(
    ctx: Context,
    scan: ShellScan,
    mask: NamedMask,
    pure: dict[str, np.ndarray],
    lmax: Degrees,
    fa_threshold: float,
    find_fibres: Callable[[Context, ShellScan, NamedMask], ResponseEstimate],
    fibres: Callable[[np.ndarray], np.ndarray] | None = None,
) -> ResponseEstimate:
    """`pure` is from `pure_voxels`. `fibres` gives the directions within a mask."""
    scan.need_two_shells()
    rows, flat = shell_rows(ctx, scan, lmax), shell_rows(ctx, scan, 0)
    if len(scan.shells) < 3:
        ctx.warn(f"{scan.name}: has two b-values, so dwi2fod can use only two of the responses")
    voxels = {
        "wm": find_fibres(ctx, scan, NamedMask(pure["wm"], "the pure white matter")).voxels["wm"]
    }
    samples = MaskedVoxels(ctx, scan.data, voxels["wm"] | pure["gm"] | pure["csf"])
    shapes = partial(samples.map, partial(anisotropy, scan))
    for tissue in ("gm", "csf"):
        voxels[tissue] = subset(pure[tissue], shapes(pure[tissue])[:, 0] < fa_threshold)
        if not voxels[tissue].any():
            raise MrplugError(
                f"{scan.name}: no voxel of pure {TISSUES[tissue]} has an FA below "
                f"{fa_threshold:g}; raise -fa, or check that the 5TT image lies on the scan"
            )
    report_voxels(ctx, "chosen", voxels)
    axes = fibres(voxels["wm"]) if fibres else shapes(voxels["wm"])[:, 1:]
    responses = {"wm": fit_rows(ctx, samples.batches(voxels["wm"]), axes, rows, mask.name)}
    for tissue in ("gm", "csf"):
        axes = np.zeros((np.count_nonzero(voxels[tissue]), 3))
        responses[tissue] = fit_rows(ctx, samples.batches(voxels[tissue]), axes, flat, mask.name)
    return ResponseEstimate(responses, voxels, scan.bvalues)


def pure_voxels(
    ctx: Context, tissues: Image, affine: np.ndarray, mask: NamedMask, least: float
) -> dict[str, np.ndarray]:
    """For each tissue, the voxels of the mask of which it fills more than the share `least`."""
    fractions = tissue_fractions(ctx, tissues)[..., [WHITE, CORTEX, FLUID]]
    matrix = np.linalg.solve(tissues.affine, affine)
    # Like mrtransform, average as many points in a voxel as it spans voxels of the 5TT image.
    spans = np.linalg.norm(matrix[:3, :3], axis=0)
    counts = np.minimum(np.ceil(spans * (1 - 1e-6)), MAX_SUBDIVISIONS).astype(int)
    offsets = (np.indices(counts).reshape(3, -1).T + 0.5) / counts - 0.5
    kernel = Kernel(mean_fractions, {"image": fractions, "matrix": matrix, "offsets": offsets})
    size = CPU_BLOCK if ctx.platform == "cpu" else ACCELERATOR_BLOCK
    run = in_blocks(ctx, kernel, size, np.zeros(3, np.float32))
    centres = np.argwhere(mask.flags).astype(np.float32)
    shares = by_rows(ctx, lambda some: run(some)["shares"], centres, size)
    pure = {tissue: subset(mask.flags, share > least) for tissue, share in zip(TISSUES, shares.T)}
    report_voxels(ctx, "pure", pure)
    for tissue, flags in pure.items():
        if not flags.any():
            raise MrplugError(
                f"{tissues.name}: no voxel of {mask.name} is more than {100 * least:g}% "
                f"{TISSUES[tissue]}; lower -pvf, or check that this image lies on the scan"
            )
    return pure


def mean_fractions(centres: Array, image: Array, matrix: Array, offsets: Array) -> dict[str, Array]:
    samples = sample_linear(image, centres[:, None] + offsets, inverse=matrix, fill=0)
    return {"shares": jnp.mean(samples, axis=1)}
