"""Deconvolution of voxels that are held in memory, a row each."""

from collections.abc import Sequence

import numpy as np

from mrplug import Context, Kernel, spread_directions
from mrplug.maths import sh_basis, sh_count, sh_lmax
from mrplug_fod import csd, msmt
from mrplug_fod.convolution import forward_matrix, gains


def csd_rows(
    ctx: Context, signal: np.ndarray, directions: np.ndarray, response: np.ndarray, lmax: int
) -> np.ndarray:
    """The FODs (voxels, coefficients) of one shell's `signal` (voxels, directions).

    `response` is that shell's row of zonal coefficients.
    """
    response = np.asarray(response, float).ravel()
    forward = sh_basis(directions, lmax) * gains(response, lmax)
    normal = forward.T @ forward
    normal += 2e-4 * normal[0, 0] * np.eye(len(normal))
    low = sh_count(min(4, sh_lmax(len(directions))))
    first = np.linalg.pinv(forward * (np.arange(len(normal)) < low))
    basis = sh_basis(spread_directions(300), lmax) * 50 * response[0] / 300
    constants = {"forward": forward, "normal": normal, "first": first, "basis": basis}
    return _solve(ctx, Kernel(csd.deconvolve, constants, True, 32), signal)["fod"]


def msmt_rows(
    ctx: Context,
    signal: np.ndarray,
    directions: np.ndarray,
    shells: Sequence[np.ndarray],
    responses: Sequence[np.ndarray],
    lmax: Sequence[int],
) -> list[np.ndarray]:
    """Each tissue's coefficients (voxels, count) for `signal` (voxels, volumes).

    `directions` has a row for each volume, `shells` holds each shell's volumes, and each of the
    `responses` is (shells, degrees). A voxel that cannot be solved is zero.
    """
    forward = forward_matrix(directions, shells, [np.asarray(r, float) for r in responses], lmax)
    normal = forward.T @ forward
    normal += 1e-10 * normal.diagonal().max() * np.eye(len(normal))
    starts = np.cumsum([0, *map(sh_count, lmax)])
    parts = [sh_basis(spread_directions(300 if degree else 1), degree) for degree in lmax]
    bounds = np.vstack(
        [
            np.pad(part, [(0, 0), (a, starts[-1] - b)])
            for part, a, b in zip(parts, starts, starts[1:])
        ]
    )
    give = 1e-10 * (bounds.T * np.linalg.solve(normal, bounds.T)).sum(axis=0)
    first = np.isin(range(len(normal)), starts) / np.sqrt(normal.diagonal()) / len(lmax)
    constants = {"forward": forward, "normal": normal, "bounds": bounds, "give": give}
    kernel = Kernel(msmt.deconvolve, constants | {"first": first}, True, 32)
    return np.split(_solve(ctx, kernel, signal)["odfs"], starts[1:-1], axis=1)


def _solve(ctx: Context, kernel: Kernel, signal: np.ndarray) -> dict[str, np.ndarray]:
    size = kernel.block
    program = ctx.prepare(kernel, np.empty((signal.shape[1], size)))

    def work(start: int) -> dict[str, np.ndarray]:
        part = signal[start : start + size]
        results = program(np.pad(part, [(0, size - len(part)), (0, 0)]).T)
        return {name: values.T[: len(part)] for name, values in results.items()}

    parts = list(ctx.parallel(work, range(0, max(len(signal), 1), size)))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
