import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrplug
from mrplug.testing import make_phantom
from mrplug_connectome import assign_streamlines, connectome_matrix
from tests import truth
from tests.running import limited, refused, run

PAIRS = np.array([[1, 2], [2, 1], [15, 3], [15, 15], [0, 2], [0, 0], [3, 15], [1, 2]])
START = "connectome2tck tracks.tck assignments.txt"


def save_tracks(pairs):
    """Streamline k runs along x at y = k."""
    lines = [[[0, k, 0], [5, k, 0], [9, k, 0]] for k in range(len(pairs))]
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines(lines), "tracks.tck", force=True)
    np.savetxt("assignments.txt", pairs, "%d")


def save_nodes(labels):
    image = mrplug.Image.from_array(np.reshape(labels, (-1, 1, 1)), np.eye(4))
    mrplug.save_image(image, "nodes.mif", force=True)


def written(pattern):
    return {p.name: [int(line[0, 1]) for line in truth.tck_lines(p)] for p in Path().glob(pattern)}


@pytest.fixture(autouse=True)
def inputs():
    save_tracks(PAIRS)
    save_nodes(np.arange(16))


def test_a_file_per_edge():
    run(f"{START} edge-")
    found = written("edge-*")
    assert len(found) == 15 * 14
    assert {name: members for name, members in found.items() if members} == {
        "edge-1-2.tck": [0, 1, 7],
        "edge-2-1.tck": [0, 1, 7],
        "edge-3-15.tck": [2, 6],
        "edge-15-3.tck": [2, 6],
    }


def test_one_edge():
    run(f"{START} tracks_1_2.tck -nodes 1,2 -exclusive -files single")
    assert written("tracks_*") == {"tracks_1_2.tck": [0, 1, 7]}


def test_from_one_node():
    run(f"{START} from_15_to_ -nodes 15 -keep_self")
    members = {3: [2, 6], 15: [3]}
    assert written("from*") == {f"from_15_to_{k}.tck": members.get(k, []) for k in range(1, 16)}


def test_a_file_per_node():
    run(f"{START} node -files per_node")
    members = {1: [0, 1, 7], 2: [0, 1, 4, 7], 3: [2, 6], 15: [2, 6]}
    assert written("node*.tck") == {f"node{k}.tck": members.get(k, []) for k in range(1, 16)}


def test_the_unassigned():
    run(f"{START} unassigned.tck -nodes 0 -keep_self -files single")
    assert written("unassigned*") == {"unassigned.tck": [4, 5]}


def test_exemplars():
    run(f"{START} exemplars.tck -files single -exemplars nodes.mif")
    pairs = [(i, j) for i in range(1, 16) for j in range(i, 16)]
    lines = dict(zip(pairs, truth.tck_lines("exemplars.tck"), strict=True))
    assert len(lines[4, 4]) == 0
    assert lines[4, 9].tolist() == [[4, 0, 0], [9, 0, 0]]
    np.testing.assert_allclose(lines[1, 2][[0, -1]], [[1, 0, 0], [2, 0, 0]], atol=1e-5)
    assert lines[1, 2][:, 1].max() == pytest.approx(8 / 3, abs=1e-4)


def test_sparse_labels_and_weights():
    save_tracks([[2, 2035], [1001, 2035], [2035, 2]])
    Path("weights.txt").write_text("0.5 2 1e-9")
    run(f"{START} e -skip_empty -exclusive -tck_weights_in weights.txt -prefix_tck_weights_out w")
    assert written("e*") == {"e2-2035.tck": [0, 2], "e1001-2035.tck": [1]}
    assert np.loadtxt("w2-2035.csv").tolist() == [0.5, 1e-9]
    save_nodes([2] + [0] * 8 + [2035])
    run("tck2connectome tracks.tck nodes.mif matrix.csv")
    matrix = np.loadtxt("matrix.csv", delimiter=",")
    assert (matrix.shape, matrix[1, 2034], matrix.sum()) == ((2035, 2035), 3, 3)


def test_400_nodes_with_few_open_files():
    save_tracks([[1, 400], [399, 7]])
    os.mkdir("out")
    done = limited("-n 256", *START.split(), "out/")
    assert done.returncode == 0
    assert "about to make 159,600 files" in done.stderr
    assert len(os.listdir("out")) == 400 * 399
    assert written("out/7-399.tck") == {"7-399.tck": [1]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n" * 7, "assignments.txt has 7 rows, but tracks.tck has 8 streamlines"),
        ("# c\n1 2\n1 -2\n", "assignments.txt, line 3: -2 is negative"),
        ("1 2\n1.5 2\n", "assignments.txt, line 2: 1.5 is not a whole number"),
        ("1 2\nnan 2\n", "assignments.txt, line 2: nan is not a whole number"),
    ],
)
def test_bad_assignments(text, expected):
    Path("assignments.txt").write_text(text)
    assert expected in refused(f"{START} edge-")


def test_nodes_may_be_written_as_floats():
    np.savetxt("assignments.txt", PAIRS, "%.1f", ",", header="from,to", comments="")
    run(f"{START} a.tck -nodes 3 -files single")
    assert written("a.tck") == {"a.tck": [2, 6]}


def test_other_bad_input():
    Path("weights.txt").write_text("1 2 3")
    assert "3 values, but tracks.tck has 8" in refused(f"{START} e -tck_weights_in weights.txt")
    Path("edge-3-4.tck").touch()
    assert "edge-3-4.tck: the output already exists" in refused(f"{START} edge-")
    save_nodes([1, 2.5])
    assert "whole numbers" in refused("tck2connectome tracks.tck nodes.mif matrix.csv")
    os.truncate("tracks.tck", os.path.getsize("tracks.tck") - 30)
    assert "tracks.tck: truncated" in refused(f"{START} e")


def test_functions_recover_the_phantom():
    phantom = make_phantom(2)
    found = assign_streamlines(phantom.tracks, phantom.nodes)
    np.testing.assert_array_equal(found, phantom.assignments)
    np.testing.assert_array_equal(
        connectome_matrix(found), np.kron(np.eye(3), [[0, 100], [100, 0]])
    )


@given(st.integers(0, 999), st.floats(0.2, 7), st.sampled_from([0, 0.25, 0.5]), st.booleans())
def test_the_radial_search_finds_the_nearest_label(seed, radius, snap, sheared):
    random = np.random.default_rng(seed)
    labels = (random.random((11, 7, 6)) < random.uniform(0.01, 0.3)) * random.integers(1, 99, 6)
    labels[3, 3, 3] = 99
    affine = np.diag([*random.choice([1, 1.25, 2], 3), 1.0])
    affine[0, 1] = 0.01 * sheared
    voxels = random.uniform(-2, np.add(labels.shape, 1), (300, 3))
    voxels = np.round(voxels / snap) * snap if snap else voxels
    ends = (voxels @ affine[:3, :3].T).astype("f4")
    tracks = mrplug.Tractogram.from_streamlines(ends.reshape(-1, 2, 3))
    found = assign_streamlines(tracks, mrplug.Image.from_array(labels, affine), distance=radius)
    distances = np.linalg.norm(ends[:, None] - np.argwhere(labels) @ affine[:3, :3].T, axis=2)
    least, found = distances.min(axis=1), found.ravel()
    fitting = (distances < least[:, None] + 1e-9) & (labels[labels > 0] == found[:, None])
    right = np.where(found > 0, fitting.any(axis=1) & (least <= radius), least >= radius)
    assert right[abs(least - radius) > 1e-9].all()
