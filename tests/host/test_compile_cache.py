"""The compile cache saves time, and never changes a result."""

import os
import subprocess
import sys
from collections import namedtuple
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mrplug
from mrplug.compute.fingerprint import fingerprint
from mrplug.testing import run_program
from tests.running import PROGRAM, one_error

SCALING = """
    import mrplug

    def scale(values):
        return {"x": values * FACTOR}

    def scaled(ctx, dwi: mrplug.ImageIn, out: mrplug.ImageOut):
        ctx.map_voxels(mrplug.Kernel(scale), ctx.open_image(dwi), {"x": out})

    @mrplug.hookimpl
    def mrplug_commands():
        return [scaled]

    FACTOR = 2
"""


ONES = np.ones((3, 2), np.float32)
STATE = {"factor": 2}


@pytest.fixture
def compiles(scan, install_plugin):
    """Runs the plugin's command, checks its result, and says whether it had to compile."""
    env = install_plugin("scaling", SCALING) | {"MRPLUG_CACHE_DIR": "cache"}

    def run(factor=2, program=PROGRAM, **more):
        words = [*program, "scaled", "dwi.mif", "x.mif", "-force"]
        done = subprocess.run(words, env=env | more, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "WARNING" not in done.stderr
        np.testing.assert_array_equal(mrplug.load_image("x.mif").data, factor * scan.dwi.data)
        return "this happens once" in done.stderr

    run.env = env
    return run


def test_entries_are_private_and_checked(compiles):
    words = [[*PROGRAM, "scaled", "dwi.mif", f"{k}.mif"] for k in "ab"]
    racers = [subprocess.Popen(line, env=compiles.env) for line in words]
    assert [racer.wait() for racer in racers] == [0, 0]
    assert not compiles()
    (entry,) = Path("cache/kernels").iterdir()
    assert entry.parent.stat().st_mode & 0o777 == 0o700
    entry.write_bytes(entry.read_bytes()[:-100] + bytes(100))
    assert compiles()
    assert not compiles()
    entry.parent.chmod(0o777)
    assert compiles()
    assert compiles(MRPLUG_CACHE_DIR="dwi.mif/cannot/exist")


def test_source_that_changes_behind_its_time_stamp(compiles):
    source = Path("site/scaling.py")
    for factor in (2, 3):
        source.write_text(source.read_text().replace("FACTOR = 2", f"FACTOR = {factor}"))
        os.utime(source, (1, 1))
        assert compiles(factor, PYTHONDONTWRITEBYTECODE="1")


def test_a_kernel_that_reads_the_environment_is_stored_by_what_it_traces_to(compiles):
    source = Path("site/scaling.py")
    source.write_text(
        "import os\n" + source.read_text().replace("* FACTOR", "* int(os.environ['F'])")
    )
    assert [compiles(factor, F=str(factor)) for factor in (2, 3, 2)] == [True, True, False]


def test_beside_jaxs_own_cache(compiles):
    theirs = {"JAX_COMPILATION_CACHE_DIR": "jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    script = [sys.executable, "-c", "import sys, mrplug; mrplug.run(*sys.argv[1:])"]
    for program in (script, script, PROGRAM):
        compiles(program=program, **theirs)
    assert not compiles(**theirs)
    assert not compiles()


def test_an_entry_that_loads_but_does_not_run_is_rebuilt(compiles):
    """Such an entry is what storing a program from JAX's own cache gives."""
    script = """if True:
        import sys, jax, mrplug, mrplug.compute.cache as cache
        class Unaware:
            values = {"jax_enable_compilation_cache": False}
        cache.jax = type("jax", (), {"config": Unaware, "__version__": jax.__version__})
        cache.load = lambda *arguments: None
        mrplug.run(*sys.argv[1:])
    """
    theirs = {"JAX_COMPILATION_CACHE_DIR": "jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for _ in range(2):
        compiles(program=[sys.executable, "-c", script], **theirs)
    assert list(Path("cache/kernels").iterdir())
    compiles()
    assert not compiles()


def test_jaxs_variables(scan, tmp_path):
    strict = {"JAX_DISABLE_JIT": "1", "JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_DEBUG_NANS": "1"}
    env = os.environ | strict | {"MRPLUG_CACHE_DIR": "cache", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
    assert run_program("dwi2tensor", "dwi.mif", "strict.mif", env=env).returncode == 0
    mrplug.run("dwi2tensor", "dwi.mif", "dt.mif")
    np.testing.assert_array_equal(mrplug.load_image("strict.mif"), mrplug.load_image("dt.mif"))
    done = run_program("dwi2tensor", "dwi.mif", "x.mif", env=os.environ | {"JAX_PLATFORMS": "cuda"})
    assert done.returncode == 0 or "JAX_PLATFORMS=cuda" in one_error(done)


class Box:
    factor = 2


class Slotted:
    __slots__ = ("factor",)


@dataclass
class Unhashable:
    factor: int


def boxed(values, *, box):
    return {"x": values * box.factor}


@jax.jit
def inner(values):
    return values + 1


def uses_a_global(values):
    return {"x": (inner(values) - 1) * STATE["factor"]}


@pytest.mark.parametrize("box", [Box(), Box, Slotted(), Unhashable(2)])
def test_a_mutable_constant(box):
    kernel = mrplug.Kernel(boxed, {"box": box})
    for box.factor in (2, 3, 3.0, 2):
        np.testing.assert_array_equal(mrplug.apply_kernel(kernel, ONES)["x"], box.factor * ONES)


def test_globals_closures_and_partials():
    table = np.ones(2)

    def closure(values):
        return {"x": values * table}

    for factor in (2, 3):
        STATE["factor"] = table[:] = factor
        for function in (uses_a_global, closure, partial(boxed, box=Unhashable(factor))):
            found = mrplug.apply_kernel(mrplug.Kernel(function), ONES)["x"]
            np.testing.assert_array_equal(found, factor * ONES)


def test_kernels_that_differ_only_in_which_input_they_use():
    def pick(first, second):
        return {"x": 2 * (first if os.environ["PICK"] == "first" else second)}

    for name, expected in (("first", 2), ("second", 4)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PICK", name)
            assert (mrplug.apply_kernel(mrplug.Kernel(pick), ONES, 2 * ONES)["x"] == expected).all()


def test_what_looks_outside_has_no_fingerprint():
    assert fingerprint(lambda v: jnp.linalg.norm(v) * np.pi)
    assert not fingerprint(lambda v: v * np.random.rand())
    assert not fingerprint(lambda v: v * np.loadtxt("table.txt"))
    assert not fingerprint(lambda v: v * float(Path("factor").read_text()))
    assert not fingerprint(lambda v: v * os.getpid())


def test_a_named_tuple_has_a_fingerprint_that_follows_its_fields():
    first, second = (namedtuple("Tables", names)(1, 2) for names in ("a b", "b a"))
    assert fingerprint(first) is not None
    assert fingerprint(first) == fingerprint(first._replace(a=1)) != fingerprint(second)


def test_a_class_method_counts_only_where_code_names_it():
    def kernels(factor):
        class Table:
            @classmethod
            def load(cls):
                return Path("table").read_text()

            @classmethod
            def scaled(cls, values):
                return values * factor

        return (lambda v: Table.scaled(v)), (lambda v: Table.load())

    assert None is not fingerprint(kernels(2)[0]) != fingerprint(kernels(3)[0])
    assert fingerprint(kernels(2)[1]) is None
