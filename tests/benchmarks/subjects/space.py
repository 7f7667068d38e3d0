"""Warping and regridding the FODs of the seeded cohort."""

import numpy as np

import mrplug
from tests.benchmarks.rows import Row
from tests.benchmarks.subjects.registration import pair


def _of_largest(tolerance):
    def check(inputs, ours, theirs):
        found, wanted = (mrplug.load_image(f / "out.mif").aligned() for f in (ours, theirs))
        error = abs(found.data - wanted.data).max() / abs(wanted.data).max()
        placed = np.allclose(found.affine, wanted.affine, atol=1e-3)
        return bool(placed and error <= tolerance), f"{error:.0e}"

    return check


def _warp(workloads, path):
    mrplug.save_image(pair()["moving"].deformation, path)


def _directions(workloads, path):
    x, y, z = mrplug.spread_directions(300).T
    np.savetxt(path, np.column_stack([np.arctan2(y, x), np.arccos(z)]))


MAKERS = {"moving_warp.mif": _warp, "lobes.txt": _directions}
WARP = "mrtransform @moving_fod.mif OUT/out.mif -warp @moving_warp.mif -reorient_fod"
ROWS = [
    Row(
        "mrtransform, FODs reoriented",
        f"{WARP} yes -directions @lobes.txt",
        _of_largest(1e-4),
        30,
        80,
    ),
    Row("mrtransform, 45 volumes", f"{WARP} no", _of_largest(1e-5), 2, 5),
    Row(
        "mrgrid regrid, FODs to 1.25 mm",
        "mrgrid @moving_fod.mif regrid OUT/out.mif -voxel 1.25",
        _of_largest(1e-5),
        5,
        15,
    ),
]
