"""The linear model ln S = ln S0 - b D(g) + b^2 K(g) / 6, with K = MD^2 W, and its small tables."""

import math
from typing import Any, NamedTuple

import numpy as np

from mrplug import Gradients, MrplugError, maths

DIFFUSION = "xx yy zz xy xz yz"
KURTOSIS = "xxxx yyyy zzzz xxxy xxxz xyyy xzzz yyyz yzzz xxyy xxzz yyzz xxyz xyyz xyzz"
RANK = 2e-5  # directions that differ only by rounding in a text file are not distinct


def powers(elements: str) -> list[tuple[int, list[int]]]:
    """For each unique element of a symmetric tensor: how often it occurs, and its axes."""
    return [
        (
            math.factorial(len(name)) // math.prod(math.factorial(name.count(a)) for a in "xyz"),
            ["xyz".index(axis) for axis in name],
        )
        for name in elements.split()
    ]


def along(directions: Any, elements: str) -> Any:
    """The matrix from a tensor's unique elements to its value along each direction."""
    columns = [n * directions[:, axes].prod(axis=1) for n, axes in powers(elements)]
    return directions.__array_namespace__().stack(columns, axis=1)


class TensorDesign(NamedTuple):
    """The model in orthonormal coordinates, in which float32 suffices for most voxels.

    For coordinates x, the log signal is `basis @ x`, and `to_model @ x` is ln S0, D and K with b
    in units of `bmax`. `products @ w` is the lower triangle of the normal matrix for squared
    weights w, column by column. A fit is allowed where `constraints @ x >= 0`.
    """

    basis: np.ndarray
    adjoint: np.ndarray  # basis.T, stored so that XLA's fastest matrix product applies
    products: np.ndarray
    to_model: np.ndarray
    bmax: float
    constraints: np.ndarray | None

    def padded(self, volumes: int) -> "TensorDesign":
        """With further volumes whose rows are zero, so that they take no part in a fit."""
        more = (0, volumes - len(self.basis))
        adjoint, products = (np.pad(t, [(0, 0), more]) for t in (self.adjoint, self.products))
        return self._replace(basis=adjoint.T, adjoint=adjoint, products=products)


def make_design(
    gradients: Gradients, kurtosis: bool, directions: np.ndarray | None
) -> TensorDesign:
    """`directions` are those of the constraints, if any."""
    _check_coverage(gradients, kurtosis)
    bmax = float(gradients.bvalues.max())
    matrix = _matrix(gradients.directions, gradients.bvalues / bmax, kurtosis)
    if _rank(matrix) < matrix.shape[1]:
        raise MrplugError(
            f"{gradients.name}: these {len(matrix)} volumes cannot determine the model's "
            f"{matrix.shape[1]} unknowns; more distinct directions at each b-value are needed"
        )
    basis, triangle = np.linalg.qr(matrix)
    return _design(basis, np.linalg.inv(triangle), bmax, directions)


def traced_design(table: Any, kurtosis: bool, directions: np.ndarray | None) -> TensorDesign:
    """The same from traced rows of x, y, z, b. It is NaN if they cannot determine the model."""
    xp = table.__array_namespace__()
    bmax = xp.max(table[:, 3] * xp.sum(table[:, :3] ** 2, axis=1))
    matrix = _matrix(table[:, :3], table[:, 3] / bmax, kurtosis)
    triangle = maths.orthogonalise(matrix.T, matrix.shape[1])[1]
    pivots = xp.diagonal(triangle)
    to_model = xp.where(pivots.min() > RANK * pivots.max(), maths.invert_upper(triangle), xp.nan)
    return _design(matrix @ to_model, to_model, bmax, directions)


def _matrix(vectors: Any, bvalues: Any, kurtosis: bool) -> Any:
    xp, b = vectors.__array_namespace__(), bvalues[:, None]
    columns = [xp.ones_like(b), -b * along(vectors, DIFFUSION)]
    if kurtosis:
        columns.append(b**2 / 6 * along(vectors, KURTOSIS))
    return xp.concat(columns, axis=1)


def _design(basis: Any, to_model: Any, bmax: float, directions: np.ndarray | None) -> TensorDesign:
    first, second = np.triu_indices(len(to_model))
    constraints = None
    if directions is not None:
        constraints = _constraints(directions, kurtosis=len(to_model) > 7) @ to_model
    products = (basis[:, first] * basis[:, second]).T
    return TensorDesign(basis, basis.T, products, to_model, bmax, constraints)


def _constraints(directions: np.ndarray, kurtosis: bool) -> np.ndarray:
    free, d = np.zeros((len(directions), 1)), along(directions, DIFFUSION)
    if not kurtosis:
        return np.hstack([free, d])
    # K >= 0 and D >= bmax K / 3; together they imply D >= 0.
    k = along(directions, KURTOSIS)
    return np.block([[free, 0 * d, k], [free, d, -k / 3]])


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, rtol=RANK)) if matrix.size else 0


def _check_coverage(gradients: Gradients, kurtosis: bool) -> None:
    model, elements, levels = ("kurtosis", KURTOSIS, 3) if kurtosis else ("a tensor", DIFFUSION, 2)
    weighted = ~gradients.is_bzero & gradients.directions.any(axis=1)
    ordered = np.sort(gradients.bvalues[weighted])
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) >= gradients.epsilon) + 1)
    groups = [group for group in groups if len(group)] + [np.zeros(1)] * (not weighted.all())
    # A group much wider than a shell is a range of b-values, and counts as several.
    width = 4 * max(gradients.epsilon, 1)
    if sum(1 + np.ptp(group) // width for group in groups) < levels:
        found = " and ".join(f"b={b:.0f}" for b in sorted(group.mean() for group in groups))
        raise MrplugError(
            f"{gradients.name}: fitting {model} needs at least {levels} distinct b-values, "
            f"counting b=0, but the table has only {found}"
        )
    needed = len(elements.split())
    rank = _rank(along(gradients.directions[weighted], elements))
    if rank < needed:
        raise MrplugError(
            f"{gradients.name}: fitting {model} needs at least {needed} distinct, independent "
            f"gradient directions, but the table has {rank}"
        )
