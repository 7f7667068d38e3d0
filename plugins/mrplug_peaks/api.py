"""The peaks commands as functions on arrays whose last axis is an image's volumes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Kernel, MrplugError, apply_kernel
from mrplug_peaks import vectors
from mrplug_peaks.formats import WIDTHS, Format, plain_name
from mrplug_peaks.frames import checked_rotation
from mrplug_peaks.validation import PeakCensus

AMPLITUDES = Kernel(vectors.amplitudes, float64=True, block=8000)
SURVEY = Kernel(vectors.survey, float64=True, block=8000)


def convert_peaks(
    peaks: ArrayLike,
    in_format: Format = "3vector",
    out_format: Format = "3vector",
    rotation: ArrayLike | None = None,
) -> Any:
    """Directions in another format, each multiplied by the orthogonal 3 x 3 `rotation`.

    For an image, `header.rotation` turns ijk into xyz and `header.fsl_rotation` turns fsl into
    xyz; their transposes turn back.
    """
    source = plain_name(in_format)
    _expect(peaks, WIDTHS[source])
    matrix = None if rotation is None else checked_rotation(rotation)
    kernel = conversion_kernel(source, plain_name(out_format), matrix, (0, np.inf))
    return apply_kernel(kernel, peaks)["peaks"]


def peak_amplitudes(peaks: ArrayLike) -> Any:
    """The length of each 3-vector; zero for an empty slot."""
    _expect(peaks, 3)
    return apply_kernel(AMPLITUDES, peaks)["amplitudes"]


def validate_peaks(peaks: ArrayLike) -> dict[str, Any]:
    """The verdict that `peaksvalidate -json` prints."""
    _expect(peaks, 3)
    values = np.atleast_2d(np.asarray(peaks))
    survey = {name: found.ravel() for name, found in apply_kernel(SURVEY, values).items()}
    tally = PeakCensus()
    tally.add(survey, lambda columns: np.transpose(np.unravel_index(columns, values.shape[:-1])))
    return tally.verdict(values.shape[-1] // 3, {})


def conversion_kernel(
    source: str, target: str, rotation: np.ndarray | None, limits: tuple[float, float]
) -> Kernel:
    constants = {
        "rotation": np.eye(3) if rotation is None else rotation,
        "limits": np.array(limits, float),
    }
    formats = {"source": source, "target": target}
    return Kernel(vectors.convert, constants | formats, True, 4000, cpu_options=Kernel.SMALL_SUMS)


def _expect(peaks: ArrayLike, width: int) -> None:
    shape = np.shape(peaks)
    if not shape or not shape[-1] or shape[-1] % width:
        raise MrplugError(f"the last axis must be a multiple of {width}, but the shape is {shape}")
