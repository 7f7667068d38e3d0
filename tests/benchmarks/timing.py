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
# A step that is not timed comes first, and the warm process gets time to finish loading.
WARM_STEP = """
import os, shutil, subprocess, sys, time
out, record, *words = sys.argv[1:]
subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
time.sleep(1.5), shutil.rmtree(out), os.mkdir(out), os.sync()
started = time.perf_counter()
subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
open(record, "w").write(str(time.perf_counter() - started))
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


def measure_warm(words, folder, out, **environment):
    """As `measure`, for a command of mrplug that is a step of a script under `exec`."""
    record = folder / "warm-seconds.txt"
    script = [sys.executable, "-S", "-c", WARM_STEP, str(out), str(record), *words[1:]]
    whole = measure([words[0], "exec", *script], folder, out, **environment)
    return Timing(float(record.read_text()), whole.megabytes)
