"""Masks, responses and normalisation beside the installed MRtrix3."""

import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close, make_head
from tests.running import run
from tests.truth import mrtrix, voxels

pytestmark = pytest.mark.mrtrix

SCANS = ["canon_oblique", "siemens_sagittal", "toshiba_oblique", "toshiba_straight"]


def both(line, *more):
    """Run a line in each program, with OUT as the start of its outputs' names."""
    run(line.replace("OUT", "ours"), *more, "-force")
    mrtrix(*line.replace("OUT", "theirs").split(), *more, "-nthreads", 1)


def dice(name):
    ours, theirs = (voxels(side + name) > 0 for side in ("ours", "theirs"))
    return 2 * (ours & theirs).sum(axis=0) / (ours.sum(axis=0) + theirs.sum(axis=0))


def gap(name):
    """The largest difference of two responses, over the first coefficient of its row."""
    ours, theirs = (np.loadtxt(side + name, ndmin=2) for side in ("ours", "theirs"))
    assert ours.shape == theirs.shape
    return (abs(ours - theirs) / theirs[:, :1]).max()


def table_of(scans, name):
    return "-fslgrad", scans / f"{name}.bvec", scans / f"{name}.bval"


@pytest.fixture(scope="module")
def head():
    return make_head(voxel_size=4)


@pytest.fixture
def saved(head):
    """few.mif is a slice of white matter."""
    mrplug.save_image(head.dwi, "dwi.mif")
    mrplug.save_image(head.mask, "mask.mif")
    mrplug.save_image(head.peaks, "peaks.mif")
    few = (np.indices(head.mask.shape)[2] == 22) & (head.tissues.data[..., 2] > 0.9)
    mrplug.save_image(head.mask.with_data(few), "few.mif")
    return head


@pytest.mark.scans
@pytest.mark.parametrize("name", SCANS)
def test_masks_of_real_scans(scans, name):
    both(f"dwi2mask {scans / name}.nii.gz OUT.nii", *table_of(scans, name))
    assert_images_close("ours.nii", "theirs.nii", 0)


@pytest.mark.parametrize("scale", [0, 1, 4])
def test_cleaning_a_mask_with_a_blank_voxel(head, scale):
    signal = head.dwi.data.copy()
    signal[20, 25, 20] = 0
    mrplug.save_image(head.dwi.with_data(signal), "dwi.mif")
    both(f"dwi2mask dwi.mif OUT.mif -clean_scale {scale}")
    assert_images_close("ours.mif", "theirs.mif", 0)


@pytest.mark.scans
def test_dhollander_on_a_real_scan(scans):
    name = "toshiba_oblique"
    line = f"dwi2response dhollander {scans / name}.nii.gz OUTwm OUTgm OUTcsf -voxels OUT.mif"
    both(line, *table_of(scans, name))
    assert (dice(".mif") > [0.99, 0.99, 0.9]).all()
    assert max(gap("wm"), gap("gm"), gap("csf")) < 0.02


@pytest.mark.parametrize(
    ("line", "tolerance"),
    [
        ("amp2response dwi.mif few.mif peaks.mif OUT.txt", 1e-6),
        ("amp2response dwi.mif few.mif peaks.mif OUT.txt -isotropic", 1e-6),
        ("amp2response dwi.mif few.mif peaks.mif OUT.txt -noconstraint -lmax 0,4,12", 1e-6),
        ("dwi2response manual dwi.mif few.mif OUT.txt", 1e-4),
        ("dwi2response fa dwi.mif OUT.txt -number 100 -lmax 6", 1e-4),
        ("dwi2response tournier dwi.mif OUT.txt -mask few.mif -number 40 -max_iters 2", 0.02),
    ],
)
def test_responses(saved, line, tolerance):
    both(line)
    assert gap(".txt") < tolerance


def test_amplitudes_along_given_directions(saved):
    """With -directions, MRtrix3 3.0.3 reads only the first volume, so it gets the table."""
    mrplug.save_image(saved.dwi.select(range(38, 102)), "shell.mif")
    x, y, z = saved.gradients.directions[38:].T
    np.savetxt("angles.txt", np.c_[np.arctan2(y, x), np.arccos(z)])
    run("amp2response shell.mif few.mif peaks.mif ours.txt -directions angles.txt")
    mrtrix("amp2response", "dwi.mif", "few.mif", "peaks.mif", "theirs.txt", "-shells", 2000)
    assert gap(".txt") < 1e-6


@pytest.mark.parametrize("option", ["", "-legacy"])
def test_responsemean(option):
    for name, rows in zip("abc", np.random.default_rng(0).uniform(1, 9, (3, 2, 4))):
        np.savetxt(f"{name}.txt", rows)
    both(f"responsemean a.txt b.txt c.txt OUT.txt {option}")
    assert gap(".txt") < 1e-12


@pytest.mark.parametrize("options", ["", "-balanced -order 2 -reference 1", "-niter 2,1 -order 0"])
def test_mtnormalise(head, options):
    random = np.random.default_rng(0)
    shares = head.tissues.data[..., [2, 0, 3]] * [0.3, 0.2, 0.4] * head.bias.data[..., None]
    noisy = (shares + random.normal(0, 0.01, shares.shape)).astype("f4")
    for k, name in enumerate(["wm", "gm", "csf"]):
        mrplug.save_image(
            head.mask.with_data(noisy[..., k : 3 if k == 0 else k + 1]), f"{name}.mif"
        )
    mrplug.save_image(head.mask, "mask.mif")
    both(
        "mtnormalise wm.mif OUTwm.mif gm.mif OUTgm.mif csf.mif OUTcsf.mif -mask mask.mif "
        f"-check_norm OUTfield.mif -check_mask OUTmask.mif -check_factors OUT.txt {options}"
    )
    for name in ("wm", "gm", "csf", "field", "mask"):
        assert_images_close(f"ours{name}.mif", f"theirs{name}.mif", 1e-4)
    np.testing.assert_allclose(np.loadtxt("ours.txt"), np.loadtxt("theirs.txt"), rtol=1e-5)
    ours, theirs = (mrplug.load_image(f"{side}gm.mif").entries for side in ("ours", "theirs"))
    for key in ("lognorm_scale", "lognorm_balance"):
        assert float(ours.get(key, 0)) == pytest.approx(float(theirs.get(key, 0)), rel=1e-5)


def test_msmt_5tt_on_a_turned_grid(saved):
    turn = np.eye(4)
    turn[:2, :2] = [[0.9998, -0.02], [0.02, 0.9998]]
    finer = saved.tissues.data.repeat(2, axis=2)
    affine = turn @ saved.tissues.affine @ np.diag([1.01, 1.01, 0.505, 1])
    mrplug.save_image(mrplug.Image.from_array(finer, affine), "5tt.mif", strides="-2,3,1,4")
    options = "-mask mask.mif -pvf 0.8 -wm_algo fa -voxels OUT.mif"
    both(f"dwi2response msmt_5tt dwi.mif 5tt.mif OUTw.txt OUTg.txt OUTc.txt {options}")
    assert dice(".mif").min() > 0.995
    assert max(gap(f"{tissue}.txt") for tissue in "wgc") < 1e-3
