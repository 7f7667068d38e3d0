"""The kernel of tensor measures. XLA drops whatever the measures asked for do not need."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug.maths import eigh3
from mrplug_tensor.fitting.design import DIFFUSION, KURTOSIS, along, powers

TENSOR_METRICS = ("adc", "fa", "ad", "rd", "cl", "cp", "cs", "na", "mo", "value", "vector")
KURTOSIS_METRICS = ("mk", "ak", "rk")
# On a circle W is a trigonometric polynomial of five terms, so five samples give all of it.
CIRCLE_SAMPLES = np.arange(5) * np.pi / 5


class Sampling(NamedTuple):
    """D and W along the directions of the mean kurtosis, and around the principal axis."""

    sphere_d: np.ndarray
    sphere_w: np.ndarray
    circle_d: np.ndarray
    circle_w: np.ndarray


def make_sampling(directions: np.ndarray, circle: int) -> Sampling:
    def terms(angles: np.ndarray) -> np.ndarray:
        return np.stack([np.cos(angles) ** k * np.sin(angles) ** (4 - k) for k in range(5)], axis=1)

    angles = np.arange(circle) * np.pi / circle
    return Sampling(
        along(directions, DIFFUSION),
        along(directions, KURTOSIS),
        np.stack([np.cos(angles) ** 2, np.sin(angles) ** 2], axis=1),
        terms(angles) @ np.linalg.inv(terms(CIRCLE_SAMPLES)),
    )


def measure(
    tensor: Array,
    kurtosis: Array | None = None,
    *,
    names: tuple[str, ...],
    ranks: tuple[int, ...],
    modulate: str,
    sampling: Sampling | None,
) -> dict[str, Array]:
    # Shapes come from the tensor scaled to one, so that no square underflows in float32.
    scale = jnp.max(abs(tensor))
    xx, yy, zz, xy, xz, yz = _ratio(tensor, scale)
    mean = (xx + yy + zz) / 3
    a, b, c = ((p - q + (p - r)) / 3 for p, q, r in ((xx, yy, zz), (yy, xx, zz), (zz, xx, yy)))
    square = a**2 + b**2 + c**2 + 2 * (xy**2 + xz**2 + yz**2)
    determinant = a * b * c + 2 * xy * xz * yz - a * yz**2 - b * xz**2 - c * xy**2
    norm = _root(square)
    fa = _root(_ratio(1.5 * square, square + 3 * mean**2))
    values, vectors = eigh3(tensor)
    high, middle, low = values
    trace = tensor[0] + tensor[1] + tensor[2]
    order = _by_magnitude(values)
    chosen = order[np.array(ranks) - 1]
    factor = {"none": jnp.sign(scale), "fa": fa, "eigval": values[chosen][:, None]}[modulate]
    results = {
        "adc": trace / 3,
        "fa": fa,
        "ad": high,
        "rd": (middle + low) / 2,
        "cl": _ratio(high - middle, trace),
        "cp": _ratio(2 * (middle - low), trace),
        "cs": _ratio(3 * low, trace),
        "na": norm * scale,
        "mo": jnp.clip(_ratio(3 * math.sqrt(6) * determinant, norm**3), -1, 1),
        "value": values[chosen] if len(ranks) > 1 else values[chosen[0]],
        "vector": (vectors[chosen] * factor).reshape(-1),
    }
    if kurtosis is not None and sampling is not None:
        results |= _kurtosis(tensor, kurtosis, values[order], vectors[order], sampling)
    return {name: results[name] for name in names}


def _by_magnitude(values: Array) -> Array:
    """The order by falling magnitude of values that fall by sign: the largest is at an end."""
    high, middle, low = abs(values)
    first = jnp.where(high >= low, 0, 2)
    second = jnp.where(middle >= jnp.minimum(high, low), 1, 2 - first)
    return jnp.stack([first, second, 3 - first - second])


def _kurtosis(
    tensor: Array, kurtosis: Array, values: Array, vectors: Array, sampling: Sampling
) -> dict[str, Array]:
    def w_along(direction: Array) -> Array:
        terms = zip(kurtosis, powers(KURTOSIS))
        return jnp.asarray(
            sum(w * n * math.prod(direction[k] for k in axes) for w, (n, axes) in terms)
        )

    def apparent(d: Array, w: Array) -> Array:
        return jnp.mean(w * _ratio(jnp.sum(tensor[:3]) / 3, d) ** 2)

    cosines, sines = (jnp.asarray(f(CIRCLE_SAMPLES), tensor.dtype) for f in (np.cos, np.sin))
    circle = jnp.outer(vectors[1], cosines) + jnp.outer(vectors[2], sines)
    return {
        "mk": apparent(sampling.sphere_d @ tensor, sampling.sphere_w @ kurtosis),
        "ak": apparent(values[0], w_along(vectors[0])),
        "rk": apparent(sampling.circle_d @ values[1:], sampling.circle_w @ w_along(circle)),
    }


def _ratio(above: Array, below: Array) -> Array:
    """Zero where `below` is, with a derivative that stays finite there."""
    return jnp.where(below == 0, 0, above / jnp.where(below == 0, 1, below))


def _root(square: Array) -> Array:
    return jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))
