"""A line of mrcalc: operands and operators in postfix order, evaluated a box at a time."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mrplug import Header, Image, ImageWriter, MrplugError
from mrplug_images.arithmetic.operators import OPERATORS
from mrplug_images.arithmetic.rounding import loses_digits
from mrplug_images.headers.merging import merged_entries, size_text
from mrplug_images.headers.storage import Slices, forwards, settled, with_axes

CONSTANTS = {"pi": math.pi, "e": math.e}
RANDOM = ("rand", "randn")
# Small enough for the operands of one step to stay in the processor's cache.
BOX_VALUES = 1 << 18


class Expression:
    """`images` has the image for each word that names one. The stack is checked at once."""

    def __init__(self, words: Sequence[str], images: Mapping[str, Image]) -> None:
        self._words, self._images = words, images
        self.rounded: set[str] = set()  # the images with whole numbers that float32 cannot hold
        plain = (w for w in words if w not in images and w not in OPERATORS)
        self._numbers = {word: _number(word) for word in plain if word.lower() not in RANDOM}
        seed = os.environ.get("MRTRIX_RNG_SEED", "")
        self._seed = int(seed) if seed.isdecimal() else int.from_bytes(os.urandom(16), "little")
        samples = {word: np.ones((), image.header.dtype) for word, image in images.items()}
        # One made-up voxel shows the type of the result, or the result if there is no image.
        self.sample = self._evaluate(samples.__getitem__, (), ())

    @property
    def text(self) -> str:
        """The value of an expression without images."""
        value = complex(self.sample)
        return f"{value.real:g}" + (f"{value.imag:+g}i" if value.imag else "")

    def header(self) -> Header:
        """The first image's, grown to the size to which they all broadcast."""
        headers = [image.header for image in self._images.values()]
        count = max(len(header.shape) for header in headers)
        grown = [with_axes(settled(header, as_input=True), count) for header in headers]
        shape = tuple(map(max, zip(*(header.shape for header in grown))))
        for image, header in zip(self._images.values(), grown):
            for axis, size in enumerate(header.shape):
                if size not in (1, shape[axis]):
                    other = next(
                        each
                        for each, its in zip(self._images.values(), grown)
                        if its.shape[axis] == shape[axis]
                    )
                    raise MrplugError(
                        f"{image.name} is {size_text(image.shape)} and {other.name} is "
                        f"{size_text(other.shape)}; along each axis, the sizes must agree or be 1"
                    )
        steps = zip(*(header.spacing for header in grown))
        spacing = tuple(next(filter(math.isfinite, step), math.nan) for step in steps)
        result = replace(grown[0], shape=shape, spacing=spacing, entries=merged_entries(headers))
        return settled(result).with_type(self.sample.dtype)

    def fill(self, writer: ImageWriter) -> None:
        turn = forwards(writer.header)

        def values(box: Slices) -> np.ndarray:
            def read(word: str) -> np.ndarray:
                image = self._images[word]
                found = image[tuple(p if n > 1 else slice(1) for p, n in zip(box, image.shape))]
                if loses_digits(found):
                    self.rounded.add(word)
                return found[(..., *[None] * (len(box) - found.ndim))][turn]

            shape = tuple(part.stop - part.start for part in box)
            result = self._evaluate(read, shape, tuple(part.start for part in box))
            return np.broadcast_to(result, shape)[turn]

        # An image that is repeated along an axis is small beside the output, and need not suit.
        whole = [i for i in self._images.values() if i.header.voxels == writer.header.voxels]
        sources = [image for image in whole if image.volumes == writer.header.volumes]
        writer.fill(values, sources, values=BOX_VALUES)

    def _evaluate(
        self, read: Callable[[str], np.ndarray], shape: tuple[int, ...], corner: tuple[int, ...]
    ) -> np.ndarray:
        stack: list[np.ndarray] = []
        held: dict[str, np.ndarray] = {}
        with np.errstate(all="ignore"):
            for place, word in enumerate(self._words):
                if word in OPERATORS:
                    _apply(word, stack)
                elif word in self._numbers:
                    stack.append(self._numbers[word])
                elif word in self._images:
                    stack.append(held.pop(word) if word in held else _single(read(word)))
                    if word in self._words[place + 1 :]:
                        held[word] = stack[-1]
                else:
                    chance = np.random.default_rng([self._seed, place, *corner])
                    draw = chance.random if word.lower() == "rand" else chance.standard_normal
                    stack.append(_single(draw(shape, dtype=np.float32)))
        if len(stack) != 1:
            raise MrplugError(
                f"the expression leaves {len(stack)} operands on the stack, and must leave one; "
                "is an operator missing?"
            )
        return stack[0]


def _apply(word: str, stack: list[np.ndarray]) -> None:
    operator = OPERATORS[word]
    if len(stack) < operator.count:
        raise MrplugError(
            f"{word} takes {operator.count} operand{'s' * (operator.count > 1)}, and has "
            f"{len(stack)}; operands come first, as in: a.mif 2 -multiply b.mif"
        )
    operands = stack[-operator.count :]
    if not operator.takes_complex and any(each.dtype.kind == "c" for each in operands):
        raise MrplugError(f"{word} takes real numbers; put -abs or -real after a complex operand")
    result = _single(operator.function(*operands))
    stack[-operator.count :] = [result]


def _single(values: object) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)


def _number(word: str) -> np.ndarray:
    text = word.strip().lower().replace("\u2212", "-")
    try:
        value = complex(CONSTANTS.get(text) or (text[:-1] + "j" if text.endswith("i") else text))
    except ValueError:
        raise MrplugError(
            f'"{word}" is neither a number, such as 2.5 or 1+2i, nor the name of an image in a '
            "known format"
        ) from None
    with np.errstate(over="ignore"):
        return _single(value if value.imag else value.real)
