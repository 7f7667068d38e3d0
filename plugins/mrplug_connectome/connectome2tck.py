"""`mrplug connectome2tck`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

from mrplug import Context, FileIn, ImageIn, IntList, MrplugError, PrefixOut

if TYPE_CHECKING:
    import numpy as np

MAX_EXEMPLAR_PAIRS = 20_000_000


def connectome2tck(
    ctx: Context,
    tracks_in: Annotated[FileIn, "The tractogram."],
    assignments_in: Annotated[FileIn, "A row of nodes per streamline, as tck2connectome writes."],
    prefix_out: Annotated[PrefixOut, "How the outputs' names begin; with -files single, the name."],
    *,
    nodes: Annotated[IntList | None, "The nodes of interest. Default: all."] = None,
    exclusive: Annotated[bool, "Keep only streamlines whose nodes are all of interest."] = False,
    files: Annotated[
        Literal["per_edge", "per_node", "single"], "How streamlines are grouped into files."
    ] = "per_edge",
    exemplars: Annotated[
        ImageIn | None, "Write each edge's mean streamline, anchored in this parcellation."
    ] = None,
    keep_unassigned: Annotated[bool, "Treat node 0, the unassigned ends, as a node."] = False,
    keep_self: Annotated[bool, "Keep streamlines that have both ends in one node."] = False,
    skip_empty: Annotated[bool, "Make no file for an edge or node with no streamline."] = False,
    tck_weights_in: Annotated[FileIn | None, "A weight per streamline."] = None,
    prefix_tck_weights_out: Annotated[
        PrefixOut | None, "Write each output's weights to a .csv file whose name begins so."
    ] = None,
) -> None:
    """Sort the streamlines of a tractogram into files by the nodes that they connect.

    Files are named PREFIX1-2.tck for an edge and PREFIX1.tck for a node. Without -exclusive an edge
    between two nodes of interest is written under both its names. With one node of interest N and
    a prefix that ends in N_to_, the name holds just the other node.

    Examples:
      mrplug connectome2tck tracks.tck assignments.txt edge- -skip_empty
      mrplug connectome2tck tracks.tck assignments.txt 1_2.tck -nodes 1,2 -exclusive -files single
      mrplug connectome2tck tracks.tck assignments.txt means.tck -files single -exemplars nodes.mif
    """
    import numpy as np

    from mrplug_connectome.assignments import read_assignments, read_values
    from mrplug_connectome.outputs import Outputs
    from mrplug_connectome.parcellation import Parcellation
    from mrplug_connectome.selection import Choice, by_edge, select, select_exemplars

    outputs = Outputs(ctx, prefix_out, prefix_tck_weights_out, files == "single", skip_empty)
    parcellation = Parcellation(ctx.open_image(exemplars)) if exemplars else None
    tracks = ctx.open_tractogram(tracks_in)
    assigned = read_assignments(ctx, assignments_in, tracks)
    weights = np.broadcast_to(1.0, len(tracks))
    if tck_weights_in:
        weights = read_values(ctx, tck_weights_in, tracks, finite=True)
    first, top = (0 if keep_unassigned else 1), int(assigned.nodes.max(initial=0))
    partners = np.arange(first, top + 1)
    interest = partners if nodes is None else _of_interest(ctx, nodes, first, top)
    choice = Choice(interest, partners, exclusive, keep_self, prefix_out)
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
    from mrplug_connectome.exemplars import Exemplars

    centres = np.full((max(top, parcellation.top) + 1, 3), np.nan)
    centres[: parcellation.top + 1] = parcellation.centres
    centres[0] = 0  # MRtrix3 anchors unassigned ends at the scanner's origin
    found = Exemplars(ctx, tracks, assigned.pairs, grouped, weights, edges, centres)
    outputs.write(found.tracks, found.weights)


def _of_interest(ctx: Context, listed_nodes: IntList, first: int, top: int) -> np.ndarray:
    import numpy as np

    from mrplug_connectome.assignments import MAX_NODE, listed

    if not 0 <= min(listed_nodes) <= max(listed_nodes) <= MAX_NODE:
        raise MrplugError(f"-nodes: a node cannot be negative, or above the limit of {MAX_NODE}")
    nodes = np.unique([*listed_nodes, *[0] * (first == 0)])
    if len(beyond := nodes[nodes > top]):
        ctx.warn(
            f"-nodes: the assignments end at node {top}, so these are ignored: {listed(beyond)}"
        )
    return nodes[nodes <= top]
