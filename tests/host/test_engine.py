import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import mrplug
from mrplug.compute import xla
from mrplug.testing import assert_images_close, run_program
from tests.running import PROGRAM, run

LAPACK = """
    import mrplug

    def solve(signal):
        import jax.numpy as jnp
        from jax.scipy.linalg import cho_factor, cho_solve
        v = signal[:22] / 1000
        return {"x": cho_solve(cho_factor(jnp.eye(22) + jnp.outer(v, v)), v) * (1 + v @ v)}

    def lapack(ctx, dwi: mrplug.ImageIn, out: mrplug.ImageOut):
        ctx.map_voxels(mrplug.Kernel(solve, block=4096), ctx.open_image(dwi), {"x": out})

    @mrplug.hookimpl
    def mrplug_commands():
        return [lapack]
"""


def rough(values, *, weights):
    return {"sum": values @ weights, "redo": values[0] > 0.9}


def marked(values, *, weights):
    return {"sum": -(values @ weights), "high": values[0] > 0.95}


@pytest.mark.parametrize("count", [0, 1, 16, 1000])
def test_blocks_padding_and_fallback(count):
    values, constants = np.random.default_rng(0).random((count, 3)), {"weights": np.arange(3.0)}
    second = mrplug.Kernel(marked, constants, float64=True, block=4)
    found = mrplug.apply_kernel(mrplug.Kernel(rough, constants, block=16, fallback=second), values)
    signs = np.where(values[:, 0] > 0.9, -1, 1)
    np.testing.assert_allclose(found["sum"], signs * (values @ [0, 1, 2]), rtol=1e-6)
    assert np.sum(found.get("high", 0)) == np.sum(values[:, 0] > 0.95)


def test_an_option_that_xla_lacks_costs_no_other(monkeypatch):
    given, compile = [], jax.stages.Lowered.compile

    def noting(lowered, options=None):
        compiled = compile(lowered, options)
        given.append(options)
        return compiled

    monkeypatch.setattr(jax.stages.Lowered, "compile", noting)
    own, told = {"xla_cpu_no_such_option": True}, []
    compiled = xla.compile_lowered(jax.jit(abs).lower(-1.0), jax.devices()[0], 1, own, told.append)
    assert compiled(-1.0) == 1
    assert "xla_cpu_no_such_option" in told[0]
    assert given[-1].keys() >= {k for k, v in xla.CPU_OPTIONS.items() if xla.is_known(k, v)}
    assert len(given[-1]) >= 3


def test_two_simulated_devices(scan, tmp_path):
    env = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "MRPLUG_CACHE_DIR": "cache"}
    tall = np.tile(scan.dwi.data, (2, 2, 2, 1))
    mrplug.save_image(mrplug.Image.from_array(tall, np.eye(4), scan.dwi.entries), "big.mif")
    run("amp2sh big.mif one.mif -shells 2500")
    for name, compiled in (("cold.mif", ["0", "1"]), ("warm.mif", [])):
        done = run_program("amp2sh", "big.mif", name, "-info", env=os.environ | env)
        assert sorted(re.findall(r"compiled the kernel .*(\d)\n", done.stderr)) == compiled
        assert_images_close(name, "one.mif", 0)


@pytest.mark.parametrize("inside", [True, False], ids=["the program", "another program"])
def test_lapack_kernels_cannot_hang(scan, install_plugin, inside):
    tall = np.tile(scan.dwi.data[..., :22], (4, 4, 4, 1))
    mrplug.save_image(mrplug.Image.from_array(tall, np.eye(4)), "big.mif")
    script = "import sys, mrplug; mrplug.run(*sys.argv[1:])"
    words = PROGRAM if inside else [sys.executable, "-c", script]
    words = [*words, "lapack", "big.mif", "x.mif", "-nthreads", "4"]
    env = install_plugin("solver", LAPACK)
    for _ in range(2):
        done = subprocess.run([*words, "-force"], env=env, timeout=200, capture_output=True)
        assert done.returncode == 0, done.stderr
        np.testing.assert_allclose(mrplug.load_image("x.mif").data, tall / 1000, atol=1e-4)
    assert b"compiling" not in done.stderr


UNCHANGED = """
import os, jax, jax.numpy as jnp
before = dict(jax.config.values), dict(os.environ)
import mrplug
mrplug.run("dwi2tensor", "dwi.mif", "dt.mif", "-quiet")
mrplug.apply_kernel(mrplug.Kernel(lambda x: {"x": x}, float64=True), [[1.0]])
assert (dict(jax.config.values), dict(os.environ)) == before
assert jnp.zeros(1).dtype == "float32"
"""


def test_running_a_command_changes_no_jax_setting(scan):
    """In a new process, since here an earlier test may have made the change already."""
    subprocess.run([sys.executable, "-c", UNCHANGED], check=True)
