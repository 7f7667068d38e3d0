"""Wall time and peak memory of a whole process."""

import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass

# A child's peak memory starts from its parent's, so a small process stands between the two.
LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - started, usage.ru_maxrss)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float = 0.0
    finished: bool = True


def measure(words, folder, out, patience=None, **environment):
    """Run in `folder` with an empty `out`; give up after `patience` seconds."""
    shutil.rmtree(out, ignore_errors=True)
    shutil.rmtree(folder / ".mrplug-batch", ignore_errors=True)
    out.mkdir()
    os.sync()
    with subprocess.Popen(
        [sys.executable, "-S", "-c", LAUNCHER, *words],
        cwd=folder,
        env=os.environ | {"MRTRIX_QUIET": "1"} | environment,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            printed = process.communicate(timeout=patience)[0]
        except subprocess.TimeoutExpired:
            return Timing(patience, finished=False)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        raise SystemExit(f"failed: {' '.join(words)}")
    seconds, peak = map(float, printed.split()[-2:])
    return Timing(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
