"""Deconvolution at lmax 2 together with fluid, which screens all of white matter for one fibre.

An FOD of degree 2 is a quadratic form: it is nowhere negative if no eigenvalue is, and its peak is
the largest. That makes the fit far cheaper than one with a constraint for each of 300 directions.

The unknowns are the form's xx, yy, zz, xy, xz, yz, and the fluid. If the gradients favoured no
direction, the fit would keep the eigenvectors of the unconstrained one. So gradient steps are taken
in the metric of such ideal gradients, each followed by a projection that changes only eigenvalues.
"""

import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Context, Kernel, apply_kernel, spread_directions
from mrplug.maths import eigh3, sh_basis
from mrplug_fod.samples import by_rows

TOLERANCE = 1e-5
MAX_CONDITION = 30  # of the gradients against ideal ones; it would take 170 steps
DIAGONAL = [0, 1, 2, 6]  # the unknowns that remain in the form's own axes


class Iteration(NamedTuple):
    """A step takes x to `carry @ x` plus the voxel's drive.

    Each row of `free` is a guess at which of the eigenvalues and the fluid are above zero. Its
    matrix in `optimality` gives those, and for the others their Lagrange multipliers.
    """

    carry: np.ndarray
    free: np.ndarray
    optimality: np.ndarray
    steps: int


def peak_shares(ctx: Context, signal: np.ndarray, forward: np.ndarray) -> np.ndarray | None:
    """For each row of samples, the FOD's peak over the sum of both tissues' l = 0 terms.

    `forward` (volumes, 7) takes the FOD's six coefficients and the fluid's one to the signal.
    None if the gradients are too uneven for this method.
    """
    normal = forward.T @ forward
    ideal = np.diag(np.full(7, normal.diagonal()[1:6].mean()))
    ideal[::6, ::6] = normal[::6, ::6]
    to_series = _to_series()
    normal, ideal = (to_series.T @ matrix @ to_series for matrix in (normal, ideal))
    inverse = np.linalg.pinv(ideal, hermitian=True)
    rates = np.linalg.eigvals(inverse @ normal).real
    if rates.min() * MAX_CONDITION <= rates.max():
        return None
    length = 2 / (rates.max() + rates.min())
    shrinkage = max(1 - length * rates.min(), TOLERANCE)
    iteration = Iteration(
        np.eye(7) - length * inverse @ normal,
        *_guesses(ideal[np.ix_(DIAGONAL, DIAGONAL)]),
        math.ceil(math.log(TOLERANCE) / math.log(shrinkage)),
    )
    # Reduced to seven numbers a voxel, all scans share one compiled kernel.
    to_drives = (length * forward @ to_series @ inverse).astype(np.float32)
    used = forward.any(axis=1)

    def reduced(rows: np.ndarray) -> np.ndarray:
        return rows @ to_drives if used.all() else rows[:, used] @ to_drives[used]

    kernel = Kernel(
        peak_share, {"iteration": iteration}, block=1040, cpu_options=Kernel.QUICK_TO_COMPILE
    )
    return apply_kernel(kernel, by_rows(ctx, reduced, signal))["share"]


def peak_share(drive: Array, iteration: Iteration) -> dict[str, Array]:
    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        moved = iteration.carry @ state[0] + drive
        values, vectors = eigh3(moved[:6])
        trials = iteration.optimality @ jnp.append(values, moved[6])
        right = jnp.arange(len(trials)) == jnp.argmax(trials.min(axis=1))
        kept = jnp.where(right[:, None], trials * iteration.free, 0).sum(axis=0)
        pairs = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
        form = [sum(kept[k] * vectors[k, i] * vectors[k, j] for k in range(3)) for i, j in pairs]
        return jnp.stack([*form, kept[3]]), kept

    start = jnp.zeros_like(drive), jnp.zeros_like(drive[:4])
    kept = lax.fori_loop(0, iteration.steps, step, start)[1]
    return {"share": kept[0] / (math.sqrt(4 * math.pi) * kept[:3].mean() + kept[3])}


def _to_series() -> np.ndarray:
    along = spread_directions(12)
    terms = along[:, [0, 1, 2, 0, 0, 1]] * along[:, [0, 1, 2, 1, 2, 2]] * [1, 1, 1, 2, 2, 2]
    matrix = np.eye(7)
    matrix[:6, :6] = np.linalg.lstsq(sh_basis(along, 2), terms)[0]
    return matrix


def _guesses(metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues keep their order, so those that reach zero are the last."""
    free = np.array([[*(np.arange(3) < k), f] for k, f in itertools.product(range(4), (0, 1))])
    matrices = []
    for flags in free:
        nearest = np.linalg.pinv(metric * np.outer(flags, flags)) @ metric
        multipliers = metric @ (nearest - np.eye(4)) / metric.diagonal()[:, None]
        matrices.append(np.where(flags[:, None], nearest, multipliers))
    return free.astype(float), np.array(matrices)
