"""The bundled recipes, from a BIDS folder to derivatives and measures."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close, make_head
from mrplug_study.quality.residual import median_residual
from tests.running import refused, run
from tests.truth import fsl_vectors

ANATOMY = "-let", "parcellation", "nodes.mif", "-let", "streamlines", "2000"


@pytest.fixture(scope="module")
def head():
    return make_head(voxel_size=5)


@pytest.fixture
def study(head):
    """Two scans with two shells, and one with a single shell."""
    table = head.gradients
    for subject, highest in (("01", 2000), ("02", 2000), ("03", 1000)):
        (stem := Path(f"study/sub-{subject}/dwi/sub-{subject}_dwi")).parent.mkdir(parents=True)
        kept = table.bvalues <= highest
        scan = mrplug.Image.from_array(head.dwi.data[..., kept], head.dwi.affine)
        mrplug.save_image(scan, f"{stem}.nii")
        np.savetxt(f"{stem}.bvec", fsl_vectors(table.directions[kept], scan.affine).T)
        np.savetxt(f"{stem}.bval", table.bvalues[None, kept])
    mrplug.save_image(head.nodes, "nodes.mif")
    mrplug.save_image(head.tissues, "5tt.mif")


def planned(*words):
    printed = run("batch -bids study -out out -dry_run", *words).stdout
    return [line.split()[1:] for line in printed.splitlines()]


def reported():
    return {
        item["item"].split("/")[1]: item for item in json.loads(Path("r.json").read_text())["items"]
    }


def test_a_printed_recipe_is_the_recipe(study):
    assert [line.split()[0] for line in run("recipes").stdout.splitlines()] == [
        "tensor",
        "fod",
        "connectome",
        "fixel",
    ]
    Path("mine.txt").write_text(run("recipes connectome").stdout)
    assert planned("-recipe", "mine.txt", *ANATOMY) == planned("-recipe", "connectome", *ANATOMY)


def test_the_recipes_fit_the_scans(study):
    steps = planned("-recipe", "connectome", *ANATOMY)
    means = [(len(step) - 2, step[-1]) for step in steps if step[0] == "responsemean"]
    assert sorted(means) == [
        (count, f"out/group/acq-{shells}_model-csd_label-{tissue}_response.txt")
        for count, shells, tissues in ((1, "b0b1000", "CSF WM"), (2, "b0b1000b2000", "CSF GM WM"))
        for tissue in tissues.split()
    ]
    fits = [step for step in steps if step[0] == "dwi2fod"]
    assert [sum("/group/" in word for word in step) for step in fits] == [3, 3, 2]
    assert not any("-act" in step for step in steps)
    assert "-let parcellation" in refused("batch -bids study -out out -recipe connectome")


def test_what_is_given_is_not_made(study):
    for name in ("a.txt", "b.txt", *(f"m-{tissue}_response.txt" for tissue in ("WM", "GM", "CSF"))):
        Path(name).touch()
    given = ["-let", "mask", "nodes.mif", "-let", "mean", "m"]
    given += [
        "-let",
        "tensor_shells",
        "0,1000",
        "-let",
        "lut",
        "a.txt",
        "-let",
        "node_lut",
        "b.txt",
    ]
    steps = planned("-recipe", "connectome", *ANATOMY, *given)
    assert not {"dwi2mask", "responsemean"} & {step[0] for step in steps}
    assert [step[-1] for step in steps if step[0] == "dwi2tensor"] == ["0,1000"] * 3
    assert steps[-1][2] == "out/sub-03/dwi/sub-03_desc-nodes_dseg.mif.gz"


def test_from_scans_to_connectomes(study, head, capsys):
    words = "batch -bids study -out out -recipe connectome -html page.html -report r.json -resume"
    run(words, *ANATOMY, "-let", "5tt", "5tt.mif")
    first, second, third = (f"out/sub-{k}/dwi/sub-{k}_model-" for k in ("01", "02", "03"))
    edges = np.triu_indices(84, 1)
    for start in (first, third):
        found = np.loadtxt(f"{start}SIFT2_connectome.csv", delimiter=",")
        assert np.corrcoef(found[edges], head.connectome[edges])[0, 1] > 0.5
    name = "SIFT2_connectome.csv"
    assert np.array_equal(*(np.loadtxt(start + name, delimiter=",") for start in (first, second)))
    run(
        "dwi2tensor study/sub-01/dwi/sub-01_dwi.nii dt.mif -mask",
        "out/sub-01/dwi/sub-01_desc-brain_mask.nii.gz",
    )
    assert_images_close(f"{first}tensor_param-tensor_dwimap.nii.gz", "dt.mif", 0)

    item = reported()["sub-01"]
    measures = item["measures"]
    assert "one tensor was fitted to all shells (b=1000/2000)" in Path("page.html").read_text()
    assert "one tensor was fitted to all shells" in capsys.readouterr().err
    assert item["concerns"] == []
    assert measures["protocol"] == "b=1000/2000, 102 vol, 5.0 mm"
    assert measures["mask (ml)"] == pytest.approx(head.mask.data.sum() * 0.125, rel=0.1)
    fa = mrplug.load_image(f"{first}tensor_param-fa_dwimap.nii.gz").data
    assert measures["median FA"] == pytest.approx(np.median(fa[fa > 0]))
    tried = int(mrplug.load_tractogram(f"{first}iFOD2_streamlines.tck").entries["total_count"])
    assert measures["streamlines accepted (%)"] == pytest.approx(100 * 2000 / tried)
    matrix = np.loadtxt(first + name, delimiter=",")
    assert measures["nodes connected"] == np.count_nonzero(matrix.sum(axis=0))
    assert Path("page.html").read_text().count("data:image/webp") == 3 * 8
    assert planned("-recipe", "connectome", *ANATOMY, "-let", "5tt", "5tt.mif", "-resume") == []


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_residual_is_the_noise(head, noise):
    table, random = head.gradients, np.random.default_rng(0)
    tensor = np.array([[1.2, 0.3, 0.1], [0.3, 0.8, -0.2], [0.1, -0.2, 0.5]]) * 1e-3
    decay = np.exp(
        -table.bvalues * np.einsum("ni,ij,nj->n", table.directions, tensor, table.directions)
    )
    signal = 700 * (decay + noise * decay.mean() * random.normal(size=(6, 6, 6, len(table))))
    dt = np.zeros((6, 6, 6, 6))
    dt[:3] = tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    scan, tensors = (mrplug.Image.from_array(data, np.eye(4)) for data in (signal, dt))
    with mrplug.library_context() as ctx:
        assert median_residual(ctx, scan, table, tensors) == pytest.approx(noise, 0.04, 1e-6)


@pytest.mark.scans
def test_the_page_points_at_a_corrupt_file_and_a_flipped_table(scans):
    names = "toshiba_straight", "toshiba_oblique", "canon_oblique", "siemens_sagittal"
    for number, name in enumerate((*names, *names[:2]), 1):
        (folder := Path(f"study/sub-{number}/ses-a/dwi")).mkdir(parents=True)
        shutil.copyfile(scans / f"{name}.nii.gz", folder / f"sub-{number}_ses-a_dwi.nii.gz")
        shutil.copyfile(scans / f"{name}.bvec", f"study/sub-{number}/sub-{number}_dwi.bvec")
    shutil.copyfile(scans / "toshiba_straight.bval", "study/dwi.bval")
    shutil.copyfile(scans / "siemens_sagittal.bval", "study/sub-4/sub-4_dwi.bval")
    os.truncate("study/sub-5/ses-a/dwi/sub-5_ses-a_dwi.nii.gz", 500_000)
    right = np.loadtxt("study/sub-6/sub-6_dwi.bvec")
    np.savetxt("study/sub-6/sub-6_dwi.bvec", right * [[-1], [1], [1]])

    def concerned():
        with pytest.raises(mrplug.MrplugError, match="1 of 6 items failed"):
            run("batch -bids study -recipe tensor -out out -html page.html -report r.json -resume")
        return {name: item["concerns"][0] for name, item in reported().items() if item["concerns"]}

    found = concerned()
    assert list(found) == ["sub-3", "sub-4", "sub-5", "sub-6"]
    assert "cuts the brain at the top" in found["sub-3"]
    assert "cuts the brain at the left" in found["sub-4"]
    assert "truncated" in found["sub-5"]
    assert "flipped" in found["sub-6"]
    assert concerned() == found
    np.savetxt("study/sub-6/ses-a/sub-6_ses-a_dwi.bvec", right)
    assert list(concerned()) == ["sub-3", "sub-4", "sub-5"]
