import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.batch.naming import placeholders
from mrplug.testing import assert_images_close, run_program
from tests.running import PROGRAM, on_terminal, refused, run, wait_for

STEPS = ["-run", "dwi2tensor {in} out/{stem}_dt.nii.gz"]
STEPS += ["-run", "tensor2metric out/{stem}_dt.nii.gz -fa out/{stem}_fa.nii.gz"]


@pytest.fixture
def items(scan):
    return [shutil.copy("dwi.mif", f"{name}.mif") for name in "abc"]


def statuses(*words):
    mrplug.run("batch", *words, "-report", "report.json")
    return reported("status")


def reported(key):
    items = json.loads(Path("report.json").read_text())["items"]
    return [[step[key] for step in item["steps"]] for item in items]


def test_a_bids_study_gives_the_data_of_single_runs(scan):
    names = []
    for subject in ("01", "02"):
        (folder := Path(f"my study/sub-{subject}/ses-a/dwi")).mkdir(parents=True)
        stem = folder / f"sub-{subject}_ses-a_acq-x_dwi"
        mrplug.save_image(scan.dwi, name := f"{stem}.nii.gz")
        np.savetxt(f"{stem}.bvec", (scan.gradients.directions * [-1, 1, 1]).T)
        np.savetxt(f"{stem}.bval", scan.gradients.bvalues[None])
        names.append(name)
    mrplug.run("batch", *names, *STEPS, "-run", "amp2sh {in} {dir}/{sub}/{ses}{acq}.mif")
    mrplug.run("dwi2tensor", names[1], "dt.nii.gz")
    run("tensor2metric dt.nii.gz -fa fa.nii.gz")
    assert_images_close("out/sub-02_ses-a_acq-x_dwi_fa.nii.gz", "fa.nii.gz", 0)
    assert Path("my study/sub-01/ses-a/dwi/01/ax.mif").exists()


def test_placeholders():
    os.makedirs("sub-7/v1.2")
    assert placeholders("sub-7/v1.2/") == {
        "sub": "7",
        "in": "sub-7/v1.2/",
        "dir": "sub-7",
        "name": "v1.2",
        "stem": "v1.2",
    }
    assert placeholders("a.b.MIF.GZ")["stem"] == "a.b"


def test_a_dry_run_prints_commands_with_each_name_one_word():
    for name in ("a $(b); {in}.mif", "-c.mif"):
        Path(name).touch()
    Path("items.txt").write_text('# scans\r\n"a $(b); {in}.mif"\r\n\r\n-c.mif', "utf-16")
    Path("recipe.txt").write_text("mrplug dwi2tensor {in} \\\n  'o/{stem} {{x}}.mif' # fit\n")
    printed = run("batch -items items.txt -recipe recipe.txt -dry_run").stdout
    assert [shlex.split(line)[2:] for line in printed.splitlines()] == [
        ["a $(b); {in}.mif", "o/a $(b); {in} {x}.mif"],
        ["./-c.mif", "o/-c {x}.mif"],
    ]
    assert len(os.listdir()) == 4


def test_an_item_list_in_a_windows_code_page():
    Path("café.mif").touch()
    Path("items.txt").write_text("café.mif;;\r\n", "cp1252")
    assert "café.mif" in run("batch -items items.txt -dry_run -run", "peaksvalidate {in}").stdout


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("dwi2tensor {in} {stem}.nii -maks m.mif", "did you mean -mask?"),
        ("dwi2tensor {in} out/../dt.nii", "both a.mif and b.mif would write"),
        ("dwi2tensor {in} {sub}.nii", "it has no {sub}"),
        ("dwi2tensor {in} - | tensor2metric -", "no shell"),
        ("amp2sh {in} {stem}.nii -strides foo", "-strides"),
        ("amp2sh {in} {stem}.nii -config BZeroThreshold abc", "BZeroThreshold"),
        ("dwi2tensor {in} 'x", "quotation"),
    ],
)
def test_all_steps_are_checked_before_any_work(items, step, expected):
    assert expected in refused("batch", *items, *STEPS, "-run", step)


def test_a_failing_item_skips_its_later_steps_and_the_others_go_on(items):
    os.truncate("b.mif", 9000)
    done = run_program("batch", *items, *STEPS, "-report", "report.json")
    assert done.returncode == 1
    assert "dwi2tensor failed, tensor2metric skipped" in done.stderr
    assert done.stderr.endswith("batch: [ERROR] 1 of 3 items failed\n")
    assert reported("status") == [["done"] * 2, ["failed", "skipped"], ["done"] * 2]
    assert "b.mif: truncated" in reported("error")[1][0]
    assert reported("command")[0][0] == "dwi2tensor a.mif out/a_dt.nii.gz"
    report = json.loads(Path("report.json").read_text())
    assert (report["versions"]["mrplug"], report["device"]) == (mrplug.__version__, "cpu:0")
    assert len(os.listdir("out")) == 4


def test_settings_stay_with_their_step(items):
    steps = ["amp2sh {in} {stem}1.mif -config BZeroThreshold 1500", "amp2sh {in} {stem}2.mif"]
    statuses(*items, "-run", steps[0], "-run", steps[1])
    assert [list(map(len, item)) for item in reported("warnings")] == [[0, 1]] * 3


def test_resuming(items):
    done, current = ["done"] * 2, ["up to date"] * 2
    assert statuses(*items, *STEPS) == [done] * 3
    assert statuses(*items, *STEPS, "-resume") == [current] * 3
    os.utime("a.mif", (0, 0))
    os.remove("out/b_fa.nii.gz")
    assert statuses(*items, *STEPS, "-resume") == [done, ["up to date", "done"], current]
    changed = [*STEPS[:3], STEPS[3].replace("-fa", "-adc")]
    assert statuses(*items, *changed, "-resume") == [["up to date", "done"]] * 3
    with pytest.raises(mrplug.MrplugError, match="3 of 3"):
        mrplug.run("batch", *items, *STEPS)


def test_resuming_keeps_a_file_that_the_batch_did_not_write(items):
    statuses("a.mif", *STEPS)
    Path("out/a_dt.nii.gz").write_text("mine")
    Path("out/b_dt.nii.gz").write_text("mine")
    os.utime("a.mif", (0, 0))
    with pytest.raises(mrplug.MrplugError, match="2 of 3"):
        statuses(*items, *STEPS, "-resume")
    assert [Path(f"out/{name}_dt.nii.gz").read_text() for name in "ab"] == ["mine"] * 2
    assert statuses(*items, *STEPS, "-resume", "-force")[:2] == [["done"] * 2] * 2


def test_steps_that_work_in_place_are_not_applied_twice(scan):
    mrplug.save_image(scan.peaks, "peaks.nii")
    words = ["peaks.nii", "-run", "peaksconvert {in} {in} -in_reference fsl -force"]
    words += ["-run", "peaksconvert {in} {in} -strides -1,2,3,4 -force"]
    statuses(*words)
    assert statuses(*words, "-resume") == [["up to date"] * 2]
    mrplug.save_image(scan.peaks, "peaks.nii", force=True)
    assert statuses(*words, "-resume") == [["done"] * 2]


def test_resuming_an_earlier_command_and_a_moved_study(scan, monkeypatch, tmp_path):
    os.renames("dwi.mif", "study/dwi.mif")
    monkeypatch.chdir("study")
    for option in ("", "-ols", ""):
        words = "dwi.mif", "-resume", "-run", f"dwi2tensor {{in}} dt.mif {option}"
        assert statuses(*words) == [["done"]]
    (tmp_path / "study").rename(tmp_path / "moved")
    assert statuses(*words) == [["up to date"]]


def test_headings_comments_and_the_home_folder():
    Path("a.mif").touch()
    Path("items.txt").write_text("path\na.mif # the first\n")
    Path("recipe.txt").write_text(
        "peaksvalidate {in} # not continued \\\npeaks2amp {in} ~/b.mif;\n"
    )
    assert run("batch -items items.txt -recipe recipe.txt -dry_run").stdout.splitlines() == [
        "mrplug peaksvalidate a.mif",
        f"mrplug peaks2amp a.mif {Path.home()}/b.mif",
    ]


def test_resuming_after_kill_9(scan):
    items = [shutil.copy("dwi.mif", f"{k}.mif") for k in range(60)]
    with subprocess.Popen([*PROGRAM, "batch", *items, *STEPS]) as process:
        wait_for(lambda: len(list(Path().glob("out/*_fa.nii.gz"))) >= 3)
        process.kill()
    found = statuses(*items, *STEPS, "-resume")
    assert ["up to date"] * 2 in found
    assert ["done"] * 2 in found
    assert len(list(Path("out").glob("[!.]*"))) == 120
    for k in range(60):
        assert_images_close(f"out/{k}_fa.nii.gz", "out/0_fa.nii.gz", 0)


def test_a_journal_of_version_1_is_read(scan):
    """The record is spelled out here, so that a change of the format cannot go unnoticed."""

    def stamps(name):
        return {name: [os.stat(name).st_size, os.stat(name).st_mtime_ns]}

    Path("dt.mif").write_text("written by an earlier release")
    (journal := Path(".mrplug-batch")).mkdir()
    (journal / "format.json").write_text('{"format": "mrplug-batch-journal", "version": 1}')
    record = {"run": "0", "command": ["dwi2tensor", "dwi.mif", "dt.mif"], "settings": {}}
    record |= {"inputs": stamps("dwi.mif"), "outputs": stamps("dt.mif")}
    key = hashlib.sha256(b"dt.mif").hexdigest()
    (journal / f"{key}.json").write_text(json.dumps(record | {"replaced": {}, "finished": True}))
    words = "dwi.mif", "-run", "dwi2tensor {in} dt.mif", "-resume"
    assert statuses(*words) == [["up to date"]]
    (journal / "format.json").write_text('{"format": "mrplug-batch-journal", "version": 99}')
    assert "version 99" in refused("batch", *words)


def test_one_protocol_compiles_once(scan):
    for k in (1, 2, 3):
        for name, image in (("", scan.dwi), ("m", scan.mask)):
            data = np.concatenate([image.data[k:]] * k, axis=1)
            resized = mrplug.Image.from_array(data, np.eye(4), image.entries)
            mrplug.save_image(resized, f"{name}{k}.mif")
    words = "1.mif", "2.mif", "3.mif", "-run", "dwi2tensor {in} dt{name} -mask m{name}", "-info"
    done = run_program("batch", *words, env=os.environ | {"MRPLUG_CACHE_DIR": "empty"})
    assert (done.returncode, done.stderr.count("compiled the kernel fit_in_pieces")) == (0, 1)
    assert done.stderr.count("compiled the kernel") <= 2  # the other checks the gradient table


def test_one_progress_display(items):
    status, shown = on_terminal("batch", *items, *STEPS)
    assert status == 0
    assert "batch: 3 items" in shown
    assert "dwi2tensor: a.mif" not in shown


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_over_200_items(scan, install_plugin):
    env = install_plugin(
        "gauge",
        """
        import os, mrplug

        def gauge(ctx, item: str):
            pages = int(open("/proc/self/statm").read().split()[1])
            descriptors = len(os.listdir("/proc/self/fd"))
            ctx.print(f"{pages * os.sysconf('SC_PAGESIZE') >> 20} {descriptors}")

        @mrplug.hookimpl
        def mrplug_commands():
            return [gauge]
        """,
    )
    larger = mrplug.Image.from_array(np.tile(scan.dwi.data, (2, 2, 1, 1)), np.eye(4))
    mrplug.save_image(larger.with_entries(**scan.dwi.entries), "dwi.mif.gz")
    items = [f"{k}.mif.gz" for k in range(200)]
    for item in items:
        os.symlink("dwi.mif.gz", item)
    done = run_program("batch", *items, *STEPS, "-run", "gauge {in}", env=env)
    megabytes, descriptors = np.loadtxt(done.stdout.splitlines()).T
    assert megabytes[-50:].max() < megabytes[:50].max() + 30  # each item is 1.2 MB
    assert descriptors.max() < 40
