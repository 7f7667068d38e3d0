"""The files that the demo starts from: what a scanner and an anatomical segmentation would give."""

from pathlib import Path

import numpy as np

from mrplug import library_context, save_image
from mrplug.testing import Head, make_head

VOXEL_SIZE = 4.0
# The head's nodes in order, under labels as scattered as those of a real atlas.
LABELS = {
    **{2000 + k: f"right-cortex-{k}" for k in range(1, 41)},
    **{1000 + k: f"left-cortex-{k}" for k in range(1, 41)},
    10: "left-nucleus-1",
    49: "right-nucleus-1",
    12: "left-nucleus-2",
    51: "right-nucleus-2",
}


def write_head(folder: Path, force: bool) -> Head:
    head = make_head(VOXEL_SIZE)
    labels = head.nodes.with_data(np.array([0, *LABELS], np.uint16)[head.nodes.data])
    images = {"dwi.mif": head.dwi, "dwi.nii.gz": head.dwi, "5tt.mif": head.tissues}
    for name, image in (images | {"labels.mif": labels}).items():
        save_image(image, folder / name, force=force)
    with library_context(force) as ctx:

        def table(name: str, rows: np.ndarray, style: str, delimiter: str = " ") -> None:
            with ctx.create(folder / name) as file:
                np.savetxt(file, rows, style, delimiter)

        table("dwi.bvec", (head.gradients.directions @ head.dwi.header.fsl_rotation).T, "%.8f")
        table("dwi.bval", head.gradients.bvalues[None], "%g")
        table("labels.txt", np.array(sorted(LABELS.items())), "%s")
        table("nodes.txt", np.array(list(enumerate(LABELS.values(), 1))), "%s")
        table("true_connectome.csv", head.connectome, "%.6g", ",")
    return head


def write_study(folder: Path, head: Head, force: bool) -> None:
    """A BIDS study whose two subjects have the same scan."""
    for subject in ("sub-01", "sub-02"):
        (place := folder / subject / "dwi").mkdir(parents=True, exist_ok=True)
        save_image(head.dwi, place / f"{subject}_dwi.nii.gz", force=force, fslgrad=True)
