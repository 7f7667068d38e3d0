"""dwi2fod and tckgen beside the installed MRtrix3."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import ks_2samp

import mrplug
from mrplug.testing import assert_images_close, make_head, voxel_errors
from mrplug_connectome import assign_streamlines
from mrplug_sh import find_peaks
from tests.parity.test_pipeline_cases import matched_share, streamlines
from tests.running import run
from tests.truth import mrtrix, unit, voxels

pytestmark = pytest.mark.mrtrix

TISSUES = "wm.txt OUTwm.mif gm.txt OUTgm.mif csf.txt OUTcsf.mif"


def both(line):
    run(line.replace("OUT", "ours_"), "-force")
    mrtrix(*line.replace("OUT", "theirs_").split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    head, made = make_head(voxel_size=5), tmp_path_factory.mktemp("head")
    few = head.mask.with_data(head.mask.data & (np.indices(head.mask.shape)[2] == 16))
    images = {"dwi": head.dwi, "mask": head.mask, "5tt": head.tissues, "nodes": head.nodes}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(made)
        for name, image in (images | {"few": few}).items():
            mrplug.save_image(image, f"{name}.mif")
        run("dwi2response dhollander dwi.mif wm.txt gm.txt csf.txt -mask mask.mif -erode 1")
        run(f"dwi2fod msmt_csd dwi.mif {TISSUES.replace('OUT', '')} -mask mask.mif")
        run("sh2peaks wm.mif peaks.mif -threshold 0.05")
        run("5tt2gmwmi 5tt.mif gmwmi.mif")
        np.savetxt("outer.txt", np.loadtxt("wm.txt")[-1:])
        x, y, z = mrplug.spread_directions(300).T
        np.savetxt("along.txt", np.c_[np.arctan2(y, x), np.arccos(z)])
        np.savetxt("filter.txt", [1, 0.8, 0.5, 0.1])
    return made


@pytest.fixture
def inputs(folder, tmp_path):
    for path in folder.iterdir():
        (tmp_path / path.name).symlink_to(path)


@pytest.mark.parametrize(
    "more",
    ["", "-lmax 6 -neg_lambda 2 -norm_lambda 0.5", "-threshold 0.05 -niter 3 -filter filter.txt"],
)
def test_csd(inputs, more):
    both(f"dwi2fod csd dwi.mif outer.txt OUT.mif -mask few.mif -directions along.txt {more}")
    assert_images_close("ours_.mif", "theirs_.mif", 1e-4)


def test_msmt_csd(inputs):
    line = f"dwi2fod msmt_csd dwi.mif {TISSUES} -mask few.mif -directions along.txt"
    both(f"{line} -predicted_signal OUTfit.mif")
    ours, theirs = (
        np.hstack([voxels(f"{side}_{name}.mif") for name in ("wm", "gm", "csf")])
        for side in ("ours", "theirs")
    )
    assert voxel_errors(ours, theirs).max() < 1e-4
    assert_images_close("ours_fit.mif", "theirs_fit.mif", 1e-4)


@pytest.mark.parametrize(
    "line",
    [
        "wm.mif -algorithm SD_Stream",
        "dwi.mif -algorithm Tensor_Det -mask mask.mif",
        "dwi.mif -algorithm Tensor_Det -rk4",
        "peaks.mif -algorithm FACT",
    ],
)
def test_deterministic_streamlines(inputs, line):
    both(f"tckgen {line} OUT.tck -seed_grid_per_voxel few.mif 1 -seed_direction 0.3,1,0.2")
    ours, theirs = streamlines("ours_.tck"), streamlines("theirs_.tck")
    assert len(ours) == pytest.approx(len(theirs), abs=2)
    assert matched_share(ours, theirs, 0.01) >= 0.99


@pytest.mark.parametrize(
    "line",
    [
        "wm.mif -seed_image mask.mif",
        "wm.mif -act 5tt.mif -backtrack -crop_at_gmwmi -seed_gmwmi gmwmi.mif",
        "wm.mif -seed_image mask.mif -algorithm iFOD1 -step 1.5 -angle 30",
    ],
)
def test_probabilistic_streamlines(inputs, line, monkeypatch):
    monkeypatch.setenv("MRTRIX_RNG_SEED", "1")
    both(f"tckgen {line} OUT.tck -select 2000 -nthreads 0")
    ours, theirs = (mrplug.load_tractogram(f"{side}_.tck") for side in ("ours", "theirs"))
    lengths = [[len(points) for points in tracks] for tracks in (ours, theirs)]
    assert ks_2samp(*lengths).pvalue > 1e-3
    shares = [2000 / int(tracks.entries["total_count"]) for tracks in (ours, theirs)]
    assert shares[0] == pytest.approx(shares[1], abs=0.04)
    nodes = mrplug.load_image("nodes.mif")
    a, b = (np.bincount(assign_streamlines(t, nodes).ravel(), minlength=85) for t in (ours, theirs))
    assert np.sum((a - b) ** 2 / np.maximum(a + b, 1)) < 1.6 * 85  # chi squared
    assert ours.entries["method"] == theirs.entries["method"]
    for key in ("step_size", "max_angle", "max_dist", "min_dist", "threshold"):
        assert float(ours.entries[key]) == pytest.approx(float(theirs.entries[key]), 1e-6)


def test_mrtrix3_reads_the_streamlines(inputs):
    run("tckgen wm.mif tracks.tck -seed_image mask.mif -select 300")
    assert "actual count in file: 300" in mrtrix("tckinfo", "tracks.tck", "-count")
    mrtrix("tckmap", "tracks.tck", "density.mif", "-template", "mask.mif", "-precise")
    assert voxels("density.mif").sum() == pytest.approx(
        300 * float(mrtrix("tckstats", "tracks.tck", "-output", "mean")), 0.02
    )


@pytest.mark.scans
def test_two_scans_of_one_head_give_the_same_fibres(scans):
    for name in ("straight", "oblique"):
        scan = f"{scans}/toshiba_{name}.nii.gz"
        run(f"dwi2mask {scan} mask.mif -force")
        run(f"dwi2response dhollander {scan} wm.txt gm.txt csf.txt -mask mask.mif -force")
        run(f"dwi2tensor {scan} dt.mif -mask mask.mif -force")
        run("tensor2metric dt.mif -fa fa.mif -force")
        fa = mrplug.load_image("fa.mif")
        mrplug.save_image(fa.with_data(fa.data > 0.45), "white.mif", force=True)
        mask = "-mask white.mif -force"
        assert not run(f"dwi2fod msmt_csd {scan} wm.txt wm.mif csf.txt csf.mif {mask}").warnings
        run(f"mtnormalise wm.mif {name}.nii csf.mif norm.mif {mask}")
    straight, oblique = (mrplug.load_image(f"{name}.nii") for name in ("straight", "oblique"))
    inside = straight.data[..., 0] > 0
    positions = np.c_[np.argwhere(inside), np.ones(inside.sum())] @ straight.affine[:3].T
    there = np.asarray(mrplug.maths.sample_nearest(oblique.data, positions, oblique.affine))
    pairs = np.stack([straight.data[inside], there])[:, there[:, 0] > 0]
    first, second = unit(find_peaks(pairs, 1)[..., 0, :])
    assert len(first) > 1000
    assert np.degrees(np.arccos(np.median(abs(np.sum(first * second, axis=1))))) < 10
    # Noise turns single peaks, but not all one way: the best rotation between them is none.
    signed = second * np.sign(np.sum(first * second, axis=1, keepdims=True))
    assert np.degrees(Rotation.align_vectors(first, signed)[0].magnitude()) < 2
