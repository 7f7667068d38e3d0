"""`dwi2response` on arrays and on files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import mrplug
from mrplug import Context, GradientOptions, Gradients, Image, MrplugError
from mrplug_fod.choice import Region, ResponseEstimate
from mrplug_fod.derived import write_derived
from mrplug_fod.fitting import Degrees
from mrplug_fod.masking import find_brain
from mrplug_fod.response import write_response
from mrplug_fod.scan import Scan, as_mask, make_scan, open_scan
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
        region = _region(ctx, scan, mask)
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
        region = _region(ctx, scan, mask)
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
        return by_fa(ctx, scan, _region(ctx, scan, mask), lmax, erosions, number, threshold)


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


class Job:
    """The files of one run of `dwi2response`."""

    def __init__(
        self, ctx: Context, dwi: Path, gradients: GradientOptions, shells: Sequence[float] | None
    ) -> None:
        self._ctx = ctx
        self.image, self.scan = open_scan(ctx, dwi, gradients, shells)

    def region(self, path: Path | None) -> Region:
        """The mask in this file, or else the brain."""
        if path is None:
            return _region(self._ctx, self.scan, None)
        flags = self._ctx.read_mask(path, self.image)
        return Region(as_mask(flags, self.image.shape, str(path)), str(path))

    def write(self, found: ResponseEstimate, voxels: Path | None, **paths: Path) -> None:
        for tissue, path in paths.items():
            write_response(self._ctx, path, found.responses[tissue], found.bvalues)
        if voxels:
            # Shown as red, green and blue, fluid is red and white matter blue.
            masks = [found.voxels[tissue] for tissue in reversed(paths)]
            values = np.stack(masks, axis=-1) if len(masks) > 1 else masks[0]
            write_derived(self._ctx, values, self.image, voxels)


def _region(ctx: Context, scan: Scan, mask: ArrayLike | None) -> Region:
    if mask is None:
        return Region(find_brain(ctx, scan), f"the brain in {scan.name}")
    return Region(as_mask(mask, scan.data.shape, "mask"), "mask")


def _at_least(least: int, **settings: float) -> None:
    for name, value in settings.items():
        if not least <= value < np.inf:
            raise MrplugError(f"{name} must be at least {least}, not {value}")
