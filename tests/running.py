"""Running commands that are meant to fail, on a terminal, or under limits."""

import os
import pty
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import mrplug

PROGRAM = [sys.executable, "-m", "mrplug"]


def files():
    """Everything under the working folder, hidden or not, with its content."""
    return {str(p): p.read_bytes() if p.is_file() else None for p in Path().rglob("*")}


def run(line, *more):
    return mrplug.run(*line.split(), *more)


def refused(line, *more):
    """The message of a command that fails and changes no file."""
    before = files()
    with pytest.raises(mrplug.MrplugError) as caught:
        run(line, *more)
    assert files() == before
    return str(caught.value)


def said(done):
    """The lines on standard error, but for the one that depends on the compile cache."""
    return [line for line in done.stderr.splitlines() if ": compiling for " not in line]


def one_error(done):
    """The message of a process that failed as it should."""
    assert done.returncode == 1, done.stderr
    (line,) = said(done)
    assert ": [ERROR] " in line
    assert "unexpected" not in line
    return line


def limited(limit, *words):
    """Run the program under a `ulimit`."""
    shell = ["bash", "-c", f'ulimit {limit} && exec "$@"', "bash"]
    return subprocess.run([*shell, *PROGRAM, *words], capture_output=True, text=True, timeout=600)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def on_terminal(*words):
    """The exit status, and what a terminal on all three streams was sent."""
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = subprocess.Popen([*PROGRAM, *words], env=os.environ | {"TERM": "xterm"}, **streams)
    os.close(theirs)
    sent = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while part := terminal.read(4096):
            sent += part
    return process.wait(), sent.decode()


def has_ended(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False
