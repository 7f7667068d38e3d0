"""From one look-up table's labels to another's, by their names."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Image, MrplugError
from mrplug_anatomy.labels.freesurfer import plain_name
from mrplug_anatomy.labels.lookup import LookupTable
from mrplug_anatomy.labels.values import LabelRuns, listed

SPINE = "Spinal_column"
FEW_NODES = 1000
KEEP_ENTRIES = (".mif", ".mih", ".mif.gz", "-")


def relabel(
    ctx: Context, image: Image, source: LookupTable, target: LookupTable, spine: np.ndarray | None
) -> Image:
    """The nodes. Their number goes in the header, since a subject may lack the last of them."""
    runs = LabelRuns(image)
    source = _respelt(_by_codes(ctx, source, runs.present), target)
    numbers = _numbers(ctx, source, target)
    spine_node = _spine_node(ctx, target, spine)
    becomes = [numbers.get(label, 0) for label in runs.present]
    if not any(becomes):
        raise MrplugError(
            f"{image.name}: none of its labels ({listed(runs.present)}) becomes a node; "
            f"is {source.name} the table of this image?"
        )
    if unknown := sorted(set(runs.present) - {0, *source.labels}):
        ctx.warn(
            f"{image.name}: these labels are not in {source.name}, and become 0: {listed(unknown)}"
        )
    nodes = runs.replaced(np.array(becomes, np.uint32))
    if spine is not None:
        nodes[spine] = spine_node
    names = dict(zip(target.labels[::-1], target.names[::-1]))
    lacking = names.keys() - {0, spine_node, *becomes}
    named = set(numbers.values())
    for where, missing in ((source.name, lacking - named), (image.name, lacking & named)):
        if missing:
            shown = listed([f"{node} ({names[node]})" for node in sorted(missing)])
            ctx.warn(
                f"{where} lacks {len(missing)} of the nodes in {target.name}, so their rows in a "
                f"connectome will be empty: {shown}"
            )
    comments = [*filter(None, [image.entries.get("comments")]), f"LUT: {Path(target.name).name}"]
    # An atlas's own, scattered numbers say nothing of the size of a connectome.
    count = str(max(names)) if max(names) <= max(2 * len(names), FEW_NODES) else None
    result = image.with_data(nodes.reshape(image.shape))
    return result.with_entries(comments="\n".join(comments), node_count=count)


def write_nodes(ctx: Context, nodes: Image, path: Path) -> None:
    ctx.write_image(nodes, path)
    count = int(nodes.entries.get("node_count", 0))
    if not str(path).endswith(KEEP_ENTRIES) and (top := nodes.data.max()) < count:
        ctx.warn(
            f"{path}: the nodes end at {top}, and this format cannot record that there are "
            f"{count}, so a connectome would be too small; write a .mif file, or give "
            f"tck2connectome -node_count {count}"
        )


def _by_codes(ctx: Context, table: LookupTable, present: list[int]) -> LookupTable:
    """AAL's images come with either of the two numbers in its table."""
    if len(set(present) & set(table.codes)) <= len(set(present) & set(table.labels) - {0}):
        return table
    ctx.info(f"{table.name}: the image holds the codes in its last column")
    return replace(table, labels=table.codes)


def _respelt(source: LookupTable, target: LookupTable) -> LookupTable:
    """A built-in table pairs with the spellings of any release of FreeSurfer."""
    if not source.built_in and not target.built_in:
        return source
    spellings = {plain_name(name): name for name in target.names}
    exact = set(target.names)
    names = (
        name if name in exact else spellings.get(plain_name(name), name) for name in source.names
    )
    return replace(source, names=tuple(names))


def _numbers(ctx: Context, source: LookupTable, target: LookupTable) -> dict[int, int]:
    """As in MRtrix3, a name's lowest number in `target` counts, and a label's last name."""
    by_name = dict(sorted(zip(target.names, target.labels), key=lambda row: -row[1]))
    shared = [(label, name) for label, name in zip(source.labels, source.names) if name in by_name]
    numbers = {label: by_name[name] for label, name in shared}
    if not any(numbers.values()):
        folded = {name.casefold() for name, node in by_name.items() if node}
        only_case = any(name.casefold() in folded for name in source.names)
        raise MrplugError(
            f"{source.name} and {target.name} have no name in common"
            f"{' (upper and lower case count)' * only_case}: the first has "
            f"{_some(source.names)}, the second {_some(target.names)}"
        )
    twice = {name for name, node in zip(target.names, target.labels) if by_name[name] != node}
    if twice := twice & set(source.names):
        ctx.warn(f"{target.name}: the lowest of several numbers is used for {_some(sorted(twice))}")
    if torn := sorted({label for label, name in shared if by_name[name] != numbers[label]}):
        ctx.warn(f"{source.name}: the last of several names is used for the labels {listed(torn)}")
    return numbers


def _spine_node(ctx: Context, target: LookupTable, spine: np.ndarray | None) -> int:
    if SPINE not in target.names:
        if spine is not None:
            raise MrplugError(f"{target.name}: -spine needs a node named {SPINE} in this table")
        return 0
    if spine is None:
        ctx.warn(f"{target.name} has a node named {SPINE}; -spine would give its voxels")
    elif not spine.any():
        ctx.warn(f"the mask of -spine holds no voxel of the image, so {SPINE} is empty")
    return target.labels[target.names.index(SPINE)]


def _some(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names[:3]) + " and more" * (len(names) > 3)
