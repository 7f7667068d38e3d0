"""The work of connectome2tck: from assignments to the streamlines or exemplars of each file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import mrplug_connectome
from mrplug import Context, IntList
from mrplug_connectome.assignments import listed
from mrplug_connectome.extraction.files import TrackFiles
from mrplug_connectome.extraction.selection import NodeSelection, by_edge, select, select_exemplars
from mrplug_connectome.parcellation import Parcellation
from mrplug_connectome.streamline_tables import read_assignments, read_weights

MAX_EXEMPLAR_PAIRS = 20_000_000


def write_sorted(
    ctx: Context,
    tracks_in: Path,
    assignments_in: Path,
    outputs: TrackFiles,
    *,
    nodes: IntList | None,
    exclusive: bool,
    files: str,
    exemplars: Path | None,
    keep_unassigned: bool,
    keep_self: bool,
    tck_weights_in: Path | None,
) -> None:
    skip_empty = outputs.skip_empty
    parcellation = Parcellation(ctx.open_image(exemplars)) if exemplars else None
    tracks = ctx.open_tractogram(tracks_in)
    assigned = read_assignments(ctx, assignments_in, tracks)
    weights = np.broadcast_to(1.0, len(tracks))
    if tck_weights_in:
        weights = read_weights(ctx, tck_weights_in, tracks)
    first, top = (0 if keep_unassigned else 1), int(assigned.nodes.max(initial=0))
    partners = np.arange(first, top + 1)
    interest = partners if nodes is None else _of_interest(ctx, nodes, first, top)
    choice = NodeSelection(interest, partners, exclusive, keep_self, outputs.prefix)
    if parcellation is None:
        outputs.claim(select(assigned, choice, files, skip_empty))
        del assigned
        outputs.write(tracks, weights)
        return
    if parcellation.top != top:
        ctx.warn(
            f"{exemplars} has nodes up to {parcellation.top}, but {assignments_in} up to {top}"
        )
    choice = replace(choice, partners=np.arange(first, max(top, parcellation.top) + 1))
    if files == "single" and nodes is None:
        # A viewer finds an edge by its position in the file, so no pair may be left out.
        choice = replace(choice, nodes=choice.partners)
    edges, grouped = choice.all_edges(MAX_EXEMPLAR_PAIRS, "exemplars"), by_edge(assigned)
    groups = select_exemplars(edges, grouped if skip_empty else None, choice, files)
    if not keep_unassigned and not exclusive:  # -nodes 0 then names files, but leaves them empty
        groups = [(names, kept[edges[kept] >> 16 > 0]) for names, kept in groups]
    outputs.claim(groups)
    centres = np.full((max(top, parcellation.top) + 1, 3), np.nan)
    centres[: parcellation.top + 1] = parcellation.centres
    centres[0] = 0  # MRtrix3 anchors unassigned ends at the scanner's origin
    found = mrplug_connectome.extraction.exemplars.Exemplars(
        ctx, tracks, assigned.pairs, grouped, weights, edges, centres
    )
    outputs.write(found.tracks, found.weights)


def _of_interest(ctx: Context, listed_nodes: IntList, first: int, top: int) -> np.ndarray:
    nodes = np.unique([*listed_nodes, *[0] * (first == 0)])
    if len(beyond := nodes[nodes > top]):
        ctx.warn(
            f"-nodes: the assignments end at node {top}, so these are ignored: {listed(beyond)}"
        )
    return nodes[nodes <= top]
