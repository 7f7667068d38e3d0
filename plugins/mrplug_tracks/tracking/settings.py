"""The options of a run, with the defaults that depend on its method and its voxel size."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike

from mrplug import Context, Gradients, Image, MrplugError
from mrplug_tracks.tracking.kernel.anatomy import Anatomy
from mrplug_tracks.tracking.options import Request, SeedingOptions, TrackingOptions

GradientReader = Callable[[Context, Image], Gradients]


@dataclass(frozen=True)
class Defaults:
    """A method's name in the header, its step in voxels, its angle in degrees and its cutoff.

    It `backtracks` if a second try from one point can differ, and takes `rk4` if its steps are
    straight ones through a smooth field. One that never `moves` has its seeds written as they are.
    """

    name: str = ""
    step: float = 0.1
    angle: float = 60
    cutoff: float = 0.1
    backtracks: bool = False
    rk4: bool = True
    moves: bool = True


@dataclass(frozen=True)
class Settings:
    """What a method may need to know of the run. Lengths are in mm, and the angle in degrees."""

    options: TrackingOptions
    seeding: SeedingOptions
    voxel: float
    step: float
    angle: float
    cutoff: float
    seed_cutoff: float
    minlength: float
    maxlength: float
    anatomy: Anatomy | None
    read_gradients: GradientReader


def settle(
    ctx: Context, request: Request, defaults: Defaults, image: Image, gradients: GradientReader
) -> Settings:
    options, seeding, act = request.options, request.seeding, request.anatomy.act
    if options.rk4 and not defaults.rk4:
        raise MrplugError(f"-rk4 does not apply to {options.algorithm}")
    if act is not None and request.anatomy.backtrack and not defaults.backtracks:
        raise MrplugError(
            f"-backtrack does not apply to {options.algorithm}, which would repeat its path"
        )
    voxel = float(math.prod(image.header.spacing[:3])) ** (1 / 3)
    cutoff = _given(options.cutoff, defaults.cutoff * (1 if act is None else 0.5))
    least = _given(options.minlength, voxel * (5 if act is None else 2))
    most = _given(options.maxlength, voxel * 100)
    if least > most and defaults.moves:
        raise MrplugError(
            f"no streamline can be at least {least:g} mm long (-minlength) and at most {most:g} mm "
            "(-maxlength)"
        )
    return Settings(
        options,
        seeding,
        voxel,
        _given(options.step, voxel * defaults.step * (2.5 if options.rk4 else 1)),
        _given(options.angle, defaults.angle),
        cutoff,
        _given(seeding.seed_cutoff, cutoff),
        least,
        most,
        None if act is None else Anatomy.read(ctx, opened(ctx, act)),
        gradients,
    )


def opened(ctx: Context, image: Image | str | PathLike[str]) -> Image:
    """From Python, an option may hold an image in place of its name."""
    return image if isinstance(image, Image) else ctx.open_image(image)


def _given(value: float | None, default: float) -> float:
    return float(default if value is None else value)
