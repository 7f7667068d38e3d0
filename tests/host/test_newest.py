"""A short way through each engine, which `nox -s newest` takes on the newest Python and JAX."""

import numpy as np

import mrplug
from mrplug.testing import run_program
from tests import truth
from tests.running import run, said


def test_from_a_scan_to_weighted_streamlines(scan):
    for _ in range(2):  # the second run loads what the first has compiled
        done = run_program("dwi2tensor", "dwi.mif", "dt.nii.gz", "-mask", "mask.mif", "-force")
        assert (done.returncode, said(done)) == (0, [])
    assert "compiling" not in done.stderr
    inside = truth.voxels("mask.mif")[:, 0] > 0
    traces = (
        image.aligned().data[..., :3].sum(3).ravel()
        for image in (mrplug.load_image("dt.nii.gz"), scan.tensor)
    )
    assert abs(np.median(np.divide(*(trace[inside] for trace in traces))) - 1) < 0.2
    run("dwi2response fa dwi.mif wm.txt -mask mask.mif -erode 0 -number 20 -shells 0,2500")
    run("dwi2fod csd dwi.mif wm.txt fod.mif -mask mask.mif -shells 2500")
    run("mrgrid fod.mif regrid -scale 1.5 fine.mif")
    run("tckgen fine.mif tracks.tck -seed_image mask.mif -select 200 -random_seed 1")
    run("tcksift2 tracks.tck fod.mif weights.txt")
    weights = np.loadtxt("weights.txt")
    assert len(weights) == 200
    assert 0.2 < weights.mean() < 5
