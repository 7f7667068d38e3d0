"""The options of `tckmap`, which the Python function takes as keywords."""

from dataclasses import dataclass
from typing import Annotated, Literal, get_args

from mrplug import FileIn, FloatList, ImageIn, MrplugError, Option

Contrast = Literal[
    "tdi",
    "length",
    "invlength",
    "scalar_map",
    "scalar_map_count",
    "fod_amp",
    "curvature",
    "vector_file",
]
VoxelStatistic = Literal["sum", "min", "mean", "max"]
TrackStatistic = Literal[
    "sum",
    "min",
    "mean",
    "max",
    "median",
    "mean_nonzero",
    "gaussian",
    "ends_min",
    "ends_mean",
    "ends_max",
    "ends_prod",
]
FROM_IMAGE = "scalar_map", "scalar_map_count", "fod_amp"
GRID, VOLUMES = "The grid (give one or both)", "Volumes by direction (at most one)"
VALUE, PATH = "What a streamline adds", "Where it adds it"
MOST_DIXELS, HIGHEST_LMAX, MOST_UPSAMPLING = 10_000, 16, 1000


@dataclass(frozen=True)
class MapOptions:
    template: Annotated[ImageIn | None, Option("Take the grid of this image.", group=GRID)] = None
    vox: Annotated[
        FloatList | None,
        Option(
            "The voxel size in mm, one number or three. The grid then covers the template, or "
            "else the streamlines.",
            1e-3,
            1e4,
            "SIZE",
            GRID,
        ),
    ] = None
    dec: Annotated[bool, Option("Red, green and blue for x, y and z.", group=VOLUMES)] = False
    dixel: Annotated[
        str | None,
        Option(
            "One for each direction in this file, or for so many evenly spread directions. The "
            "header's dw_scheme lists them.",
            metavar="FILE|NUMBER",
            group=VOLUMES,
        ),
    ] = None
    tod: Annotated[
        int | None,
        Option("An SH series of the tracks' orientations.", 2, HIGHEST_LMAX, "LMAX", VOLUMES),
    ] = None
    contrast: Annotated[
        Contrast,
        Option(
            "1 (tdi); its length; the inverse of that; the values of -image along it; 1 if those "
            "are not zero; the amplitudes of the FOD in -image; its curvature; or its number in "
            "-vector_file.",
            group=VALUE,
        ),
    ] = "tdi"
    image: Annotated[ImageIn | None, Option("The image that -contrast samples.", group=VALUE)] = (
        None
    )
    vector_file: Annotated[FileIn | None, Option("A number for each streamline.", group=VALUE)] = (
        None
    )
    stat_vox: Annotated[
        VoxelStatistic, Option("How a voxel combines its streamlines.", group=VALUE)
    ] = "sum"
    stat_tck: Annotated[
        TrackStatistic,
        Option(
            "How a streamline combines the values along it, of an image or of its curvature. "
            "gaussian smooths them, and ends_min and ends_max compare magnitudes.",
            group=VALUE,
        ),
    ] = "mean"
    fwhm_tck: Annotated[
        float | None,
        Option("The full width at half maximum for gaussian, in mm.", 1e-6, 1e6, group=VALUE),
    ] = None
    map_zero: Annotated[
        bool, Option("Let a streamline count in a mean even if its value is 0.", group=VALUE)
    ] = False
    backtrack: Annotated[
        bool, Option("For an end outside -image, take the nearest point inside.", group=VALUE)
    ] = False
    tck_weights_in: Annotated[
        FileIn | None, Option("A weight for each streamline.", group=VALUE)
    ] = None
    upsample: Annotated[
        int | None,
        Option(
            "Divide each step into so many. Default: enough for a third of a voxel, or a tenth "
            "with -precise, going by the header's step_size.",
            1,
            MOST_UPSAMPLING,
            group=PATH,
        ),
    ] = None
    precise: Annotated[bool, Option("Weight each voxel by the length in it.", group=PATH)] = False
    ends_only: Annotated[bool, Option("Only the voxels of the two ends.", group=PATH)] = False

    def __post_init__(self) -> None:
        kinds = {"contrast": Contrast, "stat_vox": VoxelStatistic, "stat_tck": TrackStatistic}
        for name, kind in kinds.items():
            if getattr(self, name) not in get_args(kind):
                raise MrplugError(f"-{name} must be one of {', '.join(get_args(kind))}")
        vox, tod = self.vox, self.tod
        faults = {
            "give the grid with -template, -vox or both": self.template is None and vox is None,
            "-vox takes one size or three, above zero": vox is not None
            and (len(vox) not in (1, 3) or not all(0 < size < 1e30 for size in vox)),
            "give only one of -dec, -dixel and -tod": self.dec
            + (self.dixel is not None)
            + (tod is not None)
            > 1,
            f"-tod takes an even lmax from 2 to {HIGHEST_LMAX}": tod
            not in (None, *range(2, HIGHEST_LMAX + 1, 2)),
            f"-upsample must be from 1 to {MOST_UPSAMPLING}": self.upsample
            not in (None, *range(1, MOST_UPSAMPLING + 1)),
            "give -precise or -ends_only, not both": self.precise and self.ends_only,
            f"-contrast {self.contrast} needs -image": self.contrast in FROM_IMAGE
            and self.image is None,
            "-contrast vector_file needs -vector_file": self.contrast == "vector_file"
            and self.vector_file is None,
            "-stat_tck gaussian needs -fwhm_tck": self.stat_tck == "gaussian"
            and self.fwhm_tck is None,
            "-fwhm_tck must be above zero": self.fwhm_tck is not None and not self.fwhm_tck > 0,
        }
        for message in filter(faults.get, faults):
            raise MrplugError(message)
