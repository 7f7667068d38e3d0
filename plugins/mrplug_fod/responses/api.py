"""`dwi2response` on arrays."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import mrplug
from mrplug import Gradients, Image, MrplugError
from mrplug_fod import responses
from mrplug_fod.responses.candidates import ResponseEstimate, mask_or_brain
from mrplug_fod.responses.fitting import Degrees
from mrplug_fod.scan import NamedMask, as_mask, make_scan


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
    wm_algo: Literal["fa", "tax", "tournier"] | None = None,
) -> ResponseEstimate:
    """The responses of three tissues in a scan (X, Y, Z, volumes), as `dwi2response dhollander`.

    The mask is indexed as the scan is, and is by default that of `brain_mask`. `sfwm`, `gm` and
    `csf` are the percentages of each tissue to use.
    """
    if wm_algo is not None:
        _finder(wm_algo)
    _at_least(0, erode=erode, fa=fa, sfwm=sfwm, gm=gm, csf=csf)
    with mrplug.active_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, shells)
        region = mask_or_brain(ctx, scan, mask)
        return responses.dhollander.by_dhollander(
            ctx, scan, region, lmax, erode, fa, (sfwm, gm, csf), wm_algo
        )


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
    with mrplug.active_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, None if shell is None else [shell]).highest_shell()
        region = mask_or_brain(ctx, scan, mask)
        return responses.recursive.by_tournier(
            ctx, scan, region, lmax, number, iter_voxels, dilate, max_iters
        )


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
    with mrplug.active_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, shells)
        erosions = erode if mask is None else 0
        return responses.single_fibre.by_fa(
            ctx, scan, mask_or_brain(ctx, scan, mask), lmax, erosions, number, threshold
        )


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
    with mrplug.active_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, shells)
        region = NamedMask(as_mask(voxels, scan.data.shape, "voxels"), "voxels")
        return responses.single_fibre.by_hand(ctx, scan, region, lmax, None)


def tax_response(
    dwi: Image | ArrayLike,
    gradients: Gradients | ArrayLike,
    mask: ArrayLike | None = None,
    *,
    lmax: Degrees = None,
    shell: float | None = None,
    peak_ratio: float = 0.1,
    max_iters: int = 20,
    convergence: float = 0.5,
) -> ResponseEstimate:
    """The response of a fibre in one shell, by default the highest, as `dwi2response tax`."""
    _at_least(0, peak_ratio=peak_ratio, convergence=convergence)
    _at_least(1, max_iters=max_iters)
    with mrplug.active_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, None if shell is None else [shell]).highest_shell()
        region = mask_or_brain(ctx, scan, mask)
        return responses.recursive.by_tax(
            ctx, scan, region, lmax, peak_ratio, max_iters, convergence
        )


def msmt_5tt_responses(
    dwi: Image,
    gradients: Gradients | ArrayLike,
    tissues: Image,
    mask: ArrayLike | None = None,
    *,
    lmax: Degrees = None,
    shells: Sequence[float] | None = None,
    fa: float = 0.2,
    pvf: float = 0.95,
    wm_algo: Literal["fa", "tax", "tournier"] = "tournier",
) -> ResponseEstimate:
    """The responses of three tissues, as `dwi2response msmt_5tt`.

    The 5TT image `tissues` may have any grid, but must lie on the scan in scanner space.
    """
    finder = _finder(wm_algo)
    _at_least(0, fa=fa, pvf=pvf)
    with mrplug.active_context() as ctx:
        scan = make_scan(ctx, dwi, gradients, shells)
        region = mask_or_brain(ctx, scan, mask)
        pure = responses.msmt_5tt.pure_voxels(ctx, tissues, dwi.affine, region, pvf)
        return responses.msmt_5tt.by_tissues(ctx, scan, region, pure, lmax, fa, finder)


def _finder(name: str) -> Callable[..., ResponseEstimate]:
    if name not in (finders := responses.single_fibre.FIBRE_FINDERS):
        raise MrplugError(f'wm_algo must be one of {", ".join(finders)}, not "{name}"')
    return finders[name]


def _at_least(least: int, **settings: float) -> None:
    for name, value in settings.items():
        if not least <= value < np.inf:
            raise MrplugError(f"{name} must be at least {least}, not {value}")
