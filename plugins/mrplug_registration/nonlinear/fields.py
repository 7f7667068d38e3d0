"""Deformation fields on any grid from a displacement on the lattice, and the way back."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Header
from mrplug_registration.engine import Engine, roomy_table
from mrplug_registration.matching.cells import settle, trilinear
from mrplug_registration.matching.lattice import Lattice, resampled
from mrplug_registration.matching.sides import moved
from mrplug_registration.nonlinear.deforming import Deformation
from mrplug_space import FullWarp, warp_array

BLOCK = 1 << 16  # voxels in a call
REFINED_ROWS = 1 << 18
PRECISION = 1e-3  # of the table's spacing


def follow(
    start: Array, table: Array, shapes: Array, matrices: Array, signs: Array, *, size: int
) -> dict[str, Array]:
    """For `size` voxels y of a grid: solve x + a u(x) = A y, and give B (x + b u(x)).

    `signs` is a and b, and `matrices` is A and B. Both x and u are in voxels of the table.
    """

    def apply(matrix: Array, points: Any) -> Array:
        return jnp.stack([sum(r * p for r, p in zip(row, points)) + row[3] for row in matrix])

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        before = state[0]
        shift = trilinear(table, shapes[0], list(before)).T
        after = wanted - signs[0] * shift
        return after, shift, abs(after - before).max(), state[3] + 1

    (nx, ny, _), index = shapes[1], start + jnp.arange(size)
    wanted = settle(apply(matrices[0], [index % nx, index // nx % ny, index // (nx * ny)]))
    first: tuple[Array, ...] = wanted, wanted, jnp.float32(jnp.inf), jnp.int32(0)
    points, shift, _, _ = lax.while_loop(lambda s: (s[2] > PRECISION) & (s[3] < 60), iterate, first)
    return {"positions": apply(matrices[1], points + signs[1] * shift)}


@dataclass(eq=False)
class Fields:
    """The fields of one deformation. Beyond the lattice, its outermost displacements hold."""

    engine: Engine
    deformation: Deformation
    _table: tuple[Any, Lattice] | None = None

    def between(self, grid: Header, moving: int) -> np.ndarray:
        """The field (X, Y, Z, 3) that pulls image `moving`, 0 or 1, onto a grid of the other."""
        ours, theirs = self.deformation.halves[moving], self.deformation.halves[1 - moving]
        sign = 1 - 2 * moving
        return self._field(grid, np.linalg.inv(theirs), -sign, sign, ours)

    def midway(self, grid: Header, moving: int) -> np.ndarray:
        return self._field(grid, np.eye(4), 0, 1 - 2 * moving, self.deformation.halves[moving])

    def full(self, grid: Header) -> FullWarp:
        fields = np.empty((*grid.shape[:3], 3, 4), np.float32, order="F")
        for k, (solved, applied) in enumerate(((0, 1), (1, 0), (0, -1), (-1, 0))):
            fields[..., k] = self._field(grid, np.eye(4), solved, applied, np.eye(4))
        return FullWarp(grid, fields, *self.deformation.halves)

    def _refined(self) -> tuple[Any, Lattice]:
        count = self.deformation.lattice.count
        fine = self.deformation.lattice.with_count(count * (3 if count < 64 else 2))
        table = roomy_table(fine.count**3, 3)
        step = max(REFINED_ROWS // fine.count**2, 1)

        def refine(start: int) -> None:
            rows = resampled(self.deformation.shift, fine.count, slice(start, start + step))
            for column, row in zip(table[start * fine.count**2 :].T, rows.reshape(3, -1)):
                np.divide(row, np.float32(fine.spacing), out=column[: len(row)])

        self.engine.map(refine, range(0, fine.count, step))
        return self.engine.upload(table), fine

    def _field(
        self, grid: Header, before: np.ndarray, solved: int, applied: int, after: np.ndarray
    ) -> np.ndarray:
        self._table = self._table or self._refined()
        (table, lattice), size = self._table, BLOCK * (1 if self.engine.on_cpu else 4)
        function = self.engine.function(follow, size=size)
        shapes = np.array([[lattice.count] * 3, grid.shape[:3]], np.int32)
        matrices = np.linalg.solve(lattice.affine, before @ grid.affine), after @ lattice.affine
        numbers = np.array(matrices, "f4")[:, :3].copy(), np.array([solved, applied], "f4")
        arguments = table, shapes, *numbers
        field = np.empty((3, grid.voxels), np.float32)

        def fill(start: int) -> None:
            part = field[:, start : start + size]
            part[:] = np.asarray(function(np.int32(start), *arguments)["positions"])[
                :, : part.shape[1]
            ]

        self.engine.map(fill, range(0, grid.voxels, size))
        return field.reshape(3, *grid.shape[2::-1]).T


def from_full_warp(warp: FullWarp, lattice: Lattice) -> Deformation:
    """The deformation that joins the same points as `warp`, whose midway space may be another."""
    affine, last = warp.grid.affine, np.array(warp.grid.shape[:3]) - 1
    pair = np.ascontiguousarray(warp.fields[..., ::2])
    wanted = points = lattice.sites.T
    for _ in range(6):
        held = moved(affine, np.clip(moved(np.linalg.inv(affine), points), 0, last))
        shifts = np.nan_to_num(warp_array(pair, held, affine, interp="linear") - held[..., None])
        points = wanted - shifts.mean(axis=-1)
    shift = (shifts[..., 0] - shifts[..., 1]).T.reshape(3, *[lattice.count] * 3) / 2
    return Deformation([warp.linear1, warp.linear2], lattice, np.ascontiguousarray(shift, "f4"))
