"""From the words of a command line to the values of a command's parameters.

Typer takes 0.1 s to load with its validators, so it gets only the numbers and choices that are not
plainly right. Names and other text never go to it, since it refuses what is not valid Unicode.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from mrplug import host
from mrplug.base.errors import MrplugError, UnsupportedError
from mrplug.base.values import parse_floats, parse_ints
from mrplug.host.command import REQUIRED, STANDARD, Command, Parameter, Value
from mrplug.host.syntax import Given

MULTIPLES = {"k": "e3", "m": "e6", "b": "e9", "t": "e12"}


def convert(command: Command, given: Given) -> list[Any]:
    """The value of each of `command.parameters`."""
    values = []
    for parameter in command.parameters:
        items = [_item(parameter, words) for owner, words in given if owner is parameter]
        if not items and parameter.default is REQUIRED:
            raise MrplugError(f"{parameter.label} is required")
        values.append(parameter.default if not items else items if parameter.repeats else items[0])
    return values


def _item(parameter: Parameter, words: Sequence[str]) -> Any:
    parts = []
    for value, word in zip(parameter.values, words):
        try:
            parts.append(_value(parameter, value, word))
        except ValueError as error:
            # MRtrix3 may have more choices than mrplug.
            theirs = value.choices and parameter.owner != STANDARD
            kind = UnsupportedError if theirs else MrplugError
            raise kind(f"invalid value for '{parameter.label}': {error}") from error
    return tuple(parts) if len(parts) > 1 else parts[0] if parts else True


def _value(parameter: Parameter, value: Value, word: str) -> Any:
    if value.role and not word:
        raise ValueError("the file name is empty")
    if not value.is_typed:
        parsed = (value.parser or value.type)(word)
        for number in parsed if value.parser in (parse_floats, parse_ints) else ():
            if not _in_range(parameter, number):
                host.front.validate(parameter, Value(float, None, None), str(number))
        return parsed
    with suppress(ValueError, OverflowError):
        # MRtrix3 takes 1e3, 2.0 or 1.5k for a whole number.
        if value.type is int and not word.isdigit():
            number = float(word[:-1] + MULTIPLES.get(word[-1:].lower(), word[-1:]))
            word = str(int(number)) if number.is_integer() else word
    found = _plain(parameter, value, word)
    if found is None:
        found = host.front.validate(parameter, value, word)
    if isinstance(found, float) and math.isnan(found):
        raise ValueError("nan is not a number")
    return found


def _plain(parameter: Parameter, value: Value, word: str) -> Any:
    if value.type not in (int, float):
        matches = [choice for choice in value.choices if str(choice).lower() == word.lower()]
        return matches[0] if len(matches) == 1 else None
    with suppress(ValueError):
        if _in_range(parameter, number := value.type(word)) and word.isascii():
            return number
    return None


def _in_range(parameter: Parameter, number: float) -> bool:
    least, most = parameter.option.min, parameter.option.max
    return (least is None or number >= least) and (most is None or number <= most)
