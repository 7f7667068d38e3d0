"""Tracking from Python."""

from __future__ import annotations

from dataclasses import fields, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrplug import (
    Context,
    GradientOptions,
    Gradients,
    Image,
    MrplugError,
    Tractogram,
    library_context,
)
from mrplug_tracks.tracking.header import header_entries
from mrplug_tracks.tracking.method import Method
from mrplug_tracks.tracking.options import (
    ActOptions,
    RegionOptions,
    Request,
    SeedingOptions,
    TrackingOptions,
)
from mrplug_tracks.tracking.run import Run
from mrplug_tracks.tracking.settings import opened

PAIRS = ("seed_random_per_voxel", "seed_grid_per_voxel")
SEEDS = ("seed_image", "seed_sphere", "seed_rejection", "seed_gmwmi")
PLACES = (*SEEDS, "include", "include_ordered", "exclude", "mask")


def track(
    source: Image | str | PathLike[str],
    algorithm: str | type[Method] = "iFOD2",
    *,
    gradients: Gradients | ArrayLike | None = None,
    **options: Any,
) -> Tractogram:
    """The streamlines that `tckgen` writes for these options, which are given without their dash.

    An image is an `Image` or a path, a sphere is (x, y, z, radius), and an option that may be
    repeated also takes a list. `algorithm` is a name or a subclass of `Method`. The tensor methods
    take `gradients`, or else the table of the source.

        track(fod, seed_image=mask, select=1000, exclude=[(0, 0, 0, 5), "csf.mif"], random_seed=1)
    """
    kind = None if isinstance(algorithm, str) else algorithm
    given = {name: _as_option(name, value) for name, value in options.items() if value is not None}
    given["algorithm"] = algorithm if isinstance(algorithm, str) else algorithm.__name__
    groups: list[Any] = [
        group(
            **{field.name: given.pop(field.name) for field in fields(group) if field.name in given}
        )
        for group in (TrackingOptions, SeedingOptions, RegionOptions, ActOptions)
    ]
    if given:
        raise TypeError(f"track() got an unexpected keyword argument {next(iter(given))!r}")

    def read_gradients(ctx: Context, image: Image) -> Gradients:
        if gradients is None:
            return GradientOptions().read(ctx, image)
        if len(table := Gradients.from_table(gradients)) != image.volumes:
            raise MrplugError(
                f"the gradient table has {len(table)} rows, but {image.name} has "
                f"{image.volumes} volumes"
            )
        return table

    with library_context() as ctx:
        image = opened(ctx, source)
        run = Run(ctx, image, Request(*groups), read_gradients, kind)
        batches = ((batch.points, batch.counts) for batch in run.batches())
        made = Tractogram.from_batches(batches, grid=(image.affine, image.shape[:3]))
    return replace(made, entries=header_entries(run) | {"total_count": str(run.tally.streamlines)})


def _as_option(name: str, value: Any) -> Any:
    """The value as the command line would give it."""
    if name == "seed_direction":
        return tuple(map(float, value))
    if name in PAIRS:
        return [value] if len(value) == 2 and np.isscalar(value[1]) else list(value)
    if name not in PLACES:
        return value
    several = isinstance(value, list | tuple) and not _is_numbers(value)
    items = value if several else [value]
    return [",".join(map(str, item)) if _is_numbers(item) else item for item in items]


def _is_numbers(value: Any) -> bool:
    is_sequence = isinstance(value, list | tuple | np.ndarray) and len(value) > 0
    return is_sequence and all(isinstance(item, int | float | np.number) for item in value)
