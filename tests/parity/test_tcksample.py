"""tcksample and 5tt2gmwmi against MRtrix3."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mrplug
from mrplug import Image, Tractogram
from mrplug.testing import assert_images_close
from tests.running import run
from tests.truth import mrtrix

SHAPE = (12, 10, 9)
AFFINE = np.eye(4)
AFFINE[:3] = np.c_[Rotation.from_rotvec([0.2, 1.7, -0.3]).as_matrix() * [-2, 2.5, 3], [4, -9, 11]]


@pytest.fixture
def inputs():
    """A noisy oblique image, and winding streamlines of which some leave it."""
    random = np.random.default_rng(0)
    mrplug.save_image(Image.from_array(random.normal(0.3, 1, SHAPE).astype("f4"), AFFINE), "a.nii")
    walks = [random.normal(0, 0.4, (n, 3)).cumsum(axis=0) for n in random.integers(2, 60, 200)]
    voxels = [walk + random.uniform(2, 7, 3) for walk in walks]
    lines = [line @ AFFINE[:3, :3].T + AFFINE[:3, 3] for line in voxels]
    mrplug.save_tractogram(Tractogram.from_streamlines(lines, {"timestamp": "17.5"}), "t.tck")


def rows(path):
    lines = Path(path).read_text().splitlines()
    return [np.array(line.split(), float) for line in lines if not line.startswith("#")]


def both(options):
    run(f"tcksample t.tck a.nii ours.txt {options} -quiet -force")
    mrtrix(*f"tcksample t.tck a.nii theirs.txt {options} -force".split())
    ours, theirs = rows("ours.txt"), rows("theirs.txt")
    assert list(map(len, ours)) == list(map(len, theirs))
    return np.concatenate(ours), np.concatenate(theirs)


@pytest.mark.mrtrix
@pytest.mark.parametrize("method", ["", "-nointerp"])
@pytest.mark.parametrize("statistic", ["", "mean", "median", "min", "max"])
def test_values_at_points(inputs, method, statistic):
    options = f"{method} -stat_tck {statistic}" if statistic else method
    np.testing.assert_allclose(*both(options), rtol=1e-5, atol=1e-6)


@pytest.mark.mrtrix
@pytest.mark.parametrize("shared", ["", "-use_tdi_fraction"])
@pytest.mark.parametrize("statistic", ["mean", "median", "min", "max"])
def test_precise_statistics(inputs, shared, statistic):
    """Both programs place a voxel's wall to 0.5% by bisection, which rounding can now and then
    send another way."""
    errors = abs(np.subtract(*both(f"-precise {shared} -stat_tck {statistic}")))
    assert np.quantile(errors, 0.95) < 1e-5
    assert errors.max() < 1e-3


@pytest.mark.mrtrix
def test_the_density_counts_only_with_precise(inputs):
    np.testing.assert_allclose(*both("-use_tdi_fraction -stat_tck mean"), atol=1e-5)


@pytest.mark.mrtrix
def test_mrtrix_reads_the_scalar_file(inputs):
    run("tcksample t.tck a.nii ours.tsf -quiet")
    mrtrix("tcksample", "t.tck", "a.nii", "theirs.tsf")
    mrtrix("tsfvalidate", "ours.tsf", "t.tck")
    found = [Path(name).read_bytes() for name in ("ours.tsf", "theirs.tsf")]
    values = [np.frombuffer(d[int(d.split(b"file: . ")[1].split()[0]) :], "<f4") for d in found]
    np.testing.assert_allclose(*values, atol=1e-5)


@pytest.mark.mrtrix
@pytest.mark.parametrize("options", ["", "-mask_in mask.nii"])
def test_interface(agree, options):
    random = np.random.default_rng(1)
    tissues = Image.from_array(random.dirichlet([0.4] * 5, SHAPE).astype("f4"), AFFINE)
    mrplug.save_image(tissues, "5tt.mif", strides="-3,2,4,1")
    mrplug.save_image(Image.from_array(random.random(SHAPE).astype("f4"), AFFINE), "mask.nii")
    agree(f"5tt2gmwmi 5tt.mif OUT/gmwmi.mif {options}")
    ours, theirs = (mrplug.load_image(f"{side}/gmwmi.mif") for side in ("ours", "theirs"))
    assert options or ours.aligned().header.strides == theirs.aligned().header.strides


@pytest.mark.reference
def test_interface_of_the_reference_case(reference):
    run("5tt2gmwmi", reference / "inputs/bundles_5tt.mif", "gmwmi.mif")
    assert_images_close("gmwmi.mif", reference / "expected/gmwmi.mif", 1e-3)
