"""Two blurred images, and what the kernels find when they are laid over each other."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrplug.maths import dilate
from mrplug_registration.engine import Engine
from mrplug_registration.matching import cells as kernels
from mrplug_registration.matching.information import information, joint_histogram
from mrplug_registration.matching.lattice import Lattice
from mrplug_registration.matching.pyramid import Blurred, blur, level_voxel
from mrplug_registration.matching.sides import Contrast, Side, moved
from mrplug_registration.matching.turning import compared_first, turning_matrices, turning_rates

Halves = Sequence[np.ndarray]
BLOCK, FOD_BLOCK = 512, 128  # cells whose intermediate results stay in the processor's cache
FEWEST_BLOCKS, CALL_BLOCKS = 4, 32  # in a call, each of which holds the interpreter's lock


@dataclass(frozen=True)
class Match:
    """The kernels' `sums` (rows, cells), and the `cost` that they add up to for a unit weight."""

    sums: np.ndarray
    cost: float

    @cached_property
    def weight(self) -> float:
        return float(self.sums[kernels.WEIGHT].sum(dtype=float))

    @property
    def moments(self) -> np.ndarray:
        """The means of a, b, a^2, b^2 and ab, for the two images' first volumes."""
        return self.sums[kernels.MOMENTS].sum(axis=1, dtype=float) / max(self.weight, 1e-30)

    @property
    def correlation(self) -> float:
        a, b, aa, bb, ab = self.moments
        spreads = max(aa - a * a, 0) * max(bb - b * b, 0)
        return float(np.clip((ab - a * b) / np.sqrt(spreads), -1, 1)) if spreads > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """`voxel` is the level's voxel size, and `directions` are those of the reorientation."""

    engine: Engine
    sides: Sequence[Side]
    images: Sequence[Blurred]
    contrasts: Sequence[Contrast]
    voxel: float
    directions: np.ndarray
    _recent: dict[bytes, np.ndarray] = field(default_factory=dict)

    @classmethod
    def at(
        cls,
        engine: Engine,
        sides: Sequence[Side],
        contrasts: Sequence[Contrast],
        scale: float,
        directions: np.ndarray,
    ) -> "Comparison":
        voxel = level_voxel(sides, scale)
        images = [blur(engine, side, contrasts, voxel) for side in sides]
        return cls(engine, sides, images, contrasts, voxel, directions)

    def alone(self) -> "Comparison":
        """For use within a task of the threads."""
        return replace(self, engine=replace(self.engine, threads=1), _recent={})

    def choose(self, lattice: Lattice, halves: Halves, shift: Any = 0) -> np.ndarray:
        """The cells in which the images can differ, and those next to them."""
        (region1, signal1), (region2, signal2) = (
            image.look_up(moved(half.astype(np.float32), (lattice.sites + sign * shift).T))
            for image, half, sign in zip(self.images, halves, (1, -1))
        )
        wanted = (region1 & region2 & (signal1 | signal2)).reshape([lattice.count] * 3)
        return np.flatnonzero(dilate(wanted, 1))

    def differences(
        self, cells: np.ndarray, spacing: float, halves: Halves, power: float = 2.0
    ) -> Match:
        """`cells` is (3, cells) for their centres alone, or (15, cells) with the displacement."""
        turns = any(contrast.turns for contrast in self.contrasts)
        function = self._in_turn(kernels.differences, turns=turns, tenths=round(10 * power))
        arguments = *self._geometry(spacing, halves), *self._mixers(np.array(halves)[:, :3, :3])
        size = BLOCK if len(self._gains) < 4 else FOD_BLOCK
        sums = self._sums(function, cells, size, arguments, kernels.row_count(turns=turns))
        cost, weight = sums[[kernels.COST, kernels.WEIGHT]].sum(axis=1, dtype=float)
        return Match(sums, cost / weight if weight > 0 else np.inf)

    def information(
        self, cells: np.ndarray, spacing: float, halves: Halves, *, slopes: bool = True
    ) -> Match:
        """The cost is minus the mutual information. Without `slopes`, the sums hold one weight."""
        arguments = *self._geometry(spacing, halves), self._ranges
        parts = self._each(self._in_turn(joint_histogram), cells, BLOCK, arguments, lambda _, h: h)
        counts = np.concatenate(parts).sum(axis=0, dtype=float)
        sums = np.zeros((kernels.CURVATURE.stop, cells.shape[1]))
        sums[kernels.WEIGHT, 0] = total = counts.sum()
        if total < 1:
            return Match(sums, np.inf)
        joint = counts / total + 1e-3 / total
        surprise = np.log(np.outer(joint.sum(axis=1), joint.sum(axis=0)) / joint)
        if slopes:
            function = self._in_turn(information)
            sums = self._sums(function, cells, BLOCK, (*arguments, surprise), len(sums))
        return Match(sums, float((joint * surprise).sum()))

    def _in_turn(self, kernel: Callable[..., Any], **constants: Hashable) -> Callable[..., Any]:
        return self.engine.function(kernels.in_turn, kernel=kernel, **constants)

    def _sums(
        self,
        function: Callable[..., Any],
        cells: np.ndarray,
        size: int,
        arguments: Sequence[Any],
        rows: int,
    ) -> np.ndarray:
        width = self.engine.block(size)
        sums = np.empty((rows, -(-max(cells.shape[1], 1) // width), width), np.float32)

        def keep(first: int, blocks: np.ndarray) -> None:
            sums[:, first : first + len(blocks)] = blocks.swapaxes(0, 1)

        self._each(function, cells, size, arguments, keep)
        return sums.reshape(rows, -1)[:, : cells.shape[1]]

    def _each(
        self,
        function: Callable[..., Any],
        cells: np.ndarray,
        size: int,
        arguments: Sequence[Any],
        finish: Callable[[int, np.ndarray], Any],
    ) -> list[Any]:
        """`finish` gets the results of a run of blocks, after the number of its first."""
        size, room = self.engine.block(size), CALL_BLOCKS if self.engine.on_cpu else 1
        shared = [a.astype(np.float32) if a.dtype == float else a for a in arguments]
        total = -(-max(cells.shape[1], 1) // size)
        waves = -(-total // (room * self.engine.threads))
        step = max(-(-total // (waves * self.engine.threads)), min(FEWEST_BLOCKS, room))

        def one(first: int) -> Any:
            part = cells[:, first * size : (first + step) * size]
            blocks, count = np.zeros((16, room * size), np.float32), min(step, total - first)
            blocks[: len(part), : part.shape[1]], blocks[15, : part.shape[1]] = part, 1
            found = function(np.int32(count), blocks.reshape(16, room, size), *shared)
            return finish(first, np.asarray(found["blocks"])[:count])

        return self.engine.map(one, range(0, total, step))

    def _geometry(self, spacing: float, halves: Halves) -> tuple[Any, ...]:
        shapes = np.array([image.shape for image in self.images], np.int32)
        matrices = np.array([(i.to_voxels @ half)[:3] for i, half in zip(self.images, halves)])
        return *(image.table for image in self.images), shapes, matrices, np.array(spacing, float)

    def _mixers(self, jacobians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = jacobians.tobytes()
        if (found := self._recent.get(key)) is None:
            matrices = turning_matrices(self.contrasts, jacobians, self.directions)
            matrices = (self._gains[:, None] * matrices)[:, compared_first(self.contrasts)]
            found = np.pad(matrices, [(0, 0), (0, 0), (0, 1)])
            self._recent.clear()
            self._recent[key] = found
        return found, turning_rates(self.contrasts, self.directions)

    @cached_property
    def _gains(self) -> np.ndarray:
        peak = max(*(image.peak for image in self.images), 1e-30)
        weights = np.array([c.weight for c in self.contrasts for _ in range(c.volumes)])
        return np.sqrt(weights / weights.max()) / peak

    @cached_property
    def _ranges(self) -> np.ndarray:
        """The lowest value and the width of each image's histogram, without its brightest spots."""
        ranges = []
        for image in self.images:
            values = image.first[image.weight > 0]
            values = values[:: len(values) // 50_000 + 1]
            low = values.min()
            high = np.quantile(values[values >= min(values.mean(), values.max())], 0.99)
            ranges.append([low, high - low if high > low else 1])
        return np.array(ranges, float)
