"""Declarations that several commands share."""

from dataclasses import dataclass
from typing import Annotated

from mrplug import FileOut, FolderOut, ImageIn, Option

MASK = "How much each voxel counts (by default, all alike)"
OUTPUTS = "Further outputs"

Angle = Annotated[
    float,
    Option("The most degrees between a streamline and the fixel that it follows.", min=0, max=90),
]
TargetFolder = Annotated[FolderOut, "The fixel folder to add to. It is made if need be."]
DataName = Annotated[str, Option("The name of the new data file in that folder.", metavar="NAME")]
OutMu = Annotated[
    FileOut | None, Option("The factor from streamline density to fibre density.", group=OUTPUTS)
]


@dataclass(frozen=True)
class MaskOptions:
    act: Annotated[
        ImageIn | None,
        Option("By its squared share of white matter in this 5TT image, on any grid.", group=MASK),
    ] = None
    proc_mask: Annotated[
        ImageIn | None, Option("By its value in this image, on the FODs' grid.", group=MASK)
    ] = None
