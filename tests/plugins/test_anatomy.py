"""5TT images, colours and the built-in tables, against labels whose meaning is known."""

import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug.testing import assert_images_close
from mrplug_anatomy import convert_labels, freesurfer_tissues, load_lookup_table
from tests.running import refused, run
from tests.truth import OBLIQUE, ORIENTATIONS, mrtrix, stored_as

TISSUES = [
    [3, 8, 17, 18, 42, 47, 53, 54, 96, 97, 1000, 1035, 1181, 2004, 2212, 11100, 11175, 12142],
    [9, 10, 11, 12, 13, 25, 26, 48, 49, 50, 51, 52, 57, 58],
    [
        2,
        7,
        16,
        28,
        41,
        46,
        60,
        85,
        86,
        155,
        158,
        *range(170, 176),
        250,
        255,
        3000,
        4181,
        5002,
        14175,
    ],
    [4, 5, 14, 15, 24, 30, 31, 43, 44, 62, 63, 72, 75, 76],
    [*range(77, 83), 180, 181],
]
BETWEEN = [8, 10, 11, 12, 13, 17, 18, 26, 49, 50, 51, 52, 53, 54, 58]


def in_a_row(labels):
    return mrplug.Image.from_array(np.array(labels, "i4").reshape(-1, 1, 1), np.eye(4))


def read(path):
    return mrplug.load_image(path).aligned().data


@pytest.fixture
def fractions():
    values = np.random.default_rng(0).dirichlet(np.ones(5), (5, 4, 3)).astype("f4")
    values[0] = 0
    nib.save(stored_as(values, "PSL"), "5tt.nii")
    return values


@pytest.mark.parametrize("deep", [False, True])
def test_each_label_gets_its_tissue(deep):
    labels = [label for tissue in TISSUES for label in tissue]
    expected = np.repeat(np.eye(5), list(map(len, TISSUES)), axis=0)
    if deep:
        expected[np.isin(labels, [17, 18, 53, 54])] = [0, 1, 0, 0, 0]
    found = freesurfer_tissues(in_a_row(labels), sgm_amyg_hipp=deep)
    np.testing.assert_array_equal(found.data[:, 0, 0], expected)


@settings(max_examples=12)
@given(st.sampled_from(ORIENTATIONS), st.integers(0, 100))
def test_the_crop_leaves_each_tissue_in_its_place(codes, seed):
    labels = np.zeros((9, 8, 7), "i2")
    labels[3:6, :4, 2:] = np.random.default_rng(seed).choice([3, 10, 2, 4, 77], (3, 4, 5))
    nib.save(stored_as(labels, codes), "aseg.nii")
    run("5ttgen freesurfer aseg.nii cropped.nii -force")
    run("5ttgen freesurfer aseg.nii whole.mif -nocrop -force")
    expected = (labels[..., None] == [3, 10, 2, 4, 77]).astype("f4")
    assert_images_close("whole.mif", mrplug.Image.from_array(expected, OBLIQUE), 0)
    cropped = nib.Nifti1Image(expected, OBLIQUE).slicer[2:7, :5, 1:]
    assert_images_close("cropped.nii", mrplug.Image.from_nibabel(cropped), 0)


def test_a_table_names_other_numbers():
    mrplug.save_image(in_a_row([1, 2, 3, 4, 5]), "aseg.mif")
    names = "Left-Thalamus-Proper wm-lh-insula ctx-rh-G_cuneus Skull Right-Hippocampus"
    Path("lut.txt").write_text("".join(f"{k} {n}\n" for k, n in enumerate(names.split(), 1)))
    (warning,) = run("5ttgen freesurfer aseg.mif 5tt.mif -lut lut.txt -sgm_amyg_hipp").warnings
    assert warning.endswith("are left out: 4")
    assert (read("5tt.mif")[:, 0, 0] @ np.arange(1, 6)).tolist() == [2, 3, 1, 0, 2]


def test_refusals(fractions):
    mrplug.save_image(in_a_row([0, 999]), "other.mif")
    assert "other.mif: none of its labels" in refused("5ttgen freesurfer other.mif x.mif")
    assert "must be 3D" in refused("5ttgen freesurfer 5tt.nii x.mif")
    assert "use freesurfer" in refused("5ttgen fsl other.mif x.mif")
    assert "not a 5TT image" in refused("5tt2vis other.mif x.mif")
    assert "not a 5TT image" in refused("5ttcheck 5tt.nii other.mif")


def test_5ttcheck_marks_the_faults_even_as_it_fails(fractions):
    assert not run("5ttcheck 5tt.nii -voxels none.mif").warnings
    assert not Path("none.mif").exists()
    fractions[1, 1:3, 2] *= 0.99
    nib.save(stored_as(fractions, "LIA"), "uneven.nii")
    (warning,) = run("5ttcheck uneven.nii -voxels marked").warnings
    assert "2 voxels have fractions that do not sum to 1" in warning
    assert np.argwhere(read("marked.mif")).tolist() == [[1, 1, 2], [1, 2, 2]]
    fractions[4, 0, 1] = [0.5, -0.5, 0, 0, 0]
    nib.save(stored_as(fractions, "LIA"), "negative.nii")
    with pytest.raises(mrplug.MrplugError, match=r"negative\.nii: 1 voxel has a fraction below 0"):
        run("5ttcheck 5tt.nii negative.nii -voxels bad_")
    assert np.argwhere(read("bad_negative.nii")).tolist() == [[1, 1, 2], [1, 2, 2], [4, 0, 1]]


def test_5tt2vis_mixes_the_shades(fractions):
    run("5tt2vis 5tt.nii shaded.mif -bg 0.25 -path 3")
    expected = fractions @ [0.5, 0.75, 1, 0.15, 3] + 0.25 * (1 - fractions.sum(axis=3))
    np.testing.assert_allclose(read("shaded.mif"), expected, atol=1e-6)


@pytest.mark.parametrize(
    "table",
    [
        "0 none 0 0 0 0\n3 a 255 0 16 0\n9 b 1 2 3 0\n",
        '3 255 0 16 1 1 1 "a"\n9 1 2 3 1 1 1 "b"\n',
        "color\tname\tindex\n#ff0010\ta\t3\n#010203\tb\t9\n",
        "id,B,G,R,name\n3,16,0,255,a\n9,3,2,1,b\n",
    ],
)
def test_colours_come_from_the_table(table):
    mrplug.save_image(in_a_row([0, 3, 9, 5]), "labels.mif")
    Path("lut.txt").write_text(table)
    (warning,) = run("label2colour labels.mif rgb.nii -lut lut.txt").warnings
    assert warning.endswith("are black: 5")
    assert read("rgb.nii")[:, 0, 0].tolist() == [[0, 0, 0], [255, 0, 16], [1, 2, 3], [0, 0, 0]]


def test_chosen_colours_differ_and_only_the_background_is_black():
    mrplug.save_image(in_a_row(range(400)), "labels.mif")
    run("label2colour labels.mif rgb.mif")
    colours = read("rgb.mif")[:, 0, 0]
    assert len(np.unique(colours, axis=0)) == 400
    assert (colours.max(axis=1) > 100).tolist() == [False] + [True] * 399


@pytest.mark.mrtrix
def test_shades_and_colours_are_mrtrix3s(fractions):
    fractions[1, 0, 0, 0], fractions[2, 0, 0, 1], fractions[3, 0, 0, 2] = np.nan, -0.2, 1.5
    nib.save(stored_as(fractions, "PSL"), "5tt.nii")
    nib.save(stored_as(np.arange(24, dtype="i2").reshape(2, 3, 4) % 3, "SLA"), "labels.nii")
    Path("lut.txt").write_text("0 none 9 9 9 0\n1 a 255 0 16 0\n2 b 1 2 3 0\n2 c 4 5 6 0\n")
    for line in ("5tt2vis 5tt.nii {} -bg 0.7 -wm 0.9", "label2colour labels.nii {} -lut lut.txt"):
        run(line.format("ours.mif"), "-force")
        mrtrix(*line.format("theirs.mif").split())
        assert_images_close("ours.mif", "theirs.mif")
        ours, theirs = map(mrplug.load_header, ("ours.mif", "theirs.mif"))
        assert (ours.dtype, ours.strides) == (theirs.dtype, theirs.strides)


@pytest.mark.parametrize(
    ("order", "cortex"),
    [
        ("fs_default", [*range(1001, 1004), *range(1005, 1036)]),
        ("fs_a2009s", [*range(11101, 11142), *range(11143, 11176)]),
    ],
)
def test_the_built_in_orders(order, cortex):
    labels = [*cortex, *BETWEEN, *(label + 1000 for label in cortex), 47]
    tables = map(load_lookup_table, ("freesurfer", order))
    nodes = convert_labels(in_a_row([*labels, 9, 48, 2]), *tables).data.ravel().tolist()
    assert nodes == [*range(1, len(labels) + 1), len(cortex) + 2, len(cortex) + 9, 0]


def test_built_in_tables_pair_with_a_users_own():
    mrplug.save_image(in_a_row([10, 49, 1035, 11101, 12175]), "aseg.mif")
    names = "Left-Thalamus-Proper Right-Thalamus-Proper* ctx-lh-insula ctx_lh_G&S_frontomargin"
    names += " ctx_rh_S_temporal_transverse"
    for path, labels in (("source.txt", [10, 49, 1035, 11101, 12175]), ("target.txt", range(1, 6))):
        Path(path).write_text("".join(f"{k} {n}\n" for k, n in zip(labels, names.split())))
    for tables, expected in {
        "freesurfer target.txt": [1, 2, 3, 4, 5],
        "source.txt fs_default": [36, 43, 34, 0, 0],
        "source.txt fs_a2009s": [76, 83, 0, 1, 163],
    }.items():
        run(f"labelconvert aseg.mif {tables} nodes.mif -force")
        assert read("nodes.mif").ravel().tolist() == expected


def test_built_in_tables_under_batch_and_beside_a_folder_of_their_name():
    Path("freesurfer").mkdir()
    mrplug.save_image(in_a_row([1001, 47]), "aseg.mif")
    run("batch aseg.mif -run", "labelconvert {in} freesurfer fs_default nodes.mif")
    assert read("nodes.mif").ravel().tolist() == [1, 84]


@pytest.mark.reference
def test_a_real_segmentation(reference):
    aseg = reference / "inputs/aparc_aseg.nii.gz"
    assert not run("5ttgen freesurfer", aseg, "5tt.mif").warnings
    assert not run("5ttcheck 5tt.mif").warnings
    assert read("5tt.mif").sum(dtype=float) == np.count_nonzero(read(aseg))
    assert not run("labelconvert", aseg, "freesurfer", "fs_default", "nodes.mif").warnings
    assert np.unique(read("nodes.mif")).tolist() == list(range(85))


def test_these_commands_do_not_import_jax(fractions):
    mrplug.save_image(in_a_row([2, 3, 1001]), "aseg.mif")
    lines = ["5ttgen freesurfer aseg.mif a.mif", "5ttcheck a.mif", "5tt2vis a.mif b.mif"]
    lines += ["label2colour aseg.mif c.mif", "labelconvert aseg.mif freesurfer fs_default d.mif"]
    script = f"import mrplug, sys; [mrplug.run(*line.split()) for line in {lines}]"
    done = subprocess.run([sys.executable, "-c", f"{script}; assert 'jax' not in sys.modules"])
    assert done.returncode == 0
