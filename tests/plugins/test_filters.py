"""Statistics, thresholds and filters against SciPy and analytic values, and their refusals."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import mrplug
import mrplug_images
from mrplug import maths
from mrplug_images.filters import neighbourhoods
from mrplug_images.statistics import samples
from mrplug_sh import fod_colours, sh_power
from tests.running import refused, run
from tests.truth import OBLIQUE

SEEDS = st.integers(0, 2**31)
SHAPES = st.tuples(*[st.integers(1, 7)] * 3)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def save(name, values, affine=None, strides=None, **entries):
    image = mrplug.Image.from_array(values, np.eye(4) if affine is None else affine, entries)
    mrplug.save_image(image, name, strides=strides, force=True)


def data(name):
    return mrplug.load_image(name).data


def numbers(line):
    return np.array(run(line).stdout.split(), float)


@quick
@given(SEEDS, SHAPES, st.sets(st.integers(0, 3), min_size=1), st.booleans())
def test_pieces_are_scipys(seed, shape, axes, diagonal):
    mask = np.random.default_rng(seed).random((*shape, 3)) < 0.35
    structure = ndimage.generate_binary_structure(4, 4 if diagonal else 1)
    for axis in set(range(4)) - axes:
        np.moveaxis(structure, axis, 0)[::2] = False
    wanted, count = ndimage.label(mask, structure)
    found = maths.label_pieces(mask, sorted(axes), diagonal=diagonal)
    assert found.max() == count == len(set(zip(found[mask], wanted[mask])))
    assert (found[~mask] == 0).all()
    assert (np.diff(np.bincount(found[mask])[1:]) <= 0).all()


@quick
@given(SEEDS, SHAPES, st.tuples(*[st.sampled_from([1, 3, 5])] * 3))
def test_box_filters_are_scipys(seed, shape, extent):
    values = np.random.default_rng(seed).normal(size=shape).astype("f4")

    def over_boxes(function, array):
        return ndimage.generic_filter(array, function, extent, mode="constant", cval=np.nan)

    medians = over_boxes(np.nanmedian, values)
    np.testing.assert_allclose(mrplug_images.median_filter(values, extent), medians, atol=1e-6)
    rest = values - over_boxes(np.nanmean, values)
    np.testing.assert_allclose(mrplug_images.subtract_local_mean(values, extent), rest, atol=1e-5)
    votes = over_boxes(np.nanmean, (values > 0) * 1.0)
    np.testing.assert_array_equal(maths.majority(values > 0, extent), votes >= 0.5)


def test_smoothing_is_a_gaussian_in_any_memory_order():
    values, sigma = np.random.default_rng(0).normal(size=(40, 19, 7, 2)), (1.5, 0.5, 4)
    arguments = {"sigma": (*sigma, 0), "mode": "constant", "truncate": 2}
    wanted = ndimage.gaussian_filter(values, **arguments)
    wanted /= ndimage.gaussian_filter(np.ones_like(values), **arguments)
    for array in (values, np.asfortranarray(values), values[::-1].copy()[::-1]):
        np.testing.assert_allclose(maths.smooth(array, sigma), wanted, atol=1e-12)
    flat = np.where(values > 1.5, np.nan, 3.0)
    np.testing.assert_allclose(maths.smooth(flat, sigma), 3)


@pytest.mark.parametrize("strides", ["1,2,3,4", "-4,2,-3,1", "2,-1,4,3"])
def test_results_do_not_depend_on_boxes(strides, monkeypatch):
    values = np.random.default_rng(1).normal(size=(31, 9, 33, 3)).astype("f4")
    save("in.mif", values, strides=strides)
    save("mask.mif", inside := values[..., 0] > 0)
    monkeypatch.setattr("mrplug.io.boxes.SHORT_RUN", 1)
    monkeypatch.setattr(neighbourhoods, "BOX_VALUES", 100)
    monkeypatch.setattr(neighbourhoods, "MOST_VALUES", 100)
    monkeypatch.setattr(samples, "GROUP_VALUES", 10_000)
    for name, wanted in {
        "smooth": maths.smooth(values, 1),
        "median": mrplug_images.median_filter(values),
        "normalise": mrplug_images.subtract_local_mean(values),
        "gradient": mrplug_images.image_gradient(values),
    }.items():
        run(f"mrfilter in.mif {name} {name}.mif")
        np.testing.assert_allclose(data(f"{name}.mif"), wanted, atol=1e-6)
    found = numbers("mrstats in.mif -mask mask.mif -output median -output std").reshape(3, 2)
    wanted = np.median(values[inside], 0), values[inside].std(0, ddof=1)
    np.testing.assert_allclose(found.T, wanted, rtol=1e-5)


@pytest.mark.parametrize("strides", ["1,2,3", "-3,1,-2"])
def test_gradient_and_centroid_are_in_scanner_millimetres(strides):
    affine = OBLIQUE @ np.diag([1, 2, 3, 1])
    positions = np.moveaxis(np.indices((6, 7, 8)), 0, 3) @ affine[:3, :3].T + affine[:3, 3]
    ramp = positions @ [1, -2, 0.5] + 500
    save("ramp.mif", ramp, affine, strides)
    run("mrfilter ramp.mif gradient slope.mif -scanner -stdev 0")
    np.testing.assert_allclose(data("slope.mif") - [1, -2, 0.5], 0, atol=1e-4)
    centre = np.average(positions.reshape(-1, 3), 0, ramp.ravel())
    np.testing.assert_allclose(numbers("mrcentroid ramp.mif"), centre, rtol=1e-5)


def test_a_centred_transform_of_odd_size_loses_nothing():
    save("flat.mif", np.ones((5, 3, 4), "f4") + np.cos(np.arange(5) * 0.4 * np.pi)[:, None, None])
    run("mrfilter flat.mif fft out.mif -centre_zero -magnitude")
    np.testing.assert_allclose(data("out.mif")[:, 1, 2], [0, 30, 60, 30, 0], atol=1e-4)


def test_zupper_bounds_the_bright_side():
    values = np.random.default_rng(2).normal(100, 5, (12, 12, 12))
    mask = np.ones(values.shape, bool)
    cleaned, _ = mrplug_images.clean_outliers(values, mask, upper=1.5, lower=20, bridge=0)
    assert cleaned.max() < 100 + 1.5 * 0.675 * 5
    assert np.mean(cleaned[values < 90] > 0) > 0.9


@quick
@given(SEEDS, st.integers(1, 50), st.floats(0, 100))
def test_thresholds_by_rank(seed, count, percentile):
    values = np.append(np.random.default_rng(seed).normal(size=50).astype("f4"), np.nan)
    assert (values >= mrplug_images.find_threshold(values, top=count)).sum() == count
    assert (values <= mrplug_images.find_threshold(values, bottom=count)).sum() == count
    found = mrplug_images.find_threshold(values, percentile=percentile)
    assert found == pytest.approx(np.nanpercentile(values, percentile), abs=1e-6)


def test_an_absolute_threshold_within_a_mask():
    save("in.mif", np.float32([1, 5, np.nan, 7]).reshape(4, 1, 1))
    save("mask.mif", np.uint8([1, 1, 1, 0]).reshape(4, 1, 1))
    run("mrthreshold in.mif out.mif -abs 5 -mask mask.mif -out_masked")
    assert data("out.mif").ravel().tolist() == [False, True, False, False]


def test_matching_finds_a_known_mapping():
    values = np.random.default_rng(3).uniform(1, 2, 20_000)
    linear = mrplug_images.match_histogram(values, 3 * values[::-1] + 7, "linear")
    np.testing.assert_allclose(linear, 3 * values + 7, rtol=1e-5)
    curved = mrplug_images.match_histogram(values, values**3, "nonlinear", bins=400)
    np.testing.assert_allclose(curved, values**3, rtol=0.03)


def test_a_histogram_serves_as_a_template():
    save("in.mif", np.random.default_rng(4).normal(900, 70, (9, 9, 9)))
    run("mrhistogram in.mif first.csv -bins 7")
    run("mrhistogram in.mif second.csv -template first.csv")
    first, second = (
        np.loadtxt(f"{n}.csv", delimiter=",", usecols=range(7)) for n in ("first", "second")
    )
    np.testing.assert_allclose(first, second, atol=1)


def test_scaled_integers_are_dumped_as_what_they_mean():
    header = b"mrtrix image\ndim: 2,1,1\nvox: 1,1,1\nlayout: +0,+1,+2\ndatatype: UInt8\n"
    header += b"scaling: 0.25,300\nfile: . 128\nEND\n"
    Path("in.mif").write_bytes(header.ljust(128, b"\0") + b"\0\1")
    assert numbers("mrdump in.mif").tolist() == [0.25, 300.25]


def test_adc_normalisation_and_shells_of_a_known_signal():
    along = mrplug.spread_directions(8)
    table = np.vstack([np.zeros(4), *(np.c_[along, [b] * 8] for b in (1000, 3000))])
    signal = np.tile(200 * np.exp(-table[:, 3] * 7e-4), (3, 3, 3, 1))
    scheme = mrplug.Gradients.from_table(table).text
    save("dwi.mif", signal, dw_scheme=scheme)
    save("mask.mif", np.ones((3, 3, 3), bool))
    run("dwi2adc dwi.mif adc.mif")
    np.testing.assert_allclose(data("adc.mif") / [200, 7e-4], 1, rtol=1e-5)
    run("dwinormalise individual dwi.mif mask.mif scaled.mif -percentile 99")
    np.testing.assert_allclose(data("scaled.mif"), 5 * signal, rtol=1e-6)
    signal[..., 9:] *= 3
    save("dwi.mif", signal, dw_scheme=scheme)
    run("dwi2tensor dwi.mif dt.mif -shells 0,1000")
    np.testing.assert_allclose(data("dt.mif") - 7e-4 * (np.arange(6) < 3), 0, atol=1e-8)
    assert "needs two b-values" in refused("dwi2tensor dwi.mif one.mif -shells 1000")


def test_the_directions_of_the_axes():
    np.savetxt("axes.txt", np.eye(3))
    found = numbers("dirstat axes.txt -output N,BN,UEt,ASYM")
    np.testing.assert_allclose(found, [3, 90, 3 / 2**0.5, 3**-0.5], rtol=1e-5)


@pytest.mark.parametrize("lmax", [8, 16, 20])
def test_an_apodised_spike_hardly_rings(lmax):
    spike = maths.sh_basis([0, 0, 1], lmax) * maths.sh_apodisation(lmax)
    amplitudes = maths.sh_basis(mrplug.spread_directions(2000), lmax) @ spike
    assert amplitudes.min() > -0.01 * amplitudes.max()
    assert amplitudes.mean() * 4 * np.pi == pytest.approx(1, abs=0.01)


def test_power_and_colour_of_a_fibre():
    fibre = maths.sh_basis([0, 1, 0], 8)
    assert sh_power(fibre) == pytest.approx(45 / (4 * np.pi) ** 2)
    np.testing.assert_allclose(sh_power(fibre, spectrum=True) * (4 * np.pi) ** 2, [1, 5, 9, 13, 17])
    found = fod_colours(np.array([fibre, 0 * fibre]))
    assert found["colour"][0, 1] > 0.99
    np.testing.assert_allclose(found["colour"][1], 3**-0.5, rtol=1e-6)
    np.testing.assert_allclose(found["integral"], [1, 0], atol=0.1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mrstats in.mif -mask zero.mif -output mean", "no values"),
        ("mrstats in.mif -mask small.mif", "does not match"),
        ("mrthreshold in.mif out.mif -top 1000", "of only 64"),
        ("mrthreshold in.mif out.mif -top 1 -abs 1", "only one of"),
        ("mrthreshold complex.mif out.mif", "complex"),
        ("mrhistogram zero.mif out.csv", "all its values are 0"),
        ("mrhistogram in.mif out.csv -template uneven.csv", "not evenly spaced"),
        ("mrhistmatch scale zero.mif in.mif out.mif", "no factor"),
        ("mrfilter in.mif median out.mif -extent 4", "must be odd"),
        ("mrfilter in.mif smooth out.mif -stdev 1,2", "one number or three"),
        ("mrfilter in.mif fft out.mif -axes 3", "axes 0 to 2"),
        ("mrfilter in.mif zclean out.mif", "-maskin"),
        ("mrfilter in.mif zclean out.mif -maskin zero.mif", "mask is empty"),
        ("sh2power in.mif out.mif", "4D"),
        ("dirstat uneven.csv -output XY", "no measure"),
    ],
)
def test_refusals(line, cause):
    save("in.mif", np.arange(64.0).reshape(4, 4, 4))
    save("zero.mif", np.zeros((4, 4, 4)))
    save("small.mif", np.ones((2, 4, 4)))
    save("complex.mif", np.ones((4, 4, 4), "c8"))
    Path("uneven.csv").write_text("1,2,7\n4,4,4\n")
    assert cause in refused(line)
    assert not list(Path().glob("out.*"))


def test_neither_jax_nor_scipy_is_imported():
    table = np.vstack([np.zeros(4), np.c_[mrplug.spread_directions(5), [1000] * 5]])
    values = np.random.default_rng(5).uniform(1, 9, (5, 5, 5, 6))
    save("in.mif", values, dw_scheme=mrplug.Gradients.from_table(table).text)
    lines = "mrstats in.mif;mrthreshold in.mif m.mif;maskfilter m.mif clean a.mif;dirstat in.mif;"
    lines += "mrfilter in.mif smooth b.mif;dwi2adc in.mif c.mif;sh2power in.mif d.mif"
    program = f"import mrplug, sys; [mrplug.run(*line.split()) for line in {lines!r}.split(';')]; "
    program += "assert not {'jax', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
