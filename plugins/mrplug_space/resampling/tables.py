"""The directions in a header, which turn with the image."""

from __future__ import annotations

import numpy as np

from mrplug import Header, MrplugError

TABLES = ("dw_scheme", "directions")


def has_tables(header: Header) -> bool:
    return len(header.shape) == 4 and any(key in header.entries for key in TABLES)


def with_turned_tables(header: Header, matrix: np.ndarray) -> Header:
    """For an image that `matrix` has pulled. Vectors keep their lengths, and so their b-values."""
    turning = np.linalg.inv(matrix[:3, :3])
    if not has_tables(header) or (turning == np.eye(3)).all():
        return header
    turned = {k: _turned(k, text, turning) for k, text in header.entries.items() if k in TABLES}
    return header.with_entries(**turned)


def _turned(key: str, text: str, turning: np.ndarray) -> str:
    try:
        rows = np.loadtxt(text.replace(",", " ").splitlines() or ["?"], ndmin=2)
        angles = rows.shape[1] == 2
        old = _from_angles(*rows.T) if angles else rows[:, :3]
        new = old @ turning.T
    except ValueError:
        raise MrplugError(
            f"the header's {key} is no table of directions, so it cannot turn"
        ) from None
    before, after = (np.linalg.norm(vectors, axis=1, keepdims=True) for vectors in (old, new))
    new *= before / np.where(after > 0, after, 1)
    if angles:
        new = np.column_stack([np.arctan2(new[:, 1], new[:, 0]), np.arccos(new[:, 2].clip(-1, 1))])
    table = np.column_stack([new, rows[:, 3:]]) + 0.0
    return "\n".join(",".join(f"{value:.10g}" for value in row) for row in table)


def _from_angles(azimuth: np.ndarray, inclination: np.ndarray) -> np.ndarray:
    across = np.sin(inclination) * np.exp(1j * azimuth)
    return np.column_stack([across.real, across.imag, np.cos(inclination)])
