"""Outside programs, steps over all items, definitions, and a run that is cut short."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from tests.running import PROGRAM, has_ended, refused, wait_for

GROUPED = """
    let own = out/{stem}.txt
    outside: grep -v bad in:{in} stdout:{own}
    all: outside: cat in:{own}... stdout:out/site-{site}.all
    outside: cat in:{own} in:out/site-{site}.all stdout:out/{stem}.last
"""


def batch(*words, steps=(), fails=False):
    """The report of a run."""
    words = [*words, *(word for step in steps for word in ("-run", step)), "-report", "r.json"]
    if fails:
        with pytest.raises(mrplug.MrplugError, match="failed"):
            mrplug.run("batch", *words)
    else:
        mrplug.run("batch", *words)
    return json.loads(Path("r.json").read_text())


def statuses(report, key="items"):
    return [[step["status"] for step in item["steps"]] for item in report[key]]


@pytest.fixture
def sites():
    names = ["a_site-1", "b_site-1", "c_site-1", "d_site-2"]
    for name in names:
        Path(name).write_text(f"{name[0]}\n")
    Path("recipe.txt").write_text(GROUPED)
    return [*names, "-recipe", "recipe.txt", "-resume"]


def test_a_step_over_all_items_leaves_out_those_that_failed(sites):
    Path("b_site-1").write_text("bad\n")
    report = batch(*sites, fails=True)
    assert statuses(report) == [["done"] * 2, ["failed", "skipped"], ["done"] * 2, ["done"] * 2]
    assert Path("out/a_site-1.last").read_text().split() == ["a", "a", "c"]
    assert Path("out/d_site-2.last").read_text().split() == ["d", "d"]
    Path("b_site-1").write_text("b\n")
    report = batch(*sites)
    assert statuses(report, "groups") == [["done"], ["up to date"]]
    assert statuses(report)[2:] == [["up to date", "done"], ["up to date"] * 2]
    assert Path("out/a_site-1.last").read_text().split() == ["a", "a", "b", "c"]


def test_a_failed_group_fails_only_its_members(sites):
    Path("recipe.txt").write_text(
        "all: outside: grep a in:{in}... stdout:{site}.all\noutside: true"
    )
    report = batch(*sites, fails=True)
    assert [item["status"] for item in report["items"]] == ["done"] * 3 + ["failed"]
    assert "grep over 1 item (2.all)" in report["items"][3]["steps"][0]["error"]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["all: outside: cp in:{in} out:one"], 'in "..."'),
        (["outside: no-such-program {in}"], "no-such-program: no such program"),
        (["outside: cat {in} > x"], "no shell"),
        (["outside: touch in:{in} writes:{in}"], "must get it as out:"),
        (["outside: echo stdout:a stdout:b"], "one file"),
        (["outside:"], "no command"),
        (["if outside echo"], '"if NAME:"'),
        (["let a b"], '"let NAME = WORD"'),
        (["outside: echo {a}"], "-let a VALUE"),
        (["outside: echo {a}", "-let", "a", "{a}"], "defined by itself"),
        (["outside: echo", "-let", "5TT", "x"], "no step has {5TT}"),
        (["outside: true", "-html", "x", "-report", "x"], "named both"),
        (["outside: true", "-recipe", "tensr"], "the installed ones are tensor"),
    ],
)
def test_wrong_steps(sites, words, expected):
    assert expected in refused("batch", *sites[:4], "-run", *words)


def test_definitions_and_conditions():
    steps = [
        "if ses: let at = {ses}",
        "let at = none",
        "outside: echo {at}",
        "if x: outside: echo {x}",
    ]
    words = ["batch", "a_ses-1", "b", *(word for step in steps for word in ("-run", step))]
    assert mrplug.run(*words, "-nthreads", 1).stdout.split() == ["1", "none"]
    given = "-let", "at", "{name}", "-let", "x", "{at}!", "-nthreads", 1
    assert mrplug.run(*words, *given).stdout.split() == ["a_ses-1", "a_ses-1!", "b", "b!"]


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([*" '\"$;{}*\\#\né", "out:", "stdout:", "...", "{in}"]), min_size=1)
)
def test_any_name_reaches_a_program_as_one_word(parts):
    Path(name := "".join(parts)[:100] + "x").touch()
    assert mrplug.run("batch", name, "-run", "outside: printf [%s] {in}").stdout == f"[{name}]\n"


@pytest.mark.parametrize(
    "step",
    [
        """outside: sh -c 'echo new > "$0"; exit 3' out:made""",
        "outside: sh -c 'echo new > made; exit 3' writes:made",
        "outside: sh -c 'kill -9 $$' out:made",
        "outside: true out:made",
        "outside: true writes:made",
    ],
)
def test_a_program_that_fails_leaves_nothing(step):
    error = batch("x", steps=[step], fails=True)["items"][0]["steps"][0]["error"]
    assert " ended with" in error
    assert sorted(os.listdir()) == [".mrplug-batch", "r.json"]
    Path("made").write_text("mine")
    report = batch("x", "-resume", steps=[step], fails=True)
    assert "already exists" in report["items"][0]["steps"][0]["error"]
    assert Path("made").read_text() == "mine"


def test_files_that_a_program_names_itself():
    Path("x").write_text("1")
    script = """'cp x "${{0#--to=}}_a"; cp x "${{0#--to=}}_b"; cp x fixed'"""
    steps = [f"outside: sh -c {script} --to=out:o/p reads:x writes:o/p_a writes:fixed"]
    assert statuses(batch("x", steps=steps)) == [["done"]]
    assert statuses(batch("x", "-resume", steps=steps)) == [["up to date"]]
    os.remove("o/p_b")
    assert statuses(batch("x", "-resume", steps=steps)) == [["done"]]
    Path("x").write_text("22")
    batch("x", "-resume", steps=steps)
    assert [Path(name).read_text() for name in ("o/p_a", "o/p_b", "fixed")] == ["22"] * 3


HOLDS = (
    "outside: sh -c 'echo half > $0.out; [ $0 != b -o -e go ] || {{ echo $$ > pid; sleep 100; }}'"
)
THREE = ["a", "b", "c", "-nthreads", "1", "-run", "outside: true {in}"]
THREE += ["-run", HOLDS + " {in} writes:{in}.out"]


def held(*more):
    process = subprocess.Popen([*PROGRAM, "batch", *THREE, *more], stderr=subprocess.DEVNULL)
    return process, int(wait_for(lambda: Path("pid").exists() and Path("pid").read_text()))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_stops_its_program_and_reports(number):
    process, program = held("-report", "r.json", "-html", "page.html")
    process.send_signal(number)
    assert process.wait(60) == -number
    assert has_ended(program)
    assert not Path("b.out").exists()
    report = json.loads(Path("r.json").read_text())
    assert report["cut_short"] == "interrupted"
    assert [item["status"] for item in report["items"]] == ["done", "interrupted", "interrupted"]
    assert statuses(report)[1] == ["done", "skipped"]
    assert '"cutShort":"interrupted"' in Path("page.html").read_text()
    Path("go").touch()
    assert statuses(batch(*THREE, "-resume"))[1] == ["up to date", "done"]


def test_half_a_file_is_made_again_after_kill_9():
    process, program = held()
    process.kill()
    os.killpg(program, signal.SIGKILL)
    process.wait()
    assert Path("b.out").exists()
    Path("go").touch()
    assert statuses(batch(*THREE, "-resume"))[1] == ["up to date", "done"]
