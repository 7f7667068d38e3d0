"""Linear transforms as text."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, MrplugError

StrPath = str | os.PathLike[str]


def read_transform(ctx: Context, path: StrPath) -> np.ndarray:
    """The 4 x 4 matrix in a text file of three or four rows of four numbers.

    It takes a position in the template to one in the moving image, in scanner millimetres.
    """
    table = ctx.read_numbers(path).table()
    if table.shape not in ((3, 4), (4, 4)):
        raise MrplugError(
            f"{path}: a linear transform has 3 or 4 rows of 4 numbers, "
            f"but this has {table.shape[0]} rows of {table.shape[1]}"
        )
    return as_transform(table, str(path))


def write_transform(
    ctx: Context, path: StrPath, matrix: ArrayLike, *, centre: ArrayLike | None = None
) -> None:
    """Write a transform. A `centre` of rotation goes in a comment, and does not change it."""
    lines = [f"# command_history: {ctx.history}"]
    if centre is not None:
        lines.append(f"# centre: {as_text(centre)}")
    lines.append(as_text(as_transform(matrix, str(path))))
    with ctx.create(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def as_transform(matrix: ArrayLike, name: str = "the transform") -> np.ndarray:
    """Three or four rows as a 4 x 4 matrix that is known to have an inverse."""
    rows = np.asarray(matrix, float)
    if rows.shape not in ((3, 4), (4, 4)) or not (abs(rows) < 1e30).all():
        raise MrplugError(f"{name}: a linear transform is a finite 3 x 4 or 4 x 4 matrix")
    if len(rows) == 4 and abs(rows[3] - [0, 0, 0, 1]).max() > 1e-4:
        raise MrplugError(f"{name}: the last row must be 0 0 0 1; is the matrix transposed?")
    stretches = np.linalg.svd(rows[:3, :3], compute_uv=False)
    if stretches[2] <= max(1e-9 * stretches[0], 1e-30):
        raise MrplugError(f"{name}: the matrix is singular, so it would flatten an image")
    return np.vstack([rows[:3], [0, 0, 0, 1]])


def as_text(numbers: ArrayLike) -> str:
    return "\n".join(" ".join(f"{v:.15g}" for v in row) for row in np.atleast_2d(numbers) + 0.0)
