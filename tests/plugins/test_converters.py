"""Tensors, harmonics and peaks as other packages write them, with DIPY as the witness."""

import json

import jax
import jax.numpy as jnp
import nibabel as nib
import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.core.sphere import Sphere
from dipy.io.utils import nifti1_symmat
from dipy.reconst import dti, shm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mrplug
from mrplug.testing import assert_images_close
from mrplug_sh import convert_sh
from mrplug_tensor import convert_tensor
from tests.running import refused, run
from tests.truth import OBLIQUE, fsl_vectors, harmonics, image_axes, stored_as, unit, voxels

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

SHAPE = 3, 4, 5
ROWS_AND_COLUMNS = {
    "mrtrix": ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]),
    "fsl": np.triu_indices(3),
    "dipy": np.tril_indices(3),
}
BASES = ["tournier07", "tournier07_legacy", "descoteaux07", "descoteaux07_legacy"]
ALONG = unit(np.random.default_rng(0).normal(size=(70, 3)))
TURNS = Rotation.random(np.prod(SHAPE), rng=1).as_matrix().reshape(*SHAPE, 3, 3)
TENSORS = TURNS @ np.diag([1.7e-3, 0.3e-3, 0.3e-3]) @ TURNS.mT
FA = 0.7990222


def elements(matrices, order):
    return matrices[..., *ROWS_AND_COLUMNS[order]].astype("f4")


def save(name, values, codes="RAS"):
    nib.save(image := stored_as(values.astype("f4"), codes), name)
    return image.affine


def dipy_amplitudes(coefficients, basis, directions):
    name, _, legacy = basis.partition("_")
    options = {"sh_order_max": 8, "basis_type": name, "legacy": bool(legacy)}
    return shm.sh_to_sf(coefficients, Sphere(xyz=directions), **options)


@pytest.mark.parametrize("codes", ["RAS", "LAS", "PIL"])
def test_dipys_tensors_come_in_and_go_out(codes):
    directions, bvalues = np.vstack([np.zeros(3), ALONG[:20]]), np.r_[0, np.full(20, 1000)]
    signal = np.exp(-np.einsum("...ij,vi,vj,v->...v", TENSORS, directions, directions, bvalues))
    scan = stored_as(1000 * signal, codes)
    table = gradient_table(bvalues, bvecs=fsl_vectors(directions, scan.affine))
    theirs = dti.TensorModel(table).fit(scan.get_fdata()).lower_triangular()
    nib.save(nifti1_symmat(theirs, affine=scan.affine), "dipy.nii")
    save("truth.nii", elements(TENSORS, "mrtrix"), codes)

    assert not run("tensorconvert dipy.nii dt.nii -in_reference fsl").warnings
    assert_images_close("dt.nii", "truth.nii")
    assert nib.load("dt.nii").header["intent_code"] == 0
    run("tensorconvert truth.nii back.nii -out_order symmatrix -out_reference fsl")
    back = nib.load("back.nii")
    assert back.header.get_intent()[:2] == ("symmetric matrix", (3,))
    assert_allclose(back.get_fdata(), theirs[:, :, :, None], atol=1e-8)


@pytest.mark.parametrize("order", ROWS_AND_COLUMNS)
@pytest.mark.parametrize("reference", ["xyz", "ijk", "fsl"])
def test_a_tensor_follows_the_axes_of_the_file_written(order, reference):
    save("dt.nii", elements(TENSORS, "mrtrix"), "LPS")
    run(
        f"tensorconvert dt.nii a.nii -out_order {order} -out_reference {reference} -strides 3,-1,-2"
    )
    axes = image_axes(nib.load("a.nii").affine, reference)
    assert_allclose(
        voxels("a.nii"), elements(axes.T @ TENSORS @ axes, order).reshape(-1, 6), 0, 1e-9
    )
    run(f"tensorconvert a.nii b.mif -in_order {order} -in_reference {reference}")
    assert_images_close("b.mif", "dt.nii", 0 if reference == "xyz" else 1e-6)


def test_a_symmetric_matrix_is_read_in_its_order():
    nib.save(nifti1_symmat(elements(TENSORS, "dipy"), affine=OBLIQUE), "sym.nii.gz")
    mrplug.save_image(mrplug.load_image("sym.nii.gz"), "sym.mif")
    for name in ("sym.nii.gz", "sym.mif"):
        (warning,) = run(f"tensor2metric {name} -fa fa.nii -value v.nii -num 1:3 -force").warnings
        assert "tensorconvert" in warning
        assert_allclose(voxels("fa.nii"), FA, 1e-5)
        assert nib.load("v.nii").shape == (*SHAPE, 3)
    run("tensorconvert sym.mif dt.nii")
    assert not run("tensor2metric dt.nii -fa fa.nii -force").warnings
    assert "only NIfTI" in refused("tensorconvert dt.nii a.mgz -out_order symmatrix")
    assert "has 6 volumes" in refused("tensorconvert fa.nii a.nii")


@pytest.mark.parametrize("order", ["fsl", "dipy"])
@pytest.mark.parametrize("axes", [(6,), (1, 6)])
def test_values_in_another_order_get_a_warning(order, axes):
    values = np.zeros((3, 4, 40, 6))
    values[:, :, :5] = elements(TENSORS, order)
    values[0, 0, 20] = np.nan
    save("other.nii", values.reshape(3, 4, 40, *axes))
    for line in ("tensor2metric other.nii -fa fa.nii", "tensorconvert other.nii a.nii"):
        (warning,) = run(line).warnings
        assert "tensorconvert" in warning and f"-in_order {order}" in warning
    assert not run(f"tensorconvert other.nii b.nii -in_order {order}").warnings
    wrong = "fsl" if order == "dipy" else "dipy"
    assert run(f"tensorconvert other.nii c.nii -in_order {wrong}").warnings


def test_noise_and_emptiness_suggest_no_order():
    for scale in (0, 1e-3):
        save("noise.nii", np.random.default_rng(2).normal(0, scale, (9, 9, 9, 6)))
        assert not run("tensor2metric noise.nii -fa fa.nii -force").warnings


@pytest.mark.parametrize("basis", BASES)
def test_dipys_harmonics_come_in_and_go_out(basis):
    theirs = np.random.default_rng(3).normal(size=(*SHAPE, 45)).astype("f4")
    affine = save("dipy.nii", theirs, "PIL")
    run(f"shconvert dipy.nii sh.mif -in_basis {basis} -in_reference fsl")
    wanted = dipy_amplitudes(theirs.reshape(-1, 45), basis, fsl_vectors(ALONG, affine))
    assert_allclose(voxels("sh.mif") @ harmonics(ALONG, 8).T, wanted, atol=1e-5)
    run(f"shconvert sh.mif out.nii -out_basis {basis} -out_reference ijk -strides -1,2,3")
    along = ALONG @ image_axes(nib.load("out.nii").affine, "ijk")
    assert_allclose(dipy_amplitudes(voxels("out.nii"), basis, along), wanted, atol=1e-5)
    plain = convert_sh(theirs, basis) @ harmonics(ALONG, 8).T
    assert_allclose(plain, dipy_amplitudes(theirs, basis, ALONG), atol=1e-5)


def test_each_series_of_a_fifth_axis_is_converted():
    series = np.random.default_rng(4).normal(size=(*SHAPE, 15, 2)).astype("f4")
    save("shells.nii", series)
    run("shconvert shells.nii out.nii -out_basis descoteaux07_legacy")
    wanted = shm.convert_sh_descoteaux_tournier(series.swapaxes(3, 4)).swapaxes(3, 4)
    assert_array_equal(nib.load("out.nii").get_fdata(), wanted)
    save("odd.nii", np.ones((*SHAPE, 25)))
    assert "25 volumes are no" in refused("shconvert odd.nii a.nii")


@settings(max_examples=15)
@given(st.integers(0, 2**31), st.sampled_from([-1, 1]), st.sampled_from([2, 30]))
def test_a_turned_series_has_its_amplitudes_along_the_turned_directions(seed, sign, lmax):
    turn = sign * Rotation.random(rng=seed).as_matrix()
    before, after = (mrplug.maths.sh_basis(along, lmax) for along in (ALONG, ALONG @ turn.T))
    series = np.random.default_rng(seed).normal(size=before.shape[1])
    assert_allclose(after @ convert_sh(series, rotation=turn), before @ series, atol=1e-9)


def test_the_functions_check_their_arguments_and_can_be_traced():
    turn = TURNS[0, 0, 0]
    found = jax.jit(lambda dt: convert_tensor(dt, "fsl", "dipy", turn))(
        jnp.asarray(elements(TENSORS, "fsl"))
    )
    assert_allclose(found, elements(turn @ TENSORS @ turn.T, "dipy"), atol=1e-9)
    for convert in (convert_tensor, convert_sh):
        for arguments in (
            [np.ones(7)],
            [np.ones(6), "x"],
            [np.ones(6), "mrtrix", "mrtrix", OBLIQUE],
        ):
            with pytest.raises(mrplug.MrplugError):
                convert(*arguments)


@pytest.mark.parametrize("slots", [1, 2, 3])
def test_peaks_on_two_axes_are_the_same_peaks(slots):
    peaks = np.random.default_rng(5).normal(size=(*SHAPE, slots, 3))
    save("five.nii", peaks, "LPS")
    save("four.nii", peaks.reshape(*SHAPE, -1), "LPS")
    save("sh.nii", np.random.default_rng(6).normal(size=(*SHAPE, 6)))
    lines = ["peaksconvert IN OUT", "peaksconvert IN OUT -in_reference fsl", "peaks2amp IN OUT"]
    for line in lines + ["sh2peaks sh.nii OUT -peaks IN"] * (slots == 2):
        for name in ("four", "five"):
            words = line.replace("IN", f"{name}.nii").replace("OUT", f"{name}.mif")
            assert not run(words, "-force").warnings
        assert_images_close("five.mif", "four.mif", 0)
        assert len(mrplug.load_image("five.mif").shape) == 4
    assert json.loads(run("peaksvalidate five.nii -json").stdout)["slots"] == slots


def test_other_uses_of_two_axes_are_not_taken_for_peaks():
    save("evecs.nii", TURNS)
    assert "eigenvectors" in run("peaksconvert evecs.nii a.nii").warnings[0]
    save("columns.nii", TURNS[..., :2])
    assert "3 on its last axis" in refused("peaks2amp columns.nii b.nii")


def test_amp2sh_in_double_precision():
    """A large mean hides the higher degrees from float32."""
    series = np.r_[1e7, np.random.default_rng(7).normal(size=14)]
    amplitudes = np.broadcast_to(harmonics(ALONG, 4) @ series, (*SHAPE, len(ALONG)))
    nib.save(nib.Nifti1Image(amplitudes, OBLIQUE), "amp.nii")
    np.savetxt("along.txt", ALONG)
    run("amp2sh amp.nii sh.nii -directions along.txt -lmax 4 -float64")
    assert_allclose(voxels("sh.nii")[0], series, 1e-7, 1e-7)
