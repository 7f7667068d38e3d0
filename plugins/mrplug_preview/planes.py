"""Three orthogonal planes through the middle of an image, and what their values seem to be."""

import numpy as np

from mrplug import Context, Image, maths

USUAL_PEAKS = 4


def centre_of(image: Image) -> list[int]:
    """The voxel in the middle of what is not empty, judged by the first volumes."""
    first = image[(slice(None),) * 3 + (slice(0, 3), *[slice(0, 1)] * 12)[: len(image.shape) - 3]]
    filled = ((first != 0) & np.isfinite(first)).reshape(*image.shape[:3], -1).any(axis=3)
    counts = [filled.sum(axis=others) + 1e-9 for others in ((1, 2), (0, 2), (0, 1))]
    middle = [int(np.searchsorted(np.cumsum(count), count.sum() / 2)) for count in counts]
    if filled.any() and not all(count[k] >= 1 for count, k in zip(counts, middle)):
        # The middle lies between separate regions, so a slice through it would be empty.
        places = np.argwhere(filled)
        return places[((places - middle) ** 2).sum(axis=1).argmin()].tolist()
    return middle


def planes_of(image: Image, centre: list[int]) -> list[np.ndarray]:
    """The finite values (across, up, volumes) of the plane through `centre` across each axis."""
    planes = []
    for axis, index in enumerate(centre):
        values = image[(slice(None),) * axis + (slice(index, index + 1),)].squeeze(axis)
        values = values.reshape(*values.shape[:2], -1, order="F")
        planes.append(np.nan_to_num(values.real.astype(float), posinf=0, neginf=0))
    return planes


def is_series(volumes: int) -> bool:
    """Whether so many coefficients are a whole series of spherical harmonics."""
    return volumes == maths.sh_count(maths.sh_lmax(volumes))


def infer_kind(ctx: Context, image: Image, planes: list[np.ndarray]) -> str:
    count = image.volumes
    voxels = np.concatenate([plane.reshape(-1, count) for plane in planes])
    voxels = voxels[voxels.any(axis=1)]
    if image.entries.get("nifti_intent") == "symmatrix":
        return "tensor"
    if len(image.shape) > 4 or "dw_scheme" in image.entries or not len(voxels):
        return "scalar"
    negative = voxels < -1e-3 * abs(voxels).max()
    if count == 5 and not negative.any() and abs(np.median(voxels.sum(axis=1)) - 1) < 0.01:
        return "tissues"
    # A scan has one sign throughout and peaks have none, but in a series only the mean has one.
    signed = (voxels[:, 0] < 0).mean() > 0.2
    if count > 6 and is_series(count) and not signed and (voxels[:, 1:] < 0).mean() > 0.15:
        return "fod"
    if count % 3 or count > 3 * USUAL_PEAKS:
        return "peaks" if signed and not count % 3 else "scalar"
    if count == 6:
        return _tensor_or_peaks(ctx, image, voxels)
    if count == 3 and not negative.any() and np.ptp(np.linalg.norm(voxels, axis=1)) > 1e-3:
        ctx.say(f"{image.name}: 3 volumes could be tissues or a peak; drawing tissues (see -kind)")
        return "tissues"
    if (voxels < 0).mean() < 0.05:
        ctx.say(f"{image.name}: may be scalar maps, but drawing peaks (see -kind)")
    return "peaks"


def _tensor_or_peaks(ctx: Context, image: Image, voxels: np.ndarray) -> str:
    positive = (voxels[:, :3] > 0).all(axis=1).mean()
    small = np.median(abs(voxels).max(axis=1)) < 0.02
    dominant = (abs(voxels[:, 3:]).max(axis=1) < voxels[:, :3].max(axis=1)).mean() > 0.9
    # The first and last elements are on the diagonal in FSL's order and in DIPY's.
    foreign = (voxels[:, [0, 5]] > 0).all(axis=1).mean() > 0.4
    is_tensor = (small and (positive > 0.3 or foreign)) or (positive > 0.9 and dominant)
    kind = "tensor" if is_tensor else "peaks"
    if kind == "peaks" or not small:
        ctx.say(
            f"{image.name}: 6 volumes could be a tensor or two peaks; drawing {kind} (see -kind)"
        )
    return kind
