"""Bad scans and misplaced anatomy are flagged with their cause and place, and good ones are not."""

import csv
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import mrplug
from mrplug.batch.attention import find_concerns
from mrplug.testing import make_cohort, run_program
from mrplug_study import measures
from mrplug_study.quality import anatomy
from mrplug_study.quality.scans import NEVER_AN_OUTLIER

BATCH = "batch", "-bids", "study", "-recipe", "tensor", "-out", "out", "-table", "results.tsv"


def table():
    with open("results.tsv", newline="") as file:
        return {row["item"].split("/")[1]: row for row in csv.DictReader(file, delimiter="\t")}


def write_study(source, copies):
    affine = mrplug.load_image(f"{source}.nii.gz").affine
    for name, data in copies.items():
        (folder := Path(f"study/{name}/dwi")).mkdir(parents=True)
        mrplug.save_image(mrplug.Image.from_array(data, affine), folder / f"{name}_dwi.nii")
    for suffix in ("bvec", "bval"):
        shutil.copy(f"{source}.{suffix}", f"study/dwi.{suffix}")


@pytest.mark.scans
def test_spoilt_copies_of_a_real_scan(scans):
    good = mrplug.load_image(scans / "siemens_prisma.nii.gz").data.astype(np.float32)
    random = np.random.default_rng(0)
    dark, moved = good.copy(), good.copy()
    dark[:, :, 18:27, 14] *= 0.5
    dark[:, :, 10, 3] *= 0.3
    turned = ndimage.rotate(good[..., 14:], 3, reshape=False, order=1)
    moved[..., 14:] = ndimage.shift(turned, (0, 0, 1, 0), order=0)
    copies = {f"sub-{k}": abs(good + random.normal(0, 5, good.shape).astype("f4")) for k in "1234"}
    copies |= {"sub-dark": dark, "sub-moved": moved, "sub-cut": good[:, :, :-6]}
    write_study(scans / "siemens_prisma", copies)
    mrplug.run(*BATCH)
    flags = {name: row["flags"] for name, row in table().items()}
    assert [flags[f"sub-{k}"] for k in "1234"] == [""] * 4
    assert "dropout in volume 3, slice 10; volume 14, slices 18 to 26" in flags["sub-dark"]
    assert "motion" not in flags["sub-dark"]
    assert flags["sub-moved"].startswith("motion") and "volumes 14 to 20" in flags["sub-moved"]
    assert flags["sub-cut"].startswith("the field of view cuts the brain at the top")
    assert table()["sub-1"]["protocol"] == "b=2500, 21 vol, 3.0 mm"


@pytest.mark.scans
def test_a_cut_that_the_protocol_shares_is_said_once(scans):
    good = mrplug.load_image(scans / "canon_oblique.nii.gz").data
    write_study(scans / "canon_oblique", {"sub-1": good, "sub-2": good})
    done = run_program(*BATCH)
    assert done.stderr.count("in 2 items of one protocol alike, the field of view cuts") == 1
    assert [row["flags"] for row in table().values()] == ["", ""]


def test_the_protocol_is_printed_as_it_is():
    gradients = mrplug.Gradients(np.tile(np.eye(3), (3, 1)), np.repeat([0, 250, 1025], 3))
    scan = mrplug.Image.from_array(np.ones((2, 2, 2, 9)), np.diag([6.7, 6.7, 11.6, 1]))
    assert measures._protocol(scan, gradients).value == "b=250/1025, 9 vol, 6.7 x 6.7 x 11.6 mm"


@pytest.fixture(scope="module")
def head():
    return make_cohort(1, 3).subjects[0]


@pytest.mark.parametrize(
    "shift", [(0, 0, 0), (1, 1, 0), (10, 0, 0), (0, -10, 0), (0, 0, 10), (90, 0, 0)]
)
def test_anatomy_that_is_off_the_scan(head, shift):
    affine = head.fod.affine.copy()
    affine[:3, 3] += shift
    tissues, nodes = (mrplug.Image.from_array(i.data, affine) for i in (head.tissues, head.nodes))
    with mrplug.library_context() as ctx:
        offset = anatomy.tissue_offset(ctx, head.fod, tissues)
    distance = np.linalg.norm(shift)
    assert (
        bool(offset.problem)
        == bool(anatomy.nodes_outside(head.fod, nodes).problem)
        == (distance > 4)
    )
    if distance < 20:
        assert offset.value == pytest.approx(distance, abs=1)


def test_the_table_keeps_text_as_text():
    names = ["=1+1", 'a\tb"c', "x\ny"]
    steps = "-run", "outside: test {in} != =1+1"
    with pytest.raises(mrplug.MrplugError):
        mrplug.run("batch", *names, *steps, "-table", "results.tsv")
    with open("results.tsv", newline="") as file:
        rows = list(csv.reader(file, delimiter="\t"))
    assert [row[0] for row in rows] == ["item", "'=1+1", 'a\\tb"c', "x\\ny"]
    assert [bool(row[1]) for row in rows[1:]] == [True, False, False]


def flagged(*measured):
    outcomes = [SimpleNamespace(error=None, measures={m.name: m}) for m in measured]
    return [bool(concerns) for concerns in find_concerns(outcomes)]


def test_a_harmless_number_among_zeros_is_not_flagged():
    areas = [mrplug.Measure("cut", area, None, NEVER_AN_OUTLIER) for area in (0, 0, 0, 0, 0.1)]
    assert flagged(*areas) == [False] * 5


def test_a_cut_is_not_the_protocols_if_a_peer_is_whole():
    cut = mrplug.Measure("cut", 60, "the brain is cut", NEVER_AN_OUTLIER, shared=0.2)
    whole = mrplug.Measure("cut", 0, None, NEVER_AN_OUTLIER, shared=0.2)
    assert flagged(cut, cut, whole) == [True, True, False]
    assert flagged(cut, cut, cut) == [False] * 3
