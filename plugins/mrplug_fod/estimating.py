"""`dwi2response` on arrays."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import mrplug
from mrplug import Gradients, Image, MrplugError
from mrplug_fod.choice import Region, ResponseEstimate, find_region
from mrplug_fod.fitting import Degrees
from mrplug_fod.scan import as_mask, make_scan
from mrplug_fod.single_fibre import by_fa, by_hand, by_tournier
from mrplug_fod.three_tissue import FIBRE_FINDERS, by_dhollander


def dhollander_responses(
    dwi: Image | ArrayLike,
    gradients: Gradients | ArrayLike,
    mask: ArrayLike | None = None,
    *,
    lmax: Degrees = None,
    shells: Sequence[float] | None = None,
    erode: int = 3,
    fa: float = 0.2,
    sfwm: float = 0.5,
    gm: float = 2.0,
    csf: float = 10.0,
    wm_algo: Literal["fa", "tournier"] | None = None,
) -> ResponseEstimate:
    """The responses of three tissues in a scan (X, Y, Z, volumes), as `dwi2response dhollander`.

    The mask is indexed as the scan is, and is by default that of `brain_mask`. `sfwm`, `gm` and
    `csf` are the percentages of each tissue to use.
    """
    if wm_algo not in (None, *FIBRE_FINDERS):
        raise MrplugError(f'wm_algo must be fa, tournier or None, not "{wm_algo}"')
    _at_least(0, erode=erode, fa=fa, sfwm=sfwm, gm=gm, csf=csf)
    with mrplug.library_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, shells)
        region = find_region(ctx, scan, mask)
        return by_dhollander(ctx, scan, region, lmax, erode, fa, (sfwm, gm, csf), wm_algo)


def tournier_response(
    dwi: Image | ArrayLike,
    gradients: Gradients | ArrayLike,
    mask: ArrayLike | None = None,
    *,
    lmax: Degrees = None,
    shell: float | None = None,
    number: int = 300,
    iter_voxels: int = 0,
    dilate: int = 1,
    max_iters: int = 10,
) -> ResponseEstimate:
    """The response of a fibre in one shell, by default the highest, as `dwi2response tournier`."""
    _at_least(0, iter_voxels=iter_voxels, dilate=dilate)
    _at_least(1, number=number)
    _at_least(2, max_iters=max_iters)
    with mrplug.library_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, None if shell is None else [shell]).highest_shell()
        region = find_region(ctx, scan, mask)
        return by_tournier(ctx, scan, region, lmax, number, iter_voxels, dilate, max_iters)


def fa_response(
    dwi: Image | ArrayLike,
    gradients: Gradients | ArrayLike,
    mask: ArrayLike | None = None,
    *,
    lmax: Degrees = None,
    shells: Sequence[float] | None = None,
    erode: int = 3,
    number: int = 300,
    threshold: float | None = None,
) -> ResponseEstimate:
    """The response in the highest shell of the voxels of highest FA, as `dwi2response fa`.

    A mask that is given is not eroded. A `threshold` on FA takes the place of `number`.
    """
    _at_least(0, erode=erode)
    _at_least(1, number=number)
    with mrplug.library_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, shells)
        erosions = erode if mask is None else 0
        return by_fa(ctx, scan, find_region(ctx, scan, mask), lmax, erosions, number, threshold)


def manual_response(
    dwi: Image | ArrayLike,
    gradients: Gradients | ArrayLike,
    voxels: ArrayLike,
    *,
    lmax: Degrees = None,
    shells: Sequence[float] | None = None,
) -> ResponseEstimate:
    """The response of these voxels about their tensors' axes, as `dwi2response manual`.

    Where the fibres are known, use `fit_response`.
    """
    with mrplug.library_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, shells)
        region = Region(as_mask(voxels, scan.data.shape, "voxels"), "voxels")
        return by_hand(ctx, scan, region, lmax, None)


def _at_least(least: int, **settings: float) -> None:
    for name, value in settings.items():
        if not least <= value < np.inf:
            raise MrplugError(f"{name} must be at least {least}, not {value}")
