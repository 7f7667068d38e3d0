"""A brain that is cut by the edge of the field of view."""

import numpy as np

SIDES = (("left", "right"), ("back", "front"), ("bottom", "top"))


def cut_areas(
    reference: np.ndarray, mask: np.ndarray, spacing: tuple[float, ...]
) -> dict[str, float]:
    """The area of brain, in cm^2, that lies against each side of what was imaged.

    The axes run to the right, the front and the top. Slices that are blank were not imaged.
    """
    areas = {}
    for axis, names in enumerate(SIDES):
        others = tuple({0, 1, 2} - {axis})
        (imaged,) = np.nonzero((np.nan_to_num(reference) != 0).any(axis=others))
        counts = mask.sum(axis=others)[imaged] * np.prod(np.take(spacing, others)) / 100
        for name, inwards in zip(names, (counts, counts[::-1])):
            # A mask is often rounded off in the outermost slice.
            areas[name] = float(max(inwards[:2].mean(), inwards[0])) if len(imaged) else 0.0
    return areas
