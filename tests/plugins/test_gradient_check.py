"""dwigradcheck, and the same test inside dwi2tensor."""

import itertools
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import mrplug
from mrplug.compute.plan import make_plan
from mrplug_tensor import check_gradients
from mrplug_tensor.gradient_check.alignment import pair_kernel
from mrplug_tensor.gradient_check.tensor_sample import TensorSample
from tests.running import refused, run
from tests.truth import OBLIQUE, as_matrices, fsl_vectors, image_axes, mrtrix, stored_as, unit

TABLE = np.vstack([np.zeros(4), np.c_[mrplug.spread_directions(12), np.full(12, 1000)]])
ELEMENTS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def turned(tensors, matrix):
    matrices = as_matrices(tensors.reshape(-1, 6))
    return (matrix @ matrices @ matrix.T)[:, *ELEMENTS].reshape(tensors.shape)


def assert_same_axes(found, wanted):
    assert_allclose(abs((found * wanted).sum(axis=1)), (wanted**2).sum(axis=1), atol=1e-5)


@pytest.fixture(scope="module")
def rods():
    """Tensors of bundles that run every way through a tilted grid of long voxels."""
    random, shape = np.random.default_rng(0), (48, 40, 28)
    places = np.moveaxis(np.indices(shape), 0, -1) @ OBLIQUE[:3, :3].T
    tensors = np.zeros((*shape, 6)) + np.array([0.8, 0.8, 0.8, 0, 0, 0])
    for axis in unit(random.normal(size=(70, 3))):
        offsets = places - places[tuple(random.integers(shape))]
        inside = (offsets**2).sum(axis=-1) - (offsets @ axis) ** 2 < 3**2
        tensors[inside] = (0.3 * np.eye(3) + 1.4 * np.outer(axis, axis))[ELEMENTS]
    return (tensors + random.normal(0, 0.03, tensors.shape)) * 1e-3


def save_scan(tensors, codes="RAS"):
    """dwi.nii, and the FSL vectors that are right for it."""
    weights = np.einsum("vi,vj,v->ijv", TABLE[:, :3], TABLE[:, :3], TABLE[:, 3]).reshape(9, -1)
    signal = 1000 * np.exp(-as_matrices(tensors.reshape(-1, 6)).reshape(-1, 9) @ weights)
    image = stored_as(signal.reshape(*tensors.shape[:3], -1).astype("f4"), codes)
    nib.save(image, "dwi.nii")
    np.savetxt("dwi.bval", TABLE[:, 3])
    np.savetxt("dwi.bvec", vectors := fsl_vectors(TABLE[:, :3], image.affine))
    return vectors


def report(line):
    result = run(f"dwigradcheck {line} -report check.json -force")
    return result, json.loads(Path("check.json").read_text())


def test_flips_and_swaps_are_undone(rods):
    assert check_gradients(rods, OBLIQUE)["verdict"] == "right"
    fsl = image_axes(OBLIQUE, "fsl")
    faults = [fsl, fsl.T]
    for axes, flip, order in itertools.product(
        (np.eye(3), fsl), np.eye(4, 3), itertools.permutations(range(3))
    ):
        faults.append(axes @ np.diag(1 - 2 * flip)[list(order)] @ axes.T)
    wrong = [fault for fault in faults if not np.allclose(fault, np.eye(3))]
    for fault in wrong[:2] + wrong[2::5]:
        found = check_gradients(turned(rods, fault), OBLIQUE)
        assert found["verdict"] == "wrong"
        trace = abs(np.trace(found["chosen"]["matrix"] @ fault))
        # In a grid that is tilted a little, both bases have a change that nearly fits.
        assert trace > 3 - 1e-6 or found["rivals"]
        assert trace > 1 + 2 * np.cos(np.radians(20))


@pytest.mark.parametrize("codes", ["RAS", "PIL"])
def test_a_right_table_passes_and_a_wrong_one_is_corrected(rods, codes):
    vectors = save_scan(rods, codes)
    result, found = report("dwi.nii -number 10 -nocleanup -scratch nowhere")
    assert (found["verdict"], result.warnings) == ("right", ())
    assert found["chosen"]["score"] == pytest.approx(
        check_gradients(rods, OBLIQUE)["chosen"]["score"], abs=1e-3
    )
    assert result.stdout.splitlines()[1].split()[1:] == ["none", "(0,", "1,", "2)", "image"]
    assert not run("dwi2tensor dwi.nii right.mif").warnings

    np.savetxt("dwi.bvec", (vectors * [1, 1, -1])[:, [1, 2, 0]])
    (warning,) = run("dwi2tensor dwi.nii wrong.mif").warnings
    assert "dwigradcheck" in warning
    result, found = report("dwi.nii -export_grad_mrtrix good.b -export_grad_fsl bvecs bvals")
    assert "take its x y z as z x -y in the axes of FSL's bvecs" in result.warnings[0]
    chosen = found["chosen"]
    assert (chosen["flip"], chosen["permutation"], chosen["basis"]) == (1, [2, 0, 1], "image")
    assert_allclose(np.loadtxt("good.b"), TABLE, atol=1e-6)
    assert_allclose(np.loadtxt("bvecs").T, vectors, atol=1e-6)
    assert_allclose(np.loadtxt("bvals"), TABLE[:, 3])


@pytest.mark.parametrize("box", [np.s_[:1, :1, :1], np.s_[:6, :7, :5], np.s_[:12, :12, 3:4]])
def test_a_small_crop_cannot_tell_and_keeps_its_table(rods, box):
    vectors = save_scan(rods[box]) * [-1, 1, 1]
    np.savetxt("dwi.bvec", vectors)
    result, found = report("dwi.nii -export_grad_fsl bvecs bvals")
    assert found["verdict"] == "undecided"
    assert "cannot tell" in result.warnings[0]
    assert_allclose(np.loadtxt("bvecs").T, vectors, atol=1e-6)
    assert not run("dwi2tensor dwi.nii dt.mif").warnings


@pytest.mark.parametrize("smoothing", [(0, 0, 0), (2, 1, 0.3)])
@pytest.mark.parametrize("mean", [(0, 0, 0), (1, 1, 1), (1, 1.1, 1), (1, 1.3, 1)])
def test_noise_is_never_a_wrong_table(smoothing, mean):
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(48, 48, 32, 6)), (*smoothing, 0))
    noise[0, :2, 0] = [[np.nan], [np.inf]]
    tensors = 0.15 * noise / noise[1:].std() + [*mean, 0, 0, 0]
    assert check_gradients(tensors * 1e-3, np.diag([2, 2, 3, 1]))["verdict"] == "undecided"


def test_masks_and_bad_input(rods):
    save_scan(rods)
    nib.save(stored_as(np.zeros(rods.shape[:3], "u1"), "LPS"), "empty.nii")
    assert report("dwi.nii -mask empty.nii")[1]["verdict"] == "undecided"
    assert "3D" in refused("dwigradcheck empty.nii -export_grad_mrtrix a.b")
    with pytest.raises(mrplug.MrplugError, match="must be"):
        check_gradients(rods[0], OBLIQUE)


def test_a_sample_of_a_large_image_holds_whole_layers():
    header = mrplug.Image.from_array(np.zeros((100, 90, 50), bool), np.eye(4)).header
    sample, values = TensorSample(header, whole=False), np.arange(450_000, dtype="f4")
    for start in range(0, len(values), 7001):
        sample.add(start, np.tile(values[start : start + 7001], (6, 1)))
    planes = [z for z in range(48) if z % 8 < 4]
    assert_allclose(sample.tensors[5], values.reshape(50, 90, 100)[planes])


@pytest.mark.scans
@pytest.mark.mrtrix
@pytest.mark.parametrize("name", ["siemens_sagittal", "toshiba_oblique"])
def test_real_scans(scans, name):
    scan, bvecs, bvals = (scans / (name + ending) for ending in (".nii.gz", ".bvec", ".bval"))
    assert not any("dwigradcheck" in text for text in run("dwi2tensor", scan, "dt.nii").warnings)
    tensors, random = nib.load("dt.nii"), np.random.default_rng(0)
    values = tensors.get_fdata(dtype="f4")
    assert check_gradients(values, tensors.affine)["verdict"] == "right"
    for size in (12, 16, 24) * 4:
        box = tuple(slice(k, k + size) for k in random.integers(np.array(values.shape[:3]) - size))
        assert check_gradients(values[box], tensors.affine)["verdict"] != "wrong"

    np.savetxt("flipped", np.loadtxt(bvecs) * [[1], [-1], [1]])
    given = scan, "-fslgrad", "flipped", bvals
    assert any("dwigradcheck" in text for text in run("dwi2tensor", *given, "bad.nii").warnings)
    run("dwigradcheck", *given, "-export_grad_mrtrix", "ours.b")
    mrtrix("mrinfo", scan, "-fslgrad", bvecs, bvals, "-export_grad_mrtrix", "theirs.b")
    assert_same_axes(np.loadtxt("ours.b")[:, :3], np.loadtxt("theirs.b")[:, :3])


@pytest.mark.parametrize(("surround", "thickness"), [(0, 3), (0.8, 3), (0, 99)])
def test_a_bend_is_not_taken_for_an_edge(surround, thickness):
    """In rings about a tilted axis the tensors change along the fibres, and not across them."""
    places, pole = np.moveaxis(np.indices((48, 48, 40)), 0, -1) - 21.7, unit(np.array([1, 2, 4]))
    around = np.cross(pole, places)
    radius = np.linalg.norm(around, axis=-1)
    inside = (np.hypot(radius - 16, places @ pole) < thickness) & (radius > 5)
    fibres = 0.3 * np.eye(3) + 1.4 * unit(around)[..., None] * unit(around)[..., None, :]
    tensors = np.where(inside[..., None, None], fibres, surround * np.eye(3))[..., *ELEMENTS]
    assert check_gradients(tensors, np.eye(4))["verdict"] != "wrong"
    if thickness == 3:
        found = check_gradients(turned(tensors, flip := np.diag([1, -1, 1])), np.eye(4))
        assert_allclose(found["chosen"]["matrix"], flip)


def test_the_kernel_lowers_for_a_gpu():
    plan, _ = make_plan(pair_kernel(), [((6, 64, 8), "float32")], False, None, True)
    assert "custom_call" not in plan.lower(platform="cuda").as_text()
