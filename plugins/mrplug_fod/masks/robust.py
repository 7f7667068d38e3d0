"""A mask of the brain that does not depend on the bias field.

Diffusion weighting leaves brain tissue about equally bright everywhere, and the eyes and the fluid
dark. So what varies slowly in that image is the field, and the tissue is what is bright once the
field is divided out. Fluid is then added from b=0, but only in the folds and hollows of the tissue.
"""

from collections.abc import Sequence

import numpy as np

from mrplug import Context, MrplugError
from mrplug.maths import best_threshold, largest_piece, majority
from mrplug_fod.masks.balls import grow, shrink, smooth
from mrplug_fod.samples import shell_means
from mrplug_fod.scan import ShellScan

# Lengths are in millimetres, for an adult's brain. They shrink with a smaller one.
ADULT_SECTION = 15_000  # in square millimetres; most are larger
FIELD_WIDTH = 12.0
BRIDGE = 4.5  # half the width of what is cut: scalp, nerves, and ghosts of fat
FOLD = 12.0  # half the width of the folds that are searched for fluid
RIM = 3.1  # a layer of the fluid on the surface
DEEP = 18.0  # below the surface, where a missing part is a hollow
COARSE = 6.0  # voxels that are fine enough for a check
ROUNDS = 5
NO_DECAY = 1.25
# Shares of the brightness of nearby tissue.
SURE, TISSUE, FAINT = 0.56, 0.5, 0.35
FLUID = (0.7, 0.9)  # for each layer


def find_whole_brain(ctx: Context, scan: ShellScan, spacing: Sequence[float]) -> np.ndarray:
    if scan.shells[-1].is_bzero:
        raise MrplugError(f"{scan.name}: this needs a shell above b=0, but only b=0 is there")
    means = shell_means(ctx, scan.data, [shell.volumes for shell in scan.shells])
    means[~np.isfinite(means)] = 0
    tissue, contrast, steps = find_tissue(scan, means, spacing)
    if not tissue.any():
        raise MrplugError(
            f"{scan.name}: found no brain, since no region is brighter than its surroundings"
        )
    plain = means[0] / _field(means[0], tissue & (means[0] > 0), steps)
    folds = _closed(tissue, steps)
    mask = tissue | (folds & ((plain > FAINT) | (contrast > FAINT)))
    near = tissue
    for least in FLUID:
        near = near | (grow(near, max(RIM, 1.01 * min(steps)), steps) & (plain > least))
    mask = _filled(largest_piece(tissue | majority(mask | near)))
    ctx.info(f"the brain's mask has {np.count_nonzero(mask)} voxels")
    return mask & means.any(axis=0)


def missed_share(
    mask: np.ndarray, scan: ShellScan, means: np.ndarray, spacing: Sequence[float]
) -> float:
    """The share of the brain's tissue that lies well below its surface and yet outside `mask`."""
    step = min(COARSE, max(np.multiply(mask.shape, spacing)) / 30)
    strides = np.maximum(np.round(step / np.array(spacing)), 1).astype(int)
    sparse = tuple(slice(None, None, stride) for stride in strides)
    coarse = np.nan_to_num(means[:, *sparse], posinf=0)
    tissue, _, steps = find_tissue(scan, coarse, spacing * strides)
    deep = tissue & shrink(_closed(tissue, steps), DEEP, steps)
    return int((deep & ~mask[sparse]).sum()) / max(int(tissue.sum()), 1)


def find_tissue(
    scan: ShellScan, means: np.ndarray, spacing: Sequence[float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the mean of each shell: the brain's tissue, the image on a scale from noise at 0 to
    tissue at 1, and the voxel size that would make this brain as large as an adult's."""
    counts = np.array([len(s.volumes) * (not s.is_bzero) for s in scan.shells], np.float32)
    weighted = np.tensordot(counts / counts.sum(), means, 1)
    # A few very bright voxels, of fat or next to the coil, must not set the threshold.
    capped = np.minimum(weighted, np.quantile(weighted, 0.99) or np.inf)
    bright = majority(capped > best_threshold(capped))
    contrast, steps = np.zeros_like(weighted), np.array(spacing, float)
    if not bright.any():
        return bright, contrast, steps
    steps *= _enlargement(bright, steps)
    # Noise is no brighter at b=0. A scan that was masked before has next to none.
    outside = weighted[~bright & (weighted > 0) & (means[0] < NO_DECAY * weighted)]
    noise = np.median(outside) if 20 * len(outside) > np.count_nonzero(bright) else 0
    core = _core(bright, steps)
    for _ in range(ROUNDS):
        field = _field(weighted, core & (weighted > 0), steps)
        contrast = (weighted - noise) / np.maximum(field - noise, field / 3)
        core = _core(contrast > SURE, steps)
    tissue = largest_piece((contrast > TISSUE) & grow(core, 2 * max(BRIDGE, min(steps)), steps))
    return tissue, contrast, steps


def _enlargement(tissue: np.ndarray, spacing: np.ndarray) -> float:
    """By the largest cross-section, which a scan of a few slices has too."""
    area = max(
        tissue.sum(axis=(k - 1, k - 2)).max() * spacing.prod() / spacing[k] for k in range(3)
    )
    return max(np.sqrt(ADULT_SECTION / area), 1)


def _field(values: np.ndarray, tissue: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The geometric mean of the nearby tissue."""
    logs = np.log(values, where=tissue, out=np.zeros_like(values))
    overall = logs.sum(dtype=float) / max(np.count_nonzero(tissue), 1)
    total, weight = (smooth(part, FIELD_WIDTH, steps) for part in (logs, tissue))
    return np.exp((total + np.float32(1e-6 * overall)) / (weight + np.float32(1e-6)))


def _core(bright: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The largest piece that is left when the surface, and with it every thin bridge, is gone."""
    solid = bright | majority(bright)
    return bright & largest_piece(shrink(solid, max(BRIDGE, 1.01 * min(steps)), steps))


def _closed(tissue: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return shrink(grow(tissue, FOLD, steps), FOLD, steps)


def _filled(mask: np.ndarray) -> np.ndarray:
    """With all that the mask encloses, alone or with the image's edge."""
    return ~largest_piece(~mask) if mask.any() else mask
