"""Millions of numbers as text, made by NumPy, which leaves the interpreter's lock to others."""

from functools import cache

import numpy as np

GROUP = 10_000  # four digits are looked up at once


def with_ten_digits(numbers: np.ndarray, separator: str) -> np.ndarray:
    """The bytes of `f"{separator}{number:.10g}"` for each number, end to end."""
    numbers = np.asarray(numbers, float)
    usual = (abs(numbers) >= 1e-4) & (abs(numbers) < GROUP - 1)
    sizes = np.where(usual, abs(numbers), 0)
    powers = 10 ** np.arange(14)
    decade = (powers[1:9] / GROUP).searchsorted(sizes, "right")
    scaled = sizes * powers.take(13 - decade)
    rounded = np.rint(scaled)
    whole, rest = np.divmod(rounded.astype(np.int64) * powers.take(decade), powers[13])
    leading, inner = _groups()
    words = np.zeros((len(numbers), 7), np.uint32)
    letters = words.view(np.uint8)
    letters[:, 0], letters[:, 1] = ord(separator), np.signbit(numbers) * np.uint8(ord("-"))
    words[:, 1], letters[:, 8] = leading.take(whole), (rest > 0) * np.uint8(ord("."))
    rest *= 1000
    for column, unit in enumerate((GROUP**3, GROUP**2, GROUP, 1), 3):
        group = rest // unit
        rest -= group * unit
        words[:, column] = inner.take(group + GROUP * (rest == 0))
    # Python writes those with an exponent, and those that the scaling may have rounded wrongly.
    (others,) = np.nonzero((~usual & (numbers != 0)) | (abs(scaled - rounded) > 0.4999))
    texts = [f"{separator}{number:.10g}" for number in numbers[others].tolist()]
    words[others] = np.array(texts, "S28").view(np.uint32).reshape(-1, 7)
    return letters[letters != 0]


@cache
def _groups() -> tuple[np.ndarray, np.ndarray]:
    """Each group's digits less its first zeros; and with all, and then less its last zeros."""
    numbers, units = np.arange(GROUP)[:, None], np.array([1000, 100, 10, 1])
    digits = (numbers // units % 10 + ord("0")).astype(np.uint8)
    leading = digits * ((numbers >= units) | (units == 1))
    inner = np.concatenate([digits, digits * (numbers % (10 * units) > 0)])
    return leading.view(np.uint32).ravel(), inner.view(np.uint32).ravel()
