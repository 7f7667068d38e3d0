"""No fault leaves a partial output, harms an old file, hangs, or passes for success."""

import errno
import gzip
import os
import signal
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close, run_program
from tests.running import PROGRAM, files, limited, one_error, refused, run, wait_for

STALLING = """
    import os, time
    import mrplug

    def stall(ctx, first: mrplug.FileOut, second: mrplug.FileOut, text: str):
        for path in (first, second):
            with ctx.create(path) as file:
                file.write(text.encode())
        ctx.print("written")
        while not os.path.exists("../go"):
            time.sleep(0.01)

    @mrplug.hookimpl
    def mrplug_commands():
        return [stall]
"""


@pytest.fixture
def stall(install_plugin, monkeypatch, tmp_path):
    """Start a command that has written its outputs, and waits for the file ../go to commit."""
    env, started = install_plugin("stalling", STALLING), []
    (tmp_path / "work").mkdir()
    monkeypatch.chdir("work")

    def start(*words):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*PROGRAM, "stall", *words], env=env, **streams))
        assert started[-1].stdout.readline() == "written\n"
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_signals(stall, number):
    Path("old").write_text("old")
    process = stall("old", "new", "text", "-force")
    process.send_signal(number)
    assert process.wait(60) == -number
    assert "Traceback" not in process.stderr.read()
    if number == signal.SIGKILL:
        assert [path.name for path in Path().glob("[!.]*")] == ["old"]
        # The next run that writes here removes the hidden folder.
        one_error(run_program("dwi2tensor", "absent.mif", "dt.mif"))
    assert files() == {"old": b"old"}


def test_a_signal_during_a_fit(scan):
    tall = np.tile(scan.dwi.data, (4, 4, 8, 1))
    mrplug.save_image(mrplug.Image.from_array(tall, np.eye(4), scan.dwi.entries), "big.mif")
    before = set(os.listdir())
    words = ["dwi2tensor", "big.mif", "dt.mif", "-dkt", "dkt.mif", "-constrain"]
    with subprocess.Popen([*PROGRAM, *words], stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: list(Path().glob(".*/*/dt.mif")))
        process.terminate()
        lines = [line for line in process.stderr if ": compiling for " not in line]
        assert lines == ["dwi2tensor: [ERROR] interrupted\n"]
    assert set(os.listdir()) == before


def test_of_two_racing_runs_one_gets_every_output(stall):
    racers = {text: stall("a", "b", text) for text in ("one", "two")}
    Path("../go").touch()
    winner, loser = sorted(racers, key=lambda text: racers[text].wait(60))
    assert (racers[winner].returncode, racers[loser].returncode) == (0, 1)
    assert "already exists" in racers[loser].stderr.read()
    assert files() == {"a": winner.encode(), "b": winner.encode()}


@pytest.mark.parametrize("name", ["dwi.mif", "signal.nii.gz", "signal.mih"])
def test_a_disk_that_takes_no_more(scan, name):
    before = files()
    words = "dwi2tensor", "dwi.mif", "dt.mif", "-predicted_signal", name, "-force"
    done = limited("-f 100", *words)
    assert name in one_error(done)
    assert files() == before


@pytest.mark.parametrize(
    ("call", "code", "expected"),
    [
        ("pwritev", errno.ENOSPC, "dt.mif: No space left on device; free some"),
        ("mkdir", errno.EACCES, "dt.mif: cannot write in"),
        ("mkdir", errno.EROFS, "Read-only file system"),
    ],
)
def test_full_and_read_only_folders(scan, monkeypatch, call, code, expected):
    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(os, call, fail)
        assert expected in refused("dwi2tensor dwi.mif dt.mif")


def test_a_failure_among_the_renames_is_undone(scan, monkeypatch):
    def replace(source, target, replace=os.replace):
        if "/new/mask.mif" in source:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    line = "dwi2tensor dwi.mif dt.mif -b0 mask.mif -predicted_signal dwi.mif -force"
    assert "mask.mif: Input/output error" in refused(line)


def test_the_input_can_be_the_output(scan):
    run("dwi2tensor dwi.mif dt.mif")
    run("dwi2tensor dwi.mif dwi.mif -force")
    assert_images_close("dwi.mif", "dt.mif", 0)


def test_outputs_get_the_umask(scan):
    run_program("dwi2tensor", "dwi.mif", "dt.mif", "-b0", "b0.nii.gz", umask=0o027)
    assert [os.stat(name).st_mode & 0o777 for name in ("dt.mif", "b0.nii.gz")] == [0o640] * 2


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("tensor2metric huge.nii -fa fa.mif", "huge.nii: truncated"),
        ("tensor2metric huge.nii.gz -fa fa.mif", "huge.nii.gz: truncated"),
        ("tensor2metric endless.mif -fa fa.mif", "over the limit"),
        ("tensor2metric axes.mif -fa fa.mif", "at most 16"),
        ("connectome2tck tracks.tck high.txt edge-", "line 1: 4000000000 is above the limit"),
        ("connectome2tck tracks.tck far.txt edge-", "far more than"),
        ("connectome2tck tracks.tck far.txt edge- -nodes 1:4000000000", "limit"),
        ("tck2connectome tracks.tck high.nii out.csv", "4000000000 is above the limit"),
    ],
)
def test_input_past_a_limit_is_refused_in_little_memory(line, expected):
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 6), "f4"), np.eye(4)).header
    header.set_data_shape((30000, 30000, 30000, 6))
    Path("huge.nii").write_bytes(header.binaryblock + bytes(999))
    Path("huge.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(999)))
    Path("endless.mif").write_bytes(b"mrtrix image\n" + b"a" * (17 << 20))
    Path("axes.mif").write_text(f"mrtrix image\ndim: {'1,' * 99}1\nfile: . 999\nEND\n")
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines([np.ones((2, 3))]), "tracks.tck")
    Path("high.txt").write_text("1 4000000000\n")
    Path("far.txt").write_text("1 60000\n")
    nib.save(nib.Nifti1Image(np.full((2, 2, 2), 4_000_000_000, "u4"), np.eye(4)), "high.nii")
    done = limited("-v 2000000", *line.split())
    assert expected in one_error(done)
