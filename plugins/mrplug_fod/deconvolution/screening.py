"""Deconvolutions by which `dwi2response` ranks voxels, with no checks and no warnings.

Each voxel is first reduced to its plain fit, whose length depends on lmax alone. So scans of all
protocols share one compiled kernel.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Kernel, in_blocks
from mrplug_fod.deconvolution import csd, msmt
from mrplug_fod.deconvolution.kernels import CAUTIOUS, bounded_fit, penalised_fit
from mrplug_fod.deconvolution.lanes import BLOCK
from mrplug_fod.deconvolution.models import CsdSettings, ForwardModel
from mrplug_fod.samples import by_rows

CSD_BLOCK, MSMT_BLOCK, ACCELERATOR_BLOCK = BLOCK, BLOCK // 8, BLOCK * 8
# Full blocks are quickest, but a short list of candidates must still give every core some.
TASKS, SMALLEST_TASK = 32, BLOCK // 4


def screen_csd(ctx: Context, model: ForwardModel, signal: np.ndarray) -> np.ndarray:
    """The FODs (voxels, coefficients) of `signal` (voxels, all volumes), or else zeros."""
    problem = penalised_fit(model, None, CsdSettings())
    return _screen(ctx, fods_of_fits, problem, model.volumes, signal, CSD_BLOCK, floor=0)


def screen_msmt(ctx: Context, model: ForwardModel, signal: np.ndarray) -> np.ndarray:
    """As `screen_csd`, with all tissues' coefficients in a row.

    This suits a few thousand voxels, since it is made to compile quickly and not to run quickly.
    """
    problem = bounded_fit(model, None, compact=True)._replace(**CAUTIOUS)
    return _screen(ctx, tissues_of_fits, problem, model.volumes, signal, MSMT_BLOCK)


def fods_of_fits(fits: Array, problem: csd.PenalisedFit) -> dict[str, Array]:
    return {"rows": csd.settle(fits.T, fits.any(axis=1), problem)[0].T}


def tissues_of_fits(fits: Array, problem: msmt.BoundedFit) -> dict[str, Array]:
    return {"rows": msmt.optimise(fits.T, jnp.linalg.norm(fits, axis=1), problem)[0].T}


def _screen(
    ctx: Context,
    refine: Callable[..., dict],
    problem: Any,
    volumes: np.ndarray,
    signal: np.ndarray,
    block: int,
    floor: float = -np.inf,
) -> np.ndarray:
    to_fits, count = problem.projection[:, : len(volumes)].T, len(problem.projection)
    constants = {"problem": problem._replace(projection=np.eye(count))}
    kernel = Kernel(refine, constants, float64=True, cpu_options=Kernel.QUICK_TO_COMPILE)
    size = block if ctx.platform == "cpu" else ACCELERATOR_BLOCK
    run = in_blocks(ctx, kernel, size, np.zeros(count))

    def solve(rows: np.ndarray) -> np.ndarray:
        rows = rows[:, volumes]
        usable = np.isfinite(rows).all(axis=1, keepdims=True)
        fits = np.where(usable, np.maximum(rows, floor), 0) @ to_fits
        return run(fits)["rows"].astype(np.float32)

    task = min(max(-(-len(signal) // TASKS), SMALLEST_TASK), size)
    return by_rows(ctx, solve, signal, task if ctx.platform == "cpu" else size)
