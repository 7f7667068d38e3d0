"""Ten million streamlines, and the inputs of real size at which `shares` measures."""

from functools import partial

import numpy as np

import mrplug
from tests.benchmarks.rows import Row
from tests.benchmarks.subjects.fixels import densities, made
from tests.plugins.studies import design

SUBJECTS = 100
TRACK = "tckgen @head_wm.mif {} -act @head_5tt.mif -backtrack -seed_gmwmi @head_gmwmi.mif"
TRACK += " -random_seed 1 -select {}"
WEIGH = "tcksift2 @head_tenmillion.tck @head_wm.mif {} -act @head_5tt.mif"
SIFT = "tcksift @head_tenmillion.tck @head_wm.mif OUT/kept.tck -act @head_5tt.mif -term_number 2M"
CONNECT = "fixelconnectivity @fine_fixels @head_twomillion.tck {}"
TEST = "fixelcfestats @hundred_smooth @hundred_subjects.txt @hundred_design.txt"
TEST += " @forty_contrast.txt @fine_matrix OUT/stats -nshuffles 2048 -random_seed 1"


def _white_matter(workloads, path):
    """Of one hemisphere, which in the synthetic head has as many fixels as a real template."""
    fod = mrplug.load_image(workloads.need("fine_head_wm.mif"))
    white = fod[:, :, :, :1][..., 0] > 0.2
    white[len(white) // 2 :] = False
    mrplug.save_image(mrplug.Image.from_array(white, fod.affine), path)


MAKERS = {
    "head_twomillion.tck": made("tckedit @head_tenmillion.tck + -number 2M"),
    "head_tenmillion.tck": made(TRACK.format("+", "10M")),
    "tenmillion_weights.txt": made(WEIGH.format("+")),
    "fine_white.mif": _white_matter,
    "fine_fixels": made("fod2fixel @fine_head_wm.mif + -mask @fine_white.mif -afd fd.mif"),
    "fine_matrix": made(CONNECT.format("+")),
    "hundred_fd": partial(densities, template="fine_fixels", subjects=SUBJECTS),
    "hundred_smooth": made("fixelfilter @hundred_fd smooth + -matrix @fine_matrix"),
    "hundred_design.txt": lambda workloads, path: np.savetxt(path, design(SUBJECTS)),
    "hundred_subjects.txt": lambda workloads, path: path.write_text(
        "".join(f"subject{number:02}.mif\n" for number in range(SUBJECTS))
    ),
}
for _name in ("head", "head_wm", "head_mask", "moving_fod", "fixed_fod", "moving_mask"):
    _how = " -interp nearest -datatype bit" * _name.endswith("mask")
    MAKERS[f"fine_{_name}.mif"] = made(f"mrgrid @{_name}.mif regrid + -voxel 1.25{_how}")

alone = partial(Row, peer=None, long=True)
ROWS = [
    alone(
        "tckgen with ACT, ten million",
        TRACK.format("OUT/head_tenmillion.tck", "10M"),
        keep="head_tenmillion.tck",
    ),
    alone(
        "tcksift2, ten million",
        WEIGH.format("OUT/tenmillion_weights.txt"),
        megabytes=5000,
        keep="tenmillion_weights.txt",
    ),
    alone(
        "tck2connectome, ten million with weights",
        "tck2connectome @head_tenmillion.tck @head_nodes.mif OUT/counts.csv"
        " -tck_weights_in @tenmillion_weights.txt",
    ),
]
