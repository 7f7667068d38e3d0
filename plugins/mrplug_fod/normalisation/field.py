"""The smooth field and the tissues' factors that make their sum uniform.

This is a chain of small least-squares fits, which ends sooner than JAX would have started.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from mrplug import MrplugError

FIRST_FENCE, FENCE = 3.0, 1.5  # in interquartile ranges beyond the quartiles
MAX_REACH = 12  # in standard deviations of the mask's voxels; a brain's image reaches about 7
MAX_LOG = 80.0  # far outside a small mask, the polynomial would overflow float32


@dataclass(frozen=True, eq=False)
class Normalisation:
    """What `mtnormalise` estimates.

    Tissues are to be divided by `field` (X, Y, Z). `factors` has one balance factor for each
    tissue, `inliers` marks the voxels of the last fit, and `scale` is the field's geometric mean
    over those.
    """

    field: np.ndarray
    factors: np.ndarray
    inliers: np.ndarray
    scale: float


def fit_field(
    densities: np.ndarray,
    mask: np.ndarray,
    order: int,
    rounds: tuple[int, int],
    reference: float,
    name: str,
    *,
    thin: bool,
) -> Normalisation:
    """`densities` is (tissues, voxels of the mask), and `rounds` counts outer and inner rounds.

    The field of a `thin` mask is continued outside it with the values that it has inside.
    """
    finite = np.isfinite(densities).all(axis=0)
    densities = np.where(finite, np.maximum(densities, 0), 0).astype(np.float64)
    axes, terms = _axes(mask, order, held=thin), _terms(order)
    x, y, z = (powers[:, index] for powers, index in zip(axes, np.nonzero(mask)))
    basis = np.empty((len(terms), len(finite)))
    for row, (i, j, k) in zip(basis, terms):
        np.multiply(x[i] * y[j], z[k], out=row)
    whole = basis @ basis.T
    factors, relative = np.ones(len(densities)), densities
    inliers = _inliers(factors @ relative, FIRST_FENCE, len(terms), name)
    for _ in range(rounds[0]):
        for _ in range(rounds[1]):
            factors = _balance(relative, inliers, name)
            before, inliers = inliers, _inliers(factors @ relative, FENCE, len(terms), name)
            if np.array_equal(before, inliers):
                break
        logs = np.log(np.where(inliers, factors @ densities / reference, 1))
        # Outliers are few, so it is quicker to take them out than to sum over the rest.
        left_out = basis.take(np.flatnonzero(~inliers), axis=1)
        solved = np.linalg.lstsq(whole - left_out @ left_out.T, basis @ logs, rcond=1e-12)[0]
        log_field = np.clip(solved @ basis, -MAX_LOG, MAX_LOG)
        relative = densities * np.exp(-log_field)
    cube = np.zeros((order + 1,) * 3)
    cube[tuple(zip(*terms))] = solved
    everywhere = np.einsum("ijk,ix,jy,kz->xyz", cube, *axes, optimize=True)
    used = np.zeros_like(mask)
    used[mask] = inliers
    limits = (log_field.min(), log_field.max()) if thin else (-MAX_LOG, MAX_LOG)
    field = np.exp(np.clip(everywhere, *limits)).astype(np.float32)
    return Normalisation(field, factors, used, float(np.exp(log_field[inliers].mean())))


def is_thin(mask: np.ndarray) -> bool:
    """Whether the image reaches so far beyond the mask, along any direction, that a polynomial
    which is fitted within the mask would explode."""
    places = np.array(np.nonzero(mask), float)
    places -= (centre := places.mean(axis=1, keepdims=True))
    spread = places @ places.T / places.shape[1] + np.eye(3) / 12
    corners = np.indices((2, 2, 2)).reshape(3, -1) * (np.c_[list(mask.shape)] - 1) - centre
    return bool((corners * np.linalg.solve(spread, corners)).sum(axis=0).max() > MAX_REACH**2)


def _terms(order: int) -> list[tuple[int, ...]]:
    return [t for t in itertools.product(range(order + 1), repeat=3) if sum(t) <= order]


def _axes(mask: np.ndarray, order: int, *, held: bool) -> list[np.ndarray]:
    """For each axis, the powers of a coordinate that spans -1 to 1 across the mask.

    If `held`, it goes no further beyond the mask.
    Polynomials of one total order are the same in any axes, so scanner positions are not needed.
    """
    axes = []
    for size, others in zip(mask.shape, ((1, 2), (0, 2), (0, 1))):
        first, last = np.flatnonzero(mask.any(axis=others))[[0, -1]]
        position = (2 * np.arange(size) - first - last) / max(last - first, 1)
        axes.append((position.clip(-1, 1) if held else position) ** np.arange(order + 1)[:, None])
    return axes


def _inliers(sums: np.ndarray, fence: float, least: int, name: str) -> np.ndarray:
    """Tukey's fences on the logarithm, which keeps the order and so need not be taken."""
    first, third = (min(int(share * len(sums) + 0.5), len(sums) - 1) for share in (0.25, 0.75))
    ranked = np.partition(sums, third)
    upper, lower = ranked[third], np.partition(ranked[: third + 1], first)[first]
    reach = (upper / lower) ** fence if lower > 0 else np.inf
    with np.errstate(invalid="ignore"):
        inliers = (sums > 0) & ~(sums < lower / reach) & ~(sums > upper * reach)
    if (count := np.count_nonzero(inliers)) < least:
        raise MrplugError(
            f"{name}: only {count} of its voxels have a usable, positive sum of tissues, but "
            f"the field has {least} unknowns; give a mask of the brain, or a lower -order"
        )
    return inliers


def _balance(relative: np.ndarray, inliers: np.ndarray, name: str) -> np.ndarray:
    """The factors, with a geometric mean of 1, that bring the sum nearest to a constant."""
    if len(relative) == 1:
        return np.ones(1)
    kept = relative * inliers
    normal = np.array([kept @ row for row in kept])
    factors = np.linalg.lstsq(normal, kept.sum(axis=1))[0] * (normal.diagonal() > 0)
    if not (factors > 0).all():
        raise MrplugError(
            f"{name}: tissue {np.argmin(factors > 0) + 1} gets a balance factor that is not "
            "positive; if it is empty or nearly so within this mask, leave it out"
        )
    return factors / np.exp(np.log(factors).mean())
