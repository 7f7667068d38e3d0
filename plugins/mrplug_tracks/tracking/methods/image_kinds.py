"""Telling an FOD, a peaks image and a scan apart, so that no method follows the wrong kind."""

from __future__ import annotations

import numpy as np

from mrplug import Image, MrplugError
from mrplug.maths import sh_count, sh_lmax

HIGHEST_LMAX = 16
SCAN = "it looks like a diffusion scan; use -algorithm Tensor_Det, or make an FOD with dwi2fod"


def check_fod(image: Image) -> int:
    """The image's lmax."""
    volumes = image.volumes
    if len(image.shape) == 4 and _is_scan(image, voxels := _some_voxels(image)):
        cause = SCAN
    elif len(image.shape) != 4 or not _is_sh_count(volumes):
        cause = f"it is {_size(image)}, and an FOD has 6, 15, 28, 45, 66, ... volumes"
    elif sh_lmax(volumes) > HIGHEST_LMAX:
        raise MrplugError(
            f"{image.name}: its lmax is {sh_lmax(volumes)}, and tracking takes up to "
            f"{HIGHEST_LMAX}; keep the first {sh_count(HIGHEST_LMAX)} volumes"
        )
    elif len(voxels) and _fod_share(voxels) < 0.7:
        cause = "its first volume is too often small or negative; for peaks, use -algorithm FACT"
    else:
        return sh_lmax(volumes)
    raise MrplugError(f"{image.name}: this is not an FOD image: {cause}")


def check_peaks(image: Image) -> None:
    volumes = image.volumes
    if len(image.shape) == 4 and volumes > 3 and _is_scan(image, voxels := _some_voxels(image)):
        cause = SCAN
    elif len(image.shape) != 4 or volumes % 3:
        cause = f"it is {_size(image)}, and peaks have three volumes for each direction"
    elif volumes > 6 and _is_sh_count(volumes) and _is_dense(voxels) and _fod_share(voxels) > 0.95:
        cause = "it looks like an FOD; find its peaks with sh2peaks, or use another -algorithm"
    else:
        return
    raise MrplugError(f"{image.name}: this is not a peaks image: {cause}")


def _size(image: Image) -> str:
    return " x ".join(map(str, image.shape))


def _is_sh_count(volumes: int) -> bool:
    return volumes >= 6 and sh_count(sh_lmax(volumes)) == volumes


def _some_voxels(image: Image) -> np.ndarray:
    """The voxels with data in three slices, with NaN as zero."""
    slices = sorted({image.shape[2] * quarter // 4 for quarter in (1, 2, 3)})
    voxels = np.concatenate([image[:, :, z : z + 1].real[::2, ::2, 0] for z in slices])
    voxels = np.nan_to_num(voxels.reshape(-1, image.volumes).astype(float), posinf=0, neginf=0)
    return voxels[voxels.any(axis=1)]


def _is_scan(image: Image, voxels: np.ndarray) -> bool:
    """The other kinds have negative values, or volumes that are nearly empty."""
    if not len(voxels) or image.volumes < 7:
        return False
    means = voxels.mean(axis=0)
    positive = means.min() > 0.005 * means.max() and (voxels < 0).mean() < 0.2
    listed = len(image.entries.get("dw_scheme", "").splitlines()) == image.volumes
    # Voxels that are all alike are a phantom, whose signs prove nothing.
    return bool(positive and (listed or means.max() > 10 or (voxels.std(axis=0) > 1e-9).all()))


def _is_dense(voxels: np.ndarray) -> bool:
    """Peaks leave most of their last slots empty."""
    return bool(len(voxels) and (voxels[:, -1] != 0).mean() > 0.9)


def _fod_share(voxels: np.ndarray) -> float:
    """By weight, the voxels whose mean is at least half of what a non-negative function needs."""
    norms = np.linalg.norm(voxels, axis=1)
    return float(norms[2 * voxels[:, 0] * voxels.shape[1] ** 0.5 >= norms].sum() / norms.sum())
