"""Look-up tables, which give the labels of a parcellation their names and colours."""

import colorsys
import os
from dataclasses import dataclass

from mrplug import Context, active_context
from mrplug_anatomy.labels import freesurfer
from mrplug_anatomy.labels.layouts import Colour, parse_table


@dataclass(frozen=True)
class LookupTable:
    """The rows of a table; a label may have several. `short_names` are the names if it has none.

    `colours` (red, green and blue from 0 to 255) and `codes` (AAL's second set of labels) are
    empty unless the table has them.
    """

    labels: tuple[int, ...]
    names: tuple[str, ...]
    short_names: tuple[str, ...]
    name: str = "the table"
    colours: tuple[Colour, ...] = ()
    codes: tuple[int, ...] = ()
    built_in: bool = False


def load_lookup_table(path: str | os.PathLike[str]) -> LookupTable:
    """Read a plain list, a spreadsheet, or a table of FreeSurfer, AAL, ITK-SNAP or MRtrix3.

    "freesurfer", "fs_default" and "fs_a2009s" are built in, unless a file has that very name.
    """
    with active_context() as ctx:
        return read_lookup_table(ctx, path)


def read_lookup_table(ctx: Context, path: str | os.PathLike[str]) -> LookupTable:
    """As `load_lookup_table`, for one of a command's inputs."""
    name = os.fspath(path)
    if name in ("freesurfer", *freesurfer.ORDERS) and not os.path.isfile(ctx.locate(name)):
        return built_in_table(name)
    labels, names, short_names, colours, codes = zip(*parse_table(ctx.read_text(path), name))
    extras = (() if None in column else column for column in (colours, codes))
    return LookupTable(labels, names, short_names, name, *extras)  # type: ignore[arg-type]


def built_in_table(name: str) -> LookupTable:
    known = freesurfer.label_names()
    own = list(known) if name == "freesurfer" else freesurfer.node_labels(name)
    labels = tuple(own if name == "freesurfer" else range(len(own)))
    names = tuple(known[label] for label in own)
    short_names = tuple(map(freesurfer.short_name, names))
    return LookupTable(labels, names, short_names, name, tuple(map(colour_of, own)), built_in=True)


def colour_of(label: int) -> Colour:
    """Black for 0, and else a bright colour that is far from those of the next labels."""
    if not label:
        return 0, 0, 0
    # Irrational steps never return to a colour, and leave the widest gaps between them.
    hue, paleness, shade = (label * step % 1 for step in (0.6180339887, 0.7548776662, 0.569840291))
    red, green, blue = colorsys.hsv_to_rgb(hue, 0.95 - 0.5 * paleness, 1 - 0.35 * shade)
    return round(255 * red), round(255 * green), round(255 * blue)
