"""Which files a gradient table comes from, and what its odd rows mean."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mrplug
from mrplug import MrplugError, MrplugWarning

pytestmark = pytest.mark.filterwarnings("error")

TABLE = np.vstack([np.zeros(4), np.c_[mrplug.spread_directions(6), np.full(6, 1000)]])
SCAN = "study/sub-01/ses-a/dwi/sub-01_ses-a_acq-x_run-1_dwi"


def save_scan(stem):
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    mrplug.save_image(mrplug.Image.from_array(np.ones((2, 2, 2, 7)), np.eye(4)), f"{stem}.nii.gz")


def save_fsl(stem, table=TABLE):
    np.savetxt(f"{stem}.bvec", (table[:, :3] * [-1, 1, 1]).T)
    np.savetxt(f"{stem}.bval", table[:, 3:].T)


def load(stem, **options):
    return mrplug.load_gradients(mrplug.load_image(f"{stem}.nii.gz"), **options)


def from_rows(rows, **options):
    np.savetxt("grad.b", rows)
    return mrplug.load_gradients(grad="grad.b", **options)


def test_the_nearest_file_that_applies_is_inherited():
    save_scan(SCAN)
    for stray in ("dwi", "study/acq-y_dwi", "study/sbref", "study/sub-01/sub-01_ses-b_dwi"):
        save_fsl(stray)
    with pytest.raises(MrplugError, match="no gradient table"):
        load(SCAN)
    for k, stem in enumerate(
        [
            "study/dwi",
            "study/acq-x_dwi",
            "study/sub-01/sub-01_dwi",
            "study/sub-01/ses-a/sub-01_ses-a_dwi",
            "study/sub-01/ses-a/dwi/sub-01_ses-a_acq-x_dwi",
            SCAN,
        ],
        1,
    ):
        save_fsl(stem, TABLE * [1, 1, 1, k])
        found = load(SCAN)
        assert (found.name, found.bvalues[1]) == (f"{stem}.bvec and {stem}.bval", 1000 * k)
        assert_allclose(found.directions, TABLE[:, :3], atol=1e-12)


def test_vectors_and_values_are_inherited_apart_and_through_links(monkeypatch):
    save_scan(SCAN)
    os.rename(f"{SCAN}.nii.gz", "content.nii.gz")
    os.symlink(Path("content.nii.gz").absolute(), f"{SCAN}.nii.gz")
    save_fsl("study/dwi", TABLE * [1, -1, 1, 2])
    np.savetxt(f"{SCAN}.bvec", (TABLE[:, :3] * [-1, 1, 1]).T)
    monkeypatch.chdir(Path(SCAN).parent)
    found = load(Path(SCAN).name)
    assert_allclose(np.c_[found.directions, found.bvalues], TABLE * [1, 1, 1, 2], atol=1e-12)


def test_nothing_is_inherited_outside_bids_or_from_two_equal_files():
    save_scan("loose/sub-01_dwi")
    save_fsl("loose/dwi")
    with pytest.raises(MrplugError, match="no gradient table"):
        load("loose/sub-01_dwi")
    save_scan(SCAN)
    save_fsl("study/acq-x_dwi")
    save_fsl("study/run-1_dwi")
    with pytest.raises(MrplugError, match=r"acq-x_dwi.bvec and run-1_dwi.bvec apply equally"):
        load(SCAN)


def test_a_b_file_wins_and_a_pair_that_disagrees_gets_a_warning():
    save_scan("a")
    np.savetxt("a.b", TABLE)
    assert load("a").name == "a.b"
    save_fsl("a", TABLE.round(3) * [-1, -1, -1, 1])
    assert load("a").name == "a.b"
    for other, cause in (
        (TABLE * [-1, 1, 1, 1], "directions differ"),
        (TABLE * [1, 1, 1, 2], "b-values differ"),
        (TABLE[1:], "6 rows"),
    ):
        save_fsl("a", other)
        with pytest.warns(MrplugWarning, match=f"a.b disagrees with a.bvec.*{cause}"):
            assert_allclose(load("a").directions, TABLE[:, :3], atol=1e-12)
    assert load("a", grad="a.b").name == "a.b"


def test_a_scans_own_pair_wins_over_an_inherited_b_file():
    save_scan(SCAN)
    np.savetxt("study/dwi.b", TABLE * [1, 1, 1, 2])
    assert load(SCAN).bvalues[1] == 2000
    save_fsl(SCAN)
    assert load(SCAN).bvalues[1] == 1000


@given(st.lists(st.floats(0.9951, 1.0049), min_size=7, max_size=7))
def test_rounded_vectors_keep_their_bvalues(lengths):
    rows = TABLE * np.c_[lengths, lengths, lengths, np.ones(7)]
    assert_array_equal(mrplug.Gradients.from_table(rows).bvalues, TABLE[:, 3])
    forced = mrplug.Gradients.from_table(rows, scale_bvalues=True)
    assert_allclose(forced.bvalues, TABLE[:, 3] * np.square(lengths))


def test_one_short_vector_scales_all_and_is_announced(capsys):
    rows = TABLE.copy()
    rows[1, :3] *= 1.002
    assert from_rows(rows).bvalues[1] == 1000
    assert from_rows(rows, bvalue_scaling=True).bvalues[1] == pytest.approx(1004.004)
    rows[2, :3] *= 0.5
    assert_allclose(from_rows(rows).bvalues[1:4], [1004.004, 250, 1000])
    save_scan("a")
    mrplug.run("dwi2tensor", "a.nii.gz", "dt.mif", "-grad", "grad.b")
    assert "1000 became 250" in capsys.readouterr().err


@pytest.mark.parametrize("row", [[0, 0, 0, np.nan], [np.nan] * 4, [np.nan] * 3 + [0]])
def test_nan_marks_a_bzero_volume(row):
    rows = np.vstack([row, TABLE[1:]])
    save_scan("a")
    save_fsl("a", rows)
    for found in (from_rows(rows), load("a"), mrplug.Gradients.from_table(rows)):
        assert_allclose(np.c_[found.directions, found.bvalues], TABLE, atol=1e-12)


@pytest.mark.parametrize("row", [[1, 0, 0, np.nan], [np.nan] * 3 + [1000]])
def test_nan_in_a_weighted_volume_is_refused(row):
    with pytest.raises(MrplugError, match=r"entry 1 .* holds NaN"):
        from_rows(np.vstack([row, TABLE[1:]]))


def test_the_advice_for_ges_bzero_works():
    rows = TABLE * [1.002, 1.002, 1.002, 1]
    rows[0, 3] = 1000
    with pytest.warns(MrplugWarning, match="taken as b=0; GE .* keep it, and write 0"):
        assert_array_equal(from_rows(rows).bvalues, TABLE[:, 3])
    rows[0, 3] = 0
    assert_array_equal(from_rows(rows).bvalues, TABLE[:, 3])
