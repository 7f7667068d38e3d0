"""Options that several commands share, or that are checked together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

from mrplug import FileIn, ImageIn, IntList, MrplugError, Option

LINEAR, GRID, WARP, FOD = "Linear transform", "Regridding", "Warp", "FODs and modulation"


def _yes_or_no(word: str) -> bool:
    answers = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
    if word.lower() not in answers:
        raise ValueError(f'"{word}" is neither yes nor no')
    return answers[word.lower()]


InterpOption = Annotated[
    Literal["nearest", "linear", "cubic", "sinc"] | None,
    Option("How to interpolate. Use nearest for masks and labels. Default: cubic.", group=GRID),
]
OversampleOption = Annotated[
    IntList | None,
    Option(
        "Make each voxel the mean of this many samples along each axis: one number, or three. "
        "Default: as many as it spans voxels of the input, or 1 with -interp nearest.",
        min=1,
        max=1000,
        metavar="FACTOR",
        group=GRID,
    ),
]
FromOption = Annotated[
    int | None,
    Option(
        "Which of a full warp's two images is the one that moves. Default: 1.",
        min=1,
        max=2,
        name="from",
        metavar="1|2",
        group=WARP,
    ),
]


@dataclass(frozen=True)
class LinearOptions:
    linear: Annotated[
        FileIn | None,
        Option("A matrix that takes positions in the output to those in the input.", group=LINEAR),
    ] = None
    flip: Annotated[
        IntList | None,
        Option("Mirror the image along these axes.", min=0, max=2, metavar="AXES", group=LINEAR),
    ] = None
    inverse: Annotated[bool, Option("Use the inverse of -linear.", group=LINEAR)] = False
    half: Annotated[bool, Option("Go half of the way of -linear.", group=LINEAR)] = False
    replace: Annotated[
        FileIn | None,
        Option("Set the header's transform to this matrix, or to this image's.", group=LINEAR),
    ] = None
    identity: Annotated[
        bool, Option("Set the header's transform to the identity.", group=LINEAR)
    ] = False

    def __post_init__(self) -> None:
        if bool(self.linear) + bool(self.replace) + self.identity > 1:
            raise MrplugError("give only one of -linear, -replace and -identity")
        if (self.inverse or self.half) and not self.linear:
            raise MrplugError(
                "-inverse and -half need -linear; for a warp, see warpinvert, -from and "
                "-midway_space"
            )

    @property
    def given(self) -> bool:
        return bool(self.linear or self.flip or self.replace or self.identity)


@dataclass(frozen=True)
class PullOptions:
    template: Annotated[
        ImageIn | None, Option("Put the output on the grid of this image.", group=GRID)
    ] = None
    midway_space: Annotated[
        bool,
        Option(
            "Put the output on the grid halfway between the input and -template (add -half), "
            "or on that of -warp_full.",
            group=GRID,
        ),
    ] = False
    interp: InterpOption = None
    oversample: OversampleOption = None
    nan: Annotated[bool, Option("Write NaN outside the input, and not 0.", group=GRID)] = False
    warp: Annotated[
        ImageIn | None,
        Option(
            "A deformation field: for each voxel of the output, a position in the input. "
            "The image is moved by -linear first, and then by this.",
            group=WARP,
        ),
    ] = None
    warp_full: Annotated[
        ImageIn | None,
        Option(
            "A 5D warp from mrregister, which includes its linear transforms. "
            "It needs -template or -midway_space.",
            group=WARP,
        ),
    ] = None
    moving: FromOption = None
    reorient_fod: Annotated[
        bool | None,
        _yes_or_no,
        Option(
            "Whether the volumes are an FOD that turns with the image. It must be given for an "
            "image of 6, 15, 28, 45, ... volumes.",
            metavar="yes|no",
            group=FOD,
        ),
    ] = None
    modulate: Annotated[
        Literal["fod", "jac"] | None,
        Option(
            "Scale the values so as to keep the total of fibres across each bundle (fod), "
            "or the total of the image (jac).",
            group=FOD,
        ),
    ] = None
    directions: Annotated[
        FileIn | None,
        Option("The directions by which FODs are turned. Default: 230 up to lmax 8.", group=FOD),
    ] = None
    no_reorientation: Annotated[
        bool, Option("Refused, as in MRtrix3; give -reorient_fod no.", group=FOD)
    ] = False

    def __post_init__(self) -> None:
        if self.no_reorientation:
            raise MrplugError("-no_reorientation is no longer used; give -reorient_fod no")
        if self.warp and self.warp_full:
            raise MrplugError("give -warp or -warp_full, not both")
        if self.warp_full and not (self.template or self.midway_space):
            raise MrplugError("-warp_full needs -template or -midway_space")
        if self.midway_space and not self.regrids:
            raise MrplugError("-midway_space needs -template or -warp_full")
        if self.oversample and not self.regrids:
            raise MrplugError("-oversample needs -template or a warp")
        if self.modulate == "fod" and not self.reorient_fod:
            raise MrplugError("-modulate fod needs -reorient_fod yes")

    @property
    def regrids(self) -> bool:
        return bool(self.template or self.warp or self.warp_full)

    def unused(self) -> list[str]:
        """The options that were given in vain."""
        idle = {
            "interp": self.interp and not self.regrids,
            "nan": self.nan and not self.regrids,
            "from": self.moving and not self.warp_full,
            "midway_space": self.midway_space and self.warp,
            "directions": self.directions and not self.reorient_fod,
        }
        return [name for name, given in idle.items() if given]
