"""From one look-up table's labels to another's, by their names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, Image, MrplugError
from mrplug_anatomy.labels import label_values
from mrplug_anatomy.lookup import LookupTable

SPINE = "Spinal_column"


def relabel(
    ctx: Context, image: Image, source: LookupTable, target: LookupTable, spine: np.ndarray | None
) -> Image:
    numbers = _numbers(ctx, source, target)
    spine_node = _spine_node(ctx, target, spine)
    values = label_values(image)
    # Neighbours mostly share their label, so runs are looked up, and not voxels.
    flat = values.ravel("F")
    starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
    present = np.unique(flat[starts])
    becomes = np.array([numbers.get(label, 0) for label in present.tolist()], np.uint32)
    if not becomes.any():
        raise MrplugError(
            f"{image.name}: none of its labels ({listed(present)}) becomes a node; "
            f"is {source.name} the table of this image?"
        )
    if unknown := sorted(set(present.tolist()) - {0, *source.labels}):
        ctx.warn(
            f"{image.name}: these labels are not in {source.name}, and become 0: "
            f"{listed([f'{label:.0f}' for label in unknown])}"
        )
    runs = becomes[np.searchsorted(present, flat[starts])]
    nodes = np.repeat(runs, np.diff(starts, append=len(flat))).reshape(values.shape, order="F")
    if spine is not None:
        nodes[spine] = spine_node
    names = dict(zip(target.labels[::-1], target.names[::-1]))
    if lacking := sorted(names.keys() - {0, spine_node, *becomes.tolist()}):
        ctx.warn(
            f"{image.name} lacks {len(lacking)} of the nodes in {target.name}, so their rows in a "
            f"connectome will be empty: {listed([f'{node} ({names[node]})' for node in lacking])}"
        )
    comments = [*filter(None, [image.entries.get("comments")]), f"LUT: {Path(target.name).name}"]
    return image.with_data(nodes).with_entries(comments="\n".join(comments))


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


def listed(labels: np.ndarray | Sequence[object]) -> str:
    return ", ".join(map(str, labels[:12])) + f" and {len(labels) - 12} more" * (len(labels) > 12)


def _some(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names[:3]) + " and more" * (len(names) > 3)
