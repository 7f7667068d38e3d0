from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrplug
from mrplug_connectome import LookupTable, convert_labels, load_lookup_table
from mrplug_preview.networks import draw_matrix
from tests.running import refused, run
from tests.truth import mrtrix, stored_as

LABELS = np.array([0, 10, 1001, 2035, 2, 10, 0, 49] * 3, np.int32).reshape(2, 3, 4)
NODES = np.array([0, 2, 1, 3, 0, 2, 0, 2] * 3).reshape(2, 3, 4)
SOURCE = {0: "Unknown", 2: "white", 10: "left-deep", 49: "right-deep", 1001: "front", 2035: "back"}
TARGET = "0 Unknown\n1 front\n2 left-deep\n2 right-deep\n3 back\n"
CONVERT = "labelconvert labels.nii in.txt out.txt nodes.mif"
OF_MRTRIX = {
    "plain": "{k} {name}",
    "FreeSurfer": "{k}\t{name}    12  200 3\t0",
    "AAL": "X{k} {name} {k}",
    "ITK-SNAP": '  {k}  255 0 7   0.5  1  1    "{name}"',
    "MRtrix3": "{k} X{k} {name} 1 2 3 255",
}
OTHERS = {
    "BIDS": ("index\tname\tcolor", "{k}\t{name}\t#ff0000"),
    "pandas": (",Label Name,ROI ID", "7,{name},{k}.0"),
    "semicolons": ("My atlas;;", "{k};{name};"),
    "unknown headings": ("nummer,gebiet", '{k},"{name}"'),
    "all quoted": ("", '"{k:.3E}","{name}"'),
    "comments": ("# \N{MICRO SIGN}", "{k} {name} # note"),
}


def write_source(row, heading="# a table", encoding="utf-8"):
    rows = [row.format(k=k, name=name) for k, name in SOURCE.items()]
    Path("in.txt").write_text("\n".join([heading, *rows, ""]), encoding)


@pytest.fixture(autouse=True)
def inputs():
    nib.save(stored_as(LABELS, "LIA", np.eye(4)), "labels.nii")
    write_source(OF_MRTRIX["plain"])
    Path("out.txt").write_text(TARGET)


def nodes():
    return mrplug.load_image("nodes.mif").aligned().data


@pytest.mark.mrtrix
@pytest.mark.parametrize("kind", OF_MRTRIX)
def test_formats_convert_as_in_mrtrix(kind):
    write_source(OF_MRTRIX[kind])
    assert not run(CONVERT).warnings
    mrtrix("labelconvert", "labels.nii", "in.txt", "out.txt", "theirs.mif")
    ours, theirs = mrplug.load_image("nodes.mif"), mrplug.load_image("theirs.mif")
    np.testing.assert_array_equal(ours.data, theirs.data)
    np.testing.assert_array_equal(ours.aligned().data, NODES)
    assert (ours.header.dtype, ours.header.strides) == (theirs.header.dtype, theirs.header.strides)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", OTHERS)
def test_tables_from_spreadsheets(kind, encoding):
    write_source(*OTHERS[kind][::-1], encoding)
    assert not run(CONVERT).warnings
    np.testing.assert_array_equal(nodes(), NODES)


def test_names_may_have_spaces_and_accents():
    Path("in.txt").write_text("1\tcortex pari\xe9tal\n2\tlobe frontal\n", "cp1252")
    assert load_lookup_table("in.txt").names == ("cortex pari\xe9tal", "lobe frontal")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "in.txt: holds no labels"),
        ("1O front\n2 back\n3 side\n", 'in.txt, line 1: "1O front"'),
        ("n/a,front\n2,back\n3,side\n", "in.txt, line 1"),
        ("1 front\n2\n3 side\n", "in.txt, line 2"),
        ("1 front\n2 left side\n3 back\n", "in.txt, line 2"),
        ("1 front\n-2 back\n", "in.txt, line 2"),
        ("1 7 2001\n2 8 2002\n", "is not a row of a look-up table"),
        ("0 Unknown\n10 nose\n", "in.txt and out.txt have no name in common"),
        ("10 FRONT\n", "upper and lower case count"),
        ("77 front\n", "labels.nii: none of its labels"),
    ],
)
def test_wrong_tables(text, expected):
    Path("in.txt").write_text(text)
    assert expected in refused(CONVERT)


def test_what_is_missing_is_named():
    Path("in.txt").write_text("10 left-deep\n1001 front\n2 white\n49 white\n")
    unknown, lacking = run(CONVERT).warnings
    assert unknown.endswith("not in in.txt, and become 0: 2035")
    assert lacking.endswith("will be empty: 3 (back)")
    assert lacking.startswith("in.txt lacks")


def test_the_spine_may_be_on_another_grid():
    mask = mrplug.Image.from_array(np.ones((1, 1, 1), bool), np.diag([0.5, 9, 1, 1]))
    mrplug.save_image(mask, "spine.mif")
    assert "needs a node named Spinal_column" in refused(f"{CONVERT} -spine spine.mif")
    Path("out.txt").write_text(TARGET + "4 Spinal_column\n")
    assert not run(f"{CONVERT} -spine spine.mif").warnings
    expected = NODES.copy()
    expected[0, :, 0] = 4
    np.testing.assert_array_equal(nodes(), expected)


@given(st.lists(st.integers(1, 2**32 - 1), min_size=1, max_size=9, unique=True))
def test_any_labels_become_their_ranks(labels):
    names = tuple(f"n{label}" for label in labels)
    source = LookupTable(tuple(labels), names, names)
    target = LookupTable(tuple(range(1, len(labels) + 1)), names, names)
    image = mrplug.Image.from_array(np.array([[[0, *labels]]], np.uint32), np.eye(4))
    assert convert_labels(image, source, target).data.ravel().tolist() == [0, *target.labels]


def test_preview_names_the_nodes():
    Path("out.txt").write_text("1 $F^ front 0 0 0 0\n2 D deep 0 0 0 0\n3 B back 0 0 0 0\n")
    np.savetxt("m.csv", np.eye(3))
    assert not run("preview m.csv m.png -lut out.txt").warnings
    with mrplug.library_context() as ctx:
        axes = draw_matrix(ctx, Path("m.csv"), Path("out.txt")).axes[0]
    assert axes.get_yticks().tolist() == [1, 2, 3]
    assert [text.get_text() for text in axes.get_yticklabels()] == ["$F^", "D", "B"]
    np.savetxt("m.csv", np.eye(4))
    assert "m.csv has 4 nodes, but out.txt ends at 3" in refused("preview m.csv n.png -lut out.txt")


@pytest.mark.parametrize(
    "text",
    [
        "10 left-deep 1 2 3 0 2\n49 right-deep 1 2 3 0\n1001 front 1 2 3 0 1\n2035 back 1 2 3 0 1",
        "10 left-deep 7101\n49 right-deep 7102\n1001 front 2001\n2035 back 5001\n",
        "1 left-deep 10\n2 right-deep 49\n3 front 1001\n4 back 2035\n",
        '10 1 2 3 1 1 1 "left-deep"""\n49 1 2 3 1 1 1 "right-deep"\n1001 1 2 3 1 1 1 "front""\n'
        '2035 1 2 3 1 1 1 "back"',
        "structure,label,id\ndeep,left-deep,10\ndeep,right-deep,49\ncortex,front,1001\n"
        "cortex,back,2035",
        "name\tnote\tindex\nleft-deep\tn/a\t10\nright-deep\t\t49\nfront\tat the front\t1001\n"
        "back\tn/a\t2035",
        "left-deep,10\nright-deep,49\nfront,1001\nback,2035",
    ],
    ids=["FreeSurfer 8", "AAL", "AAL's codes", "stray quotes", "CSV", "BIDS", "names first"],
)
def test_published_tables(text):
    Path("in.txt").write_text(text)
    (warning,) = run(CONVERT).warnings
    assert warning.endswith("become 0: 2")
    np.testing.assert_array_equal(nodes(), NODES)


def test_a_trailing_axis_of_one_is_kept():
    nib.save(stored_as(LABELS[..., None], "LIA", np.eye(4)), "labels.nii")
    run(CONVERT)
    np.testing.assert_array_equal(nodes(), NODES[..., None])
    assert nodes().shape == (2, 3, 4, 1)


def test_a_subject_who_lacks_the_last_node_gets_a_whole_connectome():
    nib.save(stored_as(LABELS * (LABELS != 2035), "LIA", np.eye(4)), "labels.nii")
    line = np.array([[0, 0, 1], [0, 0, 2]], "f4")
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines([line]), "one.tck")
    (lacking,) = run(CONVERT).warnings
    assert lacking.startswith("labels.nii lacks 1 of the nodes")
    assert "-node_count 3" in run(CONVERT.replace(".mif", ".nii")).warnings[1]
    for nodes_in, size in {"nodes.mif": 3, "nodes.nii": 2, "nodes.nii -node_count 3": 3}.items():
        run(f"tck2connectome one.tck {nodes_in} counts.txt -force")
        expected = np.zeros((size, size))
        expected[0, 1] = 1
        np.testing.assert_array_equal(np.loadtxt("counts.txt"), expected)
    assert "has the label 2" in refused("tck2connectome one.tck nodes.mif x.csv -node_count 1")
