"""Truth values and lists of numbers, as options and settings spell them."""

import math
import re

MAX_LIST_LENGTH = 1_000_000
MAX_MAGNITUDE = 1e38  # about the largest float32


def parse_bool(text: str) -> bool:
    word = text.strip().lower()
    if word.isascii() and word.isdigit():
        return bool(word.strip("0"))
    if word not in ("yes", "true", "on", "no", "false", "off"):
        raise ValueError(f'expected yes/no, true/false or 1/0, not "{text}"')
    return word in ("yes", "true", "on")


def parse_floats(text: str) -> tuple[float, ...]:
    """Expand a list such as `1,4:6,10:2:20`; a range includes its end and may count down."""
    values: list[float] = []
    for part in re.sub(r"\s*:\s*", ":", text).replace(",", " ").split() or [""]:
        try:
            numbers = [float(word) for word in part.split(":")]
        except ValueError:
            numbers = []
        if not 1 <= len(numbers) <= 3 or not all(map(math.isfinite, numbers)):
            raise ValueError(f'"{text}" is not a list of numbers such as 1,4:6 or 2:2:10')
        if max(map(abs, numbers)) > MAX_MAGNITUDE:
            raise ValueError(f'"{text}" holds a number beyond the limit of {MAX_MAGNITUDE:g}')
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
