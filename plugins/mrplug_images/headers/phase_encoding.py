"""The phase-encoding table: for each volume, a step along the image's axes and a readout time."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mrplug import Context, Header, MrplugError
from mrplug_images.headers.storage import turned

TABLE, DIRECTION, TIME = KEYS = "pe_scheme", "PhaseEncodingDirection", "TotalReadoutTime"
LETTERS = "ijk"


def parse_table(text: str) -> np.ndarray | None:
    """The rows of numbers in a header entry, if that is what it holds."""
    lines = (line.partition("#")[0].replace(",", " ").split() for line in text.split("\n"))
    try:
        table = np.array([words for words in lines if words], float)
    except ValueError:
        return None
    return table if table.size else None


def table_text(table: np.ndarray) -> str:
    return "\n".join(",".join(f"{value:.10g}" for value in row) for row in table + 0.0)


def volume_count(header: Header) -> int:
    return (*header.shape, 1)[3]


def scheme_of(header: Header, name: object) -> np.ndarray | None:
    """The table that a header holds, as rows or as one direction for all volumes."""
    entries, count = header.entries, volume_count(header)
    if TABLE in entries:
        return checked(parse_table(entries[TABLE]), count, f"{name} ({TABLE})")
    found = re.fullmatch(r"([ijk])(-?)", entries.get(DIRECTION, "").strip())
    if not found:
        return None
    row = [(letter == found[1]) * (-1.0 if found[2] else 1.0) for letter in LETTERS]
    time = parse_table(entries.get(TIME, ""))
    times = [] if time is None or not np.isfinite(time).all() else [time[0, 0]]
    return np.tile(row + times, (count, 1)) + 0.0


def checked(table: np.ndarray | None, count: int, name: object) -> np.ndarray:
    if table is None or table.shape[1] < 3 or not np.isfinite(table).all():
        raise MrplugError(f"{name}: a phase-encoding table has rows of i j k and a readout time")
    if (table[:, :3] != np.round(table[:, :3])).any():
        raise MrplugError(f"{name}: a phase-encoding direction must be whole numbers, as 0 -1 0")
    if len(table) != count:
        raise MrplugError(
            f"{name}: the phase-encoding table has {len(table)} rows, for {count} volumes"
        )
    return table


def with_scheme(entries: Mapping[str, str], scheme: np.ndarray | None) -> dict[str, str]:
    """The entries with this table, or with none. Rows that are all alike become BIDS's two keys."""
    kept = {key: text for key, text in entries.items() if key not in KEYS}
    if scheme is None:
        return kept
    first = scheme[0]
    if (scheme != first).any() or abs(first[:3]).sum() != 1 or len(first) > 4:
        return kept | {TABLE: table_text(scheme)}
    axis = int(np.argmax(abs(first[:3])))
    kept[DIRECTION] = LETTERS[axis] + "-" * bool(first[axis] < 0)
    return kept | ({TIME: f"{first[3]:.10g}"} if len(first) > 3 else {})


def compacted(header: Header) -> dict[str, str]:
    """The entries after volumes were chosen, which may have left one direction."""
    scheme = parse_table(header.entries.get(TABLE, ""))
    usable = scheme is not None and scheme.shape[1] >= 3
    return with_scheme(header.entries, scheme) if usable else dict(header.entries)


def turned_scheme(scheme: np.ndarray, source: Header, target: Header) -> np.ndarray:
    found = parse_table(turned({TABLE: table_text(scheme)}, source, target)[TABLE])
    assert found is not None
    return found


def fsl_flipped(scheme: np.ndarray, stored: Header) -> np.ndarray:
    """From a NIfTI file's axes to FSL's, or back. FSL reverses the first of right-handed axes."""
    flipped = scheme.copy()
    flipped[:, 0] *= -np.sign(np.linalg.det(stored.rotation))
    return flipped + 0.0


def timed(scheme: np.ndarray, name: object) -> np.ndarray:
    if scheme.shape[1] != 4:
        raise MrplugError(f"{name}: FSL's files need a readout time, and the header has no {TIME}")
    return scheme


def read_table(ctx: Context, path: Path, count: int) -> np.ndarray:
    return checked(ctx.read_numbers(path).table(4, 3), count, path)


def read_eddy(ctx: Context, config: Path, indices: Path, count: int) -> np.ndarray:
    """From the files that FSL's eddy takes as --acqp and --index."""
    rows = ctx.read_numbers(config).table(4)
    listed = ctx.read_numbers(indices, column=True)
    wrong = ~np.isin(listed.values, np.arange(1, len(rows) + 1))
    listed.refuse(wrong, f"is not the number, from 1, of one of the {len(rows)} rows of {config}")
    return checked(rows[listed.values.astype(int).ravel() - 1], count, f"{config} and {indices}")


def table_file(scheme: np.ndarray) -> str:
    steps = (" ".join(f"{step:2.0f}" for step in row[:3]) for row in scheme + 0.0)
    times = ("".join(f" {time:.10g}" for time in row[3:]) for row in scheme)
    return "".join(f"{step}{time}\n" for step, time in zip(steps, times))


def eddy_files(scheme: np.ndarray) -> tuple[str, str]:
    """The distinct rows in the order in which they come, and each volume's row among them."""
    rows: list[np.ndarray] = []
    indices = []
    for row in scheme:
        # As in MRtrix3, readout times within a millisecond are one.
        alike = (k for k, known in enumerate(rows) if abs(known - row).max() < 1e-3)
        indices.append(next(alike, len(rows)) + 1)
        if indices[-1] > len(rows):
            rows.append(row)
    return table_text(np.array(rows)).replace(",", " ") + "\n", " ".join(map(str, indices)) + "\n"
