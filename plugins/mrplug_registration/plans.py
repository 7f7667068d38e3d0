"""What a registration is to do, stage by stage."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

from mrplug import MrplugError

Type = Literal[
    "rigid",
    "affine",
    "nonlinear",
    "rigid_affine",
    "rigid_nonlinear",
    "affine_nonlinear",
    "rigid_affine_nonlinear",
]
TYPES = get_args(Type)
SCALES = (0.25, 0.5, 1.0)


class ScaleLevel(NamedTuple):
    """A resolution as a share of the images' own, an lmax for FODs, and the most steps to take.

    `lmax_given` says that the user chose that lmax.
    """

    scale: float
    lmax: int
    steps: int
    lmax_given: bool = False


@dataclass(frozen=True)
class Start:
    """How a linear stage finds its first transform. None leaves the translation to the method.

    `masked_*` say for each image whether its mask counts. The rest describes the search.
    """

    translation: str | None = None
    rotation: str = "none"
    masked_translation: tuple[bool, bool] = (True, True)
    masked_rotation: tuple[bool, bool] = (True, True)
    angles: Sequence[float] = (2, 5, 10, 15, 20)
    scale: float = 0.15
    axes: int = 250
    global_turns: int = 0


@dataclass(frozen=True)
class Smoothness:
    """As the options of mrregister, whose defaults these are."""

    update: float = 2.0
    displacement: float = 1.0
    step: float = 0.5


@dataclass(frozen=True)
class Stage:
    """`kind` is "rigid", "affine" or "nonlinear", and `metric` is "mi" or an estimator."""

    kind: str
    levels: Sequence[ScaleLevel]
    metric: str = "l2"
    start: Start = field(default_factory=Start)
    smoothness: Smoothness = field(default_factory=Smoothness)


def make_levels(
    prefix: str, scales: Sequence[float], lmax: Sequence[int] | None, steps: Sequence[int]
) -> list[ScaleLevel]:
    """From the options that begin with `prefix`. One value serves all scales.

    Without `lmax`, it rises with the scale from 0 to 4.
    """
    if min(scales) <= 0:
        raise MrplugError(f"-{prefix}_scale: a scale must be above 0")
    if any(degree % 2 for degree in lmax or ()):
        raise MrplugError(f"-{prefix}_lmax: each lmax must be even")
    lists = [list(lmax or [2 * (s > 0.3) + 2 * (s > 0.7) for s in scales]), list(steps)]
    for name, values in zip(("lmax", "niter"), lists):
        if len(values) not in (1, len(scales)):
            raise MrplugError(
                f"-{prefix}_{name} has {len(values)} values for {len(scales)} scales; "
                "give one for each scale, or one for all"
            )
        values *= len(scales) // len(values)
    return [ScaleLevel(s, degree, most, bool(lmax)) for s, degree, most in zip(scales, *lists)]
