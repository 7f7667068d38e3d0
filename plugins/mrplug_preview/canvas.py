"""The figure and its three anatomical views."""

import warnings
from pathlib import Path
from typing import BinaryIO, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

ENDS = ("LR", "PA", "IS")


class View(NamedTuple):
    """The scanner axes that run across, up and through a view."""

    name: str
    across: int
    up: int
    through: int


VIEWS = (View("axial", 0, 1, 2), View("coronal", 0, 2, 1), View("sagittal", 1, 2, 0))


def new_figure(name: str, what: str, width: float = 12, height: float = 4.6) -> Figure:
    figure = Figure((width, height), dpi=100, facecolor="black", layout="constrained")
    shown = "".join(letter if letter.isprintable() else "?" for letter in Path(name).name)
    figure.suptitle(f"{shown}: {what}", color="white", parse_math=False)
    return figure


def three_views(figure: Figure, rows: int = 1) -> list[tuple[View, Axes]]:
    panels = list(zip(VIEWS * rows, figure.subplots(rows, 3).flat))
    for view, axes in panels:
        axes.set(aspect="equal", xticks=[], yticks=[], facecolor="black")
        axes.set_title(view.name, color="white", fontsize=10)
        axes.spines[:].set_color("0.3")
        places = (0.03, 0.5), (0.97, 0.5), (0.5, 0.04), (0.5, 0.96)
        for letter, (x, y) in zip(ENDS[view.across] + ENDS[view.up], places):
            box = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1}
            axes.text(
                x,
                y,
                letter,
                color="yellow",
                ha="center",
                va="center",
                bbox=box,
                transform=axes.transAxes,
            )
    return panels


def save(figure: Figure, file: BinaryIO, kind: str) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind)
