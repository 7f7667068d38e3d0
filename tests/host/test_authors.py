"""What the host offers to the authors of commands."""

import os
from collections import namedtuple
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

import mrplug
from mrplug.testing import run_program
from tests.running import one_error

PLUGIN = """
    from typing import Annotated
    import mrplug
    from mrplug import FileIn, FileOut, ImageOut

    def pairs(ctx, first: str, pair: list[tuple[str, int]], last: str, *, scale: int = 1):
        "Print pairs."
        ctx.print(repr((first, pair, last, scale)))

    def single(ctx, word: str):
        "Print a word."
        ctx.print(word)

    def only_small(*, words):
        if len(words) > 4:
            raise mrplug.UnsupportedError("too many")

    @mrplug.command(name="3echo", shim=False, verbatim=True, check=only_small)
    def echo(ctx, words: list[str]):
        ctx.print(" ".join(words))

    def idle(ctx, image: ImageOut, text: FileOut):
        with ctx.create(text) as file:
            file.write(b"half")

    def delegate(ctx, image: ImageOut):
        ctx.run("dwi2tensor", "dwi.mif", image)

    @mrplug.hookimpl
    def mrplug_commands():
        family = mrplug.Algorithms("show", "Show.", [pairs, single], "single", {"old": "use pairs"})
        return [family, echo, idle, delegate]
"""
AFFINE = np.diag([2.0, 3, 4, 1])


@pytest.fixture
def program(install_plugin):
    env = install_plugin("showing", PLUGIN)
    return lambda line: run_program(*line.split(), env=env)


def test_algorithms_and_repeated_arguments(program):
    assert program("show -sc 2 pairs a b 1 c 2 d").stdout == "('a', [('b', 1), ('c', 2)], 'd', 2)\n"
    assert program("show word").stdout == program("show single word").stdout == "word\n"
    assert "groups of 2" in one_error(program("show pairs a b 1 c d"))
    assert "use pairs" in one_error(program("show old"))
    assert "mrplug show pairs" in (page := program("show -help").stdout)
    assert "-scale N" in page


def test_the_command_decorator(program):
    assert program("3echo -quiet ls -help --").stdout == "ls -help --\n"
    assert "too many" in one_error(program("3echo 1 2 3 4 5"))
    program("shims bin")
    assert {"show", "idle"} <= set(os.listdir("bin"))
    assert not {"3echo", "batch", "demo", "preview"} & set(os.listdir("bin"))


def test_an_output_that_is_never_written(program, scan):
    assert "a.mif: the command ended without writing" in one_error(program("idle a.mif a.txt"))
    assert not Path("a.txt").exists()
    assert program("delegate dt.mif").returncode == 0


Pair = namedtuple("Pair", "scale count")


def nested(values, *, model, shifts, axes):
    assert axes == (0, 1)
    assert model["name"] == "ball"
    total = sum(values * part.scale * part.count for part in model["parts"])
    return {"x": total + shifts[0] + shifts[1] + jnp.zeros(model["size"])}


@pytest.mark.parametrize("library", [np, jnp])
def test_constants_may_be_any_pytree(library):
    model = {"name": "ball", "size": 2, "parts": [Pair(0.5, 2), Pair(np.arange(2.0), 3)]}
    constants = {"model": model, "shifts": [np.ones(2), 0.25], "axes": [0, 1]}
    found = mrplug.apply_kernel(mrplug.Kernel(nested, constants), library.ones((5, 2)))["x"]
    np.testing.assert_array_equal(found, [[2.25, 5.25]] * 5)


def weighted(cube, *, weights):
    return {"x": jnp.nansum(cube * weights[..., None], axis=(0, 1, 2))}


@pytest.mark.parametrize(("radius", "strides"), [(1, "1,2,3,4"), (1, "-3,4,-2,1"), (2, "2,-3,1,4")])
def test_a_kernel_sees_its_neighbours(radius, strides):
    random = np.random.default_rng(0)
    data, weights = random.integers(0, 99, (9, 7, 5, 2)), random.random((2 * radius + 1,) * 3)
    mask = random.random(data.shape[:3]) < 0.6
    expected = ndimage.correlate(1.0 * data, weights[..., None], mode="constant")
    kernel = mrplug.Kernel(weighted, {"weights": weights}, block=16, radius=radius)
    for library in (np, jnp):
        found = mrplug.apply_kernel(kernel, library.asarray(data))["x"]
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    mrplug.save_image(mrplug.Image.from_array(data, AFFINE), "in.mif", strides=strides)
    mrplug.save_image(mrplug.Image.from_array(mask, AFFINE), "mask.nii")
    with mrplug.library_context() as ctx:
        ctx.map_voxels(kernel, ctx.open_image("in.mif"), {"x": Path("x.mif")}, mask="mask.nii")
    np.testing.assert_allclose(mrplug.load_image("x.mif"), expected * mask[..., None], rtol=1e-5)


def test_a_mask_on_another_images_grid():
    mask = np.random.default_rng(0).random((4, 5, 6))
    image = mrplug.Image.from_array(mask, AFFINE)
    mrplug.save_image(image, "mask.nii", strides="-3,1,-2")
    finer = np.diag([1.0, 1.5, 2, 1])
    finer[:3, 3] = -0.5, -0.75, -1
    fine = mrplug.Image.from_array(np.zeros((9, 10, 12)), finer)
    with mrplug.library_context() as ctx:
        np.testing.assert_array_equal(ctx.read_mask("mask.nii", image), mask >= 0.5)
        expected = np.pad(np.kron(mask >= 0.5, np.ones((2, 2, 2))), [(0, 1), (0, 0), (0, 0)])
        np.testing.assert_array_equal(ctx.read_mask("mask.nii", fine, resample=True), expected)
        with pytest.raises(mrplug.MrplugError, match="does not match"):
            ctx.read_mask("mask.nii", fine)


def look_up(index, *, table):
    return {"x": table[index]}


def test_a_prepared_kernel_keeps_small_types_and_refuses_large_numbers():
    kernel = mrplug.Kernel(look_up, {"table": np.arange(9, dtype=np.uint8)})
    with mrplug.library_context() as ctx:
        found = ctx.prepare(kernel, np.zeros(2, int))(np.array([3, 4]))["x"]
        assert (found.dtype, found.tolist()) == (np.uint8, [3, 4])
        assert ctx.call(kernel, np.array([3]))["x"].dtype == np.int32
        with pytest.raises(mrplug.MrplugError, match="do not fit"):
            ctx.call(kernel, np.array([2**40]))


def test_float64_stays_where_the_caller_has_enabled_it():
    kernel, values = mrplug.Kernel(lambda v: {"x": v + 1}), np.full((3, 1), 1e-12)
    assert mrplug.apply_kernel(kernel, values)["x"].dtype == np.float32
    with jax.enable_x64(True):
        np.testing.assert_array_equal(mrplug.apply_kernel(kernel, values)["x"], values + 1)
        assert mrplug.apply_kernel(kernel, values.astype(np.float32))["x"].dtype == np.float32


def test_saving_a_bare_array_says_what_is_needed():
    with pytest.raises(mrplug.MrplugError, match=r"Image\.from_array"):
        mrplug.save_image(np.zeros((2, 2, 2)), "a.mif")
