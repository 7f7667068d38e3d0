"""Shims in front of a stand-in for MRtrix3, which prints what it was given."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import run_program
from tests.running import PROGRAM, files, one_error, refused

STAND_IN = '#!/bin/sh\nprintf "<%s>" "$@" "${OMP_NUM_THREADS-}"; cat; exit 5\n'


def executable(path, text):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(text)
    Path(path).chmod(0o755)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for folder in ("shims", "more shims"):
        mrplug.run("shims", folder, "-quiet")
    for name in ("dwi2tensor", "tensor2metric"):
        executable(f"theirs/{name}", STAND_IN)

    def call(line, folders=("shims", "more shims", "theirs", "/usr/bin", "/bin")):
        env = os.environ | {"PATH": ":".join(str(tmp_path / folder) for folder in folders)}
        how = {"capture_output": True, "text": True, "input": "mrtrix-tmp-abc.mif\n"}
        return subprocess.run(line.split(), env=env, **how)

    return call


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("dwi2tensor - dt.mif -novel 1", 'unknown option "-novel"'),
        ("dwi2tensor - dt.mif -con a b", "ambiguous"),
        ("tensor2metric - -vector v.mif -modulate novel", "-modulate"),
        ("dwi2tensor theirs dt.mif", "DICOM"),
        ("dwi2tensor IM0001 dt.mif", "DICOM"),
        ("dwi2tensor mrtrix-tmp-abc.mif dt.mif -mask mask-[].nii", "numbered series"),
        ("dwi2tensor - dt-[0:5].nii", "numbered series"),
        ("tensor2metric - -fa fa.png", "the format .png"),
        ("dwi2tensor parts.mih dt.mif", "several data files"),
        ("dwi2tensor __print_full_usage__", "__print_full_usage__"),
    ],
)
def test_what_mrplug_lacks_is_handed_over_untouched(shell, line, reason):
    Path("IM0001").write_bytes(bytes(128) + b"DICM")
    Path("parts.mih").write_text("mrtrix image\nfile: a.dat\nfile: b.dat\n")
    Path("mrtrix-tmp-abc.mif").touch()
    before, done = files(), shell(line)
    given = "".join(f"<{word}>" for word in line.split()[1:])
    assert (done.returncode, done.stdout) == (5, f"{given}<>mrtrix-tmp-abc.mif\n")
    (notice,) = done.stderr.splitlines()
    assert "hands over to MRtrix3" in notice
    assert reason in notice
    assert files() == before


@pytest.mark.parametrize("name", ["absent.mif", "broken.mif", "broken[1].mif"])
def test_a_fault_in_the_data_is_not_handed_over(shell, name):
    for broken in ("broken.mif", "broken[1].mif"):
        Path(broken).write_text("no image")
    assert name in one_error(shell(f"dwi2tensor {name} dt.mif"))


def test_quiet_silences_the_notice(shell):
    done = shell("dwi2tensor a b -novel -quiet")
    assert (done.returncode, done.stderr) == (5, "")


def test_only_a_shim_hands_over_and_only_further_along_path(shell):
    line = "shims/dwi2tensor a.mif b.mif -novel"
    assert "no MRtrix3 on PATH" in one_error(shell(line, ("theirs", "shims", "more shims")))
    assert "unknown option" in one_error(run_program("dwi2tensor", "a.mif", "b.mif", "-novel"))


def test_a_wrapper_that_leads_back_to_the_shim_ends(shell):
    executable("theirs/dwi2tensor", '#!/bin/sh\nexec shims/dwi2tensor "$@"\n')
    assert "unknown option" in one_error(shell("dwi2tensor a.mif b.mif -novel -quiet"))


@pytest.mark.mrtrix
def test_the_real_mrtrix_writes_a_series_from_a_pipe(shell, scan):
    line = "mrconvert -quiet dwi.mif - | dwi2tensor - 'dt-[].nii' -mask mask.mif -nthreads 1"
    env = os.environ | {"PATH": f"{Path('shims').absolute()}:{os.environ['PATH']}"}
    subprocess.run(line, shell=True, check=True, env=env)
    assert np.nanmax(mrplug.load_image("dt-0.nii").data) > 1e-3
    assert Path("dt-5.nii").exists()


def test_mrtrix_commands_that_mrplug_lacks_are_named_as_such():
    assert "mrview is an MRtrix3 command that mrplug does not have" in refused("mrview a b")


@pytest.mark.parametrize("words", [[], ["dwi2tensor"]])
def test_help_as_a_command_and_into_a_closed_pipe(words):
    assert run_program("help", *words).stdout == run_program(*words, "-help").stdout != ""
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "help", *words], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
