"""tcksample and 5tt2gmwmi against exact values."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrplug
from mrplug import Image, Tractogram
from mrplug_tracks import grey_white_interface, sample_streamlines
from mrplug_tracks.sampling.summaries import TrackValues, summarise
from tests.running import refused, run

SHAPE = (10, 12, 9)
X, Y, Z = np.indices(SHAPE).astype(np.float32)
RAMP = Image.from_array(X + 10 * Y - 3 * Z, np.eye(4))
SAMPLE = "tcksample t.tck a.mif"


def save(lines, image=RAMP, name="t.tck"):
    mrplug.save_tractogram(Tractogram.from_streamlines(lines, grid=(np.eye(4), SHAPE)), name)
    mrplug.save_image(image, "a.mif", strides="-2,3,1", force=True)


def test_a_ramp_is_sampled_exactly_across_blocks():
    random = np.random.default_rng(0)
    lines = [random.uniform(0, 8, (n, 3)).astype("f4") for n in (5, 70_000, 2, 61_060, 3)]
    found = sample_streamlines(Tractogram.from_streamlines(lines), RAMP)
    means = sample_streamlines(Tractogram.from_streamlines(lines), RAMP, "mean")
    for line, values, mean in zip(lines, found, means, strict=True):
        exact = line @ [1, 10, -3]
        np.testing.assert_allclose(values, exact, atol=1e-5)
        distance = np.r_[0, np.linalg.norm(np.diff(line.astype(float), axis=0), axis=1).cumsum()]
        assert mean == pytest.approx(np.trapezoid(exact, distance) / distance[-1], rel=1e-5)


@pytest.mark.parametrize("name", ["t.tck", "t.trk"])
def test_files(name):
    save([[[0, 0, 0], [1, 0, 0], [4.25, 0, 0]], [[2, 1, 0], [2, 2, 0]]], name=name)
    assert not run(f"tcksample {name} a.mif all.txt").warnings
    assert Path("all.txt").read_text().splitlines()[1:] == ["0 1 4.25", "12 22"]
    run(f"tcksample {name} a.mif mean.csv -stat_tck mean")
    assert Path("mean.csv").read_text().splitlines()[1:] == ["2.125,17"]
    run(f"tcksample {name} a.mif precise.txt -stat_tck mean -precise")
    np.testing.assert_allclose(np.loadtxt("precise.txt"), [9 / 4.25, 17], rtol=3e-3)


@pytest.mark.parametrize("options", ["", "-stat_tck mean", "-stat_tck median -precise"])
def test_a_tractogram_elsewhere(options):
    save([[[50, 0, 0], [51, 0, 0]]])
    (warning,) = run(f"{SAMPLE} v.txt {options}").warnings
    assert "t.tck does not overlap a.mif" in warning


def test_doubtful_values_are_warned_of():
    holed = Image.from_array(np.where(X == 0, np.nan, X), np.eye(4))
    save([[[8, 0, 0], [20, 0, 0]], [], [[0, 0, 0], [3, 0, 0]]], holed)
    outside, lengthless, undefined, replaced = run(f"{SAMPLE} v.tsf").warnings
    assert "25% of t.tck lies outside a.mif" in outside
    assert "1 streamlines have no length" in lengthless
    assert "NaN somewhere along 1 streamlines" in undefined
    assert "1 values are now 0" in replaced


def test_no_streamlines():
    save([])
    run(f"{SAMPLE} v.txt -stat_tck max")
    assert Path("v.txt").read_text().splitlines()[1:] == [""]


def test_options_that_conflict():
    save([])
    assert "needs -stat_tck" in refused(f"{SAMPLE} v.txt -precise")
    assert "not both" in refused(f"{SAMPLE} v.txt -precise -nointerp -stat_tck min")
    assert "name a text file" in refused(f"{SAMPLE} v.tsf -stat_tck min")


@given(st.lists(st.lists(st.floats(-(2.0**99), 2.0**99, width=32), min_size=1), min_size=1))
def test_order_statistics(lines):
    counts = np.array([len(line) for line in lines])
    values = np.array([value for line in lines for value in (*line, 0)], np.float32)
    samples = TrackValues(values, values * 0, np.cumsum(counts + 1) - counts - 1, counts, False)
    for name in ("median", "min", "max"):
        exact = [getattr(np, name)(np.float32(line)) for line in lines]
        np.testing.assert_array_equal(summarise(samples, name), exact)


def test_the_interface_is_where_white_meets_grey_and_not_fluid():
    tissues = np.stack([X < 3, X < 0, (X >= 3) & (X < 7), X >= 7, X < 0], axis=-1)
    found = grey_white_interface(Image.from_array(tissues.astype("f4"), np.eye(4))).data
    np.testing.assert_array_equal(found, 0.5 * ((X == 2) | (X == 3)))
    save([])
    assert "a.mif: this is not a 5TT image" in refused("5tt2gmwmi a.mif b.mif")
