"""Masks, fitted responses and normalisation as functions on arrays.

Those of `dwi2response` and `dwi2fod` are in `responses/api.py` and `deconvolution/api.py`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import mrplug
from mrplug import Gradients, Image, MrplugError
from mrplug_fod import normalisation
from mrplug_fod.masks.legacy import find_brain
from mrplug_fod.masks.robust import find_whole_brain
from mrplug_fod.normalisation.field import Normalisation
from mrplug_fod.normalisation.tissues import ROUNDS, UNIT_INTEGRAL, checked_rounds, estimate_field
from mrplug_fod.response_file import Response
from mrplug_fod.responses.averaging import average
from mrplug_fod.responses.fitting import Degrees, fit_rows, one_row, shell_rows
from mrplug_fod.scan import NamedMask, as_mask, make_scan


def brain_mask(
    dwi: Image | ArrayLike, gradients: Gradients | ArrayLike, *, clean_scale: int = 2
) -> np.ndarray:
    """The mask (X, Y, Z) that `dwi2mask` finds in a scan (X, Y, Z, volumes).

    Parts that hang on by a bridge up to twice `clean_scale` voxels wide are cut off.
    """
    with mrplug.active_context() as ctx:
        return find_brain(ctx, make_scan(ctx, dwi, gradients), clean_scale)


def robust_mask(dwi: Image, gradients: Gradients | ArrayLike) -> np.ndarray:
    """The mask (X, Y, Z) that `dwi2mask robust` finds, which allows for a bias field."""
    if not isinstance(dwi, Image):
        raise MrplugError("dwi must be an Image, which knows the size of its voxels")
    with mrplug.active_context() as ctx:
        return find_whole_brain(ctx, make_scan(ctx, dwi, gradients), dwi.header.spacing[:3])


def bias_field(
    dwi: Image | ArrayLike,
    gradients: Gradients | ArrayLike,
    mask: ArrayLike,
    *,
    lmax: Sequence[int] | None = None,
) -> np.ndarray:
    """The field (X, Y, Z) that `dwibiascorrect mtnorm` divides a scan by."""
    with mrplug.active_context() as ctx:
        scan = make_scan(ctx, dwi, gradients)
        brain = NamedMask(as_mask(mask, scan.data.shape, "mask"), "mask")
        return normalisation.bias.find_bias(ctx, scan, brain, lmax)


def fit_response(
    amplitudes: ArrayLike,
    fibres: ArrayLike,
    gradients: Gradients | ArrayLike,
    *,
    lmax: Degrees = None,
    shells: Sequence[float] | None = None,
    constrain: bool = True,
) -> np.ndarray:
    """The response (shells, degrees) that `amp2response` fits to voxels with a single fibre each.

    `amplitudes` is (..., volumes) and `fibres` (..., 3), in scanner axes. `gradients` is a table,
    or directions (volumes, 3) that form one shell. `lmax` has a degree for each shell, or is one
    number for all above b=0; 0 gives an isotropic response.
    """
    signal, vectors = np.asarray(amplitudes, float), np.asarray(fibres, float)
    if not signal.size or vectors.shape != (*signal.shape[:-1], 3):
        raise MrplugError(
            f"amplitudes of shape {signal.shape} need a fibre of x, y, z for each of at least one "
            f"voxel, but fibres has shape {vectors.shape}"
        )
    signal = signal.reshape(-1, signal.shape[-1])
    with mrplug.active_context() as ctx:
        if not isinstance(gradients, Gradients) and np.shape(gradients)[1:] == (3,):
            rows = one_row(np.asarray(gradients, float), signal.shape[1], lmax, "amplitudes")
        else:
            rows = shell_rows(ctx, make_scan(ctx, signal[:, None, None], gradients, shells), lmax)
        batch = np.arange(len(signal)), signal
        return fit_rows(ctx, [batch], vectors.reshape(-1, 3), rows, "amplitudes", constrain)


def mean_response(responses: Sequence[ArrayLike], *, legacy: bool = False) -> np.ndarray:
    """The mean of responses (shells, degrees) as `responsemean` takes it.

    Unless `legacy`, each is first scaled to the size of the plain mean.
    """
    named = [Response.from_array(rows, f"response {k}") for k, rows in enumerate(responses, 1)]
    if not named:
        raise MrplugError("there are no responses to average")
    return average(named, legacy)


def normalise_tissues(
    tissues: Sequence[ArrayLike],
    mask: ArrayLike,
    *,
    order: int = 3,
    iterations: int | Sequence[int] = ROUNDS,
    reference: float = UNIT_INTEGRAL,
    balanced: bool = False,
) -> tuple[list[np.ndarray], Normalisation]:
    """The tissues as `mtnormalise` writes them, and what it estimated.

    Each tissue is (X, Y, Z) or (X, Y, Z, coefficients), indexed as the mask is.
    """
    arrays = [np.asarray(tissue) for tissue in tissues]
    if len({array.shape[:3] for array in arrays}) != 1 or any(a.ndim not in (3, 4) for a in arrays):
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise MrplugError(
            f"the tissues must be 3D or 4D on one grid, but their shapes are {shapes}"
        )
    flags = as_mask(mask, arrays[0].shape, "mask")
    rounds = checked_rounds(np.atleast_1d(iterations).tolist(), order, reference)
    firsts = [array if array.ndim == 3 else array[..., 0] for array in arrays]
    with mrplug.active_context() as ctx:
        found = estimate_field(ctx, firsts, flags, order, rounds, reference, "mask")
    scales = ((factor if balanced else 1) / found.field for factor in found.factors.tolist())
    return [(array.T * scale.T).T for array, scale in zip(arrays, scales)], found
