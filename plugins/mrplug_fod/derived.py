"""Writing a map or a mask that was computed in memory from a whole image."""

from pathlib import Path

import numpy as np

from mrplug import Context, Image, Output


def write_derived(ctx: Context, values: np.ndarray, source: Image, path: Path) -> None:
    """Write `values`, indexed as `source` is, without the entries that describe its volumes."""
    kept = Output(path).header(ctx, source, None).entries
    entries = {key: kept.get(key) for key in (*source.entries, *kept) if key != "command_history"}
    ctx.write_image(source.with_data(values), Output(path, entries=entries))
