"""What was written against, or stored by, release a332733."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.host import syntax
from mrplug.host.registry import installed
from mrplug.testing import run_program
from tests.released import test_names
from tests.released.a332733 import program

HERE = Path(__file__).parent
RESUME = ["batch", "a.mif", "b.mif", "-recipe", "recipe.txt", "-out", "out", "-resume"]


def lines(name):
    return [line for line in (HERE / name).read_text().splitlines() if not line.startswith("#")]


@pytest.mark.parametrize("line", lines("names.txt"), ids=lambda line: line.partition("(")[0])
def test_name(line):
    test_names.test_name(line)


@pytest.mark.parametrize("line", lines("options.txt"), ids=lambda line: line.partition(":")[0])
def test_every_spelling_of_an_option(line):
    (name, *algorithm), options = line.partition(":")[0].split(), line.partition(":")[2]
    command = installed().command(name)
    command = command.algorithms[algorithm[0]] if algorithm else command
    assert command.name == line.partition(":")[0]
    for option in options.split():
        shortest, rest, count = option.replace("/", "|").split("|")
        for length in range(len(rest) + 1):
            ((found, _),) = syntax.split(
                command, [f"-{shortest}{rest[:length]}", *"x" * int(count)]
            )[0]
            assert (found.word, len(found.values)) == (shortest + rest, int(count))


def test_the_program():
    program.main()


def test_the_plugin(install_plugin):
    env = install_plugin("released_tracker", (HERE / "released_tracker.py").read_text())
    with next(Path("site").glob("*/entry_points.txt")).open("a") as file:
        file.write("[mrplug.tracking]\nAlong = released_tracker:Along\n")
    data = np.zeros((9, 5, 5, 3), np.float32)
    data[..., 0] = np.arange(1, 10)[:, None, None]
    mrplug.save_image(mrplug.Image.from_array(data, np.eye(4)), "in.nii", strides="-1,2,3,4")

    words = "tckgen in.nii t.tck -algorithm Along -seed_sphere 4,2,2,1 -select 5 -minlength 1"
    assert run_program(*words.split(), env=env).returncode == 0
    for line in mrplug.load_tractogram("t.tck"):
        assert np.ptp(line[:, 0]) > 7 and np.ptp(line[:, 1]) < 1e-4

    done = run_program("batch", "in.nii", "-recipe", "fixel", "-html", "p.html", env=env)
    assert done.returncode == 0 and "WARNING" not in done.stderr
    # The cube follows the file's own first axis, which runs to the left.
    assert mrplug.load_image("in_next.mif").aligned().data[4, 2, 2] == 4
    assert '["volumes",3.0]' in Path("p.html").read_text()
    assert "sh:sh2power" in run_program("plugins", env=env).stdout
    assert "-spectrum" in run_program("sh:sh2power", "-help", env=env).stdout


@pytest.fixture
def study():
    """A folder as the release left it. Git keeps no times, so the journal's are put back."""
    shutil.copytree(HERE / "study", ".", dirs_exist_ok=True)
    os.rename("journal", ".mrplug-batch")
    for file in Path(".mrplug-batch").iterdir():
        record = json.loads(file.read_text())
        for path, (_, time) in (record.get("inputs", {}) | record.get("outputs", {})).items():
            os.utime(path, ns=(time, time))


def test_the_recipe_and_its_journal_resume(study):
    assert mrplug.run(*RESUME, "-dry_run").stdout == ""
    os.unlink("out/b_copy.txt")
    assert mrplug.run(*RESUME, "-dry_run").stdout.count("\n") == 1
    mrplug.run(*RESUME)
    assert Path("out/b_copy.txt").read_text() == Path("out/sums.txt").read_text()


def test_its_group_result_is_kept_from_a_subset(study):
    before = Path("out/sums.txt").read_text()
    mrplug.run(*[word for word in RESUME if word != "a.mif"])
    assert Path("out/sums.txt").read_text() == before
