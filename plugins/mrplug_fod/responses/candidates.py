"""What the algorithms of `dwi2response` share: the voxels to choose from, and their result."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import mrplug_tensor
from mrplug import Context, MrplugError
from mrplug_fod.masks.legacy import find_brain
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


def anisotropy(scan: ShellScan, signal: np.ndarray) -> np.ndarray:
    return mrplug_tensor.fit_anisotropy(scan.used(signal), scan.table())


def report_voxels(ctx: Context, stage: str, classes: Mapping[str, np.ndarray]) -> None:
    counts = (f"{np.count_nonzero(flags)} {TISSUES[tissue]}" for tissue, flags in classes.items())
    ctx.info(f"{stage} voxels: {', '.join(counts)}")


def warn_of_spoiled(ctx: Context, spoiled: np.ndarray, name: str) -> None:
    if count := np.count_nonzero(spoiled):
        ctx.warn(f"{name}: {count} voxels have a NaN or infinite sample, and are left out")


def need_voxels(usable: np.ndarray, wanted: int, name: str, advice: str) -> None:
    if (found := np.count_nonzero(usable)) < wanted:
        raise MrplugError(f"{name}: has {found} usable voxels, but {wanted} are needed; {advice}")
