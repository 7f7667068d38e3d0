"""The public functions."""

from typing import Any

from mrplug import Image, Tractogram, active_context
from mrplug_fixels.sift.model import DensityModel
from mrplug_fixels.sift.options import WeightOptions
from mrplug_fixels.sift.weighting import Weighting, weigh


def sift2(
    tractogram: Tractogram,
    fod: Image,
    *,
    act: Image | None = None,
    proc_mask: Image | None = None,
    **options: Any,
) -> Weighting:
    """Weight a whole-brain tractogram so that its density matches the FODs' (Smith et al. 2015).

    `act` is a 5TT image on any grid, and `proc_mask` says how much each voxel of `fod` counts.
    `options` are the other options of `tcksift2`, such as `reg_tv=0.05` or `linear=True`.
    """
    chosen = WeightOptions(**options)
    with active_context() as ctx:
        return weigh(ctx, DensityModel(ctx, tractogram, fod, act, proc_mask, chosen), chosen)
