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
    """For each row of samples, the FA and then the principal axis of its tensor."""
    tensors = mrplug_tensor.fit_tensor(scan.used(signal), scan.table())["dt"]
    shapes = mrplug_tensor.tensor_metrics(tensors, ("fa", "vector"), modulate="none")
    return np.column_stack([shapes["fa"], shapes["vector"]])


def need_voxels(found: int, wanted: int, name: str, advice: str) -> None:
    if found < wanted:
        raise MrplugError(f"{name}: has {found} usable voxels, but {wanted} are needed; {advice}")
