"""The inputs that come from the synthetic head. mrplug itself makes the later ones."""

from functools import cache

import numpy as np

import mrplug
from mrplug.testing import make_head

TRACK = "tckgen @head_wm.mif"
# Each command makes the files that are marked with a plus.
COMMANDS = [
    "dwi2mask @head.mif +head_mask.mif",
    "dwi2mask @clinic.mif +clinic_mask.mif",
    "dwi2tensor @clinic.mif +clinic_dt.mif -mask @clinic_mask.mif",
    "dwi2tensor @head.mif +head_dt.mif -mask @head_mask.mif",
    "tensor2metric @head_dt.mif -fa +head_fa.mif",
    "dwi2response dhollander @head.mif +wm.txt +gm.txt +csf.txt -mask @head_mask.mif",
    "dwi2fod msmt_csd @head.mif @wm.txt +raw_wm.mif @gm.txt +raw_gm.mif @csf.txt +raw_csf.mif"
    " -mask @head_mask.mif",
    "mtnormalise @raw_wm.mif +head_wm.mif @raw_gm.mif +head_gm.mif @raw_csf.mif +head_csf.mif"
    " -mask @head_mask.mif",
    "5tt2gmwmi @head_5tt.mif +head_gmwmi.mif",
    f"{TRACK} +head_tracks.tck -act @head_5tt.mif -backtrack -seed_gmwmi @head_gmwmi.mif"
    " -select 100k -random_seed 1",
    f"{TRACK} +head_million.tck -seed_image @head_mask.mif -select 1M -random_seed 1",
]
head = cache(make_head)


def every_third_slice(image):
    return mrplug.Image.from_array(
        image.data[:, :, ::3], image.affine * [1, 1, 3, 1], image.entries
    )


def clinical():
    """What a hospital would scan: larger voxels, one volume at b=0 and twenty at 1000."""
    scan = make_head(voxel_size=2.7).dwi
    table = mrplug.load_gradients(scan).table
    shell = np.flatnonzero(np.isclose(table[:, 3], 1000))
    kept = [table[:, 3].argmin(), *shell[np.linspace(0, len(shell) - 1, 20).astype(int)]]
    scheme = {"dw_scheme": mrplug.Gradients.from_table(table[kept]).text}
    return mrplug.Image.from_array(scan.data[..., kept], scan.affine, scheme)


# Each takes a function that gives the path of another input.
IMAGES = {
    "head.mif": lambda need: head().dwi,
    "head_5tt.mif": lambda need: head().tissues,
    "head_nodes.mif": lambda need: head().nodes,
    "third.mif": lambda need: every_third_slice(head().dwi),
    "third_mask.mif": lambda need: every_third_slice(mrplug.load_image(need("head_mask.mif"))),
    "clinic.mif": lambda need: clinical(),
}
