"""Build a connectome from a tractogram and a parcellation."""

from typing import Annotated, Literal

import mrplug_connectome as connectome
from mrplug import Context, FileIn, FileOut, ImageIn, MrplugError, Option

ASSIGN = "Assignment (choose one; the default is a radial search of 4 mm)"
SCALE = "What each streamline contributes (1 by default)"
DEFAULT_RADIUS = 4.0


def _distance(text: str) -> Option:
    return Option(text, min=0, max=1e6, metavar="MM", group=ASSIGN)


def tck2connectome(
    ctx: Context,
    tracks_in: Annotated[FileIn, "The tractogram."],
    nodes_in: Annotated[ImageIn, "The parcellation: whole numbers, with 0 for no node."],
    connectome_out: Annotated[FileOut, "The matrix: commas in .csv, tabs in .tsv, else spaces."],
    *,
    assignment_end_voxels: Annotated[
        bool, Option("The voxel that holds each end.", group=ASSIGN)
    ] = False,
    assignment_radial_search: Annotated[
        float | None, _distance("The labelled voxel nearest to each end, within this radius.")
    ] = None,
    assignment_reverse_search: Annotated[
        float | None, _distance("The first node this far in from each end; 0 goes to the middle.")
    ] = None,
    assignment_forward_search: Annotated[
        float | None, _distance("The best labelled voxel in a cone this far beyond each end.")
    ] = None,
    assignment_all_voxels: Annotated[
        bool, Option("Every node that holds a point of the streamline.", group=ASSIGN)
    ] = False,
    scale_length: Annotated[bool, Option("Multiply by its length.", group=SCALE)] = False,
    scale_invlength: Annotated[bool, Option("Divide by its length.", group=SCALE)] = False,
    scale_invnodevol: Annotated[
        bool, Option("Divide by the mean size of its nodes, in voxels.", group=SCALE)
    ] = False,
    scale_file: Annotated[
        FileIn | None, Option("Multiply by its number in this file.", group=SCALE)
    ] = None,
    stat_edge: Annotated[
        Literal["sum", "mean", "min", "max"], "How the contributions to an edge are combined."
    ] = "sum",
    tck_weights_in: Annotated[FileIn | None, "A weight per streamline, for a sum or mean."] = None,
    symmetric: Annotated[bool, "Fill the lower triangle too."] = False,
    zero_diagonal: Annotated[bool, "Set the diagonal to zero."] = False,
    keep_unassigned: Annotated[bool, "Add a first row and column for ends in no node."] = False,
    vector: Annotated[bool, "Write one value per node, from each streamline's last end."] = False,
    node_count: Annotated[
        int | None,
        Option(
            "The number of nodes, for an image that may lack the last. Default: the number that "
            "labelconvert recorded in a .mif file, or else the highest label.",
            1,
            65_535,
        ),
    ] = None,
    out_assignments: Annotated[FileOut | None, "Also write each streamline's nodes."] = None,
) -> None:
    """Build a connectome from a tractogram and a parcellation.

    Row and column k belong to label k. With -stat_edge min or max, an edge with no streamline is
    NaN.

    Examples:
      mrplug tck2connectome tracks.tck nodes.mif counts.csv -out_assignments assignments.txt
      mrplug tck2connectome tracks.tck nodes.mif lengths.csv -scale_length -stat_edge mean

    References:
      Smith et al., NeuroImage 104:253, 2015 (the radial search)
      Hagmann et al., PLoS Biol 6:e159, 2008 (scaling by length and node size)
    """
    methods = {
        "end_voxels": 0.0 if assignment_end_voxels else None,
        "radial_search": assignment_radial_search,
        "reverse_search": assignment_reverse_search,
        "forward_search": assignment_forward_search,
        "all_voxels": 0.0 if assignment_all_voxels else None,
    }
    chosen = [(name, distance) for name, distance in methods.items() if distance is not None]
    if len(chosen) > 1:
        names = " and ".join(f"-assignment_{name}" for name, _ in chosen)
        raise MrplugError(f"give one assignment method, not {names}")
    if scale_length and scale_invlength:
        raise MrplugError("give -scale_length or -scale_invlength, not both")
    if vector and (symmetric or zero_diagonal):
        ctx.warn("-symmetric and -zero_diagonal have no effect with -vector")
    if stat_edge != "sum" and not (
        scale_length or scale_invlength or scale_invnodevol or scale_file
    ):
        ctx.warn(
            f"every streamline contributes 1, so -stat_edge {stat_edge} gives 1 for every edge "
            "that has any; give -scale_file or -scale_length"
        )
    nodes = connectome.parcellation.Parcellation(ctx.open_image(nodes_in), node_count)
    tracks = ctx.open_tractogram(tracks_in)
    tables = connectome.streamline_tables
    rules = connectome.matrices.counting.EdgeRules(
        *(chosen[0] if chosen else ("radial_search", DEFAULT_RADIUS)),
        statistic=stat_edge,
        vector=vector,
        length_power=scale_length - scale_invlength,
        by_volume=scale_invnodevol,
        factors=tables.read_factors(ctx, scale_file, tracks) if scale_file else None,
        weights=tables.read_weights(ctx, tck_weights_in, tracks) if tck_weights_in else None,
    )
    edges, assigned = connectome.matrices.counting.count_edges(ctx, tracks, nodes, rules)
    if connectome.matrices.files.check_overlap(ctx, tracks, nodes, assigned):
        connectome.matrices.files.check_nodes(ctx, nodes, None if vector else edges)
    first = 0 if keep_unassigned else 1
    rows = [edges.vector()] if vector else edges.rows(symmetric, zero_diagonal)
    connectome.matrices.files.write_rows(
        ctx, connectome_out, (r[first:] for k, r in enumerate(rows) if vector or k >= first)
    )
    if out_assignments:
        with ctx.create(out_assignments) as file:
            file.write(f"# {ctx.history}\n".encode())
            file.writelines(assigned.text())
