"""From a NIfTI scan and a real FreeSurfer segmentation to a connectome, with no MRtrix3."""

import csv
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mrplug
from mrplug.testing import assert_images_close, head, run_program
from mrplug_anatomy import freesurfer_tissues
from mrplug_space import transform_image
from tests.running import run

SCRIPT = """
set -euo pipefail
mrconvert dwi.nii.gz dwi.mif -fslgrad dwi.bvec dwi.bval -datatype float32 -strides 0,0,0,1
test "$(mrinfo dwi.mif -ndim)" = 4
dwiextract dwi.mif - -bzero | mrmath - mean b0.mif -axis 3
dwi2mask dwi.mif - | maskfilter - dilate mask.mif
mrregister T1.nii.gz b0.mif -type rigid -rigid_metric mi -rigid to_dwi.txt
mrtransform aparc_aseg.nii.gz -linear to_dwi.txt labels.mif
5ttgen freesurfer labels.mif 5tt.mif -sgm_amyg_hipp
5ttcheck 5tt.mif
5tt2vis 5tt.mif vis.mif
labelconvert labels.mif freesurfer fs_default nodes.mif
label2colour nodes.mif colours.mif -lut fs_default
dwi2response dhollander dwi.mif wm.txt gm.txt csf.txt -mask mask.mif
dwi2fod msmt_csd dwi.mif wm.txt wm.mif gm.txt gm.mif csf.txt csf.mif -mask mask.mif
mrconvert wm.mif - -coord 3 0 | mrcat csf.mif gm.mif - tissues.mif -axis 3
tckgen wm.mif tracks.tck -act 5tt.mif -backtrack -crop_at_gmwmi -seed_dynamic wm.mif \
  -maxlength 250 -select 3k -cutoff 0.06
tcksift tracks.tck wm.mif sifted.tck -act 5tt.mif -term_number 2k
tckinfo sifted.tck -count | tail -1
tck2connectome sifted.tck nodes.mif connectome.csv -symmetric -zero_diagonal
tckmap sifted.tck - -template mask.mif | mrcalc - 0 -gt visited.mif
mrstats visited.mif -output mean -mask mask.mif
"""
# Where the anatomy is found for each point of the scan.
POSE = np.eye(4)
POSE[:3, :3] = Rotation.from_euler("xyz", [9, -5, 7], degrees=True).as_matrix()
POSE[:3, 3] = 8, -12, 10


@pytest.fixture(scope="module")
def subject(reference, tmp_path_factory):
    """A scan of the segmented head in another pose, whose fibres run out from its middle."""
    folder = tmp_path_factory.mktemp("subject")
    shutil.copy(reference / "inputs/aparc_aseg.nii.gz", folder)
    labels = mrplug.load_image(folder / "aparc_aseg.nii.gz")
    tissues = freesurfer_tissues(labels, crop=False)
    random = np.random.default_rng(0)
    t1 = tissues.data @ [600, 720, 1000, 180, 800] + random.normal(0, 15, tissues.shape[:3])
    mrplug.save_image(tissues.with_data(abs(t1).astype("f4")), folder / "T1.nii.gz")

    middle = labels.affine @ [*np.argwhere(labels.data).mean(axis=0), 1]
    shape, affine = np.array([42, 50, 42]), np.diag([-4.0, 4, 4, 1])
    affine[:3, 3] = np.linalg.solve(POSE, middle)[:3] - affine[:3, :3] @ (shape - 1) / 2
    grid = mrplug.Image.from_array(np.zeros(shape), affine)
    shares = transform_image(tissues, POSE, grid, interp="linear")
    shares = mrplug.Image.from_array(shares.data, shares.affine).aligned()
    fractions, table = shares.data.reshape(-1, 5), head.head_gradients()
    outwards = np.indices(shape).reshape(3, -1).T - (shape - 1) / 2
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    volumes = [
        head.signal(
            np.stack([outwards] * 3, 1),
            fractions[:, 2:3] * [1, 0, 0],
            fractions[:, :4],
            direction,
            b,
        )
        for direction, b in zip(table.directions, table.bvalues)
    ]
    data = np.stack(volumes, axis=1).reshape(*shape, -1)
    data = np.hypot(data + random.normal(0, 20, data.shape), random.normal(0, 20, data.shape))
    scan = shares.with_data(data.astype("f4")).with_entries(dw_scheme=table.text)
    mrplug.save_image(scan, folder / "dwi.nii.gz", fslgrad=True, strides="-1,2,3,4")
    return folder


def assert_aligned(matrix):
    points = mrplug.load_image("aparc_aseg.nii.gz")
    points = np.insert(np.argwhere(points.data)[::100], 3, 1, axis=1) @ points.affine.T
    assert np.linalg.norm(points @ (np.loadtxt(matrix) - POSE).T, axis=1).mean() < 1.5


@pytest.mark.reference
def test_a_connectome_script_needs_no_mrtrix3(subject, tmp_path):
    shutil.copytree(subject, tmp_path, dirs_exist_ok=True)
    os.mkdir("bin")
    for name in ("bash", "tail"):
        os.symlink(shutil.which(name), f"bin/{name}")
    done = run_program("exec", "bash", "-c", SCRIPT, env=os.environ | {"PATH": f"{tmp_path}/bin"})
    assert done.returncode == 0, done.stderr
    assert "handed to MRtrix3: nothing" in done.stderr
    count, visited = done.stdout.splitlines()
    assert count.split()[-1] == "2000"
    assert 0.1 < float(visited) < 1
    assert_aligned("to_dwi.txt")
    matrix = np.loadtxt("connectome.csv", delimiter=",")
    assert matrix.shape == (84, 84)
    assert np.triu(matrix).sum() > 1000
    assert np.count_nonzero(matrix.sum(axis=0)) > 60


@pytest.mark.reference
def test_the_recipe_starts_from_a_freesurfer_folder(subject, tmp_path):
    shutil.copytree(subject, tmp_path, dirs_exist_ok=True)
    for folder in ("study/sub-1/dwi", "fs/sub-1/mri"):
        os.makedirs(folder)
    for suffix in ("nii.gz", "bvec", "bval"):
        os.rename(f"dwi.{suffix}", f"study/sub-1/dwi/sub-1_dwi.{suffix}")
    run("mrconvert T1.nii.gz fs/sub-1/mri/orig.mgz")
    run("mrconvert aparc_aseg.nii.gz fs/sub-1/mri/aparc+aseg.mgz")
    batch = (
        "batch -bids study -recipe connectome -out out -resume -table t.tsv -let streamlines 2000"
    )

    def flags():
        with open("t.tsv", newline="") as file:
            return next(csv.DictReader(file, delimiter="\t"))["flags"]

    run(batch, "-let", "freesurfer", "fs")
    assert flags() == ""
    assert_aligned("out/sub-1/dwi/sub-1_from-T1w_to-dwi_mode-image_xfm.txt")
    matrix = np.loadtxt("out/sub-1/dwi/sub-1_model-SIFT2_connectome.csv", delimiter=",")
    assert matrix.shape == (84, 84)
    assert np.count_nonzero(matrix.sum(axis=0)) > 60

    run(batch, "-let", "segmentation", "aparc_aseg.nii.gz", "-force")  # with no T1 to align
    assert "the 5TT image" in flags()
    assert "the parcellation" in flags()


@pytest.mark.mrtrix
def test_mrtrix3s_own_scripts_work_under_exec(scan):
    """They read what mrinfo and mrstats print, if their own folder lacks those."""
    script = shutil.which("dwi2response")
    words = [script, "fa", "dwi.mif", "-mask", "mask.mif", "-erode", "0", "-number", "20", "-quiet"]
    env = os.environ | {"PATH": f"{os.environ['PATH']}{os.pathsep}{Path(sys.executable).parent}"}
    done = run_program("exec", *words, "theirs.txt", "-voxels", "theirs.mif", env=env)
    assert done.returncode == 0, done.stderr
    run("dwi2response", *words[1:], "ours.txt", "-voxels", "ours.mif")
    assert_images_close("ours.mif", "theirs.mif", 0)
