"""Fixels from an image of peaks, and back."""

import numpy as np

from mrplug import Fixels, Image, MrplugError
from mrplug_fixels.layout import dots, fixels_in

UNIT_TOLERANCE = 1e-4


def from_peaks(image: Image) -> tuple[Fixels, np.ndarray, bool]:
    """A fixel for each finite vector that is not zero, its length, and whether all those are 1."""
    if len(image.shape) != 4 or image.volumes % 3:
        raise MrplugError(
            f"{image.name}: an image of peaks has x, y and z volumes for each peak, but this is "
            f"{' x '.join(map(str, image.shape))}"
        )
    image = image.aligned()
    vectors = image.data.real.reshape(-1, 3)
    (found,) = np.nonzero(np.isfinite(vectors).all(axis=1) & vectors.any(axis=1))
    if not len(found):
        raise MrplugError(f"{image.name}: it holds no peak")
    vectors = vectors[found].astype(float)
    lengths = np.sqrt(dots(vectors, vectors))
    fixels, order = fixels_in(
        image.header, found // (image.volumes // 3), vectors / lengths[:, None]
    )
    return fixels, lengths[order], bool(abs(lengths**2 - 1).max() <= UNIT_TOLERANCE)


def scaled(directions: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return (directions * lengths[:, None]).astype(np.float32)
