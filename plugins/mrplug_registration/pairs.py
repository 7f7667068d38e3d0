"""Registering two subjects: the stages in turn, each from coarse to fine."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mrplug import Image, MrplugError
from mrplug_registration import verdict
from mrplug_registration.engine import Engine
from mrplug_registration.linear import starts
from mrplug_registration.linear.descent import AFFINE, RIGID, Sample, descend
from mrplug_registration.linear.halves import split
from mrplug_registration.matching.comparison import Comparison, Match
from mrplug_registration.matching.lattice import common_cube, no_overlap
from mrplug_registration.matching.pyramid import finest_voxel, unshaded
from mrplug_registration.matching.sides import Contrast, Side, is_series
from mrplug_registration.nonlinear.deforming import Deformation, cell_count, deform
from mrplug_registration.nonlinear.fields import from_full_warp
from mrplug_registration.plans import ScaleLevel, Stage
from mrplug_space import FullWarp

CELLS, INFORMATION_CELLS = 2048, 16384  # the most that a linear level compares


def find_contrasts(
    subjects: Sequence[Sequence[Image]], weights: Sequence[float], *, reorient: bool
) -> list[Contrast]:
    """What the subjects' images have in common. FODs of different lmax share the lower."""
    contrasts = []
    for images, weight in zip(zip(*subjects), weights):
        for image in images:
            check_kind(image)
            counts = image.volumes, images[0].volumes
            if counts[0] != counts[1] and not (reorient and all(map(is_series, counts))):
                raise MrplugError(
                    f"{images[0].name} and {image.name} are of different kinds, with {counts[1]} "
                    f"and {counts[0]} volumes; take the same ones from each with mrconvert -coord"
                )
        volumes = min(image.volumes for image in images)
        contrasts.append(Contrast(volumes, reorient and is_series(volumes), weight))
    return contrasts


def check_kind(image: Image) -> None:
    if image.header.dtype.kind == "c":
        raise MrplugError(f"{image.name}: it is complex; register its magnitude (mrcalc -abs)")
    if image.volumes != (*image.shape, 1)[3] or min(image.shape[:3]) < 2:
        raise MrplugError(
            f"{image.name}: registration needs a 3D or 4D image of more than one slice, but its "
            f"size is {' x '.join(map(str, image.shape))}"
        )


def compared(contrasts: Sequence[Contrast], stage: Stage, level: ScaleLevel) -> list[Contrast]:
    """What one level looks at. Volumes that are not taken as an FOD's are cut only on request."""
    if stage.metric == "mi":
        return [Contrast(1, turns=False)]
    return [c.up_to(level.lmax) if c.turns or level.lmax_given else c for c in contrasts]


def volumes_needed(contrasts: Sequence[Contrast], stages: Sequence[Stage]) -> list[int]:
    uses = [compared(contrasts, stage, level) for stage in stages for level in stage.levels]
    return [max([1, *(u[k].volumes for u in uses if k < len(u))]) for k in range(len(contrasts))]


@dataclass(eq=False)
class Pair:
    """A registration under way. `matrix` and `deformation` are the best so far.

    `history` has a row for each step of each linear stage: the scale, the cost and the matrix.
    """

    engine: Engine
    sides: Sequence[Side]
    contrasts: Sequence[Contrast]
    directions: np.ndarray
    matrix: np.ndarray | None = None
    deformation: Deformation | None = None
    history: dict[str, list[list[float]]] = field(default_factory=dict)
    _faults: list[str] = field(default_factory=list)
    _levels: dict[Hashable, Comparison] = field(default_factory=dict)

    @property
    def linear(self) -> np.ndarray:
        return np.eye(4) if self.matrix is None else self.matrix

    def resume(self, warp: FullWarp) -> None:
        cube = common_cube(self.sides, [warp.linear1, warp.linear2])
        lattice = cube.with_count(cell_count(cube, finest_voxel(self.sides)))
        self.deformation = self.engine.run(lambda: from_full_warp(warp, lattice))
        self.matrix = warp.linear1 @ np.linalg.inv(warp.linear2)

    def run(self, stage: Stage, after_level: Callable[[int, Match], None]) -> None:
        if stage.kind != "nonlinear":
            self.matrix = self._start(stage)
        for number, level in enumerate(stage.levels):
            after_level(number, self.refine(stage, level))

    def refine(self, stage: Stage, level: ScaleLevel) -> Match:
        comparison = self._comparison(stage, level)
        if stage.kind == "nonlinear":
            halves = split(self.linear)
            start = self.deformation or Deformation.none(halves, common_cube(self.sides, halves))
            self.deformation, before, match = deform(
                comparison, start, stage.smoothness, level.steps
            )
            self._faults = list(verdict.rise(before, match))
        else:
            rows = self.history.setdefault(stage.kind, [])
            most = (
                INFORMATION_CELLS if stage.metric == "mi" and level is stage.levels[-1] else CELLS
            )
            sample = self.engine.run(
                lambda: Sample.near(comparison, stage.metric, self.linear, most)
            )
            self.matrix, match = descend(
                sample,
                self.linear,
                RIGID if stage.kind == "rigid" else AFFINE,
                level.steps,
                lambda cost, matrix: rows.append([level.scale, cost, *matrix[:3].ravel()]),
            )
            self._faults = []
        if not np.isfinite(match.cost):
            raise no_overlap(self.sides)
        unlike = list(verdict.likeness(match, stage.metric))
        if not unlike and stage.metric != "mi" and not self.contrasts[0].turns:
            unlike += verdict.other_contrast(self.sides, self.linear)
        self._faults += unlike
        return match

    def faults(self) -> list[str]:
        """Why the result is not to be trusted; empty if nothing is seen to be wrong."""
        found = [*verdict.overlap(self.sides, self.linear), *verdict.distortion(self.linear)]
        if self.contrasts[0].turns and len(self.sides[0].contrasts[0]) > 1:
            found += verdict.crossing(self.sides, self.linear)
        if self.deformation:
            found += verdict.folding(self.deformation)
        return found + self._faults

    def _comparison(self, stage: Stage, level: ScaleLevel, *, starting: bool = False) -> Comparison:
        """At a coarse scale, different contrasts have little in common but the head's outline.
        So mutual information heeds the masks only at its last level."""
        contrasts, mutual = tuple(compared(self.contrasts, stage, level)), stage.metric == "mi"
        masked = not mutual or (level is stage.levels[-1] and not starting)
        key = level.scale, contrasts, mutual, masked
        if key not in self._levels:
            sides = [side if masked else replace(side, mask=None) for side in self._seen_by(stage)]
            self._levels[key] = Comparison.at(
                self.engine, sides, contrasts, level.scale, self.directions
            )
        return self._levels[key]

    def _seen_by(self, stage: Stage) -> Sequence[Side]:
        return self._unshaded if stage.metric == "mi" else self.sides

    @cached_property
    def _unshaded(self) -> list[Side]:
        return self.engine.map(unshaded, self.sides)

    def _start(self, stage: Stage) -> np.ndarray:
        start, sides, level = stage.start, self.sides, stage.levels[0]
        if self.history:
            return self.linear
        if self.matrix is not None:
            guesses = [self.matrix]
        else:
            how = start.translation or "mass"
            points = self.engine.run(lambda: starts.centres(sides, how, start.masked_translation))
            guesses = [self._turned(stage, points)]
            if start.translation is None and start.rotation == "none":
                # A mask on one side alone, or a neck in one image, misleads the centres of mass.
                guesses.append(np.eye(4))
                if any(side.mask is not None for side in sides):
                    whole = self.engine.run(lambda: starts.centres(sides, "mass", (False, False)))
                    guesses.append(starts.joining(whole))
        if not level.steps:
            return guesses[0]
        comparison = self._comparison(stage, level, starting=True)
        best = starts.best_start(comparison, stage.metric, guesses)
        if stage.metric != "mi":
            return best
        return starts.best_start(
            comparison, "mi", [best, *starts.neighbours(comparison.sides, best)]
        )

    def _turned(self, stage: Stage, points: Sequence[np.ndarray]) -> np.ndarray:
        start = stage.start
        if start.rotation == "none":
            return starts.joining(points)
        if start.rotation == "moments":
            return starts.joining(points, starts.principal_turn(self.sides, start.masked_rotation))
        sides = [
            s if m else replace(s, mask=None)
            for s, m in zip(self._seen_by(stage), start.masked_rotation)
        ]
        first = compared(self.contrasts, stage, ScaleLevel(start.scale, 0, 0))
        comparison = Comparison.at(self.engine, sides, first, start.scale, self.directions)
        if start.global_turns:
            turns = starts.global_turns(start.global_turns)
        else:
            turns = starts.local_turns(start.angles, start.axes)
        return starts.search(comparison, stage.metric, [starts.joining(points, t) for t in turns])
