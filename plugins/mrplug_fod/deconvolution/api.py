"""`dwi2fod` as functions on arrays."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, Gradients, Kernel, MrplugError, active_context, apply_kernel
from mrplug_fod.deconvolution import models
from mrplug_fod.deconvolution.kernels import csd_kernel, msmt_kernel
from mrplug_fod.deconvolution.models import CsdSettings, ForwardModel, Shells
from mrplug_fod.response_file import Response


def fit_csd(
    signal: ArrayLike,
    gradients: Gradients | ArrayLike,
    response: ArrayLike,
    *,
    lmax: int | None = None,
    shell: float | None = None,
    directions: ArrayLike | None = None,
    filter: Sequence[float] = models.DEFAULT_FILTER,
    neg_lambda: float = 1.0,
    norm_lambda: float = 1.0,
    threshold: float = 0.0,
    niter: int = models.CSD_STEPS,
) -> np.ndarray:
    """FODs (..., coefficients) as `dwi2fod csd` finds them (Tournier et al., NeuroImage 35:1459).

    `signal` is (..., volumes), and `gradients` rows of x, y, z, b. `response` holds the zonal
    coefficients for the shell with the b-value `shell`, by default the highest. `directions` are
    rows of x, y, z. The other keywords are the command's options. This cannot stand inside `jit`.
    """
    with active_context() as ctx:
        scan = _shells(ctx, signal, gradients, None if shell is None else [shell])
        model = scan.single_tissue(Response.from_array(response), None if lmax is None else [lmax])
        settings = CsdSettings(filter, neg_lambda, norm_lambda, threshold, niter)
        results = _apply(csd_kernel(model, _unit(directions), settings), model, signal)
        _report(ctx, results)
        models.report_unsettled(ctx, "signal", int(np.sum(results.get("unsettled", 0))), niter)
    return results["odf0"]


def fit_msmt_csd(
    signal: ArrayLike,
    gradients: Gradients | ArrayLike,
    responses: Sequence[ArrayLike],
    *,
    lmax: Sequence[int] | None = None,
    shells: Sequence[float] | None = None,
    directions: ArrayLike | None = None,
    neg_lambda: float = 1e-10,
    norm_lambda: float = 1e-10,
    predicted_signal: bool = False,
) -> list[np.ndarray]:
    """Each tissue's (..., coefficients), as `dwi2fod msmt_csd` finds them (Jeurissen et al.,
    NeuroImage 103:411). With `predicted_signal`, the signal of the fit follows them.

    Each of `responses` is (shells, degrees), or one value a shell for an isotropic tissue. The rest
    is as for `fit_csd`. A voxel that cannot be solved is zero, and is counted in a warning.
    """
    with active_context() as ctx:
        tissues = [
            Response.from_array(np.c_[np.asarray(rows, float)], f"response {k + 1}")
            for k, rows in enumerate(responses)
        ]
        if not tissues:
            raise MrplugError("responses must hold at least one tissue's")
        model = _shells(ctx, signal, gradients, shells).multi_tissue(tissues, lmax)
        results = _apply(
            msmt_kernel(model, _unit(directions), neg_lambda, norm_lambda), model, signal
        )
        _report(ctx, results)
    names = [f"odf{k}" for k in range(len(tissues))] + ["predicted"] * predicted_signal
    return [results[name] for name in names]


def _shells(
    ctx: Context,
    signal: ArrayLike,
    gradients: Gradients | ArrayLike,
    wanted: Sequence[float] | None,
) -> Shells:
    table = Gradients.from_table(gradients)
    if np.shape(signal)[-1:] != (len(table),):
        raise MrplugError(
            f"signal has shape {np.shape(signal)}, but must end in {len(table)} volumes, one for "
            "each row of the gradient table"
        )
    return Shells(ctx, "signal", table, wanted)


def _unit(directions: ArrayLike | None) -> np.ndarray | None:
    if directions is None:
        return None
    rows = np.asarray(directions, float)
    if (
        rows.ndim != 2
        or rows.shape[1] != 3
        or not len(rows)
        or not np.isfinite(rows).all()
        or not rows.any(axis=1).all()
    ):
        raise MrplugError("directions must be rows of x, y, z, none of them zero")
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _apply(kernel: Kernel, model: ForwardModel, signal: ArrayLike) -> dict[str, np.ndarray]:
    values = np.asarray(signal).real
    whole = len(model.volumes) == values.shape[-1]
    return apply_kernel(kernel, values if whole else values[..., model.volumes])


def _report(ctx: Context, results: dict[str, np.ndarray]) -> None:
    models.report_unsolved(ctx, "signal", *(int(results[k].sum()) for k in ("broken", "unsolved")))
