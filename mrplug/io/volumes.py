"""Header entries that belong to the volumes, and the one rule by which they follow them.

A table has a row for each volume. Choosing volumes chooses its rows. It is written only with an
image that it fits, and a gradient table that is left behind becomes `prior_dw_scheme`.
"""

from collections.abc import Mapping, Sequence

GRADIENTS = "dw_scheme"
TABLES = (GRADIENTS, "pe_scheme", "directions")
# These say of all volumes at once what `pe_scheme` says of each.
SHARED = ("PhaseEncodingDirection", "TotalReadoutTime")


def rows_of(table: str) -> list[str]:
    return [line for line in table.split("\n") if line.partition("#")[0].strip()]


def selected(entries: Mapping[str, str], count: int, chosen: Sequence[int]) -> dict[str, str]:
    """The entries of an image of `count` volumes, for the `chosen` ones."""
    kept = fitting(entries, count)
    for key in TABLES:
        if key in kept:
            rows = rows_of(kept[key])
            kept[key] = "\n".join(rows[volume] for volume in chosen)
    return kept


def fitting(entries: Mapping[str, str], count: int) -> dict[str, str]:
    """Without the tables that do not have `count` rows."""
    return _without(entries, [key for key in TABLES if len(rows_of(entries.get(key, ""))) != count])


def for_other_volumes(entries: Mapping[str, str]) -> dict[str, str]:
    """For an image whose volumes are something else than those that the entries describe."""
    return _without(entries, TABLES + SHARED)


def _without(entries: Mapping[str, str], keys: Sequence[str]) -> dict[str, str]:
    kept = {key: text for key, text in entries.items() if key not in keys}
    if GRADIENTS in keys and GRADIENTS in entries:
        kept[f"prior_{GRADIENTS}"] = entries[GRADIENTS]
    return kept
