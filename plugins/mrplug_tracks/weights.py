"""Text files with a weight for each streamline."""

from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError, Tractogram

AT_ONCE = 1 << 16


def read_weights(ctx: Context, path: Path, tracks: Tractogram) -> np.ndarray:
    rows = ctx.read_numbers(path, column=True)
    weights = rows.table(1).ravel() if len(rows) else rows.values
    rows.refuse(~np.isfinite(weights), "is not a usable weight")
    if len(weights) != len(tracks):
        raise MrplugError(
            f"{path} has {len(weights)} weights, but {tracks.name} has {len(tracks)} streamlines; "
            "were they made for another tractogram?"
        )
    return weights


def write_weights(ctx: Context, path: Path, weights: np.ndarray, *, history: bool = True) -> None:
    """One row, with commas in .csv, tabs in .tsv, and else spaces; `history` adds a comment."""
    separator = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
    with ctx.create(path) as file:
        if history:
            file.write(f"# command_history: {ctx.history}\n".encode())
        for start in range(0, len(weights), AT_ONCE):
            part = tuple(weights[start : start + AT_ONCE].tolist())
            text = f"{separator}%.10g" * len(part) % part
            file.write(text[not start :].encode())
        file.write(b"\n")
