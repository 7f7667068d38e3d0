"""Sets of directions on the sphere."""

from __future__ import annotations

import numpy as np

from mrplug.base.errors import MrplugError, StrPath
from mrplug.io.files import HasFiles
from mrplug.io.image import Image
from mrplug.io.numbers import Rows, parse_numbers, read_input


def spread_directions(count: int) -> np.ndarray:
    """`count` unit vectors spread evenly over the upper half of the sphere (a Fibonacci spiral)."""
    steps = np.arange(count) + 0.5
    return _from_angles(steps * np.pi * (3 - np.sqrt(5)), np.arccos(steps / count))


def read_directions(ctx: HasFiles, source: StrPath | Image | Rows) -> np.ndarray:
    """Unit vectors, one a row, from a file, from numbers already read, or from an image's header.

    Each row is azimuth and inclination in radians (in degrees if the heading says so), or x y z.
    """
    if isinstance(source, Image):
        text = source.entries["directions"].encode(errors="surrogateescape")
        rows = parse_numbers(text, f"{source.name} (directions)")
    else:
        rows = source if isinstance(source, Rows) else read_input(ctx.files, source)
    table = rows.table(2, 3)
    rows.refuse(~(abs(rows.values) < 1e100), "is not a usable number")
    if table.shape[1] == 2:
        if rows.degrees:
            table = np.radians(table)
        elif abs(table).max() > 4 * np.pi:
            ctx.files.messages.warn(
                f"{rows.name}: the angles look like degrees, but are read as radians; "
                'a heading such as "azimuth (deg), inclination (deg)" would change that'
            )
        return _from_angles(table[:, 0], table[:, 1])
    lengths = np.linalg.norm(table, axis=1, keepdims=True)
    if not lengths.all():
        raise MrplugError(f"{rows.name}: direction {np.argmin(lengths) + 1} is a zero vector")
    return table / lengths


def _from_angles(azimuth: np.ndarray, inclination: np.ndarray) -> np.ndarray:
    across = np.sin(inclination)
    return np.column_stack(
        [across * np.cos(azimuth), across * np.sin(azimuth), np.cos(inclination)]
    )
