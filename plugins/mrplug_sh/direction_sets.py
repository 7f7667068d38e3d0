"""The directions that a command fits or evaluates along, and the basis for them."""

from math import atan2, hypot
from pathlib import Path

import numpy as np

import mrplug
from mrplug import Context, MrplugError, ShellsOption
from mrplug.maths import sh_count, sh_lmax
from mrplug_sh.degrees import DEFAULT_LMAX, POOR_CONDITION, sh_basis, supported_lmax


def shell_volumes(ctx: Context, table: mrplug.Gradients, wanted: ShellsOption) -> np.ndarray:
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


def fitting_basis(ctx: Context, amp: Path, directions: np.ndarray, asked: int | None) -> np.ndarray:
    wanted = DEFAULT_LMAX if asked is None else asked
    lmax = allowed = min(wanted, sh_lmax(len(directions)))
    if lmax < wanted and (asked or not lmax):
        ctx.warn(
            f"{amp}: too few directions for lmax {asked or 2}, which needs "
            f"{sh_count(asked or 2)}; with {len(directions)}, using lmax {lmax}"
        )
    first = np.linalg.cond(sh_basis(directions, allowed))
    if asked is None:
        lmax = supported_lmax(directions, allowed)
    if first >= POOR_CONDITION:
        ctx.warn(
            f"{amp}: the directions are poorly spread for lmax {allowed} (condition number "
            f"{first:.3g}){f'; using lmax {lmax}' * (lmax < allowed)}"
        )
    ctx.info(f"fitting lmax {lmax} to {len(directions)} directions")
    return sh_basis(directions, lmax)


def as_angles(directions: np.ndarray) -> str:
    return "\n".join(f"{atan2(y, x):.12g},{atan2(hypot(x, y), z):.12g}" for x, y, z in directions)


def shell_basis(
    ctx: Context, table: mrplug.Gradients, image: mrplug.Image, lmax: int
) -> np.ndarray:
    """The matrix from all series, end to end, to all volumes."""
    shells = mrplug.select_shells(ctx, table)
    count = sh_count(lmax)
    if len(shells) * count != image.volumes:
        raise MrplugError(
            f"{image.name} has {image.volumes // count} series on its fifth axis, but needs one "
            f"for each of the {len(shells)} shells of {table.name}: {', '.join(map(str, shells))}"
        )
    # As in MRtrix3, a volume with no direction is evaluated along z.
    blank = table.is_bzero | ~table.directions.any(axis=1)
    along = sh_basis(np.where(blank[:, None], [0, 0, 1], table.directions), lmax)
    basis = np.zeros((len(table), len(shells), count))
    for index, shell in enumerate(shells):
        basis[shell.volumes, index] = along[shell.volumes]
    return basis.reshape(len(table), -1)


def from_degrees(angles: list[tuple[float, float]]) -> np.ndarray:
    """Unit vectors from pairs of azimuth and inclination."""
    azimuth, inclination = np.radians(angles).T
    x, y = np.sin(inclination) * [np.cos(azimuth), np.sin(azimuth)]
    return np.column_stack([x, y, np.cos(inclination)])
