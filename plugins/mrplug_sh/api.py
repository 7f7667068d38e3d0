"""The spherical harmonic commands as functions on arrays."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from mrplug import Kernel, MrplugError, apply_kernel, pad_rows
from mrplug.maths import sh_count
from mrplug_sh import maxima, polynomial
from mrplug_sh.amplitudes import to_amplitudes, to_coefficients
from mrplug_sh.degrees import (
    DEFAULT_LMAX,
    MAX_LMAX,
    POOR_CONDITION,
    check_lmax,
    series_lmax,
    sh_basis,
    supported_lmax,
)
from mrplug_sh.rician import bias_polynomial

__all__ = ["evaluate_sh", "find_peaks", "fit_sh", "sh_basis"]

MAX_PEAKS = 100
MAX_SEEDS = 2000
GRID_DENSITY = 16  # times (lmax + 2)^2 directions: 1,600 for lmax 8, under 4 degrees apart
QUICK_STEPS = 12


def fit_sh(
    amplitudes: ArrayLike,
    directions: ArrayLike,
    lmax: int | None = None,
    *,
    sigma: ArrayLike | None = None,
) -> Any:
    """Least-squares coefficients (..., count) of `amplitudes` (..., n) along `directions` (n, 3).

    `lmax` defaults to the highest that the directions support, up to 8. With `sigma`, a number or
    one per voxel, the bias of Rician noise is removed. The directions must not be traced.
    """
    count = len(np.asarray(directions))
    lmax = supported_lmax(directions, DEFAULT_LMAX) if lmax is None else lmax
    check_lmax(lmax)
    if np.shape(amplitudes)[-1:] != (count,) or sh_count(lmax) > count:
        raise MrplugError(
            f"cannot fit lmax {lmax} to amplitudes of shape {np.shape(amplitudes)} "
            f"along {count} directions"
        )
    kernel = fit_kernel(sh_basis(directions, lmax), rician=sigma is not None)
    if sigma is None:
        return apply_kernel(kernel, amplitudes)["sh"]
    if np.ndim(sigma) >= np.ndim(amplitudes):
        raise MrplugError(
            f"sigma must be a number or one per voxel, not of shape {np.shape(sigma)}"
        )
    library: Any = jnp if isinstance(sigma, jax.Array) else np
    return apply_kernel(kernel, amplitudes, library.asarray(sigma)[..., None])["sh"]


def evaluate_sh(
    coefficients: ArrayLike, directions: ArrayLike, *, nonnegative: bool = False
) -> Any:
    """Amplitudes (..., n) of the series (..., count) along `directions` (n, 3)."""
    basis = sh_basis(directions, series_lmax(np.shape(coefficients)[-1], "coefficients"))
    return apply_kernel(amplitude_kernel(basis, nonnegative), coefficients)["amplitudes"]


def find_peaks(coefficients: ArrayLike, num: int = 3, *, threshold: float = -math.inf) -> Any:
    """The `num` largest local maxima (..., num, 3), as vectors scaled by their amplitudes.

    Empty slots are NaN. The sign of a vector means nothing.
    """
    *lead, count = np.shape(coefficients)
    kernel = peak_kernel(series_lmax(count, "coefficients"), num, threshold)
    if isinstance(coefficients, jax.Array):
        kernel = kernel.fallback or kernel
    return apply_kernel(kernel, coefficients)["peaks"].reshape(*lead, num, 3)


def fit_kernel(
    basis: np.ndarray, *, rician: bool = False, sigma: float | None = None, bzeros: int = 0
) -> Kernel:
    width = Kernel.roomy(len(basis))
    basis = pad_rows(basis, width)
    inverse = np.linalg.pinv(basis) * basis.any(axis=1)
    bias = tuple(bias_polynomial()) if rician else ()
    constants = {"inverse": inverse, "projection": basis @ inverse if rician else None}
    return Kernel(
        to_coefficients,
        constants | {"bias": bias, "sigma": sigma, "bzeros": bzeros},
        float64=bool(np.linalg.cond(basis) >= POOR_CONDITION),
        block=528 if rician else 2064,
        broadcasts=True,
        width=bzeros + width,
    )


def amplitude_kernel(basis: np.ndarray, nonnegative: bool) -> Kernel:
    padded = pad_rows(basis, Kernel.roomy(len(basis)))
    constants = {"basis": padded, "nonnegative": nonnegative}
    block, trim = max(2**18 // len(padded), 16), {"amplitudes": len(basis)}
    return Kernel(to_amplitudes, constants, float64=True, block=block, trim=trim)


def peak_kernel(
    lmax: int,
    count: int,
    threshold: float,
    *,
    seeds: np.ndarray | None = None,
    targets: np.ndarray | None = None,
    matching: bool = False,
) -> Kernel:
    """`matching` says that peaks are picked by direction, so that all of them have to be found."""
    if not 1 <= count <= MAX_PEAKS:
        raise MrplugError(f"the number of peaks must be from 1 to {MAX_PEAKS}, not {count}")
    if lmax > MAX_LMAX:
        raise MrplugError(f"peaks can be found up to lmax {MAX_LMAX}, but this series has {lmax}")
    if seeds is not None and len(seeds) > MAX_SEEDS:
        raise MrplugError(f"-seeds has {len(seeds)} directions, and the limit is {MAX_SEEDS}")
    if lmax == 0:
        return Kernel(maxima.no_peaks, {"count": count})
    constants = {
        "lmax": lmax,
        "hessian": polynomial.hessian_table(lmax),
        "grid": polynomial.make_grid(lmax, GRID_DENSITY * (lmax + 2) ** 2)
        if seeds is None
        else None,
        "seeds": None if seeds is None else seeds.T,
        "count": count,
        "threshold": float(threshold),
        "targets": None if targets is None else targets.T,
    }

    def search(starts: int, steps: int, values: int) -> Kernel:
        block = max(values // (starts * sh_count(lmax)) // 16 * 16, 4)
        settings = constants | {"starts": starts, "steps": steps}
        # Monomials of high degree cancel too much for float32.
        return Kernel(maxima.peaks, settings, lmax > 10, block, broadcasts=True)

    if seeds is not None:
        return search(len(seeds), 60, 40_000)
    # A series of degree l has fewer than l^2 / 2 maxima.
    thorough = search(max(lmax**2 // 3 + 3, count + 5), 30, 40_000)
    if matching or count + 3 >= lmax**2 // 3:
        return thorough
    return replace(search(count + 3, QUICK_STEPS, 45_000), fallback=thorough)
