"""mtnormalise, against a field and factors that are known."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug_fod import normalise_tissues
from tests.running import refused, run
from tests.truth import stored_as

SHAPE = (14, 12, 10)
X, Y, Z = np.indices(SHAPE) / 10
FIELD = 3 * np.exp(0.3 * X - 0.2 * Y * Z + 0.1 * X * Y * Y - 0.2 * Z**3)
FACTORS = np.array([1.25, 1.0, 0.8])
MASK = (X - 0.65) ** 2 + (Y - 0.55) ** 2 + (Z - 0.45) ** 2 < 0.4
UNIT = 1 / np.sqrt(4 * np.pi)
LINE = "mtnormalise wm.nii wm_n.mif gm.nii gm_n.nii csf.nii csf_n.mif -mask mask.nii"


def make_tissues(seed=0):
    """White matter has six coefficients, grey matter is 3D, and fluid 4D with one volume."""
    random = np.random.default_rng(seed)
    shares = random.dirichlet([1, 1, 1], SHAPE) * random.uniform(0.999, 1.001, (*SHAPE, 1))
    densities = (UNIT * shares / FACTORS * FIELD[..., None]).astype("f4")
    wm = np.concatenate([densities[..., :1], random.normal(size=(*SHAPE, 5))], axis=-1, dtype="f4")
    return [wm, densities[..., 1], densities[..., 2:]]


@pytest.fixture
def tissues():
    """Each file has another storage order."""
    arrays = make_tissues()
    orders = {"wm": "LAS", "gm": "SPR", "csf": "AIL", "mask": "RPI"}
    for (name, codes), array in zip(orders.items(), [*arrays, MASK.astype("u1")]):
        nib.save(stored_as(array, codes), f"{name}.nii")
    return arrays


def read(path):
    return mrplug.load_image(path).aligned().data


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([1e-12, 1, 1e12]))
def test_the_field_and_factors_are_recovered_despite_outliers(seed, scale):
    arrays = [array * np.float32(scale) for array in make_tissues(seed)]
    arrays[1][6:8, 5:7, 4:6] += 2 * scale
    found = normalise_tissues(arrays, MASK)[1]
    np.testing.assert_allclose(found.field[MASK], scale * FIELD[MASK], rtol=1e-3)
    np.testing.assert_allclose(found.factors, FACTORS, rtol=1e-3)
    assert not found.inliers[6:8, 5:7, 4:6].any()
    assert found.inliers.sum() == MASK.sum() - 8


@pytest.mark.parametrize("balanced", [False, True])
def test_files_in_different_orders(tissues, balanced):
    checks = " -check_norm field.nii -check_mask used.mif -check_factors factors.txt"
    run(LINE + checks + " -balanced" * balanced)
    field, factors = read("field.nii"), np.loadtxt("factors.txt")
    np.testing.assert_allclose(field[MASK], FIELD[MASK], rtol=1e-3)
    np.testing.assert_allclose(factors, FACTORS, rtol=1e-3)
    np.testing.assert_array_equal(read("used.mif"), MASK)
    same = normalise_tissues(tissues, MASK, balanced=balanced)[0]
    for k, path in enumerate(["wm_n.mif", "gm_n.nii", "csf_n.mif"]):
        expected = (tissues[k].T / field.T).T * (factors[k] if balanced else 1)
        np.testing.assert_allclose(read(path), expected, rtol=1e-5)
        np.testing.assert_allclose(same[k], expected, rtol=1e-5)
    entries = mrplug.load_image("wm_n.mif").entries
    assert float(entries["lognorm_scale"]) == pytest.approx(np.exp(np.log(field[MASK]).mean()))
    assert ("lognorm_balance" in entries) == balanced


def test_order_zero_and_a_reference(tissues):
    run(LINE + " -order 0 -reference 1 -niter 3,2 -check_norm field.mif")
    field = read("field.mif")
    assert np.ptp(field) == 0
    assert field[0, 0, 0] == pytest.approx(UNIT * np.exp(np.log(FIELD[MASK]).mean()), rel=0.02)


def test_a_nan_voxel_is_counted_and_spoils_no_other(tissues):
    tissues[1][6, 6, 5] = np.nan
    with pytest.warns(mrplug.MrplugWarning, match="1 of its voxels"):
        results, found = normalise_tissues(tissues, MASK)
    np.testing.assert_allclose(found.field[MASK], FIELD[MASK], rtol=1e-3)
    assert sum(np.isnan(result).sum() for result in results) == 1


def test_refusals(tissues):
    tiny = np.zeros(SHAPE, "u1")
    nib.save(stored_as(tiny, "RAS"), "empty.nii")
    tiny[5:7, 5:7, 5:7] = 1
    nib.save(stored_as(tiny, "RAS"), "tiny.nii")
    nib.save(stored_as(tissues[1][1:], "RAS"), "cropped.nii")
    for line, cause in {
        LINE.replace("mask.nii", "empty.nii"): "empty.nii: the mask is empty",
        LINE.replace("mask.nii", "tiny.nii"): "the field has 20 unknowns",
        LINE.replace(" gm.nii", " cropped.nii"): "cropped.nii: its grid",
        LINE.replace(" gm.nii", " empty.nii"): "tissue 2 gets a balance factor",
        LINE.replace(" csf_n.mif", ""): "in groups of 2",
        LINE.replace(" -mask mask.nii", ""): "mask",
        LINE + " -niter 0": "-niter",
        LINE + " -reference 0": "-reference",
        LINE + " -order 4": "-order",
    }.items():
        assert cause in refused(line)


@pytest.mark.parametrize("slant", [0, 0.4])
def test_the_field_of_a_thin_mask_is_not_extrapolated(slant):
    thin = MASK & (abs(Z - 0.45 - slant * (X - 0.65)) < 0.1)
    with pytest.warns(mrplug.MrplugWarning, match="too thin"):
        field = normalise_tissues([np.tile(a.T, (3, 1, 1)).T for a in make_tissues()], tall(thin))[
            1
        ].field
    np.testing.assert_allclose(field[tall(thin)], FIELD[thin], rtol=2e-3)
    assert 0.99 * FIELD[thin].min() < field.min() < field.max() < 1.01 * FIELD[thin].max()


def tall(mask):
    return np.pad(mask, [(0, 0), (0, 0), (0, 2 * SHAPE[2])])
