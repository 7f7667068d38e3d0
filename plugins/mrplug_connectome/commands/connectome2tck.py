"""Sort the streamlines of a tractogram into files by the nodes that they connect."""

from typing import Annotated, Literal

import mrplug_connectome as connectome
from mrplug import Context, FileIn, ImageIn, IntList, Option, PrefixOut, TemplateOption


def connectome2tck(
    ctx: Context,
    tracks_in: Annotated[FileIn, "The tractogram."],
    assignments_in: Annotated[FileIn, "A row of nodes per streamline, as tck2connectome writes."],
    prefix_out: Annotated[PrefixOut, "How the outputs' names begin; with -files single, the name."],
    *,
    nodes: Annotated[
        IntList | None, Option("The nodes of interest. Default: all.", 0, 65_535)
    ] = None,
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
    template: TemplateOption = None,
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
    grid = ctx.open_image(template) if template else None
    outputs = connectome.extraction.files.TrackFiles(
        ctx, prefix_out, prefix_tck_weights_out, files == "single", skip_empty, grid
    )
    connectome.extraction.sorting.write_sorted(
        ctx,
        tracks_in,
        assignments_in,
        outputs,
        nodes=nodes,
        exclusive=exclusive,
        files=files,
        exemplars=exemplars,
        keep_unassigned=keep_unassigned,
        keep_self=keep_self,
        tck_weights_in=tck_weights_in,
    )
