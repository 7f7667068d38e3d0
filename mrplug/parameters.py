"""The types with which a command declares its arguments and options."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Annotated

MAX_LIST_LENGTH = 1_000_000


class Role(Enum):
    """What the host does with a path before the command runs."""

    IMAGE_IN = auto()
    FILE_IN = auto()
    IMAGE_OUT = auto()
    FILE_OUT = auto()
    PREFIX_OUT = auto()


@dataclass(frozen=True)
class Option:
    """Goes in `Annotated[...]` in place of a plain help string when there is more to say.

    `min` and `max` bound a number, `metavar` names the value in the help, `group` is the help's
    heading, and `name` replaces the parameter's own (for a name that Python reserves).
    """

    help: str
    min: float | None = None
    max: float | None = None
    metavar: str | None = None
    group: str | None = None
    name: str | None = None


def parse_bool(text: str) -> bool:
    word = text.strip().lower()
    if word.isascii() and word.isdigit():
        return bool(word.strip("0"))
    if word not in ("yes", "true", "no", "false"):
        raise ValueError(f'expected yes/no, true/false or 1/0, not "{text}"')
    return word in ("yes", "true")


def parse_floats(text: str) -> tuple[float, ...]:
    """Expand a list such as `1,4:6,10:2:20`; a range includes its end and may count down."""
    values: list[float] = []
    for part in text.replace(",", " ").split() or [""]:
        try:
            numbers = [float(word) for word in part.split(":")]
        except ValueError:
            numbers = []
        if not 1 <= len(numbers) <= 3 or not all(map(math.isfinite, numbers)):
            raise ValueError(f'"{text}" is not a list of numbers such as 1,4:6 or 2:2:10')
        first, last = numbers[0], numbers[-1]
        step = math.copysign(numbers[1] if len(numbers) == 3 else 1, last - first)
        if step == 0:
            raise ValueError(f'the range "{part}" has a step of zero')
        steps = (last - first) / step + 1e-9
        if len(values) + steps >= MAX_LIST_LENGTH:
            raise ValueError(f'"{text}" is longer than the limit of {MAX_LIST_LENGTH:,} values')
        values += [first + k * step for k in range(int(steps) + 1)]
    return tuple(values)


def parse_ints(text: str) -> tuple[int, ...]:
    values = parse_floats(text)
    if not all(value.is_integer() for value in values):
        raise ValueError(f'"{text}" is not a list of whole numbers')
    return tuple(int(value) for value in values)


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
IntList = Annotated[tuple[int, ...], parse_ints]
"""Whole numbers given with commas and ranges."""
FloatList = Annotated[tuple[float, ...], parse_floats]
"""Numbers given with commas and ranges."""
