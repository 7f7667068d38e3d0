"""Fit spherical harmonics to amplitudes, such as one shell of a diffusion scan."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import mrplug
import mrplug_sh
from mrplug import (
    Context,
    FileIn,
    GradientOptions,
    ImageIn,
    ImageOut,
    MrplugError,
    Option,
    ShellsOption,
    StridesOption,
)


def amp2sh(
    ctx: Context,
    amp: Annotated[ImageIn, "The amplitudes, a volume per direction."],
    sh: Annotated[ImageOut, "Their spherical harmonic (SH) coefficients."],
    *,
    lmax: Annotated[
        int | None,
        Option("The highest, even degree. Default: what the directions allow, up to 8.", 0, 30),
    ] = None,
    normalise: Annotated[bool, "Divide by the mean of the b=0 volumes."] = False,
    directions: Annotated[
        FileIn | None, "A row per volume: azimuth and inclination in radians, or x y z."
    ] = None,
    rician: Annotated[
        str | None,
        Option(
            "Remove the bias of Rician noise, given a map of sigma or a number.", metavar="NOISE"
        ),
    ] = None,
    float64: Annotated[
        bool, "Fit in double precision, even where the directions are well spread. It is slower."
    ] = False,
    strides: StridesOption = None,
    gradients: GradientOptions,
    shells: ShellsOption = None,
) -> None:
    """Fit spherical harmonics to amplitudes, such as one shell of a diffusion scan.

    The directions come from -directions, or else the header's "directions" entry, or else the
    gradient table, of which one shell is fitted: by default the highest. Only even degrees l are
    stored, and volume l(l+1)/2 + m holds order m.

    Examples:
      mrplug amp2sh dwi.mif sh.mif -shells 2000
      mrplug amp2sh dwi.mif sh.mif -shells 2000 -lmax 6 -normalise -rician 20

    References:
      Tournier et al., NeuroImage 35:1459, 2007 (the basis)
      Gudbjartsson and Patz, Magn Reson Med 34:910, 1995 (Rician noise)
    """
    mrplug_sh.degrees.check_lmax(lmax or 0)
    image = ctx.open_image(amp)
    bzeros: list[int] = []
    entries = {}
    listed = len(image.entries.get("directions", "").splitlines())
    if listed not in (0, image.volumes) and not directions:
        ctx.warn(f"{amp}: ignoring the header's {listed} directions, for {image.volumes} volumes")
    if directions or listed == image.volumes:
        source = directions or f"the header of {amp}"
        along = mrplug.read_directions(ctx, directions or image)
        if len(along) != image.volumes:
            raise MrplugError(
                f"{source} has {len(along)} directions, but {amp} has {image.volumes} volumes"
            )
        if normalise:
            raise MrplugError(f"-normalise needs b=0 volumes, but the directions are from {source}")
        if shells or gradients.grad or gradients.fslgrad:
            ctx.warn(f"the directions are from {source}, so no gradient table or shell is used")
        if not directions:
            entries["basis_directions"] = image.entries["directions"]
    else:
        table = gradients.read(ctx, image)
        volumes = mrplug_sh.direction_sets.shell_volumes(ctx, table, shells)
        along = table.directions[volumes]
        bzeros = table.is_bzero.nonzero()[0].tolist() if normalise else []
        if normalise and not bzeros:
            raise MrplugError(
                f"{table.name}: -normalise needs b=0 volumes, but the lowest b-value is "
                f"{table.bvalues.min():g}; -config BZeroThreshold sets what counts as b=0"
            )
        image = image.with_entries(dw_scheme=table.text).select([*bzeros, *volumes])
    noise, sigma = _noise(ctx, rician)
    basis = mrplug_sh.direction_sets.fitting_basis(ctx, amp, along, lmax)
    kernel = mrplug_sh.api.fit_kernel(
        basis, rician=rician is not None, sigma=sigma, bzeros=len(bzeros)
    )
    kernel = replace(kernel, float64=float64 or kernel.float64)
    ctx.map_voxels(
        kernel,
        [image, *noise],
        {"sh": mrplug.Output(sh, strides, entries=entries, same_volumes=False)},
    )


def _noise(ctx: Context, rician: str | None) -> tuple[list[mrplug.Image], float | None]:
    if rician is None:
        return [], None
    try:
        sigma = float(rician)
    except ValueError:
        noise = ctx.open_image(rician)
    else:
        if not 0 <= sigma <= 1e30:
            raise MrplugError(f"-rician takes a noise map or a number from 0 to 1e30, not {rician}")
        return [], sigma
    if noise.volumes != 1:
        raise MrplugError(f"{rician}: a noise map must be 3D, but has {noise.volumes} volumes")
    return [noise], None
