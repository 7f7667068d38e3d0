import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from mrplug.testing import assert_images_close, run_program
from tests.running import PROGRAM, one_error, refused, run, wait_for

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
FIT = "dwi2tensor {in} out/{stem}.mif"
HOLD = """
    import os, time
    import mrplug

    def hold(ctx, item: str):
        '''The first worker to get to 3.mif names itself, and stays there.'''
        if item == "3.mif" and not os.path.lexists(ctx.locate("victim")):
            os.symlink(str(os.getpid()), ctx.locate("victim"))
            time.sleep(300)

    @mrplug.hookimpl
    def mrplug_commands():
        return [hold]
"""


@pytest.fixture
def items(scan):
    run("dwi2tensor dwi.mif dt.mif")
    return [shutil.copy("dwi.mif", f"{k}.mif") for k in range(8)]


@pytest.fixture
def start():
    started = []

    def start(words, **options):
        started.append(subprocess.Popen(words, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_local_workers(items):
    Path("bad.mif").touch()
    done = run_program("batch", *items, "bad.mif", "-run", FIT, "-workers", 2, "-quiet")
    assert done.returncode == 1
    assert [line.split(": ")[0] for line in done.stderr.splitlines()] == ["dwi2tensor", "batch"]
    for item in items:
        assert_images_close(f"out/{item}", "dt.mif", 0)


def test_a_worker_is_killed_mid_run(items, install_plugin, start, tmp_path):
    env, file = install_plugin("holding", HOLD), tmp_path / "scheduler.json"
    (elsewhere := tmp_path / "elsewhere").mkdir()
    joined = ["--scheduler-file", file, *LOOPBACK]
    start([*DASK, "scheduler", "--port", "0", *joined], env=env, cwd=elsewhere)
    for _ in range(2):
        start([*DASK, "worker", "--nthreads", "1", "--no-nanny", *joined], env=env, cwd=elsewhere)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    steps = ["-run", FIT, "-run", "hold {in}", "-run", "tensor2metric out/{name} -fa fa/{name}"]
    address = json.loads(file.read_text())["address"]
    batch = start([*PROGRAM, "batch", *items, *steps, "-scheduler", address], env=env)
    wait_for(lambda: os.path.lexists("victim") or batch.poll() is not None)
    os.kill(int(os.readlink("victim")), signal.SIGKILL)
    assert batch.wait(200) == 0
    run("tensor2metric dt.mif -fa fa.mif")
    for item in items:
        assert_images_close(f"fa/{item}", "fa.mif", 0)


def test_a_scheduler_that_cannot_be_reached(items):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = run_program("batch", *items, "-run", FIT, "-scheduler", address)
    assert f"cannot reach a Dask scheduler at {address}" in one_error(done)


def test_a_missing_extra(items, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[cluster]"' in refused("batch -workers 2", *items, "-run", FIT)
