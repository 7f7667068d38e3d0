"""dwi2mask, and the morphology and thresholds under it."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

import mrplug
import mrplug_fod
from mrplug.maths import best_threshold, highest, morphology
from mrplug.testing import make_head, run_program
from mrplug_fod import samples
from mrplug_fod.masks import balls
from tests.running import refused, run
from tests.truth import ORIENTATIONS, stored_as

TABLE = np.c_[np.vstack([[0, 0, 0], mrplug.spread_directions(6)]), [0] + [1000] * 6]
masks = arrays(bool, array_shapes(min_dims=3, max_dims=3, max_side=7), fill=st.nothing())


def ball(centre, radius):
    return np.linalg.norm(np.moveaxis(np.indices((44, 30, 26)), 0, -1) - centre, axis=-1) < radius


BRAIN, EYE = ball([14, 14, 12], 10.5), ball([35, 17, 12], 5.5)


@pytest.fixture
def signal():
    """A brain with a dark core, and an eye on a bridge three voxels wide."""
    tissue = (BRAIN & ~ball([14, 14, 12], 3)) | EYE
    tissue[20:35, 15:18, 11:14] = True
    noise = np.random.default_rng(0).uniform(1, 20, (*BRAIN.shape, 7))
    np.savetxt("grad.b", TABLE)
    return (tissue[..., None] * np.array([900] + [300] * 6) + noise).astype("f4")


@given(masks, st.integers(1, 3))
def test_morphology_agrees_with_scipy(mask, passes):
    assert (morphology.erode(mask, passes) == ndimage.binary_erosion(mask, None, passes)).all()
    assert (morphology.dilate(mask, passes) == ndimage.binary_dilation(mask, None, passes)).all()
    votes = ndimage.correlate(np.where(mask, 1, -1), np.ones((3, 3, 3)), mode="constant")
    assert (morphology.majority(mask) == (votes >= 0)).all()
    labels, piece = ndimage.label(mask)[0], morphology.largest_piece(mask)
    assert piece.sum() == np.bincount(labels[mask], minlength=1).max()
    assert len(set(labels[piece])) == mask.any()


@given(st.integers(0, 1000), st.floats(0.1, 0.9), st.sampled_from([1e-6, 1, 1e9]))
def test_the_threshold_correlates_as_well_as_any(seed, share, scale):
    random = np.random.default_rng(seed)
    values = scale * (random.normal(3, 0.5, 400) + 5 * (random.random(400) < share))
    correlations = [np.corrcoef(values, values > cut)[0, 1] for cut in np.sort(values)[:-1:4]]
    found = np.corrcoef(values, values > best_threshold(values))[0, 1]
    assert found > max(correlations) - 0.01


def test_the_highest_scores_take_ties_and_skip_nan():
    scores = np.array([3, np.nan, 1, 3, 5, np.inf])
    assert highest(scores, 2).tolist() == [True, False, False, True, True, False]
    assert highest(scores, 9).sum() == 4


def test_holes_are_filled_and_eyes_cut_off(signal):
    mask = mrplug_fod.brain_mask(signal, TABLE)
    assert mask[morphology.erode(BRAIN, 1)].all()
    assert not mask[EYE].any()
    assert mrplug_fod.brain_mask(signal, TABLE, clean_scale=0)[35, 17, 12]


def test_bad_samples_move_nothing_and_blank_voxels_are_left_out(signal):
    expected = mrplug_fod.brain_mask(signal, TABLE)
    signal[2, 2, 2], signal[3, 9, 2, 1], signal[10, 10, 10, 2] = np.nan, np.inf, np.nan
    signal[14, 14, 12], expected[14, 14, 12] = 0, False
    np.testing.assert_array_equal(mrplug_fod.brain_mask(signal, TABLE), expected)


@pytest.mark.parametrize("codes", ORIENTATIONS[::7])
def test_any_storage_order_gives_the_mask_at_the_same_place(signal, codes, monkeypatch):
    expected = mrplug_fod.brain_mask(signal, TABLE)
    monkeypatch.setattr(samples, "SLAB_VALUES", 20_000)
    nib.save(source := stored_as(signal, codes), "dwi.nii")
    mrplug.save_image(mrplug.load_image("dwi.nii"), "dwi.mif", strides="3,-4,2,1")
    run("dwi2mask dwi.nii mask.nii -grad grad.b")
    run("dwi2mask legacy dwi.mif mask.mif -grad grad.b -nocleanup -scratch nowhere")
    written = nib.load("mask.nii")
    np.testing.assert_allclose(written.affine, source.affine, atol=1e-5)
    np.testing.assert_array_equal(nib.as_closest_canonical(written).dataobj, expected)
    mask = mrplug.load_image("mask.mif")
    np.testing.assert_array_equal(mask.aligned().data, expected)
    assert mask.header.dtype == bool
    assert "dw_scheme" not in mask.entries
    assert len(mask.entries["prior_dw_scheme"].splitlines()) == 7
    assert mask.entries["command_history"].count("dwi2mask") == 1


def test_jax_is_never_imported(signal):
    nib.save(stored_as(signal, "RAS"), "dwi.nii")
    words = "dwi2mask dwi.nii mask.mif -grad grad.b".split()  # noqa: SIM905
    done = run_program(*words, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    assert " numpy\n" in done.stderr
    assert " jax\n" not in done.stderr


def test_refusals(signal):
    nib.save(stored_as(0 * signal, "RAS"), "blank.nii")
    nib.save(stored_as(signal[..., 0], "RAS"), "flat.nii")
    assert "blank.nii: found no brain" in refused("dwi2mask blank.nii m.mif -grad grad.b")
    assert "flat.nii" in refused("dwi2mask flat.nii m.mif -grad grad.b")
    assert "use robust" in refused("dwi2mask hdbet blank.nii m.mif")
    with pytest.raises(mrplug.MrplugError, match="4D with 7 volumes"):
        mrplug_fod.brain_mask(signal[..., :5], TABLE)


@pytest.fixture(scope="module")
def coil():
    """A head that is dark around its brainstem; its brain; and its bright scalp and eyes."""
    head = make_head(voxel_size=4)
    signal = np.pad(head.dwi.data[..., ::4], [(4, 4), (4, 9), (4, 4), (0, 0)])
    brain = np.pad(head.mask.data, [(4, 4), (4, 9), (4, 4)])
    table = head.gradients.table[::4]
    distance = ndimage.distance_transform_edt(~brain)
    x, y, z = np.indices(brain.shape) - np.array(ndimage.center_of_mass(brain))[:, None, None, None]
    eyes = (abs(x) - 8) ** 2 + (y - 26) ** 2 + (z + 6) ** 2 < 10
    scalp = (distance > 2) & (distance < 3.5) & ~eyes
    signal[scalp] += 0.7 * np.median(signal[brain], axis=0)
    signal[eyes] += 3 * np.median(signal[brain, 0]) * np.exp(-3e-3 * table[:, 3])
    field = 0.2 + 0.8 * np.minimum((x**2 + y**2 + (z + 14) ** 2) / 24**2, 1.3)
    return (signal * field[..., None]).astype("f4"), table, brain, scalp | eyes


@pytest.mark.parametrize(("codes", "size"), [("RAS", 4), ("SLP", 4), ("PIR", 0.3)])
def test_the_robust_mask_has_the_dark_middle_and_no_scalp(coil, codes, size):
    signal, table, brain, others = coil
    nib.save(stored_as(signal, codes, np.diag([size, size, size, 1])), "dwi.nii")
    np.savetxt("grad.b", table)
    assert not run("dwi2mask robust dwi.nii robust.mif -grad grad.b").warnings
    mask = mrplug.load_image("robust.mif").aligned().data
    assert mask[morphology.erode(brain, 1)].all()
    assert mask[brain].mean() > 0.97
    assert not mask[others].any()
    (warning,) = run("dwi2mask dwi.nii legacy.mif -grad grad.b").warnings
    assert "has a hollow" in warning


@given(masks, st.floats(0.5, 6), st.tuples(*[st.sampled_from([1.0, 2.0, 2.5])] * 3))
def test_growing_by_a_distance_agrees_with_scipy(mask, radius, spacing):
    grown = balls.grow(mask, radius, np.array(spacing))
    distance = ndimage.distance_transform_edt(~mask, spacing) if mask.any() else np.inf + mask
    assert grown[distance < 0.99 * radius].all()
    assert not grown[distance > 1.01 * radius].any()


def test_the_robust_mask_refuses_what_has_no_brain(signal):
    nib.save(stored_as(0 * signal, "RAS"), "blank.nii")
    assert "blank.nii: found no brain" in refused("dwi2mask robust blank.nii m.mif -grad grad.b")


@pytest.mark.scans
@pytest.mark.parametrize(("name", "hollow"), [("siemens_prisma", True), ("toshiba_2", False)])
def test_the_hollow_of_a_real_scan(scans, name, hollow):
    scan, table = scans / f"{name}.nii.gz", (scans / f"{name}.bvec", scans / f"{name}.bval")
    assert len(run("dwi2mask", scan, "legacy.mif", "-fslgrad", *table).warnings) == hollow
    run("dwi2mask robust", scan, "robust.mif", "-fslgrad", *table)
    legacy, robust = (mrplug.load_image(f"{kind}.mif").data for kind in ("legacy", "robust"))
    assert robust[morphology.erode(legacy, 2)].mean() > 0.999
    assert ((morphology.erode(robust, 4) & ~legacy).sum() > 1000) == hollow
