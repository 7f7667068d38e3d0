"""Kernels of the reweighted tensor fit."""

import jax.numpy as jnp
from jax import Array, lax

from mrplug_tensor import cholesky, cone, qr
from mrplug_tensor.model import Design

FLOOR = 1e-6  # of the voxel's largest sample
TENSOR_UNKNOWNS = 7
# The error that the fast fit may estimate for itself, relative to the largest coefficient.
TENSOR_TOLERANCE = 1e-5
KURTOSIS_TOLERANCE = 1e-4


def fit_fast(signal: Array, *, design: Design, ols: bool, iterations: int) -> dict[str, Array]:
    """Solve the normal equations, and ask for a redo where that may be inexact or not allowed.

    Each step solves for an update from the residual, so rounding in the solve scales with the
    update and not with the fit. `signal` may have a further axis of voxels.
    """
    usable, peak, relative = _normalised(signal)
    logs = jnp.log(relative)
    basis, unknowns = design.basis, design.basis.shape[1]
    small = unknowns == TENSOR_UNKNOWNS
    solve = cholesky.solve_by_elements if small else cholesky.solve_by_columns

    def step(index: int | Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, error, broken = state
        predicted = basis @ x
        weights = jnp.where(index == 0, 1 if ols else relative**2, jnp.exp(2 * predicted))
        weights = jnp.where(usable, weights, 0)
        normal, residual = design.products @ weights, logs - predicted
        weighted = weights * residual
        update, pivot = solve(normal, basis.T @ weighted)
        x += update
        # The first basis vector is constant, so normal[0] is the mean weight.
        misfit = jnp.sqrt(jnp.mean(weighted * residual, axis=0) / normal[0])
        error = _grown(error, normal[0] / pivot, _largest(x), _largest(update), misfit)
        if design.constraints is not None:
            broken |= jnp.min(design.constraints @ x, axis=0) < 0
        return x, error, broken

    state = basis.T @ logs, jnp.zeros_like(peak), jnp.zeros_like(peak, bool)
    state = lax.fori_loop(0, iterations + 1, step, state, unroll=small and iterations < 3)
    x, error, broken = state
    model = design.to_model @ x
    exact = (peak <= 0) | ((_largest(x) == 0) & usable.all(axis=0))
    # Double precision can afford a far wider margin than its epsilon.
    accurate = _is_accurate(model, error * max(jnp.finfo(x.dtype).eps, 1e-13), design)
    return _results(model, basis @ x, peak, design) | {"redo": ~exact & (broken | ~accurate)}


def _grown(error: Array, condition: Array, size: Array, update: Array, misfit: Array) -> Array:
    """The rounding error after one more step, in units of the machine's epsilon.

    The last step's error returns through the weights, the more so the worse the fit; the logarithms
    and the solve add their own. The factors were chosen against float64 fits of real and simulated
    scans (with zero and negative samples, from 8 to 102 volumes), so that every voxel whose true
    error came near the tolerance was estimated at twice that or more.
    """
    root = jnp.sqrt(condition)
    fresh = jnp.sqrt(root) * (1 + size) + condition * (20 * update + 10 * misfit)
    return error * 0.25 * misfit * root + fresh


def _is_accurate(model: Array, error: Array, design: Design) -> Array:
    """Carry an error in the orthonormal coordinates over to D and W. False where it is NaN."""
    gain = jnp.linalg.norm(design.to_model, axis=1)
    of_d = error * gain[1:7].max()
    if len(model) == TENSOR_UNKNOWNS:
        return of_d <= TENSOR_TOLERANCE * _largest(model[1:])
    of_w = error * gain[7:].max() / _largest(model[7:]) + 2 * of_d / abs(_mean_diffusivity(model))
    return of_w <= KURTOSIS_TOLERANCE


def fit_exact(signal: Array, *, design: Design, ols: bool, iterations: int) -> dict[str, Array]:
    """Solve by QR, within the design's constraints if it has any. Meant for float64."""
    usable, peak, relative = _normalised(signal)
    unknowns = design.basis.shape[1]
    system = jnp.vstack([design.basis.T, jnp.log(relative)])
    eps = jnp.finfo(relative.dtype).eps

    def step(weights: Array, _: None) -> tuple[Array, tuple[Array, ...]]:
        triangle = qr.orthogonalise(system * jnp.where(usable, weights, 0), unknowns)[1]
        pivots = jnp.diagonal(triangle)
        to_x, z = qr.invert_upper(triangle[:, :-1]), triangle[:, -1]
        size, converged = _largest(jnp.sum(to_x * z, axis=1)), jnp.array(True)
        if design.constraints is not None:
            z, converged = cone.project(z, to_x, design.constraints)
        x = jnp.sum(to_x * z, axis=1)
        predicted = design.basis @ x
        determined = pivots.min() > 100 * eps * pivots.max()
        return jnp.exp(predicted - predicted.max()), (x, size, converged, determined)

    first = jnp.ones_like(relative) if ols else relative
    x, size, converged, determined = lax.scan(step, first, length=iterations + 1)[1]
    model = design.to_model @ x[-1]
    if design.constraints is not None:
        # Constraints often force a tensor to zero; without this, W would be noise over noise.
        noise = eps**0.7 * size[-1]
        for part in (slice(1, 7), slice(7, None))[: 1 + (unknowns > TENSOR_UNKNOWNS)]:
            model = model.at[part].multiply(_largest(model[part]) > noise)
    fitted = determined.all() & jnp.isfinite(model).all()
    results = _results(model, design.basis @ x[-1], jnp.where(fitted, peak, 0), design)
    return results | {
        "unconverged": (peak > 0) & fitted & ~converged.all(),
        "undetermined": (peak > 0) & ~fitted,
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


def _results(model: Array, logs: Array, peak: Array, design: Design) -> dict[str, Array]:
    results = {
        "dt": model[1:7] / design.bmax,
        "b0": peak * jnp.exp(model[0]),
        "predicted": peak * jnp.exp(logs),
    }
    if len(model) > TENSOR_UNKNOWNS:
        square = _mean_diffusivity(model) ** 2
        results["dkt"] = jnp.where(square > 0, model[7:] / jnp.where(square > 0, square, 1), 0)
    return {name: jnp.where(peak > 0, values, 0) for name, values in results.items()}
