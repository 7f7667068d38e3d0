import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from mrplug.testing import assert_images_close, run_program
from tests.running import PROGRAM, on_terminal, one_error, run


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("MRTRIX_TMPFILE_DIR", str(folder))
    return folder


def shell(line):
    line = line.replace("mrplug", shlex.join(PROGRAM))
    subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True)


@pytest.mark.mrtrix
def test_pipes_to_and_from_mrtrix(scan, temporary):
    shell("mrconvert dwi.mif - | mrplug dwi2tensor - - | tensor2metric - -fa fa.mif")
    shell("dwi2tensor dwi.mif - | mrplug tensor2metric - -fa other.mif")
    assert_images_close("fa.mif", "other.mif", 1e-4)
    assert not list(temporary.iterdir())


def test_a_name_from_command_substitution_is_removed_too(scan, temporary):
    shell("mrplug tensor2metric $(mrplug dwi2tensor dwi.mif -) -fa fa.mif")
    assert Path("fa.mif").exists()
    assert not list(temporary.iterdir())


def test_the_file_is_private_and_can_be_preserved(scan, temporary, monkeypatch):
    name = run("dwi2tensor dwi.mif -").stdout.strip()
    assert Path(name).parent == temporary
    assert Path(name).match("mrtrix-tmp-??????.mif")
    assert os.stat(name).st_mode & 0o777 == 0o600
    monkeypatch.setenv("MRTRIX_PRESERVE_TMPFILE", "1")
    run("tensor2metric -fa fa.mif", name)
    assert Path(name).exists()


def test_a_file_without_the_prefix_is_never_removed(scan):
    assert run_program("dwi2tensor", "-", "dt.mif", input="dwi.mif\n").returncode == 0
    assert Path("dwi.mif").exists()


def test_failures_leave_no_temporary_file(scan, temporary):
    piped = shutil.copy("mask.mif", temporary / "mrtrix-tmp-abcdef.mif")
    assert "4D" in one_error(run_program("dwi2tensor", "-", "-", input=f"{piped}\n"))
    assert "before" in one_error(run_program("dwi2tensor", "-", "-", input=""))
    status, shown = on_terminal("dwi2tensor", "dwi.mif", "-")
    assert status == 1
    assert "terminal" in shown
    assert not list(temporary.iterdir())


def test_a_closed_pipe_is_an_error_that_leaves_nothing(scan, temporary):
    reader, writer = os.pipe()
    os.close(reader)
    words = "dwi2tensor", "dwi.mif", "-", "-b0", "b0.mif"
    done = run_program(*words, capture_output=False, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert "standard output" in one_error(done)
    assert not list(temporary.iterdir())
    assert not Path("b0.mif").exists()
