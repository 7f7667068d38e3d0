"""The ways to store a direction, and the axes it can refer to."""

from __future__ import annotations

from typing import Literal

import mrplug
from mrplug import MrplugError

Format = Literal[
    "unitspherical", "spherical", "unit3vector", "3vector", "unitcartesian", "cartesian"
]
Reference = Literal["xyz", "ijk", "fsl"]

WIDTHS = {"unitspherical": 2, "spherical": 3, "unit3vector": 3, "3vector": 3}


def plain_name(name: str) -> str:
    plain = name.replace("cartesian", "3vector")
    if plain not in WIDTHS:
        raise MrplugError(f'unknown format "{name}"; the formats are {", ".join(WIDTHS)}')
    return plain


def header_faults(image: mrplug.Image, name: str) -> dict[str, str]:
    """What keeps an image from holding directions of a format, by kind."""
    faults, width = {}, WIDTHS[name]
    if image.header.dtype.kind != "f":
        faults["datatype"] = f"the data must be floating-point, but are {image.header.dtype.name}"
    if len(image.shape) != 4:
        faults["dimensions"] = (
            f"the image must be 4D, with a multiple of {width} volumes, or 5D with {width} on its "
            f"last axis, but is {len(image.shape)}D ({' x '.join(map(str, image.shape))})"
        )
    elif image.volumes % width:
        faults["volumes"] = (
            f"the format {name} needs a multiple of {width} volumes, but there are {image.volumes}"
        )
    return faults


def require_directions(image: mrplug.Image, name: str) -> None:
    if faults := header_faults(image, name):
        raise MrplugError(f"{image.name}: {'; '.join(faults.values())}")
