"""tckmap on streamlines whose maps are known."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug import Image, Tractogram
from mrplug_tracks import track_map
from tests.running import refused, run
from tests.truth import OBLIQUE, harmonics, stored_as, unit

GRID = Image.from_array(np.zeros((5, 5, 5), "f4"), np.eye(4))
RAMP = Image.from_array(np.indices((4, 5, 5))[0] + 1.0, np.eye(4))
ALONG_X = np.linspace([0, 2, 2], [4, 2, 2], 5)
ALONG_Y = np.linspace([2, 1, 2], [2, 3, 2], 3)


def tracks_of(*lines):
    return Tractogram.from_streamlines(lines, {"step_size": "1"})


def mapped(*lines, **options):
    return track_map(tracks_of(*lines), **{"template": GRID} | options).data


@settings(max_examples=25)
@given(st.integers(0, 999), st.lists(st.integers(0, 12), max_size=8))
def test_a_streamline_counts_once_in_each_voxel_of_its_points(seed, counts):
    rng, wanted = np.random.default_rng(seed), np.zeros((4, 5, 3), int)
    places = [rng.integers(-1, 5, (n, 3)) + rng.uniform(-0.45, 0.45, (n, 3)) for n in counts]
    for line in places:
        for voxel in {tuple(point) for point in np.rint(line).astype(int)}:
            if min(voxel) >= 0 and np.less(voxel, wanted.shape).all():
                wanted[voxel] += 1
    lines = [line @ OBLIQUE[:3, :3].T + OBLIQUE[:3, 3] for line in places]
    if wanted.any():
        found = mapped(*lines, template=Image.from_array(wanted, OBLIQUE), upsample=1)
        assert found.dtype == np.uint32
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("codes", ["LAS", "SRP"])
def test_the_map_lies_where_the_streamline_does(codes):
    stored_as(np.zeros((6, 7, 8), "f4"), codes).to_filename("grid.nii")
    point = OBLIQUE[:3] @ [1, 2, 6, 1]
    mrplug.save_tractogram(tracks_of([point, point + 0.01]), "in.tck")
    run("tckmap in.tck out.nii -template grid.nii")
    found, grid = mrplug.load_image("out.nii"), mrplug.load_image("grid.nii")
    np.testing.assert_allclose(found.affine, grid.affine, atol=1e-5)
    np.testing.assert_allclose(found.affine[:3] @ [*np.argwhere(found.data)[0], 1], point, 1e-4)


def test_no_voxel_is_skipped_without_a_word():
    assert mapped(ALONG_X, vox=0.2).sum() == 21
    with pytest.warns(mrplug.MrplugWarning, match="-upsample 15 avoids"):
        track_map(Tractogram.from_streamlines([ALONG_X]), template=GRID, vox=0.2)


def test_lengths_colours_and_ends():
    assert mapped(ALONG_X, precise=True)[:, 2, 2] == pytest.approx([0.5, 1, 1, 1, 0.5], abs=0.005)
    assert mapped(ALONG_X, ends_only=True)[:, 2, 2].tolist() == [1, 0, 0, 0, 1]
    colours = mapped(ALONG_X, ALONG_Y, dec=True, tck_weights_in=[3, 4])
    assert colours[2, 2, 2] == pytest.approx(7 * np.array([0.6, 0.8, 0]), abs=1e-5)
    assert mapped(ALONG_X, ALONG_Y[::-1], dixel=np.eye(3))[2, 2, 2].tolist() == [1, 1, 0]


def test_an_orientation_distribution_points_along_the_streamline_and_does_not_ring():
    way, sphere = unit(np.array([1.0, -2, 3])), mrplug.spread_directions(2000)
    series = mapped(2 + np.outer([-1, 0, 1], way), tod=8)[2, 2, 2]
    amplitudes = harmonics(sphere, 8) @ series
    assert series[0] == pytest.approx((4 * np.pi) ** -0.5)
    assert sphere[amplitudes.argmax()] @ way > 0.998
    assert amplitudes.min() > -0.005 * amplitudes.max()


@pytest.mark.parametrize(
    ("statistic", "wanted"), [("sum", 10), ("mean", 2.5), ("min", 2), ("max", 4)]
)
def test_statistics_of_a_voxel(statistic, wanted):
    options = {"contrast": "length", "stat_vox": statistic, "tck_weights_in": [1, 3]}
    found = mapped(ALONG_X, ALONG_Y, **options)
    assert (found[2, 2, 2], found[0, 0, 0]) == (wanted, 0)


def test_the_least_colour_is_that_of_one_streamline():
    found = mapped(ALONG_X, ALONG_Y, contrast="length", stat_vox="min", dec=True)
    assert found[2, 2, 2] == pytest.approx([0, 2, 0], abs=1e-5)
    assert not found[0, 0].any()


@pytest.mark.parametrize(
    ("statistic", "wanted"),
    {
        "sum": 10,
        "min": 1,
        "mean": 2.5,
        "max": 4,
        "median": 3,
        "mean_nonzero": 2.5,
        "ends_min": 1,
        "ends_mean": 2.5,
        "ends_max": 4,
        "ends_prod": 4,
    }.items(),
)
def test_statistics_along_a_streamline_whose_last_point_is_outside(statistic, wanted):
    options = {"stat_tck": statistic, "backtrack": statistic.startswith("ends")}
    assert mapped([], ALONG_X, contrast="scalar_map", image=RAMP, **options).max() == wanted


@pytest.mark.parametrize("precise", [False, True])
def test_a_gaussian_keeps_values_near_their_places(precise):
    options = {"contrast": "scalar_map", "image": RAMP, "stat_tck": "gaussian", "precise": precise}
    narrow, wide = (
        mapped(ALONG_X, fwhm_tck=width, stat_vox="mean", **options)[1:3, 2, 2]
        for width in (0.1, 1000)
    )
    assert narrow == pytest.approx([2, 3], abs=0.13)
    assert wide == pytest.approx([2.5, 2.5], abs=1e-4)


def test_curvature_and_amplitude():
    angles = np.arange(100) / 20
    ring = 20 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    found = mapped(ring, template=None, vox=2, contrast="curvature", stat_tck="median")
    assert found.max() == pytest.approx(1 / 20, 1e-3)
    sphere = mrplug.spread_directions(30)
    series = np.linalg.pinv(harmonics(sphere, 2)) @ (3 * sphere[:, 1] ** 2 + 1)
    options = {"contrast": "fod_amp", "image": GRID.with_data(np.tile(series, (5, 5, 5, 1)))}
    found = mapped(ALONG_X, ALONG_Y, stat_tck="ends_mean", **options)
    assert [found[0, 2, 2], found[2, 1, 2]] == pytest.approx([1, 4], 1e-5)


def test_threads_have_no_say():
    rng = np.random.default_rng(0)
    mrplug.save_tractogram(tracks_of(*np.cumsum(rng.normal(0, 0.5, (3000, 40, 3)), 1)), "in.tck")
    for threads in (0, 3):
        run(f"tckmap in.tck {threads}.nii -vox 0.5 -dec -contrast invlength -nthreads {threads}")
    assert np.array_equal(*(mrplug.load_image(f"{k}.nii").data for k in (0, 3)))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("in.tck", "-template, -vox"),
        ("in.tck -vox 1,2", "one size or three"),
        ("far.tck -vox 0.01", "too large"),
        ("none.tck -vox 1", "none.tck: it has no points"),
        ("in.tck -vox 1 -dec -tod 4", "only one"),
        ("in.tck -vox 1 -tod 3", "even"),
        ("in.tck -vox 1 -contrast scalar_map", "needs -image"),
        ("in.tck -vox 1 -contrast fod_amp -image ramp.mif", "ramp.mif"),
        ("in.tck -vox 1 -contrast vector_file -vector_file two.txt", "two.txt has 2 values"),
    ],
)
def test_bad_input(line, cause):
    for name, lines in {"in": [ALONG_X], "far": [[[0, 0, 0], [99, 99, 99]]], "none": []}.items():
        mrplug.save_tractogram(tracks_of(*lines), f"{name}.tck")
    mrplug.save_image(RAMP, "ramp.mif")
    Path("two.txt").write_text("1 2")
    assert cause in refused(f"tckmap {line} out.mif")
