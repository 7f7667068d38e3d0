"""Header entries that name an image's own axes, and so must turn with them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from mrplug.io.volumes import rows_of

LETTERS = "ijk"
SLICES = "SliceEncodingDirection"
UNSIGNED = "PhaseEncodingAxis"  # dcm2niix writes it where the scanner does not tell the polarity
DIRECTIONS = "PhaseEncodingDirection", UNSIGNED, SLICES
DIRECTION = re.compile(r"\s*([ijk])(-?)\s*")


def turned(entries: Mapping[str, str], axes: Sequence[int]) -> Mapping[str, str]:
    """The entries for an image whose axis k is the old `abs(axes[k]) - 1`, reversed if negative.

    `SliceTiming` keeps its order, since BIDS counts it along `SliceEncodingDirection`, sign and
    all. An entry that cannot be understood stays as it is.
    """
    if not entries or tuple(axes) == (1, 2, 3):
        return entries
    changed = dict(entries)
    for key in DIRECTIONS:
        implied = "k" if key == SLICES and "SliceTiming" in entries else ""
        if found := DIRECTION.fullmatch(entries.get(key, implied)):
            new = [abs(axis) for axis in axes].index(LETTERS.index(found[1]) + 1)
            text = LETTERS[new] + "-" * (key != UNSIGNED and bool(found[2]) != (axes[new] < 0))
            if key in entries or text != implied:
                changed[key] = text
    if "pe_scheme" in entries:
        with suppress(ValueError, IndexError):
            rows = rows_of(entries["pe_scheme"])
            changed["pe_scheme"] = "\n".join(_turned_row(row, axes) for row in rows)
    return changed


def _turned_row(row: str, axes: Sequence[int]) -> str:
    words = row.replace(",", " ").split()
    vector = (float(words[abs(axis) - 1]) * (1 if axis > 0 else -1) + 0.0 for axis in axes)
    return ",".join([*(f"{part:.10g}" for part in vector), *words[3:]])
