"""The options that commands share, each declared once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from mrplug import dwi, host, io
from mrplug.base.errors import MrplugError
from mrplug.base.values import parse_bool
from mrplug.host.context import Context
from mrplug.host.parameters import (
    FileIn,
    FileOut,
    FloatList,
    ImageIn,
    ImageOrText,
    Option,
    check_strides,
)

GRADIENTS = "Gradient table"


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
            "image's header, or else from the .b, or the .bvec and .bval, files that have the "
            "image's name or that it inherits in BIDS.",
            metavar="BVECS BVALS",
            group=GRADIENTS,
        ),
    ] = None
    bvalue_scaling: Annotated[
        bool | None,
        parse_bool,
        Option(
            "Whether each b-value is multiplied by its vector's squared length. Default: only if "
            "one of those is over 1% from 1.",
            metavar="yes|no",
            group=GRADIENTS,
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.grad and self.fslgrad:
            raise MrplugError("give the gradient table with -grad or with -fslgrad, not both")

    def read(
        self, ctx: Context, image: io.image.Image | None, *, strict: bool = True
    ) -> dwi.gradients.Gradients:
        """The table of `image`, one row per volume; with no image, the table of `-grad`.

        Without `strict`, the image may be 3D or hold b=0 alone.
        """
        given = self.grad, self.fslgrad, self.bvalue_scaling
        return dwi.sources.find_gradients(ctx.files, image, *given, strict)


@dataclass(frozen=True)
class GradientExportOptions:
    """`-export_grad_mrtrix` and `-export_grad_fsl`. It is true if either is given."""

    export_grad_mrtrix: Annotated[
        FileOut | None, Option("Write the table as rows of x y z b.", group=GRADIENTS)
    ] = None
    export_grad_fsl: Annotated[
        tuple[FileOut, FileOut] | None,
        Option("Write the table as FSL's pair of files.", metavar="BVECS BVALS", group=GRADIENTS),
    ] = None

    def __bool__(self) -> bool:
        return bool(self.export_grad_mrtrix or self.export_grad_fsl)

    def write(self, ctx: Context, table: Any, header: io.header.Header) -> None:
        """Write rows of x, y, z, b in scanner axes, for the image file that declares `header`."""
        texts = {}
        if self.export_grad_mrtrix:
            texts[self.export_grad_mrtrix] = dwi.export.scanner_text(table)
        if self.export_grad_fsl:
            texts.update(zip(self.export_grad_fsl, dwi.export.fsl_texts(table, header)))
        for path, text in texts.items():
            with ctx.create(path) as file:
                file.write(text)


CLUSTER = "More than one process (needs the extra 'cluster')"


@dataclass(frozen=True)
class ClusterOptions:
    """`-workers` and `-scheduler`. It is true if either is given."""

    workers: Annotated[
        int | None,
        Option("Start this many worker processes here.", min=1, max=4096, group=CLUSTER),
    ] = None
    scheduler: Annotated[
        str | None, Option("Join this Dask cluster.", metavar="ADDRESS", group=CLUSTER)
    ] = None

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise MrplugError("-workers starts a cluster and -scheduler joins one; give only one")

    def __bool__(self) -> bool:
        return bool(self.workers or self.scheduler)

    @contextmanager
    def open(self, ctx: Context) -> Iterator[Callable[..., Iterator[Any]]]:
        """Yield `spread(function, items, shared)`, which gives `function(ctx, shared, item)` for
        each item, in order.

        Without a cluster the calls run here, one after another. On one, each gets a context of its
        worker, and all else must be fit to pickle; `shared` is loaded once by each worker.
        """
        if not self:
            yield lambda function, items, shared: (function(ctx, shared, item) for item in items)
            return
        with host.cluster.connect(ctx, self.workers, self.scheduler) as client:
            remote = host.cluster.Remote.of(ctx, self.workers)
            yield partial(host.cluster.spread, ctx, client, remote)


SCRIPTS = "Accepted for MRtrix3's sake"


@dataclass(frozen=True)
class ScriptOptions:
    """The options that MRtrix3 gives to those of its commands that are Python scripts."""

    nocleanup: Annotated[
        bool, Option("No effect: there are no intermediate files to keep.", group=SCRIPTS)
    ] = False
    scratch: Annotated[
        str | None, Option("No effect: no scratch folder is made.", metavar="FOLDER", group=SCRIPTS)
    ] = None
    resume: Annotated[
        tuple[str, str] | None,
        Option(
            "No effect: the work is done from the start.",
            metavar="FOLDER FILE",
            group=SCRIPTS,
            name="continue",
        ),
    ] = None

    def explain(self, ctx: Context) -> None:
        """Tell a user who expects a scratch folder that there is none."""
        if self.nocleanup:
            ctx.say("-nocleanup: there is no scratch folder to keep; -info reports each stage")
        if self.resume:
            ctx.say(f"-continue: {self.resume[0]} is not read, and the work is done from the start")


MaskOption = Annotated[ImageIn | None, "Work only on the voxels that are set in this image."]
TemplateOption = Annotated[
    ImageIn | None, "The image whose grid a .trk or .trx output records; a .tck file has none."
]
ShellsOption = Annotated[
    FloatList | None,
    Option("Use the shells at or near these b-values.", metavar="BVALUES", group=GRADIENTS),
]


def _check_datatype(text: str) -> str:
    io.datatypes.parse_datatype(text)
    return text


DatatypeOption = Annotated[
    str | None,
    _check_datatype,
    Option(
        "The type of the output's values: bit, int8 to int64, uint8 to uint64, float32, float64, "
        "cfloat32 or cfloat64. Append le or be to set the byte order.",
        metavar="TYPE",
    ),
]
StridesOption = Annotated[
    ImageOrText | None,
    check_strides,
    Option(
        "Storage order of the output: a signed list such as -1,2,3,4, or an image to take it from.",
        metavar="SPEC",
    ),
]
