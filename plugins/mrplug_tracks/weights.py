"""Text files with a weight for each streamline."""

from pathlib import Path

import numpy as np

from mrplug import Context

AT_ONCE = 1 << 16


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
