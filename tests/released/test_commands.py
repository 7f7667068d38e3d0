"""Every released command line is still accepted, and what a batch left behind is still read."""

import json
import os
import shutil
from pathlib import Path

import pytest

import mrplug
from mrplug.testing import run_program

HERE = Path(__file__).parent
RESUME = ["batch", "a.mif", "b.mif", "-recipe", "recipe.txt", "-report", "report.json", "-resume"]


def released_commands():
    found = {}
    for line in (HERE / "commands.txt").read_text().splitlines():
        if line.startswith(" "):
            found[next(reversed(found))].append(line.strip())
        elif not line.startswith("#"):
            found[line] = []
    standard = found.pop("*")
    return {command: options + standard for command, options in found.items()}


COMMANDS = released_commands()


@pytest.mark.parametrize("command", COMMANDS)
def test_options_keep_their_names_and_numbers_of_values(command):
    name = command.split()[0]
    page = mrplug.run(name, "-help").stdout
    assert mrplug.__version__ in mrplug.run(name, "-version").stdout
    for option in COMMANDS[command]:
        assert option.split()[0] in page.split()
        assert mrplug.run(*command.split(), *option.split(), "--help").stdout == page


@pytest.mark.parametrize("command", [line for line in COMMANDS if not line.startswith("batch")])
def test_arguments_and_values_are_accepted(command):
    """A dry run parses and converts every word, and runs nothing."""
    for option in ["", *COMMANDS[command]]:
        step = f"{command} {option}"
        printed = mrplug.run("batch", "item", "-run", step, "-dry_run").stdout
        assert printed.split() == ["mrplug", *step.split()]


def test_options_of_the_program():
    assert run_program("-version").stdout == f"mrplug {mrplug.__version__}\n"
    words = run_program("-help").stdout.split()
    assert {line.split()[0] for line in COMMANDS} <= set(words)
    assert {"--install-completion", "--show-completion"} <= set(words)


@pytest.fixture
def study():
    """A folder as release 0.1.0 left it. Git keeps no times, so the journal's are put back."""
    shutil.copytree(HERE / "study", ".", dirs_exist_ok=True)
    os.rename("journal", ".mrplug-batch")
    for file in Path(".mrplug-batch").iterdir():
        record = json.loads(file.read_text())
        for path, (size, time) in (record.get("inputs", {}) | record.get("outputs", {})).items():
            assert os.path.getsize(path) == size
            os.utime(path, ns=(time, time))


def statuses():
    report = json.loads(Path("report.json").read_text())
    return [[step["status"] for step in item["steps"]] for item in report["items"]]


def test_a_released_journal_resumes(study):
    mrplug.run(*RESUME)
    assert statuses() == [["up to date"] * 2] * 2
    os.unlink("out/b_amp.mif")
    mrplug.run(*RESUME)
    assert statuses() == [["up to date"] * 2, ["up to date", "done"]]


def test_a_released_journal_lets_its_own_outputs_be_replaced(study):
    os.utime("a.mif")
    mrplug.run(*RESUME)
    assert statuses() == [["done"] * 2, ["up to date"] * 2]


def test_the_report_keeps_its_keys(study):
    def assert_within(old, new):
        assert type(old) is type(new)
        if isinstance(old, dict):
            for key in old:
                assert_within(old[key], new[key])
        elif isinstance(old, list):
            for pair in zip(old, new, strict=True):
                assert_within(*pair)

    released = json.loads(Path("report.json").read_text())
    mrplug.run(*RESUME)
    report = json.loads(Path("report.json").read_text())
    assert (report["format"], report["version"]) == (released["format"], released["version"])
    assert_within(released, report)
