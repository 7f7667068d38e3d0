"""Registration and templates, on the seeded cohort."""

import functools

import numpy as np
from scipy.spatial.transform import Rotation

import mrplug
from mrplug.testing import make_cohort
from mrplug_space import grid_positions, read_full_warp
from tests.benchmarks.rows import Row

IMAGES = ("fod", "mask", "t1", "b0")
POSE = np.eye(4)  # of the T1 that mutual information brings back: 20 degrees and 30 mm
POSE[:3] = np.c_[Rotation.from_rotvec([12, -11, 11.6], degrees=True).as_matrix(), [-18, 16, 18]]


@functools.cache
def pair():
    """The moving subject and the anatomy that it is registered to."""
    cohort = make_cohort(1)
    return {"moving": cohort.subjects[0], "fixed": cohort.anatomy}


def _image(who, kind):
    return lambda workloads, path: mrplug.save_image(getattr(pair()[who], kind), path)


def _folder(count, size, kind):
    def make(workloads, path):
        path.mkdir()
        for number in range(count):
            subject = make_cohort(count, size).subjects[number]
            mrplug.save_image(getattr(subject, kind), path / f"subject{number}.mif")

    return make


def _posed_t1(workloads, path):
    t1 = pair()["moving"].t1
    mrplug.save_image(mrplug.Image.from_array(t1.data, POSE @ t1.affine), path)


def _distance(one, other):
    return float(np.linalg.norm(one - other, axis=-1).mean())


def warps(inputs, ours, theirs):
    """The mean error in white matter."""
    white = pair()["fixed"].tissues.data[..., 2] > 0.5
    truth = pair()["moving"].from_anatomy(pair()["fixed"].deformation.data[white].astype(float))
    found = (mrplug.load_image(f / "warp.mif").aligned().data[white] for f in (ours, theirs))
    error, other = (_distance(points, truth) for points in found)
    return error <= other, f"{error:.2f} mm from the truth, the peer {other:.2f}"


def poses(inputs, ours, theirs):
    mask = pair()["moving"].mask
    points = np.c_[grid_positions(mask.header)[mask.data], np.ones(mask.data.sum())]
    found = (np.loadtxt(folder / "rigid.txt") for folder in (ours, theirs))
    error, other = (_distance(points @ matrix.T, points @ POSE.T) for matrix in found)
    return error < 0.5, f"{error:.2f} mm from the truth, the peer {other:.2f}"


def _template(folder, count, size):
    """How far apart the subjects' white matter still is, and the power of its FODs."""
    template = mrplug.load_image(folder / "template.mif")
    white, places = template.data[..., 0] > 0.2, []
    with mrplug.library_context() as ctx:
        for number, subject in enumerate(make_cohort(count, size).subjects):
            warp = read_full_warp(ctx, folder / "warps" / f"subject{number}.mif")
            places.append(subject.to_anatomy(warp.deformation(template.header).data[white]))
    power = float((template.data[white][:, 1:] ** 2).sum(axis=1).mean())
    return _distance(np.array(places), np.mean(places, axis=0)), power


def small_templates(inputs, ours, theirs):
    (spread, power), (other, their_power) = (_template(f, 3, 6.0) for f in (ours, theirs))
    text = f"subjects {spread:.2f} mm apart, the peer's {other:.2f}"
    text += f"; {power / their_power:.2f} times its FOD power"
    return spread <= other and power >= their_power, text


def large_template(inputs, ours, theirs):
    spread = _template(ours, 10, 2.0)[0]
    return spread < 1, f"subjects {spread:.2f} mm apart"


MAKERS = {
    "posed_t1.nii": _posed_t1,
    "moving_b0.nii": _image("moving", "b0"),
    **{f"{who}_{k}.mif": _image(who, k) for who in ("moving", "fixed") for k in IMAGES},
    **{f"three_{kind}s": _folder(3, 6.0, kind) for kind in ("fod", "mask")},
    **{f"ten_{kind}s": _folder(10, 2.0, kind) for kind in ("fod", "mask")},
}
PAIR = "mrregister @moving_{0}.mif @fixed_{0}.mif -mask1 @moving_mask.mif"
PAIR += " -nl_warp OUT/warp.mif OUT/back.mif"
GROUP = "population_template @{0}_fods OUT/template.mif -mask_dir @{0}_masks -warp_dir OUT/warps"
GROUP += " -linear_no_pause"
ROWS = [
    Row("mrregister, FODs", PAIR.format("fod"), warps, 8, 25),
    Row("mrregister, one volume", PAIR.format("t1"), warps, 4, 10),
    Row(
        "mrregister, mutual information, against SimpleITK",
        "mrregister @posed_t1.nii @moving_b0.nii -type rigid -rigid_metric mi -rigid OUT/rigid.txt",
        poses,
        peer="PYTHON HERE/simpleitk_rigid.py @posed_t1.nii @moving_b0.nii OUT/rigid.txt",
    ),
    Row("population_template, three at 6 mm", GROUP.format("three"), small_templates, 10, 30),
    Row(
        "population_template, ten at 2 mm",
        GROUP.format("ten"),
        large_template,
        peer=None,
        limit=1200,
        long=True,
    ),
]
