"""A study's results survive a subset, a second copy of the batch, odd names and a kill."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.batch.naming import placeholders
from mrplug.testing import run_program
from tests.running import PROGRAM, has_ended, refused, wait_for

STEPS = [
    *("-run", "outside: cp in:{in} out:out/{sub}.txt"),
    *("-run", "all: outside: cat in:out/{sub}.txt... stdout:out/group.txt"),
    *("-run", "outside: cp in:out/group.txt out:out/{sub}.last"),
]
BATCH = ["batch", "-bids", "study", *STEPS]


def scan_of(label, name=None):
    path = Path(f"study/sub-{label}/dwi/{name or f'sub-{label}'}_dwi.nii")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def save(path, bvalues):
    data = np.ones((2, 2, 2, len(bvalues))).squeeze()
    mrplug.save_image(mrplug.Image.from_array(data, np.eye(4)), path)
    vectors = mrplug.spread_directions(max(len(bvalues), 6))[: len(bvalues)]
    np.savetxt(path.with_suffix(".bvec"), vectors.T)
    np.savetxt(path.with_suffix(".bval"), [bvalues])


def chosen(*words):
    printed = mrplug.run("batch", "-bids", "study", "-run", "outside: cat {in}", "-dry_run", *words)
    return [Path(line.split()[1]).name for line in printed.stdout.splitlines()]


@pytest.fixture
def five():
    for label in "12345":
        scan_of(label).write_text(label)


@pytest.mark.parametrize("manner", ["-resume", "-force"])
def test_a_subset_keeps_the_groups_result(five, manner):
    mrplug.run(*BATCH)
    done = run_program(*BATCH, manner, "-participant_label", "2")
    assert done.returncode == 0
    assert "group.txt: kept, since it was made from 5 items" in done.stderr
    assert Path("out/group.txt").read_text() == Path("out/2.last").read_text() == "12345\n"
    scan_of("2").write_text("two")
    done = run_program(*BATCH, manner, "-participant_label", "2")
    assert "does not hold this run's newest inputs" in done.stderr
    mrplug.run(*BATCH, "-resume")
    assert Path("out/2.last").read_text() == "1two345\n"
    os.remove("out/group.txt")
    mrplug.run(*BATCH, "-resume", "-exclude", "sub-2")
    assert Path("out/1.last").read_text() == "1345\n"


def test_a_subset_does_not_shorten_the_table_without_a_word(five):
    words = *BATCH, "-resume", "-table", "results.tsv"
    mrplug.run(*words)
    assert "no longer of 4 other items" in run_program(*words, "-participant_label", "2").stderr
    mrplug.run(*words)
    assert len(Path("results.tsv").read_text().splitlines()) == 6


def test_an_item_that_fails_later_does_not_shrink_the_group(five):
    mrplug.run(*BATCH)
    scan_of("3").unlink()
    scan_of("3").symlink_to("nowhere")
    assert run_program(*BATCH, "-resume").returncode == 1
    assert Path("out/group.txt").read_text() == "12345\n"


def test_a_subset_with_another_journal_is_refused(five):
    mrplug.run(*BATCH)
    done = run_program(*BATCH, "-force", "-participant_label", "2", "-journal", "other")
    assert "may be the result of more subjects" in done.stderr
    assert Path("out/group.txt").read_text() == "12345\n"


def test_a_second_copy_waits_and_a_kill_frees_the_lock_and_ends_the_program(five):
    hold = "if test ! -e pid; then echo $$ > pid.new; mv pid.new pid; sleep 200; fi"
    words = [
        *PROGRAM,
        *BATCH,
        "-run",
        f"outside: sh -c '{hold}' {{sub}}",
        "-resume",
        "-nthreads",
        "1",
    ]
    with subprocess.Popen(words) as first:
        wait_for(Path("pid").exists)
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as second:
            assert any("waiting for it" in line for line in second.stderr)
            first.send_signal(signal.SIGKILL)
            assert "[ERROR]" not in second.stderr.read()
    assert second.returncode == 0
    assert Path("out/group.txt").read_text() == "12345\n"
    pid = int(Path("pid").read_text())
    wait_for(lambda: has_ended(pid) or " Z " in Path(f"/proc/{pid}/stat").read_text(), 30)


def test_labels_are_whole():
    for label in ("01", "01.2", "01_retest"):
        scan_of(label).write_text(label)
    mrplug.run(*BATCH, "-out", "d", "-run", "outside: cp in:{in} out:{prefix}_copy.txt")
    for label in ("01", "01.2", "01_retest"):
        assert Path(f"out/{label}.txt").read_text() == label
        assert Path(f"d/sub-{label}/dwi/sub-{label}_copy.txt").read_text() == label


def test_labels_that_cannot_be_told_apart_are_refused():
    names = "sub-01_dwi.nii", "sub-01_retest_dwi.nii"
    message = refused("batch", *names, "-run", "outside: cat anat/{sub}.mif {in}")
    assert all(name in message for name in names)


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        ("x/sub-01_dir-AP_dwi.nii", {"sub": "01", "dir": "x", "pe_dir": "AP"}),
        ("sub-01_ses-2/sub-01.dwi.mif", {"sub": "01", "ses": "2"}),
        ("sub-01_retest/dwi/sub-01_dwi.nii", {"sub": "01_retest"}),
        ("sub-01_dwi_preproc.mif", {"sub": "01"}),
    ],
)
def test_entities(item, expected):
    assert placeholders(item).items() >= expected.items()


def test_images_that_are_no_scans_are_skipped_with_a_line():
    save(scan_of("1", "sub-1_dir-AP"), [0] + [1000] * 6)
    save(scan_of("1", "sub-1_dir-PA"), [5] * 7)
    save(scan_of("2", "sub-2_dir-PA"), [0])
    save(scan_of("3"), [0] + [1.0] * 6)  # in ms/um^2: to be refused by its step, not passed over
    assert chosen() == ["sub-1_dir-AP_dwi.nii", "sub-3_dwi.nii"]
    said = run_program(*BATCH, "-dry_run").stderr
    assert "sub-1_dir-PA_dwi.nii: it has only b=0 volumes" in said
    assert "sub-2_dir-PA_dwi.nii: it has a single volume" in said


def test_bidsignore_and_exclude(five):
    Path("study/.bidsignore").write_bytes(
        b"\xef\xbb\xbfsub-1/\r\n# no\r\n*-[23]_dwi.*\r\n!sub-3*\r\n"
    )
    assert chosen() == [f"sub-{k}_dwi.nii" for k in "345"]
    assert chosen("-exclude", "sub-4", "-exclude", "*3_dwi*") == ["sub-5_dwi.nii"]
    assert "leaves no item" in refused(*BATCH[:1], *BATCH[1:], "-exclude", "*")


def test_a_reference_of_b50_stops_the_fod_recipe_before_any_work():
    save(scan_of("1"), [50] * 3 + [1000] * 6)
    words = ["-bids", "study", "-recipe", "fod", "-out", "out"]
    assert "-config BZeroThreshold 52" in refused("batch", *words)
    plan = mrplug.run("batch", *words, "-dry_run", "-config", "BZeroThreshold", 52).stdout
    (fit,) = [line for line in plan.splitlines() if "dwi2fod" in line]
    assert "GM" not in fit
