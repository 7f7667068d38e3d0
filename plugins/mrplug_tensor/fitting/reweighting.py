"""Kernels of the reweighted tensor fit. A signal may have a further, last axis of voxels."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import maths
from mrplug_tensor.fitting import cone
from mrplug_tensor.fitting.design import TensorDesign
from mrplug_tensor.fitting.voxel_algebra import times

FLOOR = 1e-6  # of the voxel's largest sample
TENSOR_UNKNOWNS = 7
# The error that the fast fit may estimate for itself, relative to the largest coefficient.
TENSOR_TOLERANCE = 1e-5
KURTOSIS_TOLERANCE = 1e-4
SAFE_PIVOT = 1e-3  # of the largest, for the normal equations in float64
PIECES, PIECE, KURTOSIS_PIECE = 8, 272, 112  # pieces in a block, and voxels in a piece


def fit_fast(
    signal: Array, *, design: TensorDesign, ols: bool, iterations: int
) -> dict[str, Array]:
    """Solve the normal equations, and ask for a redo where that may be inexact or not allowed.

    Each step solves for an update from the residual, so rounding in the solve scales with the
    update and not with the fit.
    """
    usable, peak, relative = _normalised(signal)
    logs = jnp.log(relative)
    basis = design.basis
    # Volumes that only pad the scan have rows of zeros.
    real = (basis[:, 0] != 0).reshape(-1, *[1] * peak.ndim)
    # Written out in full, the commonest fit is a quarter faster, but slower to compile and load.
    small = basis.shape[1] == TENSOR_UNKNOWNS and logs.dtype == jnp.float32

    def step(index: int | Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, error, broken = state
        predicted = basis @ x
        weights = jnp.where(index == 0, 1 if ols else relative**2, jnp.exp(2 * predicted))
        weights = jnp.where(usable & real, weights, 0)
        weighted = weights * (logs - predicted)
        normal, rhs = design.products @ weights, design.adjoint @ weighted
        update, pivot = maths.solve_packed(normal, rhs, unroll=small)
        # The first basis vector is constant, so normal[0] is the mean weight.
        squares = jnp.sum(weighted * logs, axis=0) - jnp.sum(rhs * x, axis=0)
        misfit = jnp.sqrt(abs(squares) / (real.sum() * normal[0]))
        x += update
        error = _grown(error, normal[0] / pivot, _largest(x), _largest(update), misfit)
        if design.constraints is not None:
            broken |= jnp.min(design.constraints @ x, axis=0) < 0
        return x, error, broken

    state = design.adjoint @ logs, jnp.zeros_like(peak), jnp.zeros_like(peak, bool)
    state = lax.fori_loop(0, iterations + 1, step, state, unroll=small and iterations < 3)
    x, error, broken = state
    model = design.to_model @ x
    exact = (peak <= 0) | ((_largest(x) == 0) & usable.all(axis=0))
    # Double precision can afford a far wider margin than its epsilon.
    accurate = _is_accurate(model, error * max(jnp.finfo(x.dtype).eps, 1e-13), design)
    return _results(model, basis @ x, peak, design) | {"redo": ~exact & (broken | ~accurate)}


def fit_in_pieces(signal: Array, **constants: Any) -> dict[str, Array]:
    """`fit_fast` for a block of voxels. XLA hands a large matrix product to its own threads, which
    compete with those of the other blocks, so a CPU's block is fitted a piece at a time."""
    if signal.ndim == 1 or signal.shape[1] > PIECES * PIECE:  # one voxel, or an accelerator's block
        return fit_fast(signal, **constants)
    pieces = signal.reshape(len(signal), PIECES, -1)
    results = lax.map(lambda index: fit_fast(pieces[:, index], **constants), jnp.arange(PIECES))
    return {k: jnp.moveaxis(v, 0, -2).reshape(*v.shape[1:-1], -1) for k, v in results.items()}


def _grown(error: Array, condition: Array, size: Array, update: Array, misfit: Array) -> Array:
    """The rounding error after one more step, in units of the machine's epsilon.

    The last step's error returns through the weights, the more so the worse the fit; the logarithms
    and the solve add their own. The factors were chosen against float64 fits of real and simulated
    scans (with zero and negative samples, from 8 to 102 volumes), so that every voxel whose true
    error came near the tolerance was estimated well above it.
    """
    root = jnp.sqrt(jnp.sqrt(condition))
    return error * 0.25 * misfit * root**3 + 0.75 * root * (1 + size) + 15 * condition * update


def _is_accurate(model: Array, error: Array, design: TensorDesign) -> Array:
    """Carry an error in the orthonormal coordinates over to D and W. False where it is NaN."""
    gain = jnp.linalg.norm(design.to_model, axis=1)
    of_d = error * gain[1:7].max()
    if len(model) == TENSOR_UNKNOWNS:
        return of_d <= TENSOR_TOLERANCE * _largest(model[1:])
    of_w = error * gain[7:].max() / _largest(model[7:]) + 2 * of_d / abs(_mean_diffusivity(model))
    return of_w <= KURTOSIS_TOLERANCE


def fit_exact(
    signal: Array, *, design: TensorDesign, ols: bool, iterations: int, by_qr: bool
) -> dict[str, Array]:
    """Solve within the design's constraints, if it has any. Meant for float64.

    Without `by_qr` it uses the normal equations, and asks for a redo where those are unsafe.
    """
    usable, peak, relative = _normalised(signal)
    logs, unknowns = jnp.log(relative), design.basis.shape[1]
    eps = jnp.finfo(logs.dtype).eps

    def factor(weights: Array) -> Array:
        if by_qr:
            columns = [jnp.tensordot(column, jnp.ones_like(peak), 0) for column in design.adjoint]
            return maths.orthogonalise(jnp.stack([*columns, logs]) * weights, unknowns)[1]
        packed = np.zeros((unknowns, unknowns), np.int32)
        packed[np.triu_indices(unknowns)] = np.arange(len(design.products))
        normal = (design.products @ weights**2)[np.maximum(packed, packed.T)]
        rhs = design.adjoint @ (weights**2 * logs)
        return maths.cholesky_factor(jnp.concatenate([normal, rhs[:, None]], axis=1))

    def step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        weights, active = state
        triangle = factor(jnp.where(usable, weights, 0))
        pivots = jnp.stack([row[j] for j, row in enumerate(triangle)])
        to_x, z = maths.invert_upper(triangle[:, :-1]), triangle[:, -1]
        size, converged = _largest(times(to_x, z)), jnp.ones_like(peak, bool)
        if design.constraints is not None:
            z, active, converged = cone.project(z, to_x, jnp.asarray(design.constraints), active)
        x = times(to_x, z)
        predicted = design.basis @ x
        determined = pivots.min(axis=0) > (100 * eps if by_qr else SAFE_PIVOT) * pivots.max(axis=0)
        weights = jnp.exp(predicted - predicted.max(axis=0))
        return (weights, active), (x, size, converged, determined)

    empty = jnp.full((unknowns, *peak.shape), -1, jnp.int32)
    first = jnp.ones_like(relative) if ols else relative, empty
    x, size, converged, determined = lax.scan(step, first, length=iterations + 1)[1]
    model = design.to_model @ x[-1]
    if design.constraints is not None:
        # Constraints often force a tensor to zero; without this, W would be noise over noise.
        noise = eps**0.7 * size[-1]
        for part in (slice(1, 7), slice(7, None))[: 1 + (unknowns > TENSOR_UNKNOWNS)]:
            model = model.at[part].multiply(_largest(model[part]) > noise)
    fitted = determined.all(axis=0) & jnp.isfinite(model).all(axis=0)
    results = _results(model, design.basis @ x[-1], jnp.where(fitted, peak, 0), design)
    return results | {
        "unconverged": (peak > 0) & fitted & ~converged.all(axis=0),
        "undetermined" if by_qr else "redo": (peak > 0) & ~fitted,
    }


def _normalised(signal: Array) -> tuple[Array, Array, Array]:
    """Which samples count, their maximum, and all of them relative to it."""
    usable = jnp.isfinite(signal)
    cleaned = jnp.where(usable, signal, 0)
    peak = jnp.max(cleaned, axis=0)
    relative = jnp.maximum(cleaned / jnp.where(peak > 0, peak, 1), FLOOR)
    return usable, peak, relative


def _largest(vector: Array) -> Array:
    return jnp.max(abs(vector), axis=0)


def _mean_diffusivity(model: Array) -> Array:
    return (model[1] + model[2] + model[3]) / 3


def _results(model: Array, logs: Array, peak: Array, design: TensorDesign) -> dict[str, Array]:
    results = {
        "dt": model[1:7] / design.bmax,
        "b0": peak * jnp.exp(model[0]),
        "predicted": peak * jnp.exp(logs),
    }
    if len(model) > TENSOR_UNKNOWNS:
        square = _mean_diffusivity(model) ** 2
        results["dkt"] = jnp.where(square > 0, model[7:] / jnp.where(square > 0, square, 1), 0)
    return {name: jnp.where(peak > 0, values, 0) for name, values in results.items()}
