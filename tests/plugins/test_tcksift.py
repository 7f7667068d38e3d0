from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug import Tractogram
from mrplug_fixels.sift import removal
from tests.plugins.test_tcksift2 import SHAPE, Lattice, straight
from tests.running import refused, run

IDLE = 100


@pytest.fixture(scope="module")
def lattice():
    return Lattice((40, 10), np.random.default_rng(1), partial=True)


@pytest.fixture(autouse=True)
def inputs(lattice):
    mrplug.save_tractogram(lattice.tracks, "t.tck")
    mrplug.save_image(lattice.fod, "fod.mif")


def sift(options="", tracks="t.tck"):
    result = run(
        f"tcksift {tracks} fod.mif o.tck -out_selection s.txt -out_mu mu.txt -force {options}"
    )
    return np.loadtxt("s.txt", int).astype(bool), float(Path("mu.txt").read_text()), result.warnings


def cost(lattice, tracked):
    mu = lattice.density.sum() / tracked.sum(axis=-1, keepdims=True)
    return ((mu * tracked - lattice.density.ravel()) ** 2).sum(axis=-1)


def test_the_fit_is_that_of_removing_the_best_one_by_one(lattice):
    kept, mu, warnings = sift("-term_number 700 -csv log.csv")
    assert kept.sum() == 700 and not warnings
    left, tracked = lattice.matrix, lattice.matrix.sum(axis=0)
    while len(left) > 700:
        best = ((cost(lattice, tracked - left) - cost(lattice, tracked)) / left.sum(1)).argmin()
        left, tracked = np.delete(left, best, 0), tracked - left[best]
    reached = cost(lattice, kept @ lattice.matrix)
    assert reached < 1.03 * cost(lattice, tracked) < 0.6 * cost(lattice, lattice.matrix.sum(axis=0))
    assert mu == pytest.approx(lattice.density.sum() / (kept @ lattice.matrix).sum(), rel=5e-3)
    log = np.loadtxt("log.csv", delimiter=",", usecols=range(7))
    assert (np.diff(log[:, 4]) < 0).all()
    assert log[-1, 3:5] == pytest.approx([700, reached], rel=0.03)
    found = mrplug.load_tractogram("o.tck")
    assert float(found.entries["SIFT_mu"]) == mu
    assert np.array_equal(list(found), np.float32(lattice.lines)[kept])


def test_threads_and_parts_change_nothing(lattice, monkeypatch):
    mrplug.save_tractogram(Tractogram.from_streamlines(lattice.lines * 9), "many.tck")
    monkeypatch.setattr(removal, "TASK_ENTRIES", 500)
    one, other = (sift(f"-term_number 7000 -nthreads {n}", "many.tck")[0] for n in (1, 3))
    assert np.array_equal(one, other) and one.sum() == 7000


def test_when_it_stops(lattice):
    everyone, first, _ = sift("-nofilter")
    best, last, warnings = sift()
    assert everyone.all() and not warnings and last > 1.5 * first
    assert 1 <= sift(f"-term_mu {1.3 * first}")[1] / (1.3 * first) < 1.005
    early, later = (sift(f"-term_ratio {ratio}")[0].sum() for ratio in (3, 1.5))
    assert len(best) > early > later > best.sum()
    fewest, _, warnings = sift("-term_number 5")
    assert 5 < fewest.sum() < best.sum() and "short of the target" in warnings[-1]
    assert "fewer than the 9999" in refused("tcksift t.tck fod.mif x.tck -term_number 9999")
    assert "x.txt" in refused("tcksift t.tck fod.mif x.txt")


def test_streamlines_outside_the_mask_are_thinned_alike(lattice):
    mask = np.ones(SHAPE)
    mask[:, 0, 0] = 0
    mrplug.save_image(mrplug.Image.from_array(mask, lattice.fod.affine), "mask.mif")
    lines = [*lattice.lines, *[straight(0, (0, 0, 0))] * IDLE]
    mrplug.save_tractogram(Tractogram.from_streamlines(lines), "more.tck")
    kept = sift("-term_number 800 -proc_mask mask.mif", "more.tck")[0]
    lengths = lattice.matrix.sum(axis=1)
    assert kept.sum() == 800
    assert kept[-IDLE:].mean() == pytest.approx(kept[:-IDLE] @ lengths / lengths.sum(), abs=0.08)


def test_the_outputs_on_the_way(lattice):
    kept, mu, warnings = sift("-term_number 800 -output_at_counts 900,10 -output_debug")
    assert "10_tracks.tck is not written" in warnings[0]
    for prefix, flags in (("before", kept | True), ("after", kept), ("900", None)):
        if flags is None:
            saved = list(mrplug.load_tractogram("900_tracks.tck"))
            flags = sift("-term_number 900")[0]
            assert np.array_equal(saved, np.float32(lattice.lines)[flags])
        tracked = (flags @ lattice.matrix).reshape(*SHAPE, 2).sum(axis=3)
        wanted = tracked * lattice.density.sum() / tracked.sum()
        np.testing.assert_allclose(mrplug.load_image(f"{prefix}_tdi.mif").data, wanted, atol=0.02)
    target = mrplug.load_image("after_target.mif").data
    np.testing.assert_allclose(target, lattice.density.sum(axis=3), rtol=0.01)
    table = np.loadtxt("after_scatterplot.csv", delimiter=",", usecols=range(4))
    assert len(table) == len(mrplug.load_fixels("after_fixels"))
    np.testing.assert_allclose(table[:, 2], mu * table[:, 1], rtol=1e-6)


def test_a_dense_tractogram_takes_no_more_rounds(lattice, monkeypatch):
    """With copies of each streamline, the best all score alike and are each other's rivals."""
    monkeypatch.setattr(removal, "MANY", 1)
    mrplug.save_tractogram(Tractogram.from_streamlines(lattice.lines * 40), "many.tck")
    sift(f"-term_number {36 * len(lattice.lines)} -csv log.csv", "many.tck")
    log = np.loadtxt("log.csv", delimiter=",", usecols=range(7))
    assert len(log) < 0.11 / (removal.CANDIDATES * removal.LEAST_SHARE) * 1.2
    kept = sift(f"-term_number {9 * len(lattice.lines) // 10}")[0]
    assert log[-1, 4] < 1.03 * cost(lattice, kept @ lattice.matrix)
