import itertools
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import mrplug
from tests import truth

pytestmark = pytest.mark.mrtrix

NODES = [1, 2, 3, 5, 6]


def arcs(count, random):
    """Curves with steps of about a millimetre, in and around the parcellation."""
    for ends in (
        random.uniform(-3, 19, (count, 3, 3)) @ truth.OBLIQUE[:3, :3].T + truth.OBLIQUE[:3, 3]
    ):
        t = np.linspace(0, 1, 2 + int(np.linalg.norm(np.diff(ends, axis=0), axis=1).sum()))[:, None]
        yield (1 - t) ** 2 * ends[0] + 2 * t * (1 - t) * ends[1] + t**2 * ends[2]


def save_inputs(count, short=(), entries=None):
    random = np.random.default_rng(0)
    labels = np.kron(random.choice([0] * 9 + NODES, (4, 4, 4)), np.ones((4, 4, 4))).astype("u4")
    nib.save(truth.stored_as(labels, "LIA"), "nodes.nii")
    lines = list(arcs(count, random))
    for k, size in enumerate(short):
        lines[3 * k] = lines[3 * k][:size]
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines(lines, entries), "tracks.tck")
    np.savetxt("weights.txt", random.uniform(0.1, 2, count), "%.4f")
    pairs = random.choice([0, *NODES], (count, 2))
    np.savetxt("pairs.txt", pairs, "%d")
    rows = (np.sort(random.choice(NODES, random.integers(1, 5), False)) for _ in range(count))
    Path("lists.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))


def numbers(path):
    lines = Path(path).read_text().replace(",", " ").splitlines()
    return [list(map(float, line.split())) for line in lines if line and line[0] != "#"]


def same_files(ours, theirs, tolerance):
    if not ours.endswith(".tck"):
        found, wanted = (sum(numbers(path), []) for path in (ours, theirs))  # noqa: RUF017
        np.testing.assert_allclose(found, wanted, 1e-5)
        return
    np.testing.assert_array_equal(truth.tck_rows(ours), truth.tck_rows(theirs))
    found, wanted = (nib.streamlines.load(path, lazy_load=True).header for path in (ours, theirs))
    assert [int(found[key]) for key in ("count", "total_count")] == [
        int(wanted[key]) for key in ("count", "total_count")
    ]


@pytest.mark.parametrize("assignments", ["pairs.txt", "lists.txt"])
@pytest.mark.parametrize("files", ["per_edge", "per_node", "single"])
@pytest.mark.parametrize("nodes", ["", "-nodes 2", "-nodes 5,1", "-nodes 0,2:4"])
def test_connectome2tck(agree, assignments, files, nodes):
    save_inputs(150, short=[0, 1] * 5)
    name = "OUT/a.tck" if files == "single" else "OUT/a"
    for flags in itertools.product(
        ["", "-exclusive"], ["", "-keep_unassigned"], ["", "-keep_self"]
    ):
        weights = "-tck_weights_in weights.txt -prefix_tck_weights_out OUT/w"
        line = f"connectome2tck tracks.tck {assignments} {name} -files {files} {nodes} {weights}"
        agree(f"{line} {' '.join(flags)}", compare=same_files)
    if outputs := list(Path("ours").glob("*.tck")):
        assert truth.mrtrix("tckinfo", "-count", *outputs).count("actual count") == len(outputs)


def same_curves(ours, theirs, millimetres):
    pairs = zip(truth.tck_lines(ours), truth.tck_lines(theirs), strict=True)
    assert max(itertools.starmap(truth.curve_distance, pairs), default=0) <= millimetres


@pytest.mark.parametrize("entries", [{}, {"step_size": "0.5", "max_dist": "80"}], ids=str)
@pytest.mark.parametrize(
    "options",
    [
        "pairs.txt OUT/a.tck -files single",
        "pairs.txt OUT/a.tck -files single -tck_weights_in weights.txt",
        "pairs.txt OUT/a -files per_node -nodes 2,5",
        "pairs.txt OUT/a -nodes 2,5",
        "pairs.txt OUT/a -nodes 1,2,5 -exclusive",
        "pairs.txt OUT/a.tck -files single -keep_unassigned",
        "pairs.txt OUT/a -files per_node -nodes 0,2",
        "pairs.txt OUT/a -nodes 0,2",
        "pairs.txt OUT/a -nodes 0,2 -exclusive",
        "lists.txt OUT/a.tck -files single",
    ],
)
def test_exemplars(agree, options, entries):
    save_inputs(60, short=[1], entries=entries)
    agree(f"connectome2tck tracks.tck {options} -exemplars nodes.nii", 0.1, same_curves)


def same_ends(ours, theirs, share):
    rows = list(zip(numbers(ours), numbers(theirs), strict=True))
    assert np.mean([(a[0] == b[0], a[1:] == b[1:]) for a, b in rows]) >= share


@pytest.mark.parametrize(
    ("method", "share"),
    [
        ("", 0.999),
        ("-assignment_end_voxels", 0.999),
        ("-assignment_radial_search 7.5", 0.999),
        ("-assignment_reverse_search 0", 0.999),
        ("-assignment_reverse_search 6", 0.999),
        ("-assignment_forward_search 6", 0.99),
        ("-assignment_all_voxels", 0.999),
        ("-vector", 0.999),
    ],
)
def test_assignment_methods(method, share):
    save_inputs(5000, short=[1, 2, 3])
    line = f"tck2connectome tracks.tck nodes.nii matrix.csv -force {method}"
    mrplug.run(*line.split(), "-out_assignments", "ours.txt")
    truth.mrtrix(*line.replace("-force", "").split(), "-out_assignments", "theirs.txt")
    same_ends("ours.txt", "theirs.txt", share)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "-symmetric -zero_diagonal",
        "-keep_unassigned -tck_weights_in weights.txt",
        "-scale_length -stat_edge mean -tck_weights_in weights.txt",
        "-scale_invlength -scale_invnodevol",
        "-scale_file weights.txt -stat_edge min",
        "-scale_length -stat_edge max -symmetric -keep_unassigned",
        "-vector -keep_unassigned -scale_length",
        "-assignment_all_voxels -scale_invnodevol",
        "-assignment_all_voxels -vector",
    ],
)
def test_matrices(agree, options):
    save_inputs(300, short=[1])
    agree(f"tck2connectome tracks.tck nodes.nii OUT/matrix.csv {options}", compare=same_files)
    assert np.shape(numbers("ours/matrix.csv")) == np.shape(numbers("theirs/matrix.csv"))
