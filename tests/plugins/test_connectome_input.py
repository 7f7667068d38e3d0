"""What tck2connectome and connectome2tck make of other programs' files, and of wrong ones."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import mrplug
from tests.running import refused, run

PAIRS = [(1, 2), (2, 1), (3, 1), (3, 3), (0, 2), (1, 2)]
ROWS = list(enumerate(PAIRS))
WEIGHTS = [0.5, 2, 3, 4, 5, 0.25]
BUILD = "tck2connectome tracks.tck nodes.nii m.txt"
EXTRACT = "connectome2tck tracks.tck a.csv e.tck -nodes 1,2 -exclusive -files single"


def save_tracks(shift=0):
    lines = [np.add([[10 * a, 0, 0], [15, k / 99, 0], [10 * b, 0, 0]], shift) for k, (a, b) in ROWS]
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines(lines), "tracks.tck", force=True)


def save_nodes(labels, dtype=np.float32):
    values = np.reshape(labels, (-1, 1, 1)).astype(np.float32)
    nib.save(nib.Nifti1Image(values, np.diag([10, 1, 1, 1]), dtype=dtype), "nodes.nii")


@pytest.fixture(autouse=True)
def inputs():
    save_tracks()
    save_nodes([0, 1, 2, 3])


def write(name, heading, row):
    rows = [row.format(k=k, n=k + 1, a=a, b=b, w=WEIGHTS[k]) for k, (a, b) in ROWS]
    Path(name).write_text("\n".join([heading, *rows, ""]))


def warning(line):
    (text,) = run(line, "-force").warnings
    return text


@pytest.mark.parametrize(
    ("heading", "row", "warned"),
    [
        ("streamline,node1,node2", "{k},{a},{b}", False),
        ("Streamline ID;Node 2;Node 1;Length (mm)", "{n};{b};{a};{n}0", False),
        ("track,p,q", "{n},{a},{b}", False),
        (",0,1", "{k},{a},{b}", False),
        ("\t0\t1", "{k}\t{a}\t{b}", False),
        ('"","V1","V2"', '"{n}",{a},{b}', False),
        ("# streamline,node1,node2", "{k},{a},{b}", False),
        ("bundle,from,to,weight", "left CST,{a},{b},{w}", False),
        ("label1,label2,source,target", "cuneus,insula,{a},{b}", False),
        ("Streamline assignments", "{a} {b}", False),
        ("0,1", "{a},{b}", True),
        ("", "{k},{a},{b}", True),
        ("", "{n} {a} {b}", True),
    ],
)
def test_assignments_among_other_columns(heading, row, warned):
    write("a.csv", heading, row)
    assert len(run(EXTRACT).warnings) == warned
    assert [round(line[1, 1] * 99) for line in mrplug.load_tractogram("e.tck")] == [0, 1, 5]


def test_doubtful_assignments():
    write("a.csv", "p,q,r", "{a},{b},7")
    assert "all 3 columns are taken for nodes" in warning(EXTRACT)
    Path("a.csv").write_text("streamline,node1,node2\n1,1,2\n0,1,2\n")
    assert "line 3: the rows are not in the order" in refused(EXTRACT, "-force")
    Path("a.csv").write_text("1,2\n" * 5 + "1,\n")
    assert "line 6: a cell is empty" in refused(EXTRACT, "-force")


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("weight", "{w}"),
        (",0", "{k},{w}"),
        ("streamline,length,SIFT2 weight", "{k},80,{w}"),
        ("subject;mu", "sub-01;{w}"),
        ("", "{k} {w}"),
    ],
)
def test_weights_among_other_columns(heading, row):
    write("w.csv", heading, row)
    assert not run(f"{BUILD} -tck_weights_in w.csv").warnings
    assert np.loadtxt("m.txt").tolist() == [[0, 2.75, 3], [0, 0, 0], [0, 0, 4]]


def test_values_that_do_not_fit():
    Path("w.txt").write_text("1 2 3")
    for option in ("-tck_weights_in", "-scale_file"):
        assert "w.txt has 3 values, but tracks.tck has 6" in refused(f"{BUILD} {option} w.txt")
    write("w.txt", "streamline", "{k}")
    assert "is the column of values missing" in warning(f"{BUILD} -tck_weights_in w.txt")
    write("w.txt", "", "0.1 0.2 {w}")
    assert "-stat_tck" in refused(f"{BUILD} -scale_file w.txt -force")


def test_results_that_mislead_are_warned_of():
    for statistic in ("mean", "min", "max"):
        assert "gives 1 for every edge" in warning(f"{BUILD} -stat_edge {statistic}")
    assert not run(f"{BUILD} -stat_edge mean -scale_length -force").warnings
    Path("fa.txt").write_text("1 1 nan 1 1 1")
    assert "1 of its values are NaN" in warning(f"{BUILD} -stat_edge mean -scale_file fa.txt")


@pytest.mark.parametrize("options", ["", "-vector", "-assignment_all_voxels"])
def test_a_tractogram_elsewhere(options):
    save_tracks(shift=[0, 90, 0])
    assert "tracks.tck does not overlap nodes.nii" in warning(f"{BUILD} {options}")


def test_a_tractogram_that_misses_the_nodes():
    save_nodes([0, 0, 0, 0, 0, 1])
    assert "none of the ends in tracks.tck reach a node" in warning(BUILD)
    save_nodes([0, 1, 2, 3])
    save_tracks(shift=[18, 0, 0])
    assert "lies outside nodes.nii" in run(BUILD, "-force").warnings[0]


@pytest.mark.parametrize(("top", "dtype"), [(11, "i2"), (2035, "i2"), (84, "u1"), (200, "i1")])
def test_labels_stored_with_a_slope(top, dtype):
    save_nodes([0, 1, 2, 3, top], dtype)
    assert (mrplug.load_image("nodes.nii").data % 1).any()
    run(f"{BUILD} -out_assignments a.txt")
    np.testing.assert_array_equal(np.loadtxt("a.txt"), PAIRS)


def test_labels_that_rounding_cannot_mend():
    save_nodes([0, 1, 2.5, 3], "i2")
    assert "was it resampled" in refused(BUILD)
    save_nodes([0, 1, 12, 1001, 2035], "u1")
    assert "stored in steps of 7.98" in refused(BUILD)
    save_nodes([0, 1, np.nan])
    assert "holds nan" in refused(BUILD)
