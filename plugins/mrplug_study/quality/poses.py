"""How far an image lies from another of like contrast, by a quick affine fit on a coarse grid."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Context, Kernel, maths

SIZE = 32  # cells along each axis; one size, so that one compilation serves every scan
MARGIN = 12.0  # mm around the brain
STEPS = 12


@dataclass(frozen=True)
class BrainLattice:
    """A coarse grid around a brain, along the axes of its image.

    `filters` take the image's axes to the grid's, and `cell` is in mm. `weights` cover the brain
    and its edge, away from the image's own edges; `brain` covers the brain alone.
    """

    filters: list[np.ndarray]
    cell: np.ndarray
    weights: np.ndarray
    brain: np.ndarray

    @classmethod
    def around(cls, mask: np.ndarray, spacing: tuple[float, ...], blur: float) -> "BrainLattice":
        filters, cells, inner = [], [], []
        for axis, (size, step) in enumerate(zip(mask.shape, spacing)):
            (used,) = np.nonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
            places = np.linspace(used[0] * step - MARGIN, used[-1] * step + MARGIN, SIZE)
            width = max(blur, 0.7 * step)
            inside = np.clip(places, 0, (size - 1) * step)
            kernel = np.exp(-0.5 * ((inside[:, None] - np.arange(size) * step) / width) ** 2)
            filters.append((kernel / kernel.sum(axis=1, keepdims=True)).astype(np.float32))
            cells.append(places[1] - places[0])
            inner.append(
                np.minimum(places, (size - 1) * step - places) > min(2 * width, size * step / 4)
            )
        brain = _filtered(mask, filters) * np.einsum("i,j,k->ijk", *inner)
        return cls(filters, np.array(cells), (brain > 0.05) * 1.0, (brain > 0.5) * 1.0)

    def sample(self, volume: np.ndarray) -> np.ndarray:
        return _filtered(np.nan_to_num(volume, posinf=0, neginf=0), self.filters)

    def fit(self, ctx: Context, target: np.ndarray, images: list[np.ndarray]) -> np.ndarray:
        """The matrix (3, 4) that takes each point of the target to its place in each image."""
        tables = {"target": target, "weights": self.weights, "cell": self.cell}
        fit = ctx.prepare(Kernel(_affine_fit, tables), images[0])
        return np.array([fit(image)["matrix"] for image in images], float)

    def distance(self, difference: np.ndarray) -> np.ndarray:
        """The root mean square, over the brain, of what differences of such matrices do, in mm."""
        points = (np.argwhere(self.brain) - (SIZE - 1) / 2) * self.cell
        points = np.column_stack([points, np.ones(len(points))])
        moments = points.T @ points / max(len(points), 1)
        return np.sqrt(np.einsum("nij,jk,nik->n", difference, moments, difference))


def _filtered(volume: np.ndarray, filters: list[np.ndarray]) -> np.ndarray:
    result = volume.astype(np.float32)
    for matrix in filters:
        result = np.tensordot(result, matrix, (0, 1))
    return result


def _affine_fit(image: Array, *, target: Array, weights: Array, cell: Array) -> dict[str, Array]:
    """Gauss-Newton steps on the twelve numbers, and on a gain and an offset of intensity."""
    middle = (SIZE - 1) / 2
    points = (jnp.indices((SIZE,) * 3).reshape(3, -1).T - middle) * cell
    points = jnp.column_stack([points, jnp.ones(len(points))])
    slopes = jnp.stack(jnp.gradient(target), axis=-1).reshape(-1, 3, 1) / cell[:, None]
    weights = weights.ravel()
    columns = [(slopes * points[:, None]).reshape(-1, 12), target.reshape(-1, 1), points[:, 3:]]
    design = jnp.concatenate(columns, axis=1) * weights[:, None]
    scale = jnp.sqrt((design**2).sum(axis=0)) + 1e-20
    design = design / scale
    factor = maths.cholesky_factor(design.T @ design + 1e-5 * jnp.eye(14))

    def step(_: int, matrix: Array) -> Array:
        index = jnp.clip(points @ matrix.T / cell + middle, 0, SIZE - 1)
        seen = maths.sample_linear(image, index, inverse=np.eye(4))
        change = maths.cholesky_solve(factor, (seen * weights) @ design) / scale
        return matrix - change[:12].reshape(3, 4) / jnp.maximum(change[12], 1e-3)

    return {"matrix": lax.fori_loop(0, STEPS, step, jnp.eye(3, 4))}


def rigid_part(changes: np.ndarray) -> np.ndarray:
    """Small changes (n, 3, 4) of position, without their stretch and shear."""
    turns = (changes[..., :3] - changes[..., :3].swapaxes(1, 2)) / 2
    return np.concatenate([turns, changes[..., 3:]], axis=2)
