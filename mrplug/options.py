"""The options that commands share, each declared once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from mrplug.errors import MrplugError
from mrplug.parameters import FileIn, FloatList, ImageIn, Option, check_strides, parse_bool

if TYPE_CHECKING:
    from mrplug.context import Context
    from mrplug.dwi.gradients import Gradients
    from mrplug.io.image import Image

STANDARD = "Standard options"
GRADIENTS = "Gradient table"


@dataclass(frozen=True)
class StandardOptions:
    info: Annotated[bool, Option("Say more about what is being done.", group=STANDARD)] = False
    quiet: Annotated[bool, Option("Print errors and nothing else.", group=STANDARD)] = False
    debug: Annotated[bool, Option("Print details, and tracebacks.", group=STANDARD)] = False
    force: Annotated[bool, Option("Replace outputs that exist.", group=STANDARD)] = False
    nthreads: Annotated[
        int | None,
        Option("Use at most this many cores; 0 means one. Default: all.", min=0, group=STANDARD),
    ] = None
    config: Annotated[
        list[tuple[str, str]] | None,
        Option("Change a setting for this run.", metavar="KEY VALUE", group=STANDARD),
    ] = None
    failonwarn: Annotated[bool, Option("Treat a warning as an error.", group=STANDARD)] = False
    device: Annotated[
        Literal["auto", "cpu", "gpu", "tpu"] | None,
        Option("Where kernels run. Default: auto, an accelerator if JAX has one.", group=STANDARD),
    ] = None
    help: Annotated[bool, Option("Print this help and stop.", group=STANDARD)] = False
    version: Annotated[bool, Option("Print the version and stop.", group=STANDARD)] = False


@dataclass(frozen=True)
class GradientOptions:
    """`-grad`, `-fslgrad` and `-bvalue_scaling`. Declare a parameter of this type to get them."""

    grad: Annotated[
        FileIn | None,
        Option("Read the table from rows of x y z b, in scanner axes and s/mm^2.", group=GRADIENTS),
    ] = None
    fslgrad: Annotated[
        tuple[FileIn, FileIn] | None,
        Option(
            "Read the table from FSL's pair of files. Without this or -grad, it comes from the "
            "image's header, or else from the .bvec and .bval files of the same name.",
            metavar="BVECS BVALS",
            group=GRADIENTS,
        ),
    ] = None
    bvalue_scaling: Annotated[
        bool | None,
        parse_bool,
        Option(
            "Whether each b-value is multiplied by its vector's squared length. Default: yes.",
            metavar="yes|no",
            group=GRADIENTS,
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.grad and self.fslgrad:
            raise MrplugError("give the gradient table with -grad or with -fslgrad, not both")

    def read(self, ctx: Context, image: Image | None) -> Gradients:
        """The table of `image`, one row per volume; with no image, the table of `-grad`."""
        from mrplug.dwi.gradients import find_gradients

        return find_gradients(ctx, self, image)


MaskOption = Annotated[ImageIn | None, "Work only on the voxels that are set in this image."]
ShellsOption = Annotated[
    FloatList | None,
    Option("Use the shells at or near these b-values.", metavar="BVALUES", group=GRADIENTS),
]
StridesOption = Annotated[
    str | None,
    check_strides,
    Option(
        "Storage order of the output: a signed list such as -1,2,3,4, or an image to take it from.",
        metavar="SPEC",
    ),
]
