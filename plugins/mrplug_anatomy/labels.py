"""Images of labels: whole numbers, one for each voxel."""

import numpy as np

from mrplug import Image, MrplugError

FLOAT32_SLACK = 3e-7


def label_values(image: Image, box: tuple[slice, ...] = ()) -> np.ndarray:
    """The labels (X, Y, Z) of an image or of a box of it, checked to be whole and not negative.

    They are rounded where only their storage kept them off whole numbers, and may be floats.
    """
    if image.volumes != 1:
        raise MrplugError(
            f"{image.name}: a parcellation must be 3D, but this has {image.volumes} volumes"
        )
    values = image[box].real
    if values.dtype.kind == "f" and not np.array_equal(whole := np.rint(values), values):
        step = abs(image.header.scaling[1]) if image.header.dtype.kind in "iu" else 0
        # Writers round or truncate to a step. With steps above 1, two labels may have become one.
        allowed = max(step / 2, min(step, 0.1)) if step < 1 else 0
        with np.errstate(invalid="ignore"):
            wrong = ~(abs(values - whole) <= allowed + FLOAT32_SLACK * (1 + abs(whole)))
        if wrong.any():
            cause = "was it resampled with other than nearest-neighbour?"
            if step > 1:
                cause = f"it is stored in steps of {step:.3g}; save it again in a wider type"
            raise MrplugError(
                f"{image.name}: a parcellation must hold whole numbers, but this holds "
                f"{values[wrong][0]:.8g}; {cause}"
            )
        values = whole
    if values.min() < 0:
        raise MrplugError(f"{image.name}: the label {values.min():.15g} is negative")
    return values.reshape(values.shape[:3])
