"""Response functions: the signal of one tissue in each shell, by its angle to the fibre."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mrplug_fod
from mrplug import Context, MrplugError, Rows, maths
from mrplug_preview.canvas import new_figure

MAX_DEGREES, MAX_SHELLS = 16, 64


def is_response(rows: Rows) -> bool:
    """A response names its shells, or has negative coefficients; a connectome is square."""
    if any(re.match(r"(?i)\s*shells\s*:", comment) for comment in rows.comments):
        return True
    table = rows.table()
    shells, degrees = table.shape
    small = shells != degrees and degrees <= MAX_DEGREES and shells <= MAX_SHELLS
    return bool(small and (table[:, 0] > 0).all() and (degrees == 1 or (table < 0).any()))


def amplitudes(rows: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The signal (shells, angles) of zonal coefficients (shells, degrees)."""
    degrees = 2 * np.arange(rows.shape[1])
    along = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    return rows @ maths.sh_basis(along, int(degrees[-1]))[:, degrees * (degrees + 1) // 2].T


def draw_response(ctx: Context, path: Path) -> Figure:
    response = mrplug_fod.read_response(ctx, path)
    shells, degrees = response.rows.shape
    if degrees > MAX_DEGREES or shells > MAX_SHELLS:
        raise MrplugError(f"{path}: {shells} rows of {degrees} numbers are too many for a response")
    names = [f"b = {b:g}" for b in response.bvalues or ()] or [
        f"row {k + 1}" for k in range(shells)
    ]
    figure = new_figure(str(path), "response function")
    shape, curves = figure.subplots(1, 2, width_ratios=(2, 3))
    angles = np.radians(np.arange(361))
    for name, signal in zip(names, amplitudes(response.rows, angles)):
        radius = np.maximum(signal, 0)
        shape.plot(radius * np.sin(angles), radius * np.cos(angles))
        curves.plot(signal[:91], label=name)
    shape.axvline(0, color="0.5", linestyle=":")
    shape.set(aspect="equal", xticks=[], yticks=[], facecolor="black")
    shape.set_title("the signal around a vertical fibre", color="white", fontsize=10)
    curves.axhline(0, color="0.5", linewidth=0.8)
    curves.set(xlim=(0, 90), xticks=range(0, 91, 15), facecolor="black")
    curves.set_xlabel("angle between gradient and fibre, in degrees", color="white")
    curves.set_ylabel("signal", color="white")
    curves.tick_params(colors="white")
    curves.spines[:].set_color("0.3")
    figure.legend(loc="outside right center", frameon=False, labelcolor="white")
    return figure
