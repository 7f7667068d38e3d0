"""Images of labels: whole numbers, one for each voxel."""

from collections.abc import Sequence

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


class LabelRuns:
    """An image's labels as runs of equal ones, which are far fewer to look up than its voxels.

    `present` are the labels that occur, in rising order.
    """

    def __init__(self, image: Image) -> None:
        values = label_values(image)
        self._flips = tuple(slice(None, None, -1 if step < 0 else 1) for step in values.strides)
        self._order = np.argsort([-abs(step) for step in values.strides], kind="stable")
        stored = values[self._flips].transpose(self._order)
        self._shape, flat = stored.shape, stored.ravel()
        starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
        self._labels, self._lengths = flat[starts], np.diff(starts, append=len(flat))
        ordered = np.sort(self._labels)
        self._present = ordered[np.r_[True, ordered[1:] != ordered[:-1]]]
        self.present = [int(label) for label in self._present.tolist()]

    def replaced(self, values: np.ndarray) -> np.ndarray:
        """The image (X, Y, Z) with one of `values` in the place of each label that is present."""
        runs = values[np.searchsorted(self._present, self._labels)]
        stored = np.repeat(runs, self._lengths).reshape(self._shape)
        return stored.transpose(np.argsort(self._order))[self._flips]


def listed(labels: Sequence[object]) -> str:
    return ", ".join(map(str, labels[:12])) + f" and {len(labels) - 12} more" * (len(labels) > 12)
