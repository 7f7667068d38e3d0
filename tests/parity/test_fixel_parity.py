"""The fixel commands beside MRtrix3's, on real FODs in a permuted and oblique grid."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mrplug
from tests import truth
from tests.plugins.test_fixel_commands import matrix_of
from tests.running import run
from tests.truth import mrtrix

pytestmark = [pytest.mark.mrtrix, pytest.mark.reference]


@pytest.fixture(scope="module")
def made(reference, tmp_path_factory):
    """Every input is MRtrix3's work, and its fixel folder is of NIfTI files."""
    folder = tmp_path_factory.mktemp("fixels")
    data = mrplug.load_image(reference / "inputs" / "tissue_wm.mif").data[3:12, 3:12, 1:10]
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", [20, -70, 110], degrees=True).as_matrix()
    image = mrplug.Image.from_array(data, affine @ np.diag([2, 2.5, -3, 1]))
    field = np.moveaxis(np.indices(data.shape[:3]), 0, -1) @ image.affine[:3, :3].T
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("MRTRIX_RNG_SEED", "1")
        mrplug.save_image(image, "fod.mif")
        mrplug.save_image(image.with_data(data[..., 0]), "first.nii")
        mrplug.save_image(image.with_data(field + 3 * np.sin(field[..., ::-1] / 9)), "warp.nii")
        for line in [
            "fod2fixel fod.mif in -afd fd.nii -peak_amp peak.nii -nii -nthreads 0",
            "mrcalc first.nii 0.05 -gt seeds.mif",
            "mrcalc in/fd.nii 0.2 -gt mask.mif",
            "tckgen fod.mif t.tck -seed_image seeds.mif -select 1500 -nthreads 0",
            "fixelconnectivity in t.tck matrix",
            "fixelcrop in mask.mif cropped",
            "fixel2peaks in/fd.nii peaks.mif",
        ]:
            mrtrix(*line.split())
    return folder


@pytest.fixture(autouse=True)
def inputs(made):
    shutil.copytree(made, ".", dirs_exist_ok=True)


def both(line):
    run(line.replace("@", "ours"))
    mrtrix(*line.replace("@", "theirs").split())


def test_lobes():
    run("fod2fixel fod.mif ours -afd fd.nii -peak_amp peak.nii")
    ours, theirs = mrplug.load_fixels("ours"), mrplug.load_fixels("in")
    assert ours.identity == theirs.identity
    sizes, peaks = (
        truth.voxels(f"ours/{name}.nii") / truth.voxels(f"in/{name}.nii") for name in ("fd", "peak")
    )
    assert (abs(sizes - 1) < 0.01).mean() > 0.99
    # Where MRtrix3's search for a peak fails, it gives the lower value of the highest axis.
    assert (
        np.median(abs(peaks - 1)) < 1e-5 and (peaks > 1 - 1e-4).mean() > 0.99 and peaks.max() < 1.03
    )
    cosines = abs((ours.directions * theirs.directions).sum(axis=1))
    # A very broad lobe has axes at a right angle to it, whose sign the two choose differently.
    narrow = (truth.voxels("in/fd.nii") < truth.voxels("in/peak.nii"))[:, 0]
    assert narrow.mean() > 0.5 and cosines[narrow].min() > np.cos(np.radians(1))
    assert np.median(cosines[~narrow]) > np.cos(np.radians(1))


@pytest.mark.parametrize(
    "line",
    [
        "fixelreorient in warp.nii @",
        "fixelcorrespondence in/fd.nii cropped @ a.mif -angle 30",
        "fixelcrop in mask.mif @",
        "voxel2fixel first.nii in @ a.mif",
        "peaks2fixel peaks.mif @",
        "fixelfilter in smooth @ -matrix matrix -mask mask.mif -fwhm 8",
        "fixel2voxel in/fd.nii dec_scaled @.mif -weighted in/peak.nii -number 2",
        "fixel2voxel in/fd.nii complexity @.mif",
        "fixel2sh in/fd.nii @.mif -lmax 6",
        "fixel2peaks in @.mif -nan -number 2",
    ],
)
def test_the_same_files_and_values(line):
    both(line)
    names = [f"/{path.name}" for path in Path("theirs").glob("*")] or [".mif"]
    for name in names:
        found, wanted = (truth.voxels(side + name) for side in ("ours", "theirs"))
        np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-5)


def test_streamlines_follow_the_same_fixels():
    both("tck2fixel t.tck in @ n.mif -angle 35")
    found, wanted = truth.voxels("ours/n.mif"), truth.voxels("theirs/n.mif")
    assert abs(found - wanted).sum() < 1e-3 * wanted.sum()
    run("fixelconnectivity in t.tck mine")
    found, wanted = (matrix_of(name, mrplug.load_fixels("in")) for name in ("mine", "matrix"))
    assert abs(found - wanted).sum() < 2e-3 * wanted.sum()


def test_mrtrix3_reads_our_folders_and_matrices():
    run("fod2fixel fod.mif mine -afd fd.mif")
    run("fixelconnectivity mine t.tck links")
    both("fixelfilter mine/fd.mif smooth @.mif -matrix links")
    np.testing.assert_allclose(truth.voxels("ours.mif"), truth.voxels("theirs.mif"), rtol=1e-4)
    # Its cropped files keep our mark of the fixels that they had before.
    mrtrix("fixelcrop", "mine", "mask.mif", "fewer")
    both("fixel2voxel fewer/fd.mif sum @.nii")
    np.testing.assert_allclose(truth.voxels("ours.nii"), truth.voxels("theirs.nii"), rtol=1e-5)


def test_clusters_are_the_same_but_for_the_order_of_equal_ones():
    both("fixelfilter in/fd.nii connect @.mif -matrix matrix -threshold_connectivity 0.6")
    found, wanted = (truth.voxels(f"{side}.mif")[:, 0].astype(int) for side in ("ours", "theirs"))
    assert len(set(zip(found, wanted))) == len(set(wanted)) > 2
    assert np.array_equal(np.bincount(found), np.bincount(wanted))


def test_sift_reaches_the_same_cost():
    both("tcksift t.tck fod.mif @.tck -term_number 900 -csv @.csv -out_selection @.txt")
    ours, theirs = (
        np.loadtxt(f"{s}.csv", delimiter=",", usecols=range(7)) for s in ("ours", "theirs")
    )
    np.testing.assert_allclose(ours[[0, -1], 3:], theirs[[0, -1], 3:], rtol=0.02)
    assert (np.loadtxt("ours.txt") == np.loadtxt("theirs.txt")).mean() > 0.85
