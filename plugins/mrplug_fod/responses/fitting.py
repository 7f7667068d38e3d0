"""From chosen voxels and their fibres to a response, as in `amp2response`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mrplug
from mrplug import Context, GradientOptions, Image, MrplugError
from mrplug_fod.response_file import write_response
from mrplug_fod.responses import zonal
from mrplug_fod.samples import PIECE_VALUES, MaskedVoxels, read_voxels
from mrplug_fod.scan import ShellScan, as_mask, make_scan

Degrees = int | Sequence[int] | None


class Row(NamedTuple):
    """What one row of a response is fitted to."""

    volumes: np.ndarray
    directions: np.ndarray
    lmax: int


def write_fit(
    ctx: Context,
    inputs: tuple[Path, Path, Path],
    output: Path,
    sampling: tuple[Path | None, GradientOptions, Sequence[float] | None],
    lmax: Degrees,
    constrain: bool,
) -> None:
    (amps, mask, fibres), (directions, gradients, shells) = inputs, sampling
    image = ctx.open_image(amps)
    bvalues = None
    if directions or ("directions" in image.entries and not (gradients.grad or gradients.fslgrad)):
        if shells:
            ctx.warn("-shells has no effect where directions are given, and not a gradient table")
        along = mrplug.read_directions(ctx, directions or image)
        rows = one_row(along, image.volumes, lmax, image.name)
    else:
        scan = make_scan(ctx, image, gradients.read(ctx, image), shells)
        rows, bvalues = shell_rows(ctx, scan, lmax), scan.bvalues
    flags = as_mask(ctx.read_mask(mask, image), image.shape, str(mask))
    vectors = read_fibres(ctx, fibres, image, flags)
    batches = MaskedVoxels(ctx, image, flags).batches(flags)
    write_response(
        ctx, output, fit_rows(ctx, batches, vectors, rows, str(mask), constrain), bvalues
    )


def read_fibres(ctx: Context, path: Path, image: Image, mask: np.ndarray) -> np.ndarray:
    """The first vector in each voxel of the mask."""
    fibres = ctx.on_grid(ctx.open_image(path), image)
    if len(fibres.shape) != 4 or fibres.volumes < 3:
        raise MrplugError(
            f"{path}: fibre directions take three volumes, x y z, but it has {fibres.volumes}"
        )
    return read_voxels(ctx, fibres.select(range(3)), mask)


def shell_rows(ctx: Context, scan: ShellScan, lmax: Degrees) -> list[Row]:
    rows = []
    for shell, degree in zip(scan.shells, _degrees(lmax, [s.is_bzero for s in scan.shells])):
        directions = scan.gradients.directions[shell.volumes]
        aimed = directions.any(axis=1) | (degree == 0)
        if not aimed.any():
            raise MrplugError(f"{scan.name}: {shell} has no directions, so its -lmax must be 0")
        if degree and shell.is_bzero:
            ctx.warn(f"-lmax is {degree} for b=0, which does not depend on direction")
        if not aimed.all():
            ctx.warn(
                f"{scan.name}: {np.sum(~aimed)} of {shell} have no direction, and are left out"
            )
        rows.append(Row(shell.volumes[aimed], directions[aimed], degree))
    return rows


def fit_rows(
    ctx: Context,
    batches: Iterable[tuple[np.ndarray, np.ndarray]],
    fibres: np.ndarray,
    rows: Sequence[Row],
    name: str,
    constrain: bool = True,
) -> np.ndarray:
    """Each batch is some indices into `fibres`, and the samples of those voxels."""
    lengths = np.linalg.norm(fibres.astype(float), axis=1, keepdims=True)
    aimed = (np.isfinite(lengths) & (lengths > 0))[:, 0]
    units = np.where(aimed[:, None], fibres, 0) / np.where(aimed[:, None], lengths, 1)
    if not any(row.lmax for row in rows):
        aimed[:] = True
    elif not aimed.any():
        raise MrplugError(f"{name}: none of its {len(aimed)} voxels has a fibre direction")
    elif not aimed.all():
        ctx.warn(f"{name}: {np.sum(~aimed)} voxels have no fibre direction, and are left out")
    sums = [np.zeros((row.lmax // 2 + 1, row.lmax // 2 + 2)) for row in rows]

    def equations(piece: tuple[np.ndarray, np.ndarray]) -> tuple[list[np.ndarray], int]:
        places, signal = piece
        kept = aimed[places]
        shells = [signal[np.ix_(kept, row.volumes)] for row in rows]
        parts = [
            zonal.normal_equations(samples, units[places[kept]], row.directions, row.lmax)
            for row, samples in zip(rows, shells)
        ]
        return parts, sum(int(np.count_nonzero(~np.isfinite(samples))) for samples in shells)

    lost = 0
    for places, signal in batches:
        step = max(PIECE_VALUES // signal.shape[1], 1)
        pieces = ((places[k : k + step], signal[k : k + step]) for k in range(0, len(places), step))
        for parts, unusable in ctx.parallel(equations, pieces):
            sums, lost = [total + part for total, part in zip(sums, parts)], lost + unusable
    if lost:
        ctx.warn(f"{name}: {lost} samples in these voxels are NaN or infinite, and are left out")
    response = np.zeros((len(rows), max(map(len, sums))))
    for series, total in zip(response, sums):
        series[: len(total)] = zonal.solve_response(total, constrain, name)
    if not response.any():
        raise MrplugError(f"{name}: there is no signal in these voxels")
    return response


def one_row(directions: np.ndarray, volumes: int, lmax: Degrees, name: str) -> list[Row]:
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if len(directions) != volumes:
        raise MrplugError(
            f"{name}: has {volumes} volumes, but there are {len(directions)} directions"
        )
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise MrplugError(f"{name}: the directions must be finite, and none of them zero")
    return [Row(np.arange(volumes), directions / lengths, *_degrees(lmax, [False]))]


def _degrees(lmax: Degrees, is_bzero: Sequence[bool]) -> list[int]:
    lmax = zonal.DEFAULT_LMAX if lmax is None else lmax
    degrees = (
        np.where(is_bzero, 0, lmax).tolist() if np.ndim(lmax) == 0 else np.ravel(lmax).tolist()
    )
    if len(degrees) != len(is_bzero):
        raise MrplugError(
            f"-lmax needs one degree for each row of the response, which has {len(is_bzero)}, "
            f"but lists {len(degrees)}"
        )
    if wrong := [degree for degree in degrees if degree not in range(0, zonal.MAX_LMAX + 1, 2)]:
        raise MrplugError(f"-lmax must be even and from 0 to {zonal.MAX_LMAX}, not {wrong[0]}")
    return [int(degree) for degree in degrees]
