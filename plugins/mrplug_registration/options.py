"""The groups of mrregister's options."""

from dataclasses import dataclass, fields, make_dataclass
from typing import Annotated, Any, Literal

from mrplug import (
    FileIn,
    FileOut,
    FloatList,
    ImageIn,
    ImageOut,
    IntList,
    MrplugError,
    Option,
    PrefixOut,
)
from mrplug_registration.plans import SCALES, Smoothness, Stage, Start, make_levels

Estimator = Literal["l1", "l2", "lp"]
Optimiser = Literal["bbgd", "gd"]
MOST_STEPS, MOST_LMAX = 1_000_000, 30
START, OPTIMISER, NONLINEAR = "The start of a linear stage", "Linear stages", "Nonlinear stage"
SCALE_HELP = "The resolution of each level, as a share of the images' own. Default: 0.25,0.5,1."
LMAX_HELP = "The lmax at which each level compares FODs. Default: 0, 2 or 4, rising with the scale."
UPDATE_HELP = "How smooth each step of the warp is, in voxels."
DISPLACEMENT_HELP = "How stiff the warp is. A larger value gives a smoother warp."
STEP_HELP = "The furthest that one step moves an image, in pairs of voxels."


def _linear_options(kind: str) -> type:
    """The options of the rigid or the affine stage, which differ only in their first word."""

    def declare(
        field: str, ending: str, hint: Any, text: str, **more: Any
    ) -> tuple[str, Any, None]:
        option = Option(text, group=f"{kind.capitalize()} stage", name=kind + ending, **more)
        return field, Annotated[hint | None, option], None

    def named(field: str, hint: Any, text: str, **more: Any) -> tuple[str, Any, None]:
        return declare(field, f"_{field}", hint, text, **more)

    to_midway = "Write the matrix that pulls image {} into the midway space."
    members = [
        declare("matrix", "", FileOut, "Write the matrix that pulls image 1 onto image 2."),
        declare("half1", "_1tomidway", FileOut, to_midway.format(1)),
        declare("half2", "_2tomidway", FileOut, to_midway.format(2)),
        named(
            "init_translation",
            Literal["mass", "geometric", "none"],
            "Start with the centres of mass together, or the centres of the grids, or as the "
            "headers say. Default: the better of mass and none.",
        ),
        named(
            "init_rotation",
            Literal["search", "moments", "none"],
            "Start from the best of many rotations, or with the axes of inertia together. "
            "Default: none.",
        ),
        named("init_matrix", FileIn, "Start the first stage, of whatever kind, from this matrix."),
        named("scale", FloatList, SCALE_HELP, min=0, max=1),
        named(
            "niter",
            IntList,
            "The most steps, for each level or for all. Default: 1000.",
            min=0,
            max=MOST_STEPS,
        ),
        named(
            "metric",
            Literal["diff", "mi"],
            "Compare intensities (diff, the default), or use the mutual information of the first "
            "volumes (mi), which aligns different contrasts.",
        ),
        declare(
            "estimator",
            "_metric.diff.estimator",
            Estimator,
            "Add up the differences' sizes (l1), squares (l2, the default) or powers 1.2 (lp).",
        ),
        named("lmax", IntList, LMAX_HELP, min=0, max=MOST_LMAX),
        named("log", FileOut, "Write the scale, the cost and the matrix after each step."),
    ]
    return make_dataclass(f"{kind.capitalize()}Options", members, frozen=True)


RigidOptions: Any = _linear_options("rigid")
AffineOptions: Any = _linear_options("affine")


def _start(name: str, text: str, **more: Any) -> Option:
    return Option(text, group=START, name=f"init_{name}", **more)


def _idle(name: str) -> Option:
    text = "No effect: it tunes an optimiser that mrplug does not use."
    return Option(text, group=OPTIMISER, name=f"linstage.{name}")


@dataclass(frozen=True)
class StartOptions:
    free_mass1: Annotated[
        bool, _start("translation.unmasked1", "Find image 1's centre of mass without its mask.")
    ] = False
    free_mass2: Annotated[
        bool, _start("translation.unmasked2", "Find image 2's centre of mass without its mask.")
    ] = False
    free_turn1: Annotated[
        bool, _start("rotation.unmasked1", "Find the first rotation without image 1's mask.")
    ] = False
    free_turn2: Annotated[
        bool, _start("rotation.unmasked2", "Find the first rotation without image 2's mask.")
    ] = False
    angles: Annotated[
        FloatList | None,
        _start(
            "rotation.search.angles",
            "The angles that the search tries, in degrees. Default: 2,5,10,15,20.",
            min=0,
            max=180,
        ),
    ] = None
    search_scale: Annotated[
        float, _start("rotation.search.scale", "The resolution of the search.", min=0.0001, max=1)
    ] = Start.scale
    axes: Annotated[
        int, _start("rotation.search.directions", "The axes for each angle.", min=1, max=10_000)
    ] = Start.axes
    everywhere: Annotated[
        bool, _start("rotation.search.run_global", "Search among rotations by any angle.")
    ] = False
    turns: Annotated[
        int,
        _start("rotation.search.global.iterations", "How many of those.", min=1, max=MOST_STEPS),
    ] = 10_000
    repeats: Annotated[IntList | None, _idle("iterations")] = None
    first: Annotated[Optimiser | None, _idle("optimiser.first")] = None
    last: Annotated[Optimiser | None, _idle("optimiser.last")] = None
    usual: Annotated[Optimiser | None, _idle("optimiser.default")] = None
    diagnostics: Annotated[
        PrefixOut | None,
        Option(
            "After each linear level, write both images' first volumes in the midway space, to "
            "PREFIX_rigid_1.mif and so on.",
            metavar="PREFIX",
            group=OPTIMISER,
            name="linstage.diagnostics.prefix",
        ),
    ] = None

    def stage(self, kind: str, own: Any) -> Stage:
        start = Start(
            own.init_translation,
            own.init_rotation or "none",
            (not self.free_mass1, not self.free_mass2),
            (not self.free_turn1, not self.free_turn2),
            self.angles or Start.angles,
            self.search_scale,
            self.axes,
            self.turns if self.everywhere else 0,
        )
        levels = make_levels(kind, own.scale or SCALES, own.lmax, own.niter or [1000])
        return Stage(kind, levels, "mi" if own.metric == "mi" else own.estimator or "l2", start)


def _nl(text: str, **more: Any) -> Option:
    return Option(text, group=NONLINEAR, **more)


@dataclass(frozen=True)
class NonlinearOptions:
    nl_warp: Annotated[
        tuple[ImageOut, ImageOut] | None,
        _nl(
            "Write the deformation that pulls image 1 onto image 2, and its inverse. Both include "
            "the linear transform.",
            metavar="WARP1 WARP2",
        ),
    ] = None
    nl_warp_full: Annotated[
        ImageOut | None,
        _nl("Write both images' warps to and from the midway space, as one 5D .mif file."),
    ] = None
    nl_init: Annotated[
        ImageIn | None,
        _nl("Go on from such a file, with no linear stage, and by default at full resolution."),
    ] = None
    nl_scale: Annotated[FloatList | None, _nl(SCALE_HELP, min=0, max=1)] = None
    nl_niter: Annotated[
        IntList | None,
        _nl("The most steps, for each level or for all. Default: 50.", min=0, max=MOST_STEPS),
    ] = None
    nl_update_smooth: Annotated[float, _nl(UPDATE_HELP, min=0, max=100)] = Smoothness.update
    nl_disp_smooth: Annotated[float, _nl(DISPLACEMENT_HELP, min=0, max=100)] = (
        Smoothness.displacement
    )
    nl_grad_step: Annotated[float, _nl(STEP_HELP, min=0.001, max=10)] = Smoothness.step
    nl_lmax: Annotated[IntList | None, _nl(LMAX_HELP, min=0, max=MOST_LMAX)] = None
    diagnostics_image: Annotated[
        PrefixOut | None,
        _nl(
            "After each level, write both images' first volumes in the midway space, to "
            "PREFIX_nonlinear_1.mif and so on.",
            metavar="PREFIX",
        ),
    ] = None

    def stage(self) -> Stage:
        scales, lmax, steps = self.nl_scale or SCALES, self.nl_lmax, self.nl_niter or (50,)
        if self.nl_init and not self.nl_scale:
            scales, lmax, steps = scales[-1:], lmax and lmax[-1:], steps[-1:]
        smoothness = Smoothness(self.nl_update_smooth, self.nl_disp_smooth, self.nl_grad_step)
        return Stage("nonlinear", make_levels("nl", scales, lmax, steps), smoothness=smoothness)


def check_stages(stages: str, rigid: Any, affine: Any, nonlinear: NonlinearOptions) -> None:
    """Refuse what asks for the result of a stage that does not run, or for two starts."""
    kinds = stages.split("_")
    if "nonlinear" not in kinds and any(
        name.startswith(("nl_warp", "nl_init")) for name in given(nonlinear)
    ):
        raise MrplugError(f"-type {stages} has no nonlinear stage to read or write a warp")
    for kind, group in (("rigid", rigid), ("affine", affine)):
        if {"matrix", "half1", "half2", "log"} & set(given(group)):
            if nonlinear.nl_init:
                raise MrplugError(f"with -nl_init there is no {kind} stage to write the result of")
            if kind not in kinds:
                raise MrplugError(f"-type {stages} has no {kind} stage to write the result of")
    if sum(map(bool, (rigid.init_matrix, affine.init_matrix, nonlinear.nl_init))) > 1:
        raise MrplugError("give only one of -rigid_init_matrix, -affine_init_matrix and -nl_init")
    if affine.init_matrix and "rigid" in kinds:
        raise MrplugError("a rigid stage starts from -rigid_init_matrix, not -affine_init_matrix")
    if str(nonlinear.nl_warp_full).lower().endswith((".nii", ".nii.gz", ".mgh", ".mgz")):
        raise MrplugError(
            f"{nonlinear.nl_warp_full}: only a .mif file keeps a full warp's matrices"
        )


def given(group: Any) -> list[str]:
    """The fields of a group that do not have their defaults."""
    return [f.name for f in fields(group) if getattr(group, f.name) != f.default]
