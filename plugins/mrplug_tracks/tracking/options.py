"""The options of `tckgen`, which the Python function takes as keywords."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Annotated, Any, get_args

from mrplug import FloatList, ImageIn, MrplugError, Option

SPEC = "IMAGE|x,y,z,r"
MILLION, BILLION, COUNTLESS = 10**6, 10**9, 10**15
STRONGEST = 1e30


def _tracking(text: str, low: float | None = None, high: float | None = None) -> Option:
    return Option(text, low, high, group="Tracking")


def _seeding(
    text: str, metavar: str | None = None, low: float | None = None, high: float | None = None
) -> Option:
    return Option(text, low, high, metavar=metavar, group="Seeding")


def _regions(text: str, metavar: str | None = SPEC) -> Option:
    return Option(text, metavar=metavar, group="Regions")


def _anatomy(text: str) -> Option:
    return Option(text, group="Anatomical constraints")


def _check_ranges(group: Any) -> None:
    """For the values that come from Python, which no command line has checked."""
    for field in fields(group):
        value, option = getattr(group, field.name), get_args(field.type)[-1]
        bounded = isinstance(value, Real) and option.min is not None
        if bounded and not option.min <= value <= option.max:
            raise MrplugError(f"-{field.name} must be from {option.min:g} to {option.max:g}")


@dataclass(frozen=True)
class TrackingOptions:
    algorithm: Annotated[
        str,
        Option(
            "iFOD2, iFOD1, SD_Stream, Tensor_Det, Tensor_Prob, FACT, NullDist1, NullDist2, "
            "Seedtest, or the method of a plugin.",
            metavar="NAME",
            group="Tracking",
        ),
    ] = "iFOD2"
    select: Annotated[
        int | None,
        _tracking(
            "Stop at this many accepted streamlines; 0 for no limit. Default: 5000.", 0, COUNTLESS
        ),
    ] = None
    step: Annotated[
        float | None,
        _tracking(
            "The step in mm. Default: 0.1 voxels, 0.25 with -rk4, 0.5 for iFOD2.", 1e-6, 1000
        ),
    ] = None
    angle: Annotated[
        float | None,
        _tracking("The largest turn in one step. Default: 60; iFOD2 45, iFOD1 15.", 1e-6, 180),
    ] = None
    minlength: Annotated[
        float | None,
        _tracking("The least length in mm. Default: 5 voxels, or 2 with -act.", 0, BILLION),
    ] = None
    maxlength: Annotated[
        float | None, _tracking("The greatest length in mm. Default: 100 voxels.", 1e-6, BILLION)
    ] = None
    cutoff: Annotated[
        float | None,
        _tracking(
            "End where the amplitude or FA is below this. Default: 0.1, 0.05 with -act.",
            0,
            STRONGEST,
        ),
    ] = None
    trials: Annotated[
        int, _tracking("How many turns iFOD1 and iFOD2 try for one step.", 1, BILLION)
    ] = 1000
    samples: Annotated[
        int, _tracking("The places along an iFOD2 arc, ends included, that weight it.", 2, 100)
    ] = 4
    power: Annotated[
        float | None,
        _tracking(
            "The power of the amplitudes. Default: 1 for iFOD1, 1 / samples for iFOD2.", 0, 100
        ),
    ] = None
    rk4: Annotated[bool, _tracking("Take fourth-order Runge-Kutta steps.")] = False
    downsample: Annotated[
        int | None,
        _tracking("Keep every so many points. Default: 1; samples - 1 for iFOD2.", 1, MILLION),
    ] = None
    noprecomputed: Annotated[bool, _tracking("Accepted; amplitudes are always exact.")] = False
    random_seed: Annotated[
        int | None,
        _tracking(
            "Make the run repeatable. Default: MRTRIX_RNG_SEED, or else a new seed.", 0, 2**128
        ),
    ] = None

    def __post_init__(self) -> None:
        _check_ranges(self)


@dataclass(frozen=True)
class SeedingOptions:
    seed_image: Annotated[list[ImageIn] | None, _seeding("Seed anywhere in this mask.")] = None
    seed_voxels: Annotated[list[ImageIn] | None, _seeding("Another name for -seed_image.")] = None
    seed_sphere: Annotated[
        list[str] | None, _seeding("Seed anywhere in this sphere, in scanner mm.", "x,y,z,r")
    ] = None
    seed_random_per_voxel: Annotated[
        list[tuple[ImageIn, int]] | None,
        _seeding(
            "Put so many seeds at random in each voxel of a mask.", "IMAGE NUMBER", 1, BILLION
        ),
    ] = None
    seed_grid_per_voxel: Annotated[
        list[tuple[ImageIn, int]] | None,
        _seeding("Put a grid of n x n x n seeds in each voxel of a mask.", "IMAGE n", 1, 1000),
    ] = None
    seed_rejection: Annotated[
        list[ImageIn] | None, _seeding("Seed each voxel in proportion to its value.")
    ] = None
    seed_rejection_per_voxel: Annotated[
        list[ImageIn] | None, _seeding("Another name for -seed_rejection.")
    ] = None
    seed_gmwmi: Annotated[
        list[ImageIn] | None,
        _seeding("Seed on the interface of grey and white matter, from 5tt2gmwmi. Needs -act."),
    ] = None
    seed_dynamic: Annotated[
        ImageIn | None, _seeding("Seed the lobes of this FOD image that have too few streamlines.")
    ] = None
    seeds: Annotated[
        int | None,
        _seeding(
            "Stop after this many seeds; 0 for no limit. Default: 1000 x -select.",
            low=0,
            high=COUNTLESS,
        ),
    ] = None
    max_attempts_per_seed: Annotated[
        int,
        _seeding("How many first directions iFOD1 and iFOD2 try at a seed.", low=1, high=BILLION),
    ] = 1000
    seed_cutoff: Annotated[
        float | None,
        _seeding("The least amplitude or FA at a seed. Default: -cutoff.", low=0, high=STRONGEST),
    ] = None
    seed_unidirectional: Annotated[bool, _seeding("Track one way only from each seed.")] = False
    seed_direction: Annotated[
        FloatList | None,
        _seeding("Start along this direction, in scanner axes.", "x,y,z", -BILLION, BILLION),
    ] = None

    def __post_init__(self) -> None:
        _check_ranges(self)
        endless = self.seed_image or self.seed_voxels or self.seed_sphere or self.seed_gmwmi
        endless = endless or self.seed_rejection or self.seed_rejection_per_voxel
        counted = [*(self.seed_random_per_voxel or ()), *(self.seed_grid_per_voxel or ())]
        kinds = bool(endless) + bool(counted) + (self.seed_dynamic is not None)
        if not kinds:
            raise MrplugError(
                "no seeds: say where streamlines start, for example with -seed_image mask.mif, "
                "-seed_sphere x,y,z,radius or -seed_gmwmi gmwmi.mif"
            )
        if kinds > 1 and self.seed_dynamic is not None:
            raise MrplugError("-seed_dynamic cannot be combined with another way of seeding")
        if kinds > 1:
            raise MrplugError(
                "-seed_random_per_voxel and -seed_grid_per_voxel give a fixed number of seeds, "
                "and cannot be combined with seeding that has no end"
            )
        if any(number < 1 for _, number in counted):
            raise MrplugError("the number of seeds per voxel must be 1 or more")
        way = self.seed_direction
        if way is not None and (len(way) != 3 or not 0 < math.hypot(*way) < math.inf):
            raise MrplugError("-seed_direction must be three numbers x,y,z that are not all zero")


@dataclass(frozen=True)
class RegionOptions:
    include: Annotated[
        list[str] | None, _regions("Accept only streamlines that pass every such region.")
    ] = None
    include_ordered: Annotated[
        list[str] | None, _regions("As -include, in the order given. Needs -seed_unidirectional.")
    ] = None
    exclude: Annotated[list[str] | None, _regions("Reject streamlines that enter it.")] = None
    mask: Annotated[list[str] | None, _regions("End streamlines that leave all of these.")] = None
    stop: Annotated[
        bool, _regions("End a streamline once it has passed every -include region.", None)
    ] = False


@dataclass(frozen=True)
class ActOptions:
    act: Annotated[
        ImageIn | None, _anatomy("Accept only streamlines that end plausibly in this 5TT image.")
    ] = None
    backtrack: Annotated[bool, _anatomy("Shorten an implausible end and try again.")] = False
    crop_at_gmwmi: Annotated[bool, _anatomy("Cut the ends exactly where the cortex begins.")] = (
        False
    )


@dataclass(frozen=True)
class Request:
    """All the options of one run."""

    options: TrackingOptions
    seeding: SeedingOptions
    regions: RegionOptions
    anatomy: ActOptions

    def __post_init__(self) -> None:
        has_act = self.anatomy.act is not None
        if self.seeding.seed_gmwmi and not has_act:
            raise MrplugError("-seed_gmwmi needs the 5TT image: give it with -act")
        if self.regions.include_ordered and not self.seeding.seed_unidirectional:
            raise MrplugError(
                "-include_ordered needs -seed_unidirectional, to give the order a start"
            )
        if self.regions.stop and self.anatomy.backtrack and has_act:
            raise MrplugError("-stop cannot be combined with -backtrack")
