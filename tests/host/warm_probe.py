"""A plugin that shows what a command finds around it, for comparing warm calls with cold ones."""

import json
import os
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

import mrplug
from mrplug import Context, FileOut

calls = []


def look(ctx: Context, words: list[str] | None = None):
    """Print the surroundings."""
    calls.append(1)
    os.umask(umask := os.umask(0))
    streams = sys.stdin, sys.stdout, sys.stderr
    seen = {
        "warm": "jax" in sys.modules,
        "words": words,
        "argv": sys.argv[-1],
        "folder": os.getcwd(),
        "environment": {k: v for k, v in os.environ.items() if k.startswith(("PROBE", "OMP"))},
        "temporary": tempfile.gettempdir(),
        "zone": time.strftime("%Z"),
        "umask": umask,
        "terminals": [stream and stream.isatty() for stream in streams],
        "encodings": [stream and (stream.encoding, stream.errors) for stream in streams],
        "ignored": [n for n in range(1, 32) if signal.getsignal(n) == signal.SIG_IGN],
        "files": resource.getrlimit(resource.RLIMIT_NOFILE),
        "nice": os.nice(0),
        "threads": ctx.threads,
        "calls": len(calls),
    }
    os.environ["PROBE_LEFT_BEHIND"] = "1"
    ctx.print(json.dumps(seen))


def relay(ctx: Context, path: str):
    """Copy a file to standard output, and a line from standard input to standard error."""
    ctx.print(Path(path).read_text())
    ctx.say(sys.stdin.readline().strip())


def linger(ctx: Context, out: FileOut):
    """Start an output, print the process's id, and end when the file `release` exists."""
    with ctx.create(out) as file, ctx.progress("lingering", 1) as advance:
        file.write(b"whole")
        ctx.print(f"{os.getpid()} {os.getppid()}")
        while not os.path.exists("release"):
            time.sleep(0.01)
        advance(1)


def crash(ctx: Context):
    """Die as a broken library would make it."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.kill(os.getpid(), signal.SIGSEGV)


@mrplug.hookimpl
def mrplug_commands():
    return [look, relay, linger, crash]
