"""MRtrix3 and mrplug use each other's registrations."""

import subprocess

import numpy as np
import pytest

from mrplug import load_image, save_image
from mrplug.testing import make_cohort
from tests.running import run

pytestmark = pytest.mark.mrtrix


def theirs(line):
    subprocess.run([*line.split(), "-quiet"], check=True)


def test_full_warps_pass_both_ways():
    cohort = make_cohort(1, 6.0)
    save_image(cohort.subjects[0].t1, "a.mif")
    save_image(cohort.anatomy.t1, "b.mif")
    white = cohort.anatomy.tissues.data[..., 2] > 0.5

    def gap(one, other):
        return np.linalg.norm(load_image(one).data - load_image(other).data, axis=-1)[white].mean()

    run("mrregister a.mif b.mif -nl_warp ours.mif back.mif -nl_warp_full full.mif")
    theirs("warpconvert full.mif warpfull2deformation joined.mif -template b.mif")
    assert gap("joined.mif", "ours.mif") < 0.1
    theirs("mrregister a.mif b.mif -nl_warp theirs.mif back2.mif -nl_warp_full full2.mif")
    run("mrregister a.mif b.mif -nl_init full2.mif -nl_niter 0 -nl_warp read.mif back3.mif")
    assert gap("read.mif", "theirs.mif") < 0.2
    points = cohort.anatomy.deformation.data[white]
    errors = [
        np.linalg.norm(cohort.subjects[0].to_anatomy(load_image(name).data[white]) - points, axis=1)
        for name in ("ours.mif", "theirs.mif")
    ]
    assert errors[0].mean() < errors[1].mean()
