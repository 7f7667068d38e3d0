import os
import shutil
from pathlib import Path

import pytest

import mrplug
from mrplug.host.parameters import parse_ints
from mrplug.host.registry import installed
from mrplug.testing import assert_images_close, run_program
from tests.running import on_terminal, one_error, refused, run, said


@pytest.mark.parametrize(
    "line",
    [
        "-iter 1 -mask mask.mif dwi.mif b.mif",
        "dwi.mif --iter 1 b.mif --mask mask.mif",
        "dwi.mif b.mif -it 1e0 -ma mask.mif -nthr 0 -fo -q -nthreads 2",
        "dwi.mif b.mif \N{EN DASH}iter 1 -mask mask.mif -device CPU -config A b -config C d",
    ],
)
def test_options_may_be_spelled_and_placed_as_in_mrtrix(scan, line):
    run("dwi2tensor dwi.mif a.mif -iter 1 -mask mask.mif")
    run(f"dwi2tensor {line}")
    assert_images_close("b.mif", "a.mif", 0)


def test_an_exact_name_wins_and_a_value_may_start_with_a_dash(scan):
    run("amp2sh dwi.mif sh.mif -shell 2500 -stride -1,2,3,4")
    assert mrplug.load_image("sh.mif").header.strides == (-1, 2, 3, 4)
    run("dwi2tensor dwi.mif dt.mif -dkt dkt.mif")
    assert len(run("tensor2metric dt.mif -dkt dkt.mif -mk mk.mif -rk rk.mif").outputs) == 2


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("dwi2tensor dwi.mif dt.mif -maks mask.mif", '"-maks"; did you mean -mask?'),
        ("dwi2tenser dwi.mif dt.mif", "did you mean dwi2tensor?"),
        ("dwi2tensor dwi.mif dt.mif -d x", "ambiguous"),
        ("dwi2tensor dwi.mif", "expected 2 arguments (dwi dt) but got 1"),
        ("dwi2tensor dwi.mif dt.mif -iter 11", "-iter"),
        ("dwi2tensor dwi.mif dt.mif -iter 1 -iter 2", "more than once"),
        ("dwi2tensor dwi.mif dt.mif -fslgrad a", "needs 2 values"),
        ("dwi2tensor dwi.mif dt.mif -grad a -fslgrad b c", "not both"),
        ("dwi2tensor dwi.mif dt.mif -device gpu", 'pip install "jax[cuda'),
        ("dwi2tensor dwi.mif dt.txt", "unknown image format"),
        ("dwi2tensor dwi.mif dt.mif -b0 dt.mif", "twice"),
        ("dwi2tensor dwi.mif out/dt.mif", "the folder out does not exist"),
        ("dwi2tensor absent.mif dt.mif", "absent.mif: No such file"),
        ("dwi2tensor dwi.mif mask.mif", "use -force"),
        ("dwi2tensor . dt.mif", "dcm2niix"),
        ("amp2sh dwi.mif sh.mif -failonwarn", "several shells"),
        ("amp2sh dwi.mif sh.mif -config FailOnWarn yes", "several shells"),
        ("amp2sh dwi.mif sh.mif -config BZeroThreshold many", 'BZeroThreshold is "many"'),
    ],
)
def test_mistakes_are_explained(scan, line, expected):
    assert expected in refused(line)


@pytest.mark.parametrize(
    ("text", "values"),
    [("1,4:6", (1, 4, 5, 6)), ("2:2:10", (2, 4, 6, 8, 10)), ("3:1", (3, 2, 1)), ("-1,2", (-1, 2))],
)
def test_lists(text, values):
    assert parse_ints(text) == values


def test_failure_is_one_line_and_debug_adds_a_traceback():
    line = one_error(done := run_program("dwi2tensor", "absent.mif", "dt.mif"))
    assert line.startswith("dwi2tensor: [ERROR] absent.mif")
    assert not done.stdout
    assert "Traceback" in run_program("dwi2tensor", "absent.mif", "dt.mif", "-debug").stderr


def test_help_imports_no_heavy_library():
    for words in (["--help"], ["plugins"], ["amp2sh", "-help"], ["connectome2tck", "-version"]):
        done = run_program(*words, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert done.returncode == 0
        assert "mrplug.host.command" in imported
        assert not imported & {"jax", "nibabel", "numpy"}


@pytest.mark.parametrize("name", installed().commands)
def test_every_command_has_grouped_help(name):
    page = run(f"{name} -help").stdout
    assert f"Usage: mrplug {name}" in page
    assert "Standard options:" in page
    assert "Examples:" in page or "Example, on your own" in page or name == "plugins"
    assert mrplug.__version__ in run(f"{name} -version").stdout


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("mrplug dwi2t", "dwi2tensor"),
        ("mrplug dwi2tensor -pre", "-predicted_signal"),
        ("mrplug mrgrid a.mif reg", "regrid"),
        ("mrplug 5ttgen fre", "freesurfer"),
        ("mrplug mrcalc a.mif 2 -mul", "-multiply"),
        ("mrplug for_each -ex", "-exclude"),
    ],
)
def test_shell_completion(typed, offered):
    asked = {"_MRPLUG_COMPLETE": "complete_bash", "COMP_WORDS": typed}
    done = run_program(env=os.environ | asked | {"COMP_CWORD": str(typed.count(" "))})
    assert done.stdout.split() == [offered]


def test_progress_is_for_terminals_only(scan):
    shutil.copy("dwi.mif", "[red]a[b].mif")
    status, shown = on_terminal("dwi2tensor", "[red]a[b].mif", "a.mif")
    assert status == 0
    assert "100%" in shown
    assert "[red]a[b].mif" in shown
    assert on_terminal("dwi2tensor", "dwi.mif", "b.mif", "-quiet") == (0, "")
    assert not said(run_program("dwi2tensor", "dwi.mif", "c.mif"))


def test_messages_follow_the_options_and_the_environment(scan, monkeypatch, capsys):
    def printed(options=""):
        run(f"amp2sh dwi.mif sh.mif -force {options}")
        return capsys.readouterr().err

    assert printed().startswith("amp2sh: [WARNING] ")
    assert "[INFO]" in printed("-info")
    assert printed("-quiet") == ""
    monkeypatch.setenv("MRTRIX_LOGLEVEL", "2")
    assert "[INFO]" in printed()
    monkeypatch.setenv("MRTRIX_QUIET", "1")
    assert printed() == ""


def test_settings_override_each_other_in_order(scan, monkeypatch, tmp_path):
    def threshold():
        with mrplug.library_context() as ctx:
            return ctx.settings.number("BZeroThreshold", 0)

    Path("system.conf").write_text("Unknown: 1\nBZeroThreshold: 30 # a comment\n")
    monkeypatch.setenv("MRTRIX_CONFIGFILE", "system.conf")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert threshold() == 30
    Path(".mrtrix.conf").write_text("# mine\r\nBZeroThreshold: 1500", "utf-16")
    assert threshold() == 1500
    assert not run("amp2sh dwi.mif a.mif").warnings
    assert run("amp2sh dwi.mif b.mif -config BZeroThreshold 10").warnings


@pytest.mark.parametrize("name", ["a b é [x].mif", "a\nEND\nkey: value.mif", "caf\udce9.mif"])
def test_any_file_name_stays_text(scan, name):
    shutil.copy("dwi.mif", name)
    assert run_program("dwi2tensor", name, f"dt {name}").returncode == 0
    entries = mrplug.load_image(f"dt {name}").entries
    assert set(entries) == {"command_history", "prior_dw_scheme"}
    assert len(entries["command_history"].splitlines()) == 1
    assert "already exists" in one_error(run_program("dwi2tensor", name, f"dt {name}"))


ONE_CORE = """
    import os, threading
    import mrplug

    def cores(ctx):
        '''The most cores that any thread may use during a compilation, and who runs tasks.'''
        import jax, numpy as np
        compile, seen = jax.stages.Lowered.compile, []

        def noting(*arguments):
            seen.extend(len(os.sched_getaffinity(int(t))) for t in os.listdir("/proc/self/task"))
            return compile(*arguments)

        jax.stages.Lowered.compile = noting
        ctx.call(mrplug.Kernel(lambda x: {"x": x + 1}), np.zeros(2))
        runners = set(ctx.parallel(lambda _: threading.current_thread().name, range(9)))
        ctx.print(f"{max(seen)} {runners} {os.environ['PJRT_NPROC']}")

    @mrplug.hookimpl
    def mrplug_commands():
        return [cores]
"""


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_nthreads_1_keeps_to_one_core_even_while_compiling(install_plugin):
    env = install_plugin("counting", ONE_CORE) | {"MRPLUG_CACHE_DIR": "empty"}
    assert run_program("cores", "-nthreads", 1, env=env).stdout == "1 {'MainThread'} 1\n"
