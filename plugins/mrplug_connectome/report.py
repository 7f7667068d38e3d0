"""What tck2connectome says about the nodes, and the matrix that it writes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mrplug import Context
from mrplug_connectome.assignments import listed
from mrplug_connectome.matrix import Edges
from mrplug_connectome.parcellation import Parcellation


def check_nodes(ctx: Context, nodes: Parcellation, edges: Edges | None) -> None:
    present = nodes.volumes > 0
    if len(absent := np.flatnonzero(~present[1:]) + 1):
        ctx.warn(
            f"{nodes.name}: these labels are missing, so their rows are empty: {listed(absent)}"
        )
    if edges is not None:
        present[0] = present[edges.keys // edges.size] = present[edges.keys % edges.size] = False
        if len(idle := np.flatnonzero(present)):
            ctx.warn(
                f"{nodes.name}: no streamline reaches these nodes, which may mean that the "
                f"registration is poor: {listed(idle)}"
            )


def write_rows(ctx: Context, path: Path, rows: Iterable[np.ndarray]) -> None:
    separator = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
    with ctx.create(path) as file:
        for row in rows:
            cells = ["0"] * len(row)
            (filled,) = row.nonzero()
            for column, value in zip(filled.tolist(), row[filled].tolist()):
                cells[column] = f"{value:.15g}"
            file.write(f"{separator.join(cells)}\n".encode())
