"""mrcalc, mrmath and dwishellmath against float64 NumPy."""

import os
import resource
import warnings

import numpy as np
import pytest

import mrplug
from mrplug import Image
from mrplug_images.arithmetic.operators import OPERATORS
from mrplug_images.commands import mrcalc
from tests.running import refused
from tests.truth import OBLIQUE

A = np.random.default_rng(0).normal(3, 4, (3, 4, 5, 8)).astype(np.float32)
B = np.random.default_rng(1).normal(size=(3, 1, 5)).astype(np.float32)


def run(line):
    return mrplug.run(*line.split(), "-quiet", "-force")


def result(line):
    run(line)
    return mrplug.load_image("out.mif").aligned().data


@pytest.fixture(autouse=True)
def images():
    mrplug.save_image(Image.from_array(A, OBLIQUE), "a.mif", strides="-2,3,-4,1")
    mrplug.save_image(Image.from_array(B, OBLIQUE), "b.nii.gz", strides="3,1,-2")


def test_every_operator_has_its_help():
    assert {f"-{name}" for group in mrcalc.OPERATORS.values() for name in group} == set(OPERATORS)


@pytest.mark.parametrize(
    ("line", "truth"),
    [
        ("b.nii.gz a.mif -sub -3 -div", lambda a, b: (b - a) / -3),
        ("a.mif 0 -gt a.mif -log b.nii.gz -if", lambda a, b: np.where(a > 0, np.log(abs(a)), b)),
        ("a.mif b.nii.gz -polar 2i -mult", lambda a, b: a * np.exp(1j * b) * 2j),
        ("a.mif b.nii.gz -complex -abs", np.hypot),
        ("a.mif 0 -lt b.nii.gz 0 -lt -add", lambda a, b: 1.0 * (a < 0) + (b < 0)),
        ("a.mif -floor 0.5 -add -round", lambda a, b: np.floor(a) + (a >= 0)),
    ],
)
def test_expressions(line, truth):
    wanted = truth(A.astype(float), B[..., None].astype(float))
    np.testing.assert_allclose(result(f"mrcalc {line} out.mif"), wanted, 1e-5, 1e-6)


def test_random_numbers_differ_between_operands_and_repeat_with_a_seed(monkeypatch):
    monkeypatch.setattr("mrplug_images.arithmetic.expression.BOX_VALUES", 16)
    monkeypatch.setattr("mrplug.io.boxes.SHORT_RUN", 1)
    line = "mrcalc a.mif 0 -mult randn -add randn -sub out.mif"
    assert (result(line) != result(line)).all()
    monkeypatch.setenv("MRTRIX_RNG_SEED", "1")
    first = result(f"{line} -nthreads 1")
    np.testing.assert_array_equal(result(f"{line} -nthreads 3"), first)
    assert len(np.unique(first)) == first.size
    assert first.std() == pytest.approx(np.sqrt(2), rel=0.1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mrcalc a.mif 100 -mult out.mif -datatype int8", "do not fit the type Int8"),
        ("mrcalc a.mif nan 0 -replace out.mif", "NaN equals nothing"),
        ("mrcalc a.mif moved.mif -add out.mif", "moved.mif lies up to 2 mm from a.mif"),
    ],
)
def test_what_may_be_a_mistake_gets_one_warning(line, message):
    mrplug.save_image(Image.from_array(A, OBLIQUE + 2 * np.eye(4, k=3)), "moved.mif")
    (warning,) = run(line).warnings
    assert message in warning


TRUTHS = {
    "mean": np.nanmean,
    "median": np.nanmedian,
    "sum": np.nansum,
    "product": np.nanprod,
    "rms": lambda x, axis: np.sqrt(np.nanmean(x * x, axis)),
    "norm": lambda x, axis: np.sqrt(np.nansum(x * x, axis)),
    "var": lambda x, axis: np.nanvar(x, axis, ddof=1),
    "std": lambda x, axis: np.nanstd(x, axis, ddof=1),
    "min": np.nanmin,
    "max": np.nanmax,
    "absmax": lambda x, axis: np.nanmax(abs(x), axis),
    "magmax": lambda x, axis: np.where(
        (high := np.nanmax(x, axis)) > -(low := np.nanmin(x, axis)), high, low
    ),
}


@pytest.mark.parametrize("name", TRUTHS)
@pytest.mark.parametrize("limit", [np.inf, 7])
@pytest.mark.parametrize("most_open", [1, 32])
def test_statistics_leave_out_nan(name, limit, most_open, monkeypatch):
    monkeypatch.setattr("mrplug_images.commands.mrmath.MOST_OPEN", most_open)
    monkeypatch.setattr("mrplug_images.arithmetic.reductions.TOTAL_VALUES", 100)
    monkeypatch.setattr("mrplug.io.boxes.SHORT_RUN", 1)
    values = np.where(limit < A, np.nan, A)
    values[0], values[:, :, :, 0] = A[0], A[:, :, :, 0]
    table = mrplug.Gradients.from_table(np.c_[np.ones((8, 3)) / 3**0.5, [0, 1000] * 4]).text
    image = Image.from_array(values, OBLIQUE, {"dw_scheme": table})
    mrplug.save_image(image, "c.mif", strides="-1,2,3,-4")
    parts = values[..., ::2].astype(float), values[..., 1::2].astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        along = [TRUTHS[name](values.astype(float), axis) for axis in (0, 3)]
        across = TRUTHS[name](np.stack([values, A]).astype(float), 0)
        shells = np.stack([TRUTHS[name](part, 3) for part in parts], 3)
    for line, wanted in {
        f"mrmath c.mif {name} out.mif -axis 0": along[0][None],
        f"mrmath c.mif {name} out.mif -axis 3": along[1],
        f"mrmath c.mif a.mif {name} out.mif": across,
        f"dwishellmath c.mif {name} out.mif": shells,
    }.items():
        np.testing.assert_allclose(result(line), wanted, 1e-6, 1e-6, err_msg=line)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mrcalc a.mif 2 out.mif", "leaves 2 operands"),
        ("mrcalc a.mif -add out.mif", "-add takes 2 operands, and has 1"),
        ("mrcalc a.mif 2 -mult", "output must come last"),
        ("mrcalc 1 2 -add out.mif", "no operand is an image"),
        ("mrcalc a.mif 2,5 -mult out.mif", '"2,5" is neither a number'),
        ("mrcalc a.mif gone.mif -mult out.mif", "gone.mif"),
        ("mrcalc a.mif part.mif -add out.mif", "part.mif is 2 x 4 x 5 x 8 and a.mif is 3 x 4"),
        ("mrcalc a.mif 1i -lt out.mif", "-lt takes real numbers"),
        ("mrcalc a.mif 1i -add out.mif -datatype float32", "result is complex"),
        ("mrcalc 0.mif 1.mif -add 2.mif -add out.mif", "its disk has"),
        ("mrmath a.mif mean out.mif", "-axis 3"),
        ("mrmath a.mif mean out.mif -axis 4", "axes of a.mif are 0 to 3"),
        ("mrmath a.mif a.mif mean out.mif -axis 3", "takes one image"),
        ("mrmath a.mif part.mif mean out.mif", "must be of one size"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(line, message):
    mrplug.save_image(Image.from_array(A[:2], OBLIQUE), "part.mif")
    for axis in range(3):
        line_of_voxels = np.zeros(np.roll([200_000, 1, 1], axis), bool)
        mrplug.save_image(Image.from_array(line_of_voxels, OBLIQUE), f"{axis}.mif")
    assert message in refused(line)


def test_labels_that_float32_cannot_hold_get_a_warning():
    for name, label in (("odd", 614454277), ("even", 1 << 30)):
        mrplug.save_image(Image.from_array(np.full((2, 2, 2), label, "u4"), OBLIQUE), f"{name}.nii")
    (warning,) = mrplug.run("mrcalc", "odd.nii", "even.nii", "-min", "out.nii").warnings
    assert warning.startswith("odd.nii: its whole numbers")


def test_a_median_of_more_images_than_may_be_open():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    limit = len(os.listdir("/dev/fd")) + 60
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
    try:
        found = result(f"mrmath {'a.mif ' * limit} median out.mif -nthreads 2")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    np.testing.assert_array_equal(found, A)


def test_a_numbered_series_is_not_written_without_a_word():
    (warning,) = mrplug.run("mrconvert", "a.mif", "volume-[].nii").warnings
    assert "no numbered series" in warning


@pytest.mark.parametrize("line", ["mrmath {0} {0} max out.mif", "mrcalc {0} 0 -max out.mif"])
@pytest.mark.parametrize(("label", "warned"), [(2**24, False), (2**24 + 1, True)])
def test_a_label_that_is_rounded_is_named(line, label, warned):
    mrplug.save_image(Image.from_array(np.full((2, 2, 2), label, "u4"), OBLIQUE), "labels.mif")
    said = run(line.format("labels.mif")).warnings
    assert any(text.startswith("labels.mif: its whole numbers") for text in said) == warned
