"""Registration of images in memory. Every transform pulls: it takes a position in the template to
the position in the moving image that shows the same thing, in scanner millimetres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, Header, Image, MrplugError, active_context, spread_directions
from mrplug_registration.engine import Engine
from mrplug_registration.grids import midway_grid, on_grid
from mrplug_registration.linear.halves import split
from mrplug_registration.matching.comparison import Match
from mrplug_registration.matching.lattice import Lattice
from mrplug_registration.matching.sides import Contrast, read_side
from mrplug_registration.nonlinear.deforming import Deformation
from mrplug_registration.nonlinear.fields import Fields
from mrplug_registration.pairs import Pair, check_kind, find_contrasts, volumes_needed
from mrplug_registration.plans import SCALES, TYPES, Stage, make_levels
from mrplug_space import FullWarp

DIRECTIONS = 60


@dataclass(frozen=True, eq=False)
class Registration:
    """What `register` has found.

    `linear` (4 x 4) is the rigid or affine part, which the fields include. `faults` says why the
    result is in doubt, and is empty if nothing was seen to be wrong.
    """

    linear: np.ndarray
    faults: tuple[str, ...]
    _grids: Sequence[Header] = field(repr=False)
    _deformation: Deformation = field(repr=False)

    def deformation(self) -> Image:
        """The field, on the template's grid, that pulls the moving image onto it."""
        return self._between(0)

    def inverse_deformation(self) -> Image:
        """The field, on the moving image's grid, that pulls the template onto it."""
        return self._between(1)

    def full_warp(self) -> FullWarp:
        """Both images' ways to and from their midway space."""
        with active_context() as ctx:
            grid = midway_grid(self._grids, self._deformation)
            return Fields(Engine.of(ctx), self._deformation).full(grid)

    def _between(self, moving: int) -> Image:
        grid = self._grids[1 - moving]
        with active_context() as ctx:
            return on_grid(Fields(Engine.of(ctx), self._deformation).between(grid, moving), grid)


def register(
    moving: Image | Sequence[Image],
    template: Image | Sequence[Image],
    *,
    stages: str = "affine_nonlinear",
    metric: Literal["diff", "mi"] = "diff",
    moving_mask: Image | None = None,
    template_mask: Image | None = None,
    initial: ArrayLike | None = None,
    reorient: bool = True,
    weights: Sequence[float] | None = None,
) -> Registration:
    """Find the transform that pulls `moving` onto `template`, as `mrregister` does.

    Each is an image, or a list of one subject's contrasts, which `weights` weighs. `stages` names
    some of rigid, affine and nonlinear, joined by "_". `metric` is for the linear stages: "mi"
    aligns different contrasts. `initial` is a 4 x 4 matrix to start from. Images of 6, 15, 28, ...
    volumes are turned as FODs unless `reorient` is false. NaN means that there are no data.

    A result that is in doubt gives an `MrplugWarning`.
    """
    subjects = [
        [given] if isinstance(given, Image) else list(given) for given in (moving, template)
    ]
    if stages not in TYPES or metric not in ("diff", "mi"):
        raise MrplugError(f'stages is one of {", ".join(TYPES)}, and metric is "diff" or "mi"')
    if not subjects[0] or len(subjects[0]) != len(subjects[1]):
        raise MrplugError("the moving subject and the template need the same number of contrasts")
    plan = [
        Stage(kind, make_levels(kind, SCALES, None, [50]))
        if kind == "nonlinear"
        else Stage(kind, make_levels(kind, SCALES, None, [1000]), metric.replace("diff", "l2"))
        for kind in stages.split("_")
    ]
    with active_context() as ctx:
        masks = moving_mask, template_mask
        pair = make_pair(ctx, subjects, masks, plan, weights, reorient=reorient)
        if initial is not None:
            pair.matrix = _checked(initial)
        faults = run_stages(ctx, pair, plan)
    grids = [subject[0].header for subject in subjects]
    return Registration(pair.linear, tuple(faults), grids, deformation_of(pair))


def make_pair(
    ctx: Context,
    subjects: Sequence[Sequence[Image]],
    masks: Sequence[Image | None],
    stages: Sequence[Stage],
    weights: Sequence[float] | None,
    *,
    reorient: bool,
    directions: np.ndarray | None = None,
) -> Pair:
    shares = contrast_weights(weights, len(subjects[0]), "the weights of the contrasts")
    if all(stage.metric == "mi" for stage in stages):
        subjects, contrasts, shares = [s[:1] for s in subjects], [Contrast(1, turns=False)], [1.0]
        for (image,) in subjects:
            check_kind(image)
    else:
        contrasts = find_contrasts(subjects, shares, reorient=reorient)
    engine, volumes = Engine.of(ctx), volumes_needed(contrasts, stages)
    sides = [read_side(ctx, *each, volumes, shares) for each in zip(subjects, masks)]
    along = spread_directions(DIRECTIONS) if directions is None else directions
    return Pair(engine, sides, contrasts, along)


def contrast_weights(weights: Sequence[float] | None, count: int, name: str) -> list[float]:
    found = [1.0] if weights is None else [float(weight) for weight in weights]
    if len(found) not in (1, count) or not all(0 <= w < np.inf for w in found) or not any(found):
        raise MrplugError(f"{name}: give one for each of the {count}; none negative, and not all 0")
    return found * (count // len(found))


def run_stages(
    ctx: Context,
    pair: Pair,
    stages: Sequence[Stage],
    watch: Callable[[Stage, int], None] | None = None,
) -> list[str]:
    """Run them with a progress bar, and warn of the faults, which are returned."""
    with ctx.progress("registering", sum(len(stage.levels) for stage in stages)) as advance:
        for stage in stages:

            def report(number: int, match: Match, stage: Stage = stage) -> None:
                ctx.info(
                    f"{stage.kind}, scale {stage.levels[number].scale:g}: cost {match.cost:.5g}, "
                    f"correlation {match.correlation:.3f}"
                )
                advance(1)
                if watch:
                    watch(stage, number)

            pair.run(stage, report)
    faults = pair.engine.run(pair.faults)
    if faults:
        names = " to ".join(side.name for side in pair.sides)
        ctx.warn(f"the registration of {names} may have failed: {'; '.join(faults)}")
    return faults


def deformation_of(pair: Pair) -> Deformation:
    return pair.deformation or Deformation.none(split(pair.linear), Lattice((0, 0, 0), 100, 1))


def _checked(initial: ArrayLike) -> np.ndarray:
    matrix = np.asarray(initial, float)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or abs(np.linalg.det(matrix)) < 1e-9:
        raise MrplugError("initial must be a finite 4 x 4 matrix that has an inverse")
    return matrix
