import os
import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrplug
from mrplug.testing import assert_images_close, run_program
from tests.running import refused


def lines(*words):
    return mrplug.run("for_each", "-test", *words).stdout.splitlines()


def test_placeholders():
    found = lines(
        "x/s1/big.nii.gz", "x/NAME/log.nii.gz", ":", "go", "IN", "NAME", "o/PRE.mif", "UNI"
    )
    assert list(map(shlex.split, found)) == [
        ["go", "x/s1/big.nii.gz", "big.nii.gz", "o/big.mif", "s1/bi"],
        ["go", "x/NAME/log.nii.gz", "log.nii.gz", "o/log.mif", "NAME/lo"],
    ]
    assert lines("a/", "b/", "-exclude", "^b", ":", "ls IN*.dcm | wc -l ; echo NAME") == [
        "ls a/*.dcm | wc -l ; echo a"
    ]


@given(st.text("ab $;'\"*|`()\\", min_size=1))
def test_an_input_stays_one_word(name):
    assert shlex.split(lines(name, ":", "cat", "IN.txt", "-x")[0]) == ["cat", f"{name}.txt", "-x"]


@pytest.mark.parametrize("line", ["for_each a b", "for_each a :", "for_each : ls"])
def test_both_halves_are_needed(line):
    assert "expected" in refused(line)


def test_commands_run_in_mrplug_and_failures_come_last(scan):
    os.rename("dwi.mif", "a $b.mif")
    Path("bad.mif").write_text("no image")
    pipe = ["dwi2tensor", "IN", "-", "|", "tensor2metric", "-", "-fa", "PRE_fa.mif"]
    words = ["for_each", "-nthreads", 2, "bad.mif", "a $b.mif", ":", *pipe, "&&", "echo", "PRE"]
    done = run_program(*words, env=os.environ | {"PATH": "/nowhere"})
    assert (done.returncode, done.stdout) == (1, "a $b\n")
    assert '"bad.mif" failed with exit status 1' in done.stderr
    assert "bad.mif: not a valid image" in done.stderr
    assert done.stderr.endswith("[ERROR] 1 of 2 commands failed\n")
    mrplug.run("dwi2tensor", "a $b.mif", "dt.mif")
    mrplug.run("tensor2metric", "dt.mif", "-fa", "fa.mif")
    assert_images_close("a $b_fa.mif", "fa.mif", 0)


def test_from_python():
    assert mrplug.run("for_each", "a", "b", ":", "echo", "IN").stdout == "a\nb\n"


def test_scripts_and_brackets_stay_whole():
    script = 'n=$(basename IN .mif); echo "$n"'
    assert shlex.split(lines("x/a.mif", ":", "sh", "-c", script)[0])[2:] == [
        script.replace("IN", "x/a.mif")
    ]
    assert lines("a b", ":", "echo", "1)", "$(cat", "IN)") == ["echo '1)' $(cat 'a b')"]
