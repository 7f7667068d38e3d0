"""mrplug and the example plugin in a clean environment, outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close
from tests import truth

ROOT = Path(__file__).parents[1]


def call(*words):
    # The installer needs the user's own settings and cache.
    env = os.environ | {"HOME": os.environ["REAL_HOME"], "VIRTUAL_ENV": os.path.abspath("clean")}
    done = subprocess.run(words, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def uv(*words):
    call(sys.executable, "-m", "uv", *words)


def install(*words):
    uv("pip", "install", "--python", "clean/bin/python", *words)


def program(line, *more):
    return call("clean/bin/mrplug", *line.split(), *more)


@pytest.fixture(autouse=True)
def source():
    """A copy of the project, and an empty environment."""
    for name in ("mrplug", "plugins"):
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    uv("venv", "--python", sys.executable, "clean")


def test_from_a_wheel_with_the_example_plugin():
    uv("build", "--python", sys.executable, "source", "--out-dir", "dist")
    install(*map(str, Path("dist").glob("*.whl")))
    assert list(Path("clean").glob("lib/*/site-packages/mrplug/py.typed"))
    done = program("demo demo")
    assert "correlation, SIFT2" in done.stdout
    assert 'pip install ".[plot]"' in done.stderr

    install(str(ROOT / "docs/example-plugin"))
    assert "sh:sh2power" in program("plugins").stdout
    program("sh2power demo/sh.mif power.nii.gz")
    program("batch demo/sh.mif demo/fod.mif -run", "sh2power {in} out/{name} -spectrum")
    power = (truth.voxels("demo/sh.mif") ** 2).sum(axis=1) / (4 * np.pi)
    np.testing.assert_allclose(truth.voxels("power.nii.gz")[:, 0], power, 1e-5)
    np.testing.assert_allclose(truth.voxels("out/sh.mif").sum(axis=1), power, 1e-5)
    assert mrplug.load_image("out/fod.mif").volumes == 5
    if shutil.which("sh2power"):
        truth.mrtrix("sh2power", "demo/sh.mif", "theirs.mif", "-spectrum")
        assert_images_close("out/sh.mif", "theirs.mif")
    uv("pip", "uninstall", "--python", "clean/bin/python", "mrplug-sh2power")
    assert "sh:sh2power" not in program("plugins").stdout


def test_from_a_git_url(phantom):
    git = "git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        call(*git, *words)
    install(f"mrplug[plot] @ git+{Path('source').absolute().as_uri()}")
    shutil.rmtree("source")
    mrplug.save_image(phantom.dwi, "dwi.mif")
    program("dwi2tensor dwi.mif dt.mif")
    program("preview dt.mif dt.png")
    assert Path("dt.png").read_bytes().startswith(b"\x89PNG")
