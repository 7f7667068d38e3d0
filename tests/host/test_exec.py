"""`mrplug exec`: each behaviour is tried warm and cold, and must be the same."""

import json
import os
import pty
import re
import shutil
import signal
import socket
import stat
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import PIPE

import pytest

from mrplug.cli import client, tally
from mrplug.cli.listener import Listener
from mrplug.testing import assert_images_close, run_program
from tests.running import PROGRAM, files, refused, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the warm process needs Linux")
HOLD = "import json, os; print(json.dumps(dict(os.environ)), flush=True); input()"


@pytest.fixture(scope="module")
def plain(tmp_path_factory, private_home):
    """An environment with the probe installed."""
    site = tmp_path_factory.mktemp("probe")
    (info := site / "warm_probe-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: warm_probe\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[mrplug]\nprobe = warm_probe\n")
    shutil.copy(Path(__file__).with_name("warm_probe.py"), site)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return os.environ | {"PYTHONPATH": str(site), "PATH": path, "PROBE_AT_START": "1"}


@contextmanager
def session(env):
    """A running `mrplug exec`, and the environment of its command."""
    words = [*PROGRAM, "exec", sys.executable, "-c", HOLD]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), PIPE)
    with subprocess.Popen(words, env=env, text=True, start_new_session=True, **pipes) as process:
        yield process, json.loads(process.stdout.readline())


@pytest.fixture(scope="module")
def both(plain, tmp_path_factory):
    """The environments of a warm call and of a cold one."""
    shims = tmp_path_factory.mktemp("shims")
    assert run_program("shims", shims, env=plain).returncode == 0
    with session(plain) as (_, warm):
        yield warm, plain | {"PATH": f"{shims}:{plain['PATH']}"}


@pytest.fixture(params=[0, 1], ids=["warm", "cold"])
def either(both, request):
    return both[request.param]


def bash(script, env):
    done = subprocess.run(["bash", "-c", script], env=env, capture_output=True, input=b"a\nb\n")
    return done.returncode, done.stdout, done.stderr


def state(pid):
    """The letter of a process's state; empty if it has ended."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0].strip("Z")
    return ""


def children(pid):
    found = subprocess.run(["ps", "-o", "pid=", "--ppid", str(pid)], capture_output=True)
    return list(map(int, found.stdout.split()))


@contextmanager
def lingering(env, **more):
    """A call in the middle of its work, the process that does that, and that one's parent."""
    with subprocess.Popen(["linger", "out"], env=env, stdout=PIPE, stderr=PIPE, **more) as call:
        try:
            yield call, *map(int, call.stdout.readline().split())
        finally:
            call.kill()


@pytest.mark.parametrize(
    "script",
    [
        r"""look -- 'a b' '' '$x' '*' é $'\xff\n' -5""",
        "mkdir -p 'a b'; cd 'a b'; umask 027; TMPDIR=$PWD TZ=UTC-3 LC_ALL=C look",
        "unset PROBE_AT_START; PROBE=$'\\xfe=1' MRTRIX_NTHREADS=3 mrplug look",
        "ulimit -n 100; nice -n 3 taskset -c $(ps -o psr= $$) python -m mrplug look",
        "trap '' HUP; look <&- 2>&- & wait",
    ],
)
def test_a_call_finds_the_callers_surroundings_and_nothing_of_the_last_call(both, script):
    warm, cold = (json.loads(bash(script, env)[1]) for env in both)
    assert (warm.pop("warm"), cold.pop("warm")) == (True, False)
    assert warm == cold
    assert warm["calls"] == 1


@pytest.mark.parametrize(
    ("script", "status", "shown"),
    [
        ("relay <(echo substituted)", 0, b"substituted"),
        ("relay /dev/fd/3 3<<<third 2>&1", 0, b"relay: a"),
        ("look -version; cat", 0, b"a\nb\n"),
        ("look >&-", 1, b"standard output is closed"),
        ("look >/dev/full", 1, b"No space left"),
        ("dwi2tensor absent.mif dt.mif", 1, b"absent.mif: No such file"),
        ("COLUMNS=70 mrplug help dwi2tensor", 0, b"Usage: mrplug dwi2tensor"),
        ("mrplug mrview a b", 1, b"an MRtrix3 command that mrplug does not have"),
        ("exec crash", -signal.SIGSEGV, b""),
    ],
)
def test_streams_and_status(both, script, status, shown):
    warm, cold = (bash(script, env) for env in both)
    assert warm == cold
    assert warm[0] == status
    assert shown in warm[1] + warm[2]


def test_pipes_and_calls_side_by_side(both, scan, tmp_path):
    script = """set -eo pipefail; export TMPDIR=$PWD; mkdir $OUT
        amp2sh dwi.mif - -shells 2500 | sh2amp - <(echo 0 0; echo 1 1) $OUT/a.mif &
        printf '%s\n' b c | xargs -P 2 -I {} amp2sh dwi.mif $OUT/{}.mif -shells 2500 -device cpu
        wait $!"""
    for env, out in zip(both, ("warm", "cold")):
        status, _, said = bash(script, env | {"OUT": out})
        assert status == 0, said
    for name in ("a.mif", "b.mif", "c.mif"):
        assert_images_close(f"warm/{name}", f"cold/{name}", 0)
    assert not list(tmp_path.glob("mrtrix-tmp-*"))


ENDING = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGXCPU]


@pytest.mark.parametrize("number", ENDING)
def test_a_signal_stops_the_call_and_leaves_nothing(either, number):
    with lingering(either) as (call, worker, _):
        call.send_signal(number)
        assert call.stderr.read() == b"linger: [ERROR] interrupted\n"
        assert call.wait() == -number
    assert files() == {}
    wait_for(lambda: not state(worker))


def test_a_call_can_be_suspended_resumed_and_killed(either):
    with lingering(either, process_group=0) as (call, worker, _):
        for number in (
            signal.SIGSTOP,
            signal.SIGCONT,
            signal.SIGTSTP,
            signal.SIGCONT,
            signal.SIGTSTP,
        ):
            call.send_signal(number)
            stopped = [number != signal.SIGCONT] * 2
            wait_for(lambda s=stopped: [state(pid) == "T" for pid in (call.pid, worker)] == s)
        call.kill()
        wait_for(lambda: not state(worker))
    assert not Path("out").exists()


@pytest.mark.parametrize("start", [[*PROGRAM, "exec", "bash"], ["bash"]], ids=["warm", "cold"])
def test_progress_and_ctrl_c_on_a_terminal(plain, start):
    ours, theirs = pty.openpty()
    words = ["setsid", "--ctty", *start, "-c", "for k in 1 2; do mrplug linger out; done"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = subprocess.Popen(words, env=plain | {"TERM": "xterm"}, **streams)
    os.close(theirs)
    shown, pressed = b"", False
    with suppress(OSError), open(ours, "r+b", buffering=0) as terminal:
        while part := terminal.read(4096):
            shown += part
            if not pressed and re.search(rb"\d+ \d+\r\n", shown):
                pressed = terminal.write(b"\x03")
    assert process.wait() == -signal.SIGINT
    assert b"linger: lingering" in shown
    assert shown.count(b"[ERROR] interrupted") == 1
    assert b"started cold" not in shown
    assert files() == {}


def test_kill_int_reaches_the_command_of_exec_on_a_terminal(plain):
    ours, theirs = pty.openpty()
    words = ["setsid", "--ctty", *PROGRAM, "exec", "sh", "-c", "echo $PPID; exec sleep 200"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = subprocess.Popen(words, env=plain, **streams)
    with open(ours, "rb", buffering=0) as terminal:
        os.kill(int(terminal.readline()), signal.SIGINT)
        assert process.wait(100) == -signal.SIGINT
    os.close(theirs)


@pytest.mark.parametrize("setting", ["JAX_ENABLE_X64=1", "XLA_FLAGS=", "PYTHONHASHSEED=1"])
def test_a_setting_that_is_read_at_import_makes_the_call_cold(both, setting):
    assert json.loads(bash(f"{setting} look", both[0])[1])["warm"] is False


def test_when_the_warm_process_dies_calls_go_on(plain):
    with session(plain) as (process, env):
        with lingering(env) as (call, _, warm):
            assert warm in children(process.pid)
            os.kill(warm, signal.SIGKILL)
            assert json.loads(bash("look", env)[1])["warm"] is False
            Path("release").touch()
            assert call.wait() == 0
        assert "1 of mrplug's calls started cold" in process.communicate("\n")[1]
    assert Path("out").read_text() == "whole"
    assert not os.path.exists(env[client.FOLDER])


def test_a_plugin_that_has_started_jax_is_never_forked(install_plugin):
    env = install_plugin("eager", "import jax.numpy\nONE = jax.numpy.ones(1)")
    done = run_program("exec", "mrplug", "-version", env=env)
    assert (done.returncode, done.stdout[:7]) == (0, "mrplug ")
    assert "1 of mrplug's calls started cold" in done.stderr


def test_no_bundled_module_keeps_the_process_from_forking():
    code = "from mrplug.cli import preload, program, warm; program._tune_process()\n"
    code += "preload.essentials(); list(preload.extras()); assert warm._can_fork()"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("victim", ["exec", "command", "job"])
def test_nothing_outlives_kill_9(plain, victim):
    with session(plain) as (process, env):
        started = children(process.pid)
        (command,) = (pid for pid in started if os.getpgid(pid) == process.pid)
        assert len(started) == 2
        os.kill({"exec": process.pid, "command": command, "job": -process.pid}[victim], 9)
        assert process.wait() == -signal.SIGKILL
        wait_for(lambda: not any(map(state, started)))
    assert not os.path.exists(env[client.FOLDER])


def test_only_the_owner_is_admitted(both, monkeypatch):
    folder = os.stat(both[0][client.FOLDER])
    assert (stat.S_IMODE(folder.st_mode), folder.st_uid) == (0o700, os.geteuid())
    with Listener("door") as listener, socket.socket(socket.AF_UNIX) as link:
        link.connect("door")
        monkeypatch.setattr(os, "geteuid", lambda: folder.st_uid + 1)
        assert not client.is_own(link)
        assert listener.admit() is None
        assert link.recv(1) == b""


def test_the_command_gets_its_words_environment_signals_and_status(plain):
    script = 'trap "exit 7" TERM; echo "$@" ${OMP_NUM_THREADS-none}; while :; do sleep 0.01; done'
    env = {name: text for name, text in plain.items() if name != "OMP_NUM_THREADS"}
    words = [*PROGRAM, "exec", "-quiet", "sh", "-c", script, "sh", "-help", "--"]
    with subprocess.Popen(words, env=env, stdout=PIPE, stderr=PIPE) as process:
        assert process.stdout.readline() == b"-help -- none\n"
        process.terminate()
        assert (process.stderr.read(), process.wait()) == (b"", 7)


def test_the_summary_says_what_ran_where(plain):
    Path("theirs").mkdir()
    Path("theirs/look").write_text('#!/bin/sh\nsleep 0.3; echo "$@"; cat; exit 4\n')
    Path("theirs/look").chmod(0o755)
    env = plain | {"PATH": f"{Path('theirs').absolute()}:{plain['PATH']}", "TMPDIR": "x" * 99}
    Path(env["TMPDIR"]).mkdir()  # too long for a socket
    script = "look >/dev/null; look >/dev/null; echo piped | look -new 'a b'"
    done = run_program("exec", "sh", "-c", script, env=env)
    assert (done.returncode, done.stdout) == (4, "-new a b\npiped\n")
    notice, ours, theirs, rest = done.stderr.splitlines()
    assert notice.startswith("look: mrplug hands over to MRtrix3")
    assert re.fullmatch(r"exec: in mrplug: [\d.]+ s \(look x2 [\d.]+ s\)", ours)
    assert float(re.fullmatch(r"exec: handed to MRtrix3: .* \(look (.*) s\)", theirs)[1]) >= 0.3
    assert rest.startswith("exec: all other programs: ")


def test_calls_that_overlap_are_timed_once():
    spans = [(1, 4), (2, 3), (3.5, 5), (7, 8)]
    assert tally._busy([tally.TimedCall("", "", *span) for span in spans]) == 5


def test_a_command_that_cannot_start():
    Path("script.sh").touch()
    absent, unfit = run_program("exec", "absent"), run_program("exec", "./script.sh")
    assert (absent.returncode, absent.stderr) == (127, "exec: [ERROR] absent: command not found\n")
    assert unfit.returncode == 126
    assert "mrplug exec bash ./script.sh" in unfit.stderr
    assert "start it as a program" in refused("exec true")
