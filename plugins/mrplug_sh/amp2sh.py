"""`mrplug amp2sh`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import mrplug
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

if TYPE_CHECKING:
    import numpy as np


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
    strides: StridesOption = None,
    gradients: GradientOptions,
    shells: ShellsOption = None,
) -> None:
    """Fit spherical harmonics to amplitudes, such as one shell of a diffusion scan.

    The directions come from -directions, or else the header's "directions" entry, or else the
    gradient table, of which one shell is fitted: by default the highest. Only even degrees l are
    stored, and volume l(l+1)/2 + m holds order m.

    Examples:
      mrplug amp2sh dwi.mif sh.mif -shells 2500
      mrplug amp2sh dwi.mif sh.mif -shells 2500 -lmax 6 -normalise -rician 20

    References:
      Tournier et al., NeuroImage 35:1459, 2007 (the basis)
      Gudbjartsson and Patz, Magn Reson Med 34:910, 1995 (Rician noise)
    """
    from mrplug_sh.basis import check_lmax

    check_lmax(lmax or 0)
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
        volumes = _shell_volumes(ctx, table, shells)
        along = table.directions[volumes]
        bzeros = table.is_bzero.nonzero()[0].tolist() if normalise else []
        if normalise and not bzeros:
            raise MrplugError(
                f"{table.name}: -normalise needs b=0 volumes, but the lowest b-value is "
                f"{table.bvalues.min():g}; -config BZeroThreshold sets what counts as b=0"
            )
        image = image.with_entries(dw_scheme=table.text).select([*bzeros, *volumes])
    noise, sigma = _noise(ctx, rician)
    from mrplug_sh.api import fit_kernel

    basis = _basis(ctx, amp, along, lmax)
    kernel = fit_kernel(basis, rician=rician is not None, sigma=sigma, bzeros=len(bzeros))
    ctx.map_voxels(kernel, [image, *noise], {"sh": mrplug.Output(sh, strides, entries=entries)})


def _shell_volumes(ctx: Context, table: mrplug.Gradients, wanted: ShellsOption) -> np.ndarray:
    found = [shell for shell in mrplug.select_shells(ctx, table, wanted) if not shell.is_bzero]
    listed = ", ".join(map(str, found))
    if wanted and len(found) != 1:
        raise MrplugError(
            f"-shells must pick one shell other than b=0, but picks {listed or 'none'}"
        )
    if not found:
        raise MrplugError(
            f"{table.name}: there is no shell to fit; too few directions share a b-value"
        )
    if len(found) > 1:
        ctx.warn(f"{table.name}: there are several shells, {listed}; fitting the highest")
    volumes = found[-1].volumes
    volumes = volumes[table.directions[volumes].any(axis=1)]
    if not len(volumes):
        raise MrplugError(f"{table.name}: the shell at {found[-1]} has no directions")
    return volumes


def _noise(ctx: Context, rician: str | None) -> tuple[list[mrplug.Image], float | None]:
    if rician is None:
        return [], None
    try:
        return [], float(rician)
    except ValueError:
        noise = ctx.open_image(rician)
    if noise.volumes != 1:
        raise MrplugError(f"{rician}: a noise map must be 3D, but has {noise.volumes} volumes")
    return [noise], None


def _basis(ctx: Context, amp: Path, directions: np.ndarray, asked: int | None) -> np.ndarray:
    from numpy.linalg import cond

    from mrplug_sh.api import DEFAULT_LMAX, POOR_CONDITION
    from mrplug_sh.basis import coefficient_count, lmax_for, sh_basis, supported_lmax

    wanted = DEFAULT_LMAX if asked is None else asked
    lmax = allowed = min(wanted, lmax_for(len(directions)))
    if lmax < wanted and (asked or not lmax):
        ctx.warn(
            f"{amp}: too few directions for lmax {asked or 2}, which needs "
            f"{coefficient_count(asked or 2)}; with {len(directions)}, using lmax {lmax}"
        )
    first = cond(sh_basis(directions, allowed))
    if asked is None:
        lmax = supported_lmax(directions, allowed)
    if first >= POOR_CONDITION:
        ctx.warn(
            f"{amp}: the directions are poorly spread for lmax {allowed} (condition number "
            f"{first:.3g}){f'; using lmax {lmax}' * (lmax < allowed)}"
        )
    ctx.info(f"fitting lmax {lmax} to {len(directions)} directions")
    return sh_basis(directions, lmax)
