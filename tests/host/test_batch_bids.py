"""Finding the items of a study, naming its derivatives, and checking a run beforehand."""

import json
import os
import shlex
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import run_program
from tests.running import files, refused

SCANS = [
    "sub-01/ses-1/dwi/sub-01_ses-1_run-1_dwi.nii.gz",
    "sub-01/ses-1/dwi/sub-01_ses-1_run-2_dwi.nii.gz",
    "sub-01/ses-2/dwi/sub-01_ses-2_dwi.nii",
    "sub-02/dwi/sub-02_space-ACPC_desc-preproc_dwi.nii.gz",
]
OTHERS = [
    "sub-01/ses-2/dwi/sub-01_ses-2_part-phase_dwi.nii",
    "sub-01/ses-2/dwi/sub-01_ses-2_sbref.nii.gz",
    "sub-02/dwi/._sub-02_dwi.nii.gz",
    "sub-02/dwi/sub-02_space-ACPC_dwiref.nii.gz",
    "sub-02.html",
    "sub-03/anat/sub-03_T1w.nii.gz",
    "derivatives/other/sub-01/dwi/sub-01_dwi.nii.gz",
]
COPY = "-run", "outside: cp in:{in} out:{prefix}_copy.txt"


@pytest.fixture
def study():
    for name in (*SCANS, *OTHERS):
        (path := Path("my [study]", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(name)
    return "my [study]"


def planned(*words):
    return list(map(shlex.split, mrplug.run("batch", *words, "-dry_run").stdout.splitlines()))


def items(*words):
    return [line[1] for line in planned(*words, "-run", "outside: cat {in}")]


def test_every_scan_becomes_a_derivative(study):
    done = run_program("batch", "-bids", study, "-out", "out", *COPY)
    assert done.returncode == 0
    assert "found 3 subjects and 4 diffusion scans" in done.stderr
    assert "no diffusion scan for sub-03\n" in done.stderr
    assert "leaving out 1 image of phase" in done.stderr
    assert {str(p): p.read_text() for p in Path("out").rglob("*.txt")} == {
        "out/sub-01/ses-1/dwi/sub-01_ses-1_run-1_copy.txt": SCANS[0],
        "out/sub-01/ses-1/dwi/sub-01_ses-1_run-2_copy.txt": SCANS[1],
        "out/sub-01/ses-2/dwi/sub-01_ses-2_copy.txt": SCANS[2],
        "out/sub-02/dwi/sub-02_space-ACPC_copy.txt": SCANS[3],
    }
    description = json.loads(Path("out/dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    assert description["GeneratedBy"] == [{"Name": "mrplug", "Version": mrplug.__version__}]


def test_a_description_is_never_replaced(study):
    os.mkdir("out")
    Path("out/dataset_description.json").write_text("mine")
    mrplug.run("batch", "-bids", study, "-out", "out", *COPY, "-force")
    assert Path("out/dataset_description.json").read_text() == "mine"


@pytest.mark.parametrize(
    ("labels", "chosen"),
    [(["02"], SCANS[3:]), (["sub-01,03"], SCANS[:3]), (["02", "01"], SCANS)],
)
def test_participant_labels(study, labels, chosen):
    assert items("-bids", study, "-participant_label", *labels) == [f"{study}/{s}" for s in chosen]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["-bids", "."], "did you mean my [study]?"),
        (["-bids", "nowhere"], "nowhere: No such file"),
        (["-bids", "my [study]", "-participant_label", "1"], "there is no sub-1;"),
        (["-bids", "my [study]", "-participant_label", "03"], "no diffusion scans among 1 subject"),
        (["-bids", "my [study]"], "give -out FOLDER"),
        (["-bids", "my [study]", "-out", "my [study]/"], "a dataset of their own"),
        (["-bids", "my [study]", "x.nii"], "name no others"),
        (["x.nii", "-participant_label", "01"], "-bids FOLDER"),
        (["*/sub-*/*_dwi.nii.gz"], "matches nothing; ** stands for"),
    ],
)
def test_wrong_items(study, words, expected):
    assert expected in refused("batch", *words, *COPY)


def test_patterns(study):
    assert items("my*/sub-*/**/*_dwi.nii.gz") == [f"{study}/{s}" for s in SCANS if "gz" in s]
    Path("list.txt").write_text("**/*run-[2]_dwi.nii.gz\n")
    assert items("-items", "list.txt") == [f"{study}/{SCANS[1]}"]
    assert items(f"{study}/{SCANS[0]}") == [f"{study}/{SCANS[0]}"]


def test_a_dry_run_finds_what_is_missing(scan):
    fit = "-run", "dwi2tensor {in} dt.mif -mask {stem}_mask.mif"
    assert "dwi_mask.mif: no such file" in refused("batch dwi.mif -dry_run", *fit)
    make = "-run", "dwi2mask {in} {stem}_mask.mif"
    assert "no step before dwi2tensor" in refused("batch dwi.mif -dry_run", *fit, *make)
    assert "typo.mif: no such file" in refused("batch typo.mif -dry_run", *make)
    assert len(planned("dwi.mif", *make, *fit)) == 2
    mrplug.save_image(scan.dwi, "dwi.nii")
    assert "no gradient table" in refused("batch dwi.nii -dry_run", *make, *fit)


def test_a_dry_run_lists_what_resume_would_do():
    for name in "abc":
        Path(name).write_text(name)
    words = ["a", "b", "c", "-resume", "-run", "outside: cp in:{in} out:{in}1"]
    words += ["-run", "outside: cp in:{in}1 out:{in}2"]
    mrplug.run("batch", *words)
    assert planned(*words) == []
    os.utime("a", (0, 0))
    os.remove("b2")
    before = files()
    assert planned(*words) == [["cp", "a", "a1"], ["cp", "a1", "a2"], ["cp", "b1", "b2"]]
    assert files() == before


def test_scans_are_told_apart_by_their_shells():
    tables = {"a": [1000], "b": [1025], "c": [1000, 2490], "d": [3000]}
    for name, shells in tables.items():
        bvalues = np.repeat([5, *shells], 3)
        table = mrplug.Gradients(np.tile(np.eye(3), (len(shells) + 1, 1)), bvalues)
        data, entries = np.ones((2, 2, 2, len(table))), {"dw_scheme": table.text}
        mrplug.save_image(mrplug.Image.from_array(data, np.eye(4), entries), f"{name}.mif")
    steps = [
        "if multishell: outside: echo {shells} many",
        "if not multishell: outside: echo {shells}",
    ]
    found = planned("?.mif", "-run", steps[0], "-run", steps[1])
    assert [line[1:] for line in found] == [["b0b1000"]] * 2 + [
        ["b0b1000b2500", "many"],
        ["b0b3000"],
    ]
    Path("e.mif").write_text("damaged")
    done = run_program("batch", "?.mif", "-run", steps[1])
    assert len(done.stdout.splitlines()) == 3
    assert done.stderr.endswith("1 of 5 items failed\n")
