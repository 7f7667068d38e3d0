"""A scan with its shells, and the checks that all estimates from one have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import mrplug
from mrplug import Context, GradientOptions, Gradients, Image, MrplugError, Output, Shell
from mrplug_fod.samples import Volumes


@dataclass(frozen=True, eq=False)
class ShellScan:
    """`shells` are those to be used, and `volumes` all that a tensor may be fitted to."""

    data: Volumes
    name: str
    gradients: Gradients
    shells: list[Shell]
    volumes: np.ndarray

    @property
    def bvalues(self) -> tuple[float, ...]:
        return tuple(shell.bvalue for shell in self.shells)

    def used(self, signal: np.ndarray) -> np.ndarray:
        """The columns of `volumes`."""
        return signal if len(self.volumes) == signal.shape[1] else signal[:, self.volumes]

    def table(self) -> Gradients:
        """The gradients of `volumes`."""
        whole, volumes = self.gradients, self.volumes
        return replace(whole, directions=whole.directions[volumes], bvalues=whole.bvalues[volumes])

    def highest_shell(self) -> "ShellScan":
        if self.shells[-1].is_bzero:
            raise MrplugError(f"{self.name}: this needs a shell above b=0, but only b=0 is there")
        return replace(self, shells=self.shells[-1:])

    def need_two_shells(self) -> None:
        if len(self.shells) < 2:
            raise MrplugError(
                f"{self.name}: this needs at least two b-values, counting b=0, but has only "
                f"{self.shells[0]}; -shells must list 0 for it to be used"
            )


class NamedMask(NamedTuple):
    """A mask, and what to call it in a message."""

    flags: np.ndarray
    name: str


def open_scan(
    ctx: Context, path: Path, options: GradientOptions, shells: Sequence[float] | None = None
) -> tuple[Image, ShellScan]:
    """The image with the table in its header, and the scan."""
    image = ctx.open_image(path)
    table = options.read(ctx, image)
    return image.with_entries(dw_scheme=table.text), make_scan(ctx, image, table, shells)


def make_scan(
    ctx: Context,
    dwi: Image | ArrayLike,
    gradients: Gradients | ArrayLike,
    shells: Sequence[float] | None = None,
) -> ShellScan:
    data, name = (dwi, dwi.name) if isinstance(dwi, Image) else (np.asarray(dwi), "dwi")
    table = Gradients.from_table(gradients)
    if len(data.shape) != 4 or data.shape[3] != len(table) or 0 in data.shape:
        raise MrplugError(
            f"{name} has shape {data.shape}, but must be 4D with {len(table)} volumes, "
            "one for each row of the gradient table"
        )
    if isinstance(data, Image) and data.header.dtype.kind == "c":
        ctx.warn(f"{name}: the data are complex; using their real part")
    found = mrplug.select_shells(ctx, table, shells)
    if not found:
        raise MrplugError(f"{table.name}: the b-values form no shell")
    chosen = np.sort(np.concatenate([shell.volumes for shell in found]))
    return ShellScan(data, name, table, found, np.arange(len(table)) if shells is None else chosen)


def as_mask(mask: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    """The flags of a mask that must have this grid and at least one voxel."""
    flags = mrplug.voxel_mask(mask)
    if flags.shape not in (shape[:3], (*shape[:3], 1)):
        raise MrplugError(f"{name} has shape {flags.shape}, but the grid is {shape[:3]}")
    if not flags.any():
        raise MrplugError(f"{name}: the mask is empty")
    return np.ascontiguousarray(flags.reshape(shape[:3]))


def write_map(ctx: Context, values: np.ndarray, source: Image, path: Path) -> None:
    """Write `values`, indexed as `source` is, without the entries that describe its volumes."""
    ctx.write_image(source.with_data(values), Output(path, same_volumes=False))
