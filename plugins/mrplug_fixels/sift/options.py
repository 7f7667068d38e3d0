"""The settings of SIFT and SIFT2, which the commands and the Python functions share."""

import math
from dataclasses import dataclass, fields
from typing import Annotated, get_args

from mrplug import MrplugError, Option


def _model(text: str, high: float | None = None) -> Option:
    return Option(text, min=0 if high else None, max=high, group="Model")


def _penalty(text: str) -> Option:
    return Option(text, min=0, max=1e6, group="Regularisation")


def _limit(text: str, low: float | None, high: float | None = None) -> Option:
    return Option(text, min=low, max=high, group="Optimisation")


def _stop(text: str, low: float, high: float) -> Option:
    return Option(text, min=low, max=high, group="When to stop (by default, when the fit is best)")


@dataclass(frozen=True)
class DensityOptions:
    fd_scale_gm: Annotated[
        bool, _model("With -act, lower the fibre density by the voxel's share of grey matter.")
    ] = False
    no_dilate_lut: Annotated[
        bool, _model("Count a streamline only where its direction lies within a lobe.")
    ] = False
    make_null_lobes: Annotated[
        bool, _model("With -no_dilate_lut, give all other directions a lobe of zero density.")
    ] = False
    remove_untracked: Annotated[
        bool, _model("Leave lobes that no streamline crosses out of mu.")
    ] = False
    fd_thresh: Annotated[
        float, _model("Leave out lobes whose fibre density is no more than this.", 2 * math.pi)
    ] = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value, option = getattr(self, field.name), get_args(field.type)[1]
            low = -math.inf if option.min is None else option.min
            high = math.inf if option.max is None else option.max
            if value is not None and not low <= value <= high:
                raise MrplugError(f"-{field.name} must be from {low:g} to {high:g}, not {value}")
        if self.make_null_lobes and not self.no_dilate_lut:
            raise MrplugError(
                "-make_null_lobes needs -no_dilate_lut, or no direction is left for those lobes"
            )


@dataclass(frozen=True)
class FilterOptions(DensityOptions):
    term_number: Annotated[
        int | None, _stop("Stop when so many streamlines remain.", 1, 1 << 40)
    ] = None
    term_ratio: Annotated[
        float | None,
        _stop("Stop when the cost's relative fall is under this times the density's.", 1e-6, 1e9),
    ] = None
    term_mu: Annotated[float | None, _stop("Stop when mu exceeds this.", 0, 1e30)] = None


@dataclass(frozen=True)
class WeightOptions(DensityOptions):
    min_td_frac: Annotated[
        float, _model("Do not fit lobes whose streamlines explain less than this share.", 1)
    ] = 0.1
    reg_tikhonov: Annotated[float, _penalty("How hard each weight is pulled towards 1.")] = 0.0
    reg_tv: Annotated[
        float, _penalty("How hard each weight is pulled towards those that share its lobes.")
    ] = 0.1
    min_iters: Annotated[int, _limit("Iterations before convergence is first tested.", 0, 1e9)] = 10
    max_iters: Annotated[int, _limit("The most iterations.", 0, 1e9)] = 1000
    min_factor: Annotated[float | None, _limit("A weight that falls to this becomes 0.", 0, 1)] = (
        None
    )
    min_coeff: Annotated[float | None, _limit("As -min_factor, as a logarithm.", -1e30, 0)] = None
    max_factor: Annotated[float | None, _limit("The highest weight.", 1, 1e38)] = None
    max_coeff: Annotated[float | None, _limit("As -max_factor, as a logarithm.", 0, 1e30)] = None
    max_coeff_step: Annotated[
        float, _limit("The most that a weight's logarithm changes in one iteration.", 0, 1e6)
    ] = 1.0
    min_cf_decrease: Annotated[
        float, _limit("Stop when an iteration gains less than this share of the first cost.", 0, 1)
    ] = 2.5e-5
    linear: Annotated[
        bool, _limit("Estimate the weights in one pass, which fits less well.", None)
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.max_coeff_step:
            raise MrplugError("-max_coeff_step must be above 0, or no weight can change")
        for end in ("min", "max"):
            if None not in (getattr(self, f"{end}_factor"), getattr(self, f"{end}_coeff")):
                raise MrplugError(f"give -{end}_factor or -{end}_coeff, not both")

    @property
    def bounds(self) -> tuple[float, float]:
        """The limits of a weight's logarithm."""
        low = math.log(self.min_factor) if self.min_factor else self.min_coeff
        high = math.log(self.max_factor) if self.max_factor else self.max_coeff
        return -math.inf if low is None else low, math.inf if high is None else high
