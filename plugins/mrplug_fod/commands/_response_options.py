"""The arguments and options that the algorithms of `dwi2response` share."""

from dataclasses import dataclass
from typing import Annotated

from mrplug import (
    FileOut,
    ImageIn,
    ImageOut,
    IntList,
    MrplugError,
    Option,
    ShellsOption,
)

MOST = 10**9  # more voxels, layers or rounds than any scan can use

Dwi = Annotated[ImageIn, "The diffusion scan."]
White = Annotated[FileOut, "The response of a single fibre of white matter."]
Grey = Annotated[FileOut, "The response of grey matter."]
Fluid = Annotated[FileOut, "The response of cerebrospinal fluid."]
Single = Annotated[FileOut, "The response of a single fibre."]
Dirs = Annotated[
    ImageIn | None, "The fibre in each voxel, as x y z in scanner axes. Default: the tensor's."
]


@dataclass(frozen=True)
class ResponseOptions:
    """The options of every algorithm."""

    mask: Annotated[
        ImageIn | None, "Choose voxels within this mask. Default: the one that dwi2mask finds."
    ] = None
    voxels: Annotated[ImageOut | None, "Also write the voxels that were chosen."] = None
    lmax: Annotated[
        IntList | None,
        Option(
            "The highest degree in each row of the fibre's response. Default: 10, and 0 for b=0.",
            min=0,
            max=30,
            metavar="DEGREES",
        ),
    ] = None
    shells: ShellsOption = None

    def need_one_shell(self, algorithm: str) -> None:
        if self.shells and len(self.shells) > 1:
            raise MrplugError(f"-shells: {algorithm} works on a single shell, so give one b-value")
