"""What the algorithms of `dwi2response` share: regions, tensors and their result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import mrplug_tensor
from mrplug import Context, MrplugError
from mrplug_fod.masking import find_brain
from mrplug_fod.scan import Scan, as_mask


@dataclass(frozen=True, eq=False)
class ResponseEstimate:
    """What `dwi2response` finds for "wm", and with dhollander for "gm" and "csf".

    Each of the `responses` is (shells, degrees), with a row for each of the `bvalues`. `voxels`
    has the mask (X, Y, Z) that each was fitted to.
    """

    responses: Mapping[str, np.ndarray]
    voxels: Mapping[str, np.ndarray]
    bvalues: tuple[float, ...]


class Region(NamedTuple):
    """A mask, and what to call it in a message."""

    flags: np.ndarray
    name: str


def find_region(ctx: Context, scan: Scan, mask: ArrayLike | None) -> Region:
    """The mask that was given, or else the brain."""
    if mask is None:
        return Region(find_brain(ctx, scan), f"the brain in {scan.name}")
    return Region(as_mask(mask, scan.data.shape, "mask"), "mask")


def anisotropy(scan: Scan, signal: np.ndarray) -> np.ndarray:
    """For each row of samples, the FA and then the principal axis of its tensor.

    A voxel with no signal gets zeros, and one with a sample that is not finite gets NaN.
    """
    used = scan.used(signal)
    spoiled = ~np.isfinite(used).all(axis=1, keepdims=True)
    used = np.where(spoiled, 0, used) if spoiled.any() else used
    tensors = mrplug_tensor.fit_tensor(used, scan.table())["dt"]
    shapes = mrplug_tensor.tensor_metrics(tensors, ("fa", "vector"), modulate="none")
    columns = np.column_stack([shapes["fa"], shapes["vector"]])
    return np.where(spoiled, np.nan, np.where(columns[:, :1] > 0, columns, 0))


def warn_of_spoiled(ctx: Context, spoiled: np.ndarray, name: str) -> None:
    if count := np.count_nonzero(spoiled):
        ctx.warn(f"{name}: {count} voxels have a NaN or infinite sample, and are left out")


def need_voxels(usable: np.ndarray, wanted: int, name: str, advice: str) -> None:
    if (found := np.count_nonzero(usable)) < wanted:
        raise MrplugError(f"{name}: has {found} usable voxels, but {wanted} are needed; {advice}")
