"""The commands that convert and calculate, as warm steps on the head."""

import numpy as np

import mrplug
from tests.benchmarks.rows import Row, close


def identical(inputs, ours, theirs):
    """The same type, storage order and values."""
    same = True
    for path in theirs.iterdir():
        found, wanted = mrplug.load_image(ours / path.name), mrplug.load_image(path)
        storage = {(image.header.dtype, image.header.strides) for image in (found, wanted)}
        same = same and len(storage) == 1 and np.array_equal(found.data, wanted.data)
    return same, "identical" if same else "different"


def same_header(inputs, ours, theirs):
    same = (ours / "all.json").read_text() == (theirs / "all.json").read_text()
    return same, "identical" if same else "different"


def step(name, command, check, must, aim):
    return Row(name, command, check, must, aim, warm=True)


STRIDES = "mrconvert @head.mif OUT/a.mif -strides 2,3,4,1"
CALCULATION = "mrcalc @head.mif 2 -mult @head_mask.mif -mult -abs OUT/a.mif"
HEADER = "mrinfo @head_mask.mif -json_all OUT/all.json"
ROWS = [
    step("mrconvert, NIfTI to .mif", "mrconvert @whole_head.nii OUT/a.mif", identical, 1, 3),
    step("mrconvert to other strides", STRIDES, identical, 1, 3),
    step("mrconvert to .nii.gz", "mrconvert @head.mif OUT/a.nii.gz", identical, 3, 8),
    step("mrconvert from .nii.gz", "mrconvert @whole_head.nii.gz OUT/a.mif", identical, 1.5, 3),
    step("mrmath mean", "mrmath @head.mif mean OUT/a.mif -axis 3", close, 1, 3),
    step("mrmath median", "mrmath @head.mif median OUT/a.mif -axis 3", close, 1, 3),
    step("mrcalc, three operators", CALCULATION, identical, 2, 5),
    step("dwiextract -shells", "dwiextract @head.mif OUT/a.mif -shells 2000", identical, 1, 2),
    Row("mrinfo", HEADER, same_header, warm=True, margin=0.05),
]
MAKERS = {
    "whole_head.nii": lambda workloads, path: mrplug.run(
        "mrconvert", workloads.need("head.mif"), path
    ),
}
