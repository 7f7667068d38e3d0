"""The statistics that mrmath and dwishellmath offer."""

from typing import Annotated, Literal

Statistic = Annotated[
    Literal[
        "mean",
        "median",
        "sum",
        "product",
        "rms",
        "norm",
        "var",
        "std",
        "min",
        "max",
        "absmax",
        "magmax",
    ],
    "The statistic. norm is the root of the sum of squares, and var and std divide by n - 1. "
    "absmax is the largest magnitude, and magmax the value that has it.",
]
