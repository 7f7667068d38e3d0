import nibabel as nib
import numpy as np
import pytest

import mrplug
from tests import truth
from tests.running import run

pytestmark = pytest.mark.mrtrix

RANDOM = np.random.default_rng(0)
ALONG = mrplug.spread_directions(50)
ANGLES = np.c_[np.arctan2(ALONG[:, 1], ALONG[:, 0]), np.arccos(ALONG[:, 2])]


def save(values, name, entries=None):
    image = mrplug.Image.from_array(values.astype("f4"), truth.OBLIQUE, entries)
    mrplug.save_image(image, name)


@pytest.mark.parametrize("codes", ["RAS", "LAS", "LPS", "PSL"])
@pytest.mark.parametrize("volumes", [34, 94], ids=["one shell", "two shells"])
def test_amp2sh_from_gradient_tables(phantom, agree, codes, volumes):
    bvalues = phantom.gradients.bvalues + np.tile([0, 5, -15, 20, -10], 20)[:94] * (
        np.arange(94) > 3
    )
    table = np.c_[phantom.gradients.directions, bvalues][:volumes]
    nib.save(image := truth.stored_as(phantom.dwi.data[..., :volumes], codes), "dwi.nii")
    np.savetxt("grad.b", table)
    np.savetxt("bvecs", truth.fsl_vectors(table[:, :3], image.affine).T)
    np.savetxt("bvals", table[:, 3:].T)
    truth.mrtrix("mrconvert", "dwi.nii", "dwi.mif", "-grad", "grad.b", "-strides", "0,0,0,1")
    agree("amp2sh dwi.nii OUT/sh.nii -fslgrad bvecs bvals")
    agree("amp2sh dwi.nii OUT/sh.mif -grad grad.b -shells 1000 -lmax 4")
    agree("amp2sh dwi.mif OUT/sh.mif -strides -2,1,3,4")


@pytest.mark.parametrize("rows", [ALONG, ANGLES], ids=["vectors", "angles"])
def test_amp2sh_from_directions(agree, rows):
    text = "\n".join(",".join(map(str, row)) for row in ANGLES)
    save(RANDOM.random((3, 4, 5, 50)), "amp.mif", {"directions": text})
    np.savetxt("directions.txt", rows[::-1])
    agree("amp2sh amp.mif OUT/sh.mif -directions directions.txt")
    agree("amp2sh amp.mif OUT/sh.mif")


@pytest.mark.parametrize("strides", ["2,3,4", "-1", "0,0,1", "4,0,0,0", "0,0,-2,4", "mask.mif"])
def test_partial_strides(scan, agree, strides):
    truth.mrtrix("mrconvert", "dwi.mif", "turned.mif", "-strides", "-3,2,-4,1")
    agree(f"amp2sh turned.mif OUT/sh.mif -strides {strides}")
    ours, theirs = (mrplug.load_image(f"{side}/sh.mif").header for side in ("ours", "theirs"))
    assert ours.strides == theirs.strides


def test_sh2amp(scan, agree):
    save(RANDOM.normal(size=(3, 4, 5, 28)), "sh.mif")
    save(RANDOM.normal(size=(3, 4, 5, 28, 3)) * 9, "shells.mif")
    np.savetxt("vectors.txt", ALONG)
    np.savetxt("angles.txt", ANGLES)
    np.savetxt("one.b", np.c_[ALONG, [1000] * 50])
    np.savetxt("grad.b", np.c_[scan.gradients.directions, scan.gradients.bvalues])
    agree("sh2amp sh.mif vectors.txt OUT/amp.mif -nonnegative")
    agree("sh2amp sh.mif angles.txt OUT/amp.nii -strides -1,2,3,4")
    agree("sh2amp sh.mif one.b OUT/amp.mif -datatype float64")
    agree("sh2amp shells.mif grad.b OUT/amp.mif")
    agree("sh2amp shells.mif dwi.mif OUT/amp.mif -datatype int16", 0)


def same_peaks(ours, theirs, share):
    found, wanted = truth.voxels(ours), truth.voxels(theirs)
    assert found.shape == wanted.shape
    assert truth.matched_peaks(found, wanted) >= share
    assert truth.matched_peaks(found[:, :3], wanted[:, :3]) >= share


@pytest.mark.parametrize(
    "options",
    [
        "",
        "-num 2 -threshold 0.8 -mask mask.mif",
        "-direction 20 70 -direction 100 10",
        "-peaks reference.mif",
        "-seeds seeds.txt",
    ],
)
def test_sh2peaks(agree, options):
    random = np.random.default_rng(1)
    taper = np.repeat([1, 0.9, 0.7, 0.5, 0.3], [1, 5, 9, 13, 17])
    lobes = truth.harmonics(random.normal(size=(1500, 3)), 8).reshape(10, 10, 5, 3, 45) * taper
    save((lobes * random.uniform(0.3, 1, (10, 10, 5, 3, 1))).sum(axis=3), "fod.mif")
    save(random.random((10, 10, 5)) < 0.7, "mask.mif")
    np.savetxt("seeds.txt", ANGLES)
    run("sh2peaks fod.mif reference.mif -num 2")
    agree(f"sh2peaks fod.mif OUT/peaks.mif {options}", 0.99, same_peaks)


def test_peaks2amp(agree):
    peaks = RANDOM.normal(size=(3, 4, 5, 9))
    peaks[0, :, :, 3:], peaks[1, :, :, 6:] = 0, np.nan
    save(peaks, "peaks.mif")
    agree("peaks2amp peaks.mif OUT/amplitudes.mif")
