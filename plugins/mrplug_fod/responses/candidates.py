"""What the algorithms of `dwi2response` share: the voxels to choose from, and their result."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import mrplug_tensor
from mrplug import Context, MrplugError
from mrplug_fod.masks.legacy import find_brain
from mrplug_fod.samples import by_rows
from mrplug_fod.scan import NamedMask, ShellScan, as_mask

TISSUES = {"wm": "white matter", "gm": "grey matter", "csf": "fluid"}
SMALLER_NUMBER = "give a larger mask, or a smaller -number"


@dataclass(frozen=True, eq=False)
class ResponseEstimate:
    """What `dwi2response` finds for "wm", and with dhollander for "gm" and "csf".

    Each of the `responses` is (shells, degrees), with a row for each of the `bvalues`. `voxels`
    has the mask (X, Y, Z) that each was fitted to.
    """

    responses: Mapping[str, np.ndarray]
    voxels: Mapping[str, np.ndarray]
    bvalues: tuple[float, ...]


def mask_or_brain(ctx: Context, scan: ShellScan, mask: ArrayLike | None) -> NamedMask:
    """The mask that was given, or else the brain."""
    if mask is None:
        return NamedMask(find_brain(ctx, scan), f"the brain in {scan.name}")
    return NamedMask(as_mask(mask, scan.data.shape, "mask"), "mask")


def anisotropy(ctx: Context, scan: ShellScan, signal: np.ndarray) -> np.ndarray:
    """For each row of samples, the FA and then the principal axis of its tensor.

    A voxel with no signal gets zeros, and one with a sample that is not finite gets NaN.
    """
    used = scan.used(signal)
    spoiled = by_rows(ctx, lambda rows: ~np.isfinite(rows).all(axis=1, keepdims=True), used)
    used = np.where(spoiled, 0, used) if spoiled.any() else used
    tensors = mrplug_tensor.fit_tensor(used, scan.table())["dt"]
    shapes = mrplug_tensor.tensor_metrics(tensors, ("fa", "vector"), modulate="none")
    columns = np.column_stack([shapes["fa"], shapes["vector"]])
    columns[~(columns[:, 0] > 0)] = 0
    columns[spoiled[:, 0]] = np.nan
    return columns


def report_voxels(ctx: Context, stage: str, classes: Mapping[str, np.ndarray]) -> None:
    counts = (f"{np.count_nonzero(flags)} {TISSUES[tissue]}" for tissue, flags in classes.items())
    ctx.info(f"{stage} voxels: {', '.join(counts)}")


def warn_of_spoiled(ctx: Context, spoiled: np.ndarray, name: str) -> None:
    if count := np.count_nonzero(spoiled):
        ctx.warn(f"{name}: {count} voxels have a NaN or infinite sample, and are left out")


def need_voxels(usable: np.ndarray, wanted: int, name: str, advice: str) -> None:
    if (found := np.count_nonzero(usable)) < wanted:
        raise MrplugError(f"{name}: has {found} usable voxels, but {wanted} are needed; {advice}")
