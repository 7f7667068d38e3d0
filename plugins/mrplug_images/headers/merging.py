"""One header for a result that is made of several images."""

from collections.abc import Mapping, Sequence

import numpy as np

from mrplug import Context, Header
from mrplug_images.headers.phase_encoding import TABLE, parse_table

TABLES = ("dw_scheme", TABLE, "directions")
POSITION_TOLERANCE = 0.01  # of a voxel


def size_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def merged_entries(headers: Sequence[Header]) -> dict[str, str]:
    """All their entries. One on which they disagree reads "variable"; such a table is dropped."""
    merged = {}
    for key in dict.fromkeys(key for header in headers for key in header.entries):
        texts = [*dict.fromkeys(h.entries[key] for h in headers if key in h.entries)]
        if key == "comments":
            merged[key] = "\n".join(dict.fromkeys("\n".join(texts).split("\n")))
        elif key == "command_history" or all(_alike(key, texts[0], text) for text in texts[1:]):
            merged[key] = texts[0]
        elif key not in TABLES:
            merged[key] = "variable"
    return merged


def _alike(key: str, first: str, second: str) -> bool:
    """Whether two lists of numbers differ by no more than their rounding."""
    one, other = parse_table(first), parse_table(second)
    if one is None or other is None or one.shape != other.shape:
        return False
    if key in TABLES:
        return np.allclose(one, other, 1e-4, 1e-4)
    # Siemens rounds slice times to 2.5 ms, and MRtrix3 rounds a JSON file's numbers to float32.
    return np.allclose(one, other, 1e-7, 0.00375 if key == "SliceTiming" else 0)


def check_positions(ctx: Context, headers: Mapping[str, Header]) -> None:
    """Warn once if voxels that are paired by their indices lie at different places."""
    (first_name, first), *others = headers.items()
    for name, header in others:
        if header.shape[:3] != first.shape[:3]:
            continue
        difference = (header.affine - first.affine)[:3]
        corners = np.array([*np.ndindex(2, 2, 2)]) * np.subtract(first.shape[:3], 1)
        shift = np.linalg.norm(corners @ difference[:, :3].T + difference[:, 3], axis=1).max()
        if shift > POSITION_TOLERANCE * min(first.spacing[:3]):
            ctx.warn(
                f"{name} lies up to {shift:.3g} mm from {first_name} in scanner space; "
                "their voxels are paired by index all the same"
            )
            return
