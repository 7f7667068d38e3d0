"""The manual's robust tensor fit, installed and run as a stranger's plugin."""

from pathlib import Path

import numpy as np

import mrplug
from mrplug.testing import run_program
from tests.running import run

SOURCE = (Path(__file__).parents[2] / "docs/example-plugin/mrplug_robust.py").read_text()


def test_it_ignores_spoilt_volumes(phantom, install_plugin):
    table = mrplug.load_gradients(phantom.dwi).table
    inside, tensors = phantom.mask.data, np.array([17, 3, 4, 1, 0, -2]) * 1e-4
    x, y, z, b = table.T
    decay = b * (np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z]) @ tensors)
    signal = np.random.default_rng(0).normal(1000 * np.exp(-decay), 2, (*inside.shape, len(b)))
    signal[..., np.flatnonzero(b)[:3]] *= 0.3
    mrplug.save_image(mrplug.Image.from_array(signal, np.eye(4), phantom.dwi.entries), "dwi.mif")
    env = install_plugin("mrplug_robust", SOURCE)
    done = run_program("dwi2robust", "dwi.mif", "dt.mif", "-rejected", "n.mif", env=env)
    assert done.returncode == 0, done.stderr
    run("dwi2tensor dwi.mif plain.mif")
    robust, plain = (
        abs(mrplug.load_image(n).data - tensors).max() for n in ("dt.mif", "plain.mif")
    )
    assert robust < 2e-5 < plain / 2
    assert np.median(mrplug.load_image("n.mif").data) == 3


def test_it_is_short_and_uses_nothing_private():
    assert len(SOURCE.splitlines()) < 60
    assert "from mrplug." not in SOURCE
    assert "from mrplug_" not in SOURCE
