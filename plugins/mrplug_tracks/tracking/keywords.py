"""The options of `tckgen` as Python's keywords."""

from dataclasses import fields
from typing import Any

import numpy as np

from mrplug_tracks.tracking.options import (
    ActOptions,
    RegionOptions,
    Request,
    SeedingOptions,
    TrackingOptions,
)

PAIRS = ("seed_random_per_voxel", "seed_grid_per_voxel")
SEEDS = ("seed_image", "seed_voxels", "seed_sphere", "seed_rejection", "seed_rejection_per_voxel")
PLACES = (*SEEDS, "seed_gmwmi", "include", "include_ordered", "exclude", "mask")


def request_from(options: dict[str, Any]) -> Request:
    given = {name: _as_option(name, value) for name, value in options.items() if value is not None}
    groups: list[Any] = [
        group(
            **{field.name: given.pop(field.name) for field in fields(group) if field.name in given}
        )
        for group in (TrackingOptions, SeedingOptions, RegionOptions, ActOptions)
    ]
    if given:
        raise TypeError(f"track() got an unexpected keyword argument {next(iter(given))!r}")
    return Request(*groups)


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
