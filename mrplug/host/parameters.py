"""The types with which a command declares its arguments and options."""

from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Annotated

from mrplug.base.values import parse_floats, parse_ints


class Role(Enum):
    """What the host does with a path before the command runs."""

    IMAGE_IN = auto()
    FILE_IN = auto()
    IMAGE_OUT = auto()
    FILE_OUT = auto()
    IMAGE_OR_LIST = auto()
    PREFIX_OUT = auto()
    FOLDER_IN = auto()
    FOLDER_OUT = auto()


@dataclass(frozen=True)
class Option:
    """Goes in `Annotated[...]` in place of a plain help string when there is more to say.

    `min` and `max` bound a number, or each of a list;
    `metavar` names the value in the help, `group` is the help's
    heading, and `name` replaces the parameter's own (for a name that Python reserves).
    `builtin` lists the words that may stand in place of a file, which the host then leaves alone.
    """

    help: str
    min: float | None = None
    max: float | None = None
    metavar: str | None = None
    group: str | None = None
    name: str | None = None
    builtin: tuple[str, ...] = ()


def check_strides(text: str) -> str:
    """Refuse early what can be neither a list nor the name of an image."""
    if text != "-" and "." not in text:
        parse_ints(text)
    return text


ImageIn = Annotated[Path, Role.IMAGE_IN]
"""An image to read, or `-` for a pipe."""
ImageOut = Annotated[Path, Role.IMAGE_OUT]
"""An image to write, or `-` for a pipe. It is checked before the command starts."""
FileIn = Annotated[Path, Role.FILE_IN]
"""Any other file to read."""
FileOut = Annotated[Path, Role.FILE_OUT]
"""Any other file to write. It is checked before the command starts."""
PrefixOut = Annotated[str, Role.PREFIX_OUT]
"""The start of the names of files that the command reserves itself."""
FolderIn = Annotated[Path, Role.FOLDER_IN]
"""A folder to read from. It must exist."""
FolderOut = Annotated[Path, Role.FOLDER_OUT]
"""A folder to add outputs to. If it does not exist, it is made when the command has succeeded."""
ImageOrText = Annotated[str, Role.IMAGE_OR_LIST]
"""An image to read if `ctx.is_image` says so, and else any word, such as a number."""
IntList = Annotated[tuple[int, ...], parse_ints]
"""Whole numbers given with commas and ranges."""
FloatList = Annotated[tuple[float, ...], parse_floats]
"""Numbers given with commas and ranges."""
