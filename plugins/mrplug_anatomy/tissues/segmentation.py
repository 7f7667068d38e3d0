"""A 5TT image from FreeSurfer's labels (Smith et al., NeuroImage 62:1924, 2012)."""

import re
from pathlib import Path

import numpy as np

from mrplug import Context, Header, Image, MrplugError, Output
from mrplug_anatomy.labels.freesurfer import label_names, plain_name
from mrplug_anatomy.labels.lookup import LookupTable
from mrplug_anatomy.labels.values import LabelRuns, listed
from mrplug_anatomy.tissues.fractions import CORTEX, DEEP_GREY, FLUID, PATHOLOGY, WHITE

NO_TISSUE = 5
AMYGDALAE_AND_HIPPOCAMPI = (17, 18, 53, 54)
# By a word in the name of a label; the first that is found counts.
KINDS = {
    "^ctx[-_]|cortex$|amygdala|hippocampus": CORTEX,
    "hypointensities|dysplasia": PATHOLOGY,
    "thalamus|caudate|putamen|pallidum|accumbens|lesion": DEEP_GREY,
    "ventricle|lat-vent|^csf|vessel|plexus": FLUID,
    "^wm[-_]|matter|stem|ventraldc|chiasm|capsule|callosum|^cc_|fornix": WHITE,
    "dcg|vermis|midbrain|pons|medulla": WHITE,
}
# Destrieux's atlas of 2005 has no names here. These are its left cortex, and the white matter's.
OLD_CORTEX = (*range(1100, 1182), 1200, 1201, 1202, 1205, 1206, 1207, 1210, 1211, 1212)
OLD_WHITE = range(3100, 3182)


def sort_labels(
    ctx: Context, image: Image, table: LookupTable | None, *, deep: bool, crop: bool
) -> tuple[np.ndarray, Header]:
    """The tissue of each voxel, and the header of their 5TT image.

    `table` names the labels if they are not FreeSurfer's numbers. With `deep`, the amygdalae and
    hippocampi are deep grey matter.
    """
    runs, tissue_of = LabelRuns(image), _tissues(table, deep)
    if not any(label in tissue_of for label in runs.present):
        raise MrplugError(
            f"{image.name}: none of its labels ({listed(runs.present)}) is a tissue in "
            f"{table.name if table else 'FreeSurfer'}; give a segmentation such as aparc+aseg.mgz"
        )
    if unknown := [label for label in runs.present if label and label not in tissue_of]:
        ctx.warn(f"{image.name}: these labels are no tissue, and are left out: {listed(unknown)}")
    found = [tissue_of.get(label, NO_TISSUE) for label in runs.present]
    if not {CORTEX, WHITE} <= set(found):
        ctx.warn(f"{image.name}: lacks cortex or white matter; is it a whole segmentation?")
    tissues = runs.replaced(np.array(found, np.uint8))
    affine = image.affine
    if crop:
        inside = tissues != NO_TISSUE
        used = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        # One empty voxel is kept around the brain, for interpolation.
        box = tuple(slice(max(axis[0] - 1, 0), axis[-1] + 2) for axis in used)
        tissues, affine[:, 3] = tissues[box], affine @ [*(part.start for part in box), 1]
    header = image.header.with_grid(tissues.shape, affine).with_volumes().with_volumes(5)
    return tissues, header.with_type(np.float32)


def write_tissues(ctx: Context, tissues: np.ndarray, header: Header, path: Path) -> None:
    kinds = np.arange(5, dtype=np.uint8)
    with ctx.create_image(Output(path, same_volumes=False), header) as writer:
        writer.fill(lambda box: tissues[box[:3]][..., None] == kinds[box[3]], [])


def _tissues(table: LookupTable | None, deep: bool) -> dict[int, int]:
    names = {label: plain_name(name) for label, name in label_names().items()}
    by_name = {name: kind for name in names.values() if (kind := _kind(name)) is not None}
    if deep:
        by_name |= {names[label]: DEEP_GREY for label in AMYGDALAE_AND_HIPPOCAMPI}
    if table is None:
        kinds = {label: by_name[name] for label, name in names.items() if name in by_name}
        for labels, kind in ((OLD_CORTEX, CORTEX), (OLD_WHITE, WHITE)):
            kinds |= {label + side: kind for label in labels for side in (0, 1000)}
        return kinds
    spelt = [plain_name(name) for name in table.names]
    by_name |= {n: CORTEX if n[0] == "c" else WHITE for n in spelt if re.match("(ctx|wm).[lr]h", n)}
    return {label: by_name[name] for label, name in zip(table.labels, spelt) if name in by_name}


def _kind(name: str) -> int | None:
    if name.startswith(("wm-lh", "wm-rh", "wm_lh", "wm_rh")):
        return WHITE
    return next((kind for words, kind in KINDS.items() if re.search(words, name)), None)
