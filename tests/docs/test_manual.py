"""The manual is current, and its `sh` and `python` examples run as written.

Each page starts in a copy of the demo's folder. Blocks marked `console` install software or need a
cluster, and are not run here.
"""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mrplug
from tests.docs import api, reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = ROOT / "docs" / "example-plugin"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    mrplug.run("demo", folder, "-quiet")
    np.savetxt(folder / "directions.txt", mrplug.spread_directions(20))
    script = "dwi2tensor dwi.mif - | tensor2metric - -fa my_fa.mif -force\n"
    (folder / "my_pipeline.sh").write_text(script)
    return folder


@pytest.fixture
def environment(study, install_plugin, tmp_path):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    for module in EXAMPLE.glob("*.py"):
        env = install_plugin(module.stem, module.read_text())
    return env | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"}


def test_the_command_reference_is_current():
    assert reference.PAGE.read_text() == reference.generate(), "run: nox -s docs"


def test_the_python_reference_is_current_and_whole():
    assert api.PAGE.read_text() == api.generate(), "run: nox -s docs"
    public = [getattr(package, name) for package in api.packages() for name in package.__all__]
    assert [f for f in public if inspect.isfunction(f) and not api.own_doc(f)] == []


WITH_EXAMPLES = [p for p in PAGES if p != reference.PAGE and blocks(p, "(?:sh|python)")]


def test_no_example_escapes_by_its_label():
    assert len(WITH_EXAMPLES) > 12
    labels = {label for page in PAGES for label in re.findall(r"(?m)^ *```(\w*)", page.read_text())}
    assert labels <= {"", "sh", "python", "console", "text", "py", "toml"}


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda p: p.name)
def test_examples(page, environment):
    before = set(Path().rglob("*"))
    for script in blocks(page, "sh"):
        subprocess.run(["bash", "-eo", "pipefail", "-c", script], env=environment, check=True)
    Path("example.py").write_text("\n".join(blocks(page, "python")))
    subprocess.run([sys.executable, "example.py"], env=environment, check=True)
    made = [path for path in set(Path().rglob("*")) - before if path.name != "example.py"]
    assert made or "assert" in Path("example.py").read_text()
    for path in made:
        if path.name.endswith((".mif", ".nii", ".nii.gz")):
            assert np.nan_to_num(mrplug.load_image(path).data).any(), f"{path} is empty"


def test_the_examples_in_the_help(environment):
    for script in blocks(reference.PAGE, "sh"):
        if script.startswith("mrplug demo"):  # it made this folder
            continue
        # Some write what the demo, or an example before them, has written.
        forced = re.sub(r"(?m)^mrplug (?!exec|help)(.*[^\\\n])$", r"\g<0> -force", script)
        subprocess.run(["bash", "-ec", forced], env=environment, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


def test_the_tutorial_quotes_the_example_plugin():
    source = "".join(path.read_text() for path in sorted(EXAMPLE.glob("*.*")) if path.is_file())
    pages = ROOT / "docs" / "plugins.md", ROOT / "docs" / "tracking.md"
    quoted = [block for page in pages for kind in ("py", "toml") for block in blocks(page, kind)]
    assert quoted
    assert [block for block in quoted if block not in source] == []


def test_every_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in mrplug.__all__ if not re.search(rf"[`.]{name}\b", text)] == []


def test_ci_runs_the_readmes_test_command():
    assert (ROOT / ".ci/run").read_text().splitlines()[-1] in (ROOT / "README.md").read_text()
