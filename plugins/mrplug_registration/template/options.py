"""The groups of population_template's options."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from mrplug import (
    FileIn,
    FloatList,
    FolderIn,
    FolderOut,
    ImageOut,
    IntList,
    MrplugError,
    Option,
    PrefixOut,
)
from mrplug_registration.options import (
    DISPLACEMENT_HELP,
    MOST_LMAX,
    MOST_STEPS,
    STEP_HELP,
    UPDATE_HELP,
    Estimator,
)
from mrplug_registration.plans import Smoothness, Stage, Type, make_levels

LINEAR_SCALES, LINEAR_LMAX = (0.3, 0.4, 0.6, 0.8, 1.0, 1.0), (2, 2, 2, 4, 4, 4)
NONLINEAR_SCALES, NONLINEAR_LMAX = (
    (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, *[1.0] * 9),
    (2,) * 8 + (4,) * 8,
)
LEVELS, RESULTS, IDLE = "Levels", "Further outputs", "Accepted for MRtrix3's sake"


@dataclass(frozen=True)
class GroupOptions:
    mask_dir: Annotated[
        FolderIn | None,
        "A mask for each subject, named like its image. It limits what is compared, not what is "
        "averaged.",
    ] = None
    nanmask: Annotated[bool, "Also leave all that is outside a mask out of the average."] = False
    voxel_size: Annotated[
        FloatList | None,
        Option("The template's voxel size, one or three numbers. Default: the mean.", 0.001, 1000),
    ] = None
    initial_alignment: Annotated[
        Literal["mass", "robust_mass", "geometric", "none"],
        "What is brought together first: the centres of mass, those without the brightest spots "
        "(which needs masks), or the centres of the grids.",
    ] = "mass"
    noreorientation: Annotated[
        bool, "Do not take images of 6, 15, 28, 45, ... volumes for FODs."
    ] = False
    leave_one_out: Annotated[
        Literal["0", "1", "auto"],
        "Whether each subject is registered to the mean of the others; auto is yes for the mean "
        "of 3 to 14 subjects.",
    ] = "auto"
    aggregate: Annotated[Literal["mean", "median"], "How the images are averaged."] = "mean"
    aggregation_weights: Annotated[
        FileIn | None,
        "Rows of a subject's name, a comma and its weight in the mean. The weights do not change "
        "the template's shape.",
    ] = None

    def __post_init__(self) -> None:
        if not self.mask_dir and (self.nanmask or self.initial_alignment == "robust_mass"):
            raise MrplugError("-nanmask and -initial_alignment robust_mass need -mask_dir")
        if self.voxel_size and len(self.voxel_size) not in (1, 3):
            raise MrplugError("-voxel_size takes one number or three")
        if self.aggregation_weights and self.aggregate == "median":
            raise MrplugError("-aggregation_weights are for -aggregate mean, not median")


@dataclass(frozen=True)
class ResultOptions:
    warp_dir: Annotated[
        FolderOut | None, Option("Write each subject's full warp to the template.", group=RESULTS)
    ] = None
    transformed_dir: Annotated[
        PrefixOut | None,
        Option(
            "Write each subject's image on the template's grid. For several contrasts, give as "
            "many folders with commas between them.",
            metavar="FOLDER",
            group=RESULTS,
        ),
    ] = None
    linear_transformations_dir: Annotated[
        FolderOut | None, Option("Write each subject's matrix.", group=RESULTS)
    ] = None
    template_mask: Annotated[
        ImageOut | None, Option("Write the voxels that are in every subject's mask.", group=RESULTS)
    ] = None


def _scales(default: str) -> Option:
    return Option(f"The resolution of each level. Default: {default}.", 0, 1, group=LEVELS)


def _lmax(default: str) -> Option:
    return Option(
        f"The lmax of FODs at each level. Default: {default}.", 0, MOST_LMAX, group=LEVELS
    )


def _steps(default: int) -> Option:
    text = f"The most steps, for each level or for all. Default: {default}."
    return Option(text, 0, MOST_STEPS, group=LEVELS)


def _weights(where: str) -> Option:
    return Option(f"The weight of each contrast in the {where}.", 0, 1e12, group="Contrasts")


@dataclass(frozen=True)
class LevelOptions:
    kinds: Annotated[Type, Option("The stages to run.", group=LEVELS, name="type")] = (
        "rigid_affine_nonlinear"
    )
    rigid_scale: Annotated[FloatList | None, _scales("0.3,0.4,0.6,0.8,1,1")] = None
    rigid_lmax: Annotated[IntList | None, _lmax("2,2,2,4,4,4")] = None
    rigid_niter: Annotated[IntList | None, _steps(50)] = None
    affine_scale: Annotated[FloatList | None, _scales("0.3,0.4,0.6,0.8,1,1")] = None
    affine_lmax: Annotated[IntList | None, _lmax("2,2,2,4,4,4")] = None
    affine_niter: Annotated[IntList | None, _steps(500)] = None
    linear_estimator: Annotated[
        Estimator,
        Option(
            "Add up the differences' sizes (l1), squares (l2) or powers 1.2 (lp).", group=LEVELS
        ),
    ] = "l2"
    nl_scale: Annotated[FloatList | None, _scales("0.3 to 0.9 in tenths, then nine times 1")] = None
    nl_lmax: Annotated[IntList | None, _lmax("eight times 2, then eight times 4")] = None
    nl_niter: Annotated[IntList | None, _steps(5)] = None
    nl_update_smooth: Annotated[float, Option(UPDATE_HELP, 0, 100, group=LEVELS)] = (
        Smoothness.update
    )
    nl_disp_smooth: Annotated[float, Option(DISPLACEMENT_HELP, 0, 100, group=LEVELS)] = (
        Smoothness.displacement
    )
    nl_grad_step: Annotated[float, Option(STEP_HELP, 0.001, 10, group=LEVELS)] = Smoothness.step
    mc_weight_initial_alignment: Annotated[FloatList | None, _weights("centres of mass")] = None
    mc_weight_rigid: Annotated[FloatList | None, _weights("rigid stage")] = None
    mc_weight_affine: Annotated[FloatList | None, _weights("affine stage")] = None
    mc_weight_nl: Annotated[FloatList | None, _weights("nonlinear stage")] = None

    def weights(self) -> dict[str, Sequence[float] | None]:
        return {
            "initial_alignment": self.mc_weight_initial_alignment,
            "rigid": self.mc_weight_rigid,
            "affine": self.mc_weight_affine,
            "nonlinear": self.mc_weight_nl,
        }

    def stages(self) -> list[Stage]:
        return [self._stage(kind) for kind in self.kinds.split("_")]

    def _stage(self, kind: str) -> Stage:
        defaults: dict[str, tuple[Any, ...]] = {
            "rigid": ("rigid", LINEAR_SCALES, LINEAR_LMAX, 50, self.linear_estimator),
            "affine": ("affine", LINEAR_SCALES, LINEAR_LMAX, 500, self.linear_estimator),
            "nonlinear": ("nl", NONLINEAR_SCALES, NONLINEAR_LMAX, 5, "l2"),
        }
        prefix, usual_scales, usual_lmax, usual_steps, metric = defaults[kind]
        scales, lmax, steps = (
            getattr(self, f"{prefix}_{end}") for end in ("scale", "lmax", "niter")
        )
        scales = scales or usual_scales
        fitting = usual_lmax if len(scales) == len(usual_lmax) else None
        levels = make_levels(prefix, scales, lmax or fitting, steps or [usual_steps])
        smoothness = Smoothness(self.nl_update_smooth, self.nl_disp_smooth, self.nl_grad_step)
        levels = [level._replace(lmax_given=bool(lmax)) for level in levels]
        return Stage(kind, levels, metric, smoothness=smoothness)


def _idle(reason: str, **more: Any) -> Option:
    return Option(f"No effect: {reason}.", group=IDLE, **more)


@dataclass(frozen=True)
class IdleOptions:
    linear_no_pause: Annotated[bool, _idle("the command never waits for a key")] = False
    copy_input: Annotated[bool, _idle("the inputs are read where they are")] = False
    nocleanup: Annotated[bool, _idle("a finished run keeps nothing")] = False
    scratch: Annotated[
        str | None, _idle("the state is kept beside the template", metavar="FOLDER")
    ] = None
    resume: Annotated[
        tuple[str, str] | None,
        _idle("the same command resumes by itself", metavar="FOLDER FILE", name="continue"),
    ] = None
