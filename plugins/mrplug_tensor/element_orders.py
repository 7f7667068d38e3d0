"""The orders in which packages store a tensor's six elements, and telling them apart."""

import numpy as np

from mrplug import Context, Image, MrplugError

ELEMENTS = {
    "mrtrix": "xx yy zz xy xz yz",
    "fsl": "xx xy xz yy yz zz",
    "dipy": "xx xy yy xz yz zz",
    "symmatrix": "xx xy yy xz yz zz",
}
INTENT = "nifti_intent"
ENOUGH_VOXELS = 5000


def reordering(source: str, target: str) -> list[int]:
    """For each element in the order `target`, its place in the order `source`."""
    for order in (source, target):
        if order not in ELEMENTS:
            raise MrplugError(f'unknown order "{order}"; the orders are {", ".join(ELEMENTS)}')
    return [ELEMENTS[source].split().index(name) for name in ELEMENTS[target].split()]


def declared_order(image: Image) -> str:
    """The order that a file claims: MRtrix3's, unless NIfTI's intent code says otherwise."""
    return "symmatrix" if image.entries.get(INTENT) == "symmatrix" else "mrtrix"


def require_tensor(image: Image) -> None:
    if image.volumes != 6:
        raise MrplugError(
            f"{image.name}: a diffusion tensor has 6 volumes, but this image has {image.volumes}"
        )


def as_tensor(ctx: Context, image: Image) -> Image:
    """An image of tensors with its volumes in MRtrix3's order, if the file declares another."""
    require_tensor(image)
    if declared_order(image) == "mrtrix":
        return image
    ctx.warn(
        f"{image.name}: read as NIfTI's symmetric matrix ({ELEMENTS['symmatrix']}). Scalar "
        "measures are right, but such files are seldom in scanner axes: for directions, first use "
        "tensorconvert with -in_reference fsl or ijk"
    )
    return image.select(reordering("symmatrix", "mrtrix")).with_entries(**{INTENT: None})


def check_order(ctx: Context, image: Image) -> None:
    """Warn if the values of a tensor image are those of another order than it declares."""
    assumed = declared_order(image)
    if likely := likely_order(image, assumed):
        ctx.warn(
            f"{image.name}: read as {ELEMENTS[assumed]}, but its values are only valid tensors as "
            f"{ELEMENTS[likely]}; the results are wrong unless it is first passed through "
            f"tensorconvert -in_order {likely}, with -in_reference fsl or ijk"
        )


def likely_order(image: Image, assumed: str) -> str | None:
    """Another order, if it makes far more of the tensors positive definite."""
    tensors = _some_tensors(image)
    counts = {o: _positive_definite(tensors[reordering(o, "mrtrix")]).sum() for o in ELEMENTS}
    best = max(counts, key=counts.__getitem__)
    # In noise, one or two tensors in a hundred are positive definite in any order.
    return best if counts[best] > max(2 * counts[assumed], 0.1 * tensors.shape[1]) else None


def _some_tensors(image: Image) -> np.ndarray:
    """The tensors (6, n) that are not empty, of enough planes from the middle outwards."""
    axis = int(np.argmax(np.abs(image.header.strides[:3])))
    size, parts = image.shape[axis], []
    for index in sorted(range(size), key=lambda index: abs(index - size // 2)):
        plane = image[(slice(None),) * axis + (slice(index, index + 1),)].real.reshape(-1, 6)
        parts.append(plane[plane.any(axis=1) & (abs(plane) < 1e30).all(axis=1)])
        if sum(map(len, parts)) >= ENOUGH_VOXELS:
            break
    return np.concatenate(parts).T.astype(float)


def _positive_definite(tensors: np.ndarray) -> np.ndarray:
    xx, yy, zz, xy, xz, yz = tensors
    minor = xx * yy - xy**2
    return (xx > 0) & (minor > 0) & (zz * minor + 2 * xy * xz * yz > xx * yz**2 + yy * xz**2)
