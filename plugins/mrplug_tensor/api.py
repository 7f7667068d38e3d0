"""The tensor commands as functions on arrays."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from mrplug import Gradients, Kernel, MrplugError, active_context, apply_kernel, spread_directions
from mrplug_tensor import metrics
from mrplug_tensor.fitting import reweighting
from mrplug_tensor.fitting.design import make_design, traced_design

DEFAULT_DIRECTIONS = 300


def fit_tensor(
    signal: ArrayLike,
    gradients: Gradients | ArrayLike,
    *,
    kurtosis: bool = False,
    ols: bool = False,
    iterations: int = 2,
    constrain: bool = False,
    directions: ArrayLike | None = None,
) -> dict[str, Any]:
    """Fit tensors as `dwi2tensor` does (Veraart et al., NeuroImage 81:335, 2013).

    `signal` is (..., volumes), and `gradients` rows of x, y, z, b. Both may be traced, as they are
    inside a kernel. Samples that are not finite are left out.
    Returns "dt" (..., 6) in mm^2/s, "b0", "predicted" (..., volumes), and with `kurtosis` "dkt"
    (..., 15). With `constrain`, the fit is bounded along the unit `directions`, and "unconverged"
    marks voxels where that failed; on JAX arrays this wants float64.
    """
    table = gradients if isinstance(gradients, jax.core.Tracer) else Gradients.from_table(gradients)
    _expect(signal, len(table), "signal")
    if iterations < 0:
        raise MrplugError(f"iterations cannot be negative, but is {iterations}")
    pad = not isinstance(signal, jax.Array)  # the caller's own program is compiled for its shapes
    kernel = fit_kernel(table, kurtosis, ols, iterations, constrain, directions, pad)
    # Traced code has no fallback. The last one is a loop, whose gradient also compiles quickly.
    while (constrain or kurtosis) and isinstance(signal, jax.Array) and kernel.fallback:
        kernel = kernel.fallback
    results = _fitted(kernel, signal)
    unconverged = results.pop("unconverged", np.zeros(np.shape(signal)[:-1], bool))
    return results | {"unconverged": unconverged} if constrain else results


def fit_anisotropy(signal: np.ndarray, gradients: Gradients | ArrayLike) -> np.ndarray:
    """The FA and then the principal axis (..., 4) of the tensor that `fit_tensor` would find.

    A voxel with no signal gets zeros, and one with a sample that is not finite gets NaN.
    """

    def measuring(stage: Kernel) -> Kernel:
        fallback = stage.fallback and measuring(stage.fallback)
        constants = {"fit": stage.function, **stage.constants}
        return replace(stage, function=_anisotropy, constants=constants, trim={}, fallback=fallback)

    _expect(signal, len(table := Gradients.from_table(gradients)), "signal")
    return _fitted(measuring(fit_kernel(table, False, False, 2, False, None)), signal)["shape"]


def tensor_metrics(
    dt: ArrayLike,
    names: Sequence[str] = ("fa", "adc"),
    *,
    dkt: ArrayLike | None = None,
    num: int | Sequence[int] = 1,
    modulate: Literal["none", "fa", "eigval"] = "fa",
    mk_dirs: ArrayLike | None = None,
    rk_ndirs: int = DEFAULT_DIRECTIONS,
) -> dict[str, Any]:
    """Measures of tensors `dt` (..., 6) and `dkt` (..., 15), named as `tensor2metric`'s options."""
    names = [names] if isinstance(names, str) else names
    _expect(dt, 6, "dt")
    arrays = [dt]
    if set(names) & set(metrics.KURTOSIS_METRICS):
        if dkt is None:
            raise MrplugError("mk, ak and rk need the kurtosis tensor, dkt")
        _expect(dkt, 15, "dkt")
        arrays.append(dkt)
    if modulate.lower() not in ("none", "fa", "eigval"):
        raise MrplugError(f'modulate must be none, fa or eigval, not "{modulate}"')
    ranks = np.atleast_1d(num).tolist()
    return apply_kernel(metric_kernel(names, ranks, modulate.lower(), mk_dirs, rk_ndirs), *arrays)


def fit_kernel(
    gradients: Gradients | jax.core.Tracer,
    kurtosis: bool,
    ols: bool,
    iterations: int,
    constrain: bool,
    directions: ArrayLike | None,
    pad: bool = True,
) -> Kernel:
    """A float32 fit, with ever slower and surer ones behind it for the voxels that need them."""
    bounded = _or_default(directions) if constrain else None
    if isinstance(gradients, Gradients):
        design = make_design(gradients, kurtosis, bounded)
        design = design.padded(Kernel.roomy(len(gradients))) if pad else design
    else:
        design = traced_design(gradients, kurtosis, bounded)
    constants = {"design": design, "ols": ols, "iterations": iterations}
    trim = {"predicted": len(gradients)}
    stage = partial(Kernel, broadcasts=True, width=len(design.basis), trim=trim)
    last = stage(reweighting.fit_exact, constants | {"by_qr": True}, True, 8 if kurtosis else 64)
    if constrain:
        second = stage(
            reweighting.fit_exact, constants | {"by_qr": False}, True, 4 * last.block, last
        )
    else:
        second = stage(
            reweighting.fit_fast, constants, True, 208, last, cpu_options=Kernel.QUICK_TO_COMPILE
        )
    block = reweighting.PIECES * (reweighting.KURTOSIS_PIECE if kurtosis else reweighting.PIECE)
    return stage(reweighting.fit_in_pieces, constants, False, block, second)


def metric_kernel(
    names: Sequence[str],
    num: Sequence[int],
    modulate: str,
    mk_dirs: ArrayLike | None,
    rk_ndirs: int,
) -> Kernel:
    known = metrics.TENSOR_METRICS + metrics.KURTOSIS_METRICS
    if unknown := set(names) - set(known):
        raise MrplugError(f"unknown metric {unknown.pop()}; the metrics are {', '.join(known)}")
    if not 0 < len(num) <= 100 or not set(num) <= {1, 2, 3}:
        raise MrplugError("-num must list eigenvalues by their ranks: 1, 2 or 3")
    sampling = None
    if set(names) & set(metrics.KURTOSIS_METRICS):
        sampling = metrics.make_sampling(_or_default(mk_dirs), rk_ndirs)
    constants = {"names": tuple(names), "ranks": tuple(map(int, num)), "modulate": modulate}
    block = 400 if sampling else 4000
    return Kernel(metrics.measure, constants | {"sampling": sampling}, float64=True, block=block)


def _fitted(kernel: Kernel, signal: ArrayLike) -> dict[str, Any]:
    results = apply_kernel(kernel, signal)
    undetermined = results.pop("undetermined", None)
    if isinstance(undetermined, np.ndarray) and undetermined.any():
        with active_context() as ctx:
            count = undetermined.sum()
            ctx.warn(f"{count} voxels have too few usable samples for a tensor, and get zeros")
    return results


def _anisotropy(signal: jax.Array, *, fit: Callable[..., Any], **constants: Any) -> dict[str, Any]:
    results, whole = fit(signal, **constants), jnp.isfinite(signal).all(axis=0)
    one = partial(metrics.measure, names=("fa", "vector"), ranks=(1,), modulate="none")
    found = jax.vmap(partial(one, sampling=None), 1, -1)(
        jax.lax.optimization_barrier(results["dt"])
    )
    shape = jnp.where(found["fa"] > 0, jnp.vstack([found["fa"], found["vector"]]), 0)
    flags = {name: results[name] & whole for name in ("redo", "undetermined") if name in results}
    return {"shape": jnp.where(whole, shape, jnp.nan), **flags}


def _or_default(directions: ArrayLike | None) -> np.ndarray:
    if directions is None:
        return spread_directions(DEFAULT_DIRECTIONS)
    vectors = np.asarray(directions, float)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _expect(array: ArrayLike, length: int, name: str) -> None:
    if np.shape(array)[-1:] != (length,):
        raise MrplugError(f"{name} has shape {np.shape(array)}, but its last axis must be {length}")
