"""What the algorithms of `dwi2response` share: regions, tensors and their result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import mrplug_tensor
from mrplug import MrplugError
from mrplug_fod.scan import Scan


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


def anisotropy(scan: Scan, signal: np.ndarray) -> np.ndarray:
    """For each row of samples, the FA and then the principal axis of its tensor."""
    tensors = mrplug_tensor.fit_tensor(scan.used(signal), scan.table())["dt"]
    shapes = mrplug_tensor.tensor_metrics(tensors, ("fa", "vector"), modulate="none")
    return np.column_stack([shapes["fa"], shapes["vector"]])


def need_voxels(found: int, wanted: int, name: str, advice: str) -> None:
    if found < wanted:
        raise MrplugError(f"{name}: has {found} usable voxels, but {wanted} are needed; {advice}")
