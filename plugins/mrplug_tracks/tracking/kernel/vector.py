"""Vectors as three arrays, so that each operation runs along the lanes, and records of arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array, lax

from mrplug import Kernel

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
class KernelData:
    """A subclass is a frozen dataclass that can go into a kernel.

    Among a kernel's constants, its arrays and floats may change without a new compilation, and
    its whole numbers and truth values are compiled in.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


class Vector(KernelData):
    """Points or directions in scanner space. The components are arrays of one shape."""

    x: Array
    y: Array
    z: Array

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        return self.x, self.y, self.z

    def __add__(self, other: Vector) -> Vector:
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: Vector) -> Vector:
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, factor: Any) -> Vector:
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    def __neg__(self) -> Vector:
        return Vector(-self.x, -self.y, -self.z)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.parts)

    def __getitem__(self, index: Any) -> Vector:
        return Vector(self.x[index], self.y[index], self.z[index])

    def dot(self, other: Vector) -> Array:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: Vector) -> Vector:
        (a, b, c), (x, y, z) = self.parts, other.parts
        return Vector(b * z - c * y, c * x - a * z, a * y - b * x)

    def unit(self) -> Vector:
        return self * (1 / jnp.sqrt(self.dot(self)))

    def towards(self, other: Vector) -> Vector:
        """Reversed where it points away from `other`."""
        return self * jnp.where(self.dot(other) < 0, -1.0, 1.0)

    def across(self) -> tuple[Vector, Vector]:
        """Where the x and y axes go when z is turned onto this unit vector the shortest way."""
        x, y, z = self.parts
        flat = x * x + y * y
        shrink = jnp.where(flat > 0, (z - 1) / flat, 0)
        first = Vector(1 + shrink * x * x, shrink * x * y, -x)
        return first, Vector(first.y, 1 + shrink * y * y, -y)


def lane_kernel(function: Callable[..., Any], **constants: Any) -> Kernel:
    return Kernel(function, constants, cpu_options=Kernel.PLAIN_LOOPS)


def choose(flags: Any, chosen: T, other: T) -> T:
    """`jnp.where` for vectors, records and tuples."""
    return jax.tree.map(lambda a, b: jnp.where(flags, a, b), chosen, other)


def stored(values: T) -> T:
    """Computed once and kept. XLA would otherwise repeat the work inside each of its users."""
    return jax.tree.map(lax.optimization_barrier, values)


def take(values: Array, index: Array) -> Array:
    """`values[index]`, for indices that are known to be in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """From the constant term upwards."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def sine_ratios(square: Array) -> tuple[Array, Array]:
    """sin(a) / a and (1 - cos(a)) / a^2 from a^2, to float32's precision for angles up to pi.

    The series have no pole at zero, and unlike XLA's sine they run on vector registers.
    """
    sine, cosine = ([(-1) ** k / math.factorial(2 * k + n) for k in range(9)] for n in (1, 2))
    return polynomial(sine, square), polynomial(cosine, square)
