"""What the host lends to long methods: folders, checkpoints, resident arrays and clusters."""

import os
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import mrplug
from mrplug.testing import run_program
from tests.running import files

SPREADING = """
    import os
    import mrplug

    def square(ctx, shared, item):
        if item == 2:
            ctx.warn("two is doubtful")
        return shared * item**2, os.getpid(), ctx.device_slot

    def squares(ctx, *, cluster: mrplug.ClusterOptions):
        '''Print squares, and whether other processes, each with its own slot, made them.'''
        with cluster.open(ctx) as spread:
            values, pids, slots = zip(*spread(square, range(12), 10))
        ctx.print(f"{list(values)} {os.getpid() in pids} {len(set(pids)) == len(set(slots))}")

    def noisy(ctx):
        '''Raise Python's warnings.'''
        import numpy, warnings
        numpy.mean([])
        warnings.warn("for the user")

    @mrplug.hookimpl
    def mrplug_commands():
        return [squares, noisy]
"""


def write(ctx, name, text):
    with ctx.create(name) as file:
        file.write(text.encode())


def same_text(ours, theirs):
    if Path(ours).read_text() != Path(theirs).read_text():
        raise mrplug.MrplugError(f"{theirs}: another index")


def add(ctx, index, name):
    ctx.reserve_folder("a/b")
    ctx.share("a/b/index", same_text)
    write(ctx, "a/b/index", index)
    write(ctx, f"a/b/{name}", name)


def test_a_folder_appears_only_with_success():
    with pytest.raises(ZeroDivisionError), mrplug.library_context() as ctx:
        add(ctx, "1", "x")
        assert not Path("a").exists()
        raise ZeroDivisionError
    assert files() == {}


def test_runs_add_to_one_folder_side_by_side():
    with mrplug.library_context() as first, mrplug.library_context() as second:
        add(first, "1", "x")
        add(second, "1", "y")
    with (
        pytest.raises(mrplug.MrplugError, match="another index"),
        mrplug.library_context(True) as c,
    ):
        add(c, "2", "z")
    assert files() == {"a": None, "a/b": None, "a/b/index": b"1", "a/b/x": b"x", "a/b/y": b"y"}


def test_another_machines_staging_folder_is_swept_when_it_is_old():
    for name, days in (("old", 8), ("new", 1)):
        os.makedirs(folder := f".mrplug-part-00000000-{name}/new")
        os.utime(os.path.dirname(folder), (time.time() - days * 86400,) * 2)
    with mrplug.library_context() as ctx:
        write(ctx, "x", "")
    assert sorted(os.listdir()) == [".mrplug-part-00000000-new", "x"]


def test_a_checkpoint_serves_the_same_work_until_it_is_done():
    def attempt(identity, fail):
        with mrplug.library_context() as ctx:
            state = ctx.checkpoint("new/out.mif", identity)
            with pytest.raises(mrplug.MrplugError, match="another run"):
                ctx.checkpoint("new/out.mif", identity)
            seen.append(state.load("level"))
            state.save("level", {"n": len(seen)})
            assert not fail

    seen = []
    for identity in ("a", "a", "b"):
        with pytest.raises(AssertionError):
            attempt(identity, fail=True)
    attempt("b", fail=False)
    assert seen == [None, {"n": 1}, None, {"n": 3}]
    assert files() == {}


def test_resident_arrays_stay_on_the_device():
    with mrplug.library_context() as ctx:
        step = ctx.resident(mrplug.Kernel(lambda x, k: {"x": x * k}, float64=True))
        x = ctx.upload(np.array([1 + 1e-12]), float64=True)
        for _ in range(3):
            x = step(x, 2.0)["x"]
        assert isinstance(x, jax.Array)
        assert np.asarray(x)[0] == 8 * (1 + 1e-12)
        assert np.asarray(step(np.ones((2, 2)), 3.0)["x"]).sum() == 12


def test_fixed_axes_do_not_depend_on_the_file():
    data = np.random.default_rng(0).random((5, 4, 6)).astype(np.float32)
    kernel = mrplug.Kernel(lambda c: {"x": c[2, 0, 0, 0]}, radius=(1, 0, 2), fixed_axes=True)
    expected = np.full_like(data, np.nan)
    expected[:-1, :, 2:] = data[1:, :, :-2]
    for strides in ("1,2,3", "-3,1,-2"):
        image = mrplug.Image.from_array(data, np.eye(4))
        mrplug.save_image(image, "in.nii", strides=strides, force=True)
        with mrplug.library_context(force=True) as ctx:
            ctx.map_voxels(kernel, ctx.open_image("in.nii"), {"x": Path("out.nii")})
        np.testing.assert_array_equal(mrplug.load_image("out.nii").aligned().data, expected)
    np.testing.assert_array_equal(mrplug.apply_kernel(kernel, data[..., None])["x"], expected)


@pytest.mark.parametrize("words", [[], ["-workers", 2]])
def test_spreading_work(install_plugin, words):
    done = run_program("squares", *words, env=install_plugin("spreading", SPREADING))
    assert done.stdout == f"{[10 * k * k for k in range(12)]} {not words} True\n"
    assert done.stderr == "squares: [WARNING] two is doubtful\n"
    assert not list(Path().glob(".mrplug*"))


def test_no_raw_python_warning_reaches_the_user(install_plugin):
    env = install_plugin("spreading", SPREADING)
    assert run_program("noisy", env=env).stderr == "noisy: [WARNING] for the user\n"
    assert run_program("noisy", "-quiet", env=env).stderr == ""
    assert "RuntimeWarning" in run_program("noisy", "-debug", env=env).stderr
