"""Calculate with images, voxel by voxel."""

from __future__ import annotations

from typing import Annotated

import mrplug
import mrplug_images
from mrplug import Context, DatatypeOption, ImageOrText, ImageOut, MrplugError, Option

TRIGONOMETRY = {"cos": "cosine", "sin": "sine", "tan": "tangent"}
OPERATORS = {
    "Arithmetic": {
        "add": "a + b",
        "subtract": "a - b",
        "multiply": "a times b",
        "divide": "a / b",
        "neg": "Minus a.",
        "abs": "The magnitude of a.",
        "min": "The smaller of a and b.",
        "max": "The larger of a and b.",
        "sqrt": "The square root of a.",
        "pow": "a to the power of b.",
        "exp": "e to the power of a.",
        "log": "The logarithm of a to base e.",
        "log10": "The logarithm of a to base 10.",
        "round": "The whole number nearest to a; halves go away from zero.",
        "ceil": "The smallest whole number that is not below a.",
        "floor": "The largest whole number that is not above a.",
    },
    "Tests, which give 1 or 0": {
        "lt": "a < b",
        "gt": "a > b",
        "le": "a <= b",
        "ge": "a >= b",
        "eq": "a equals b.",
        "neq": "a differs from b.",
        "not": "a is zero.",
        "and": "Neither a nor b is zero.",
        "or": "At least one of a and b is not zero.",
        "xor": "Just one of a and b is not zero.",
        "isnan": "a is NaN.",
        "isinf": "a is infinite.",
        "finite": "a is neither NaN nor infinite.",
    },
    "Choices": {
        "if": "b where a is not zero, and c elsewhere.",
        "replace": "c where a equals b, and a elsewhere. NaN equals nothing: see -isnan.",
    },
    "Complex numbers": {
        "complex": "a + bi",
        "polar": "The number of magnitude a and of angle b, in radians.",
        "real": "The real part of a.",
        "imag": "The imaginary part of a.",
        "phase": "The angle of a, in radians.",
        "conj": "a with its imaginary part negated.",
        "proj": "a, with all complex infinities made one.",
    },
    "Trigonometry, in radians": {
        f"{arc}{name}{h}": f"The {'inverse ' * len(arc)}{'hyperbolic ' * len(h)}{word} of a."
        for h in ("", "h")
        for arc in ("", "a")
        for name, word in TRIGONOMETRY.items()
    },
}


@mrplug.command(
    operators={
        name: Option(text, group=group)
        for group, members in OPERATORS.items()
        for name, text in members.items()
    }
)
def mrcalc(
    ctx: Context,
    operand: Annotated[
        list[ImageOrText],
        "An image; a number such as -3, nan, inf, 1+2i, pi or e; or rand or randn, for uniform or "
        "normal random numbers, which MRTRIX_RNG_SEED makes repeatable.",
    ],
    output: Annotated[ImageOut | None, "The result. That of numbers alone is printed."] = None,
    *,
    datatype: DatatypeOption = None,
) -> None:
    """Calculate with images, voxel by voxel.

    The line is read from left to right. An operand goes on top of a stack, and an operator replaces
    the topmost operands (a; or a, b; or a, b, c) with its result. One must be left at the end. An
    axis of size 1 is repeated to fit the other images, so a mask can multiply a scan. The work is
    done in float32, or in complex numbers once an operand is complex.

    Examples:
      mrplug mrcalc dwi.mif mask.mif -multiply masked.mif
      mrplug mrcalc fa.mif 0.2 -gt mask.mif -and white.mif -datatype bit
      mrplug mrcalc 4 pi -multiply -sqrt
    """
    names = dict.fromkeys(word for word in operand if ctx.is_image(word))
    images = {name: ctx.open_image(name, exact=True) for name in names}
    if images and output is None:
        raise MrplugError("the name of the output must come last, after the operators")
    expression = mrplug_images.arithmetic.expression.Expression(operand, images)
    if any(a.lower() == "nan" and b == "-replace" for a, b in zip(operand, operand[2:])):
        ctx.warn("NaN equals nothing, so -replace leaves it; use: a.mif -isnan 0 a.mif -if b.mif")
    if output is None:
        return ctx.print(expression.text)
    if not images:
        raise MrplugError(f"{output}: no operand is an image, so there is no grid to write it on")
    header = expression.header()
    if datatype and header.dtype.kind == "c" and mrplug.parse_datatype(datatype).kind != "c":
        raise MrplugError(
            f"{output}: the result is complex, which {datatype} cannot hold; end with -abs or -real"
        )
    mrplug_images.headers.merging.check_positions(ctx, {k: i.header for k, i in images.items()})
    with ctx.create_image(mrplug.Output(output, datatype=datatype), header) as writer:
        expression.fill(writer)
    for name in sorted(expression.rounded):
        mrplug_images.arithmetic.rounding.warn_of_rounding(ctx, name)
