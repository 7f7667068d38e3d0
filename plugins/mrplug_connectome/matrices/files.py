"""What `tck2connectome` says about the nodes, and the file of its matrix."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mrplug import Context, Tractogram
from mrplug_connectome.assignments import Assignments, listed
from mrplug_connectome.matrices.edges import Edges
from mrplug_connectome.parcellation import Parcellation

SAMPLE = 200
# Whole-brain tractograms have far more of their ends in a node, and of their points in the image.
FEW_ASSIGNED, FEW_INSIDE = 0.1, 0.75


def check_overlap(
    ctx: Context, tracks: Tractogram, nodes: Parcellation, assigned: Assignments
) -> bool:
    """Warn if the streamlines seem to lie elsewhere than the nodes. Whether any found a node."""
    if not len(tracks):
        ctx.warn(f"{tracks.name} holds no streamlines, so the connectome is empty")
        return False
    share = np.count_nonzero(assigned.nodes) / len(assigned.nodes)
    chosen = np.linspace(0, len(tracks) - 1, min(len(tracks), SAMPLE)).astype(int)
    within = nodes.contains(nodes.voxels(np.concatenate([tracks[k] for k in chosen])))
    inside = within.mean() if len(within) else 1.0
    advice = "are the two registered to each other?"
    if not inside and not share:
        ctx.warn(f"{tracks.name} does not overlap {nodes.name}: the connectome is empty; {advice}")
    elif inside < FEW_INSIDE:
        ctx.warn(f"about {1 - inside:.0%} of {tracks.name} lies outside {nodes.name}; {advice}")
    elif share < FEW_ASSIGNED:
        some = f"only {100 * share:.2g}%" if share else "none"
        ctx.warn(f"{some} of the ends in {tracks.name} reach a node of {nodes.name}; {advice}")
    return bool(share)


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
