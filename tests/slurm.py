"""The manual's SLURM script on a one-node SLURM, with a worker killed on the way.

`nox -s slurm` starts this in a network namespace of its own, which has only the loopback address.
"""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, chdir
from pathlib import Path

import numpy as np

import mrplug
from mrplug.testing import assert_images_close, make_head

MANUAL = Path(__file__).parents[1].absolute() / "docs" / "batch.md"
SUBJECTS = [f"sub-{k}" for k in range(1, 5)]
SETTINGS = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={0}/munge.socket
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=all Nodes=localhost Default=YES State=UP
"""


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


def printed(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout


def start_slurm(folder, daemons):
    assert [name for _, name in socket.if_nameindex() if name[:2] in ("et", "en")] == []
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # SLURM resolves no name on a host whose only address is 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    for name in ("state", "spool"):
        os.mkdir(name)
    socket.sethostname("localhost")
    Path("slurm.conf").write_text(SETTINGS.format(folder))
    Path("munge.key").write_bytes(os.urandom(128))
    Path("munge.key").chmod(0o600)
    os.environ["SLURM_CONF"] = f"{folder}/slurm.conf"
    files = [f"--{k}-file={folder}/munge.{k}" for k in ("key", "pid", "seed", "log")]
    munge = ["munged", "-F", "--force", f"--socket={folder}/munge.socket", *files]
    for words in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
        process = daemons.enter_context(subprocess.Popen(words, stderr=subprocess.DEVNULL))
        daemons.callback(process.terminate)
        wait_for(Path("munge.socket").exists)
    daemons.callback(subprocess.run, ["scancel", "--user=root"])
    wait_for(lambda: "idle" in printed("sinfo"))


def make_study():
    for seed, subject in enumerate(SUBJECTS):
        Path(f"study/{subject}/dwi").mkdir(parents=True)
        scan = make_head(4, 30, seed).dwi
        mrplug.save_image(scan, f"study/{subject}/dwi/{subject}_dwi.nii.gz", fslgrad=True)


def run_the_manuals_script():
    """As written there, but with two jobs of one core, and Dask on the loopback address."""
    (script,) = re.findall(
        r"```py\n(import mrplug\nfrom dask_jobqueue.*?)```", MANUAL.read_text(), re.S
    )
    small = 'cores=1, processes=1, memory="6GB", interface="lo"'
    script = re.sub(r'cores=\d+, processes=\d+, memory="\w+"', small, script).replace(
        "jobs=4", "jobs=2"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as batch:
        wait_for(lambda: len(list(Path(".mrplug-batch").glob("*.busy"))) == 2)
        wait_for(lambda: list(Path("results").rglob("*mask.nii.gz")))
        job = printed("squeue", "--noheader", "--format=%i").split()[0]
        pids = re.findall(r"(?m)^(\d+) ", printed("scontrol", "listpids", job))
        os.kill(max(map(int, pids)), signal.SIGKILL)
        print(f"killed the worker of job {job}")
    assert batch.returncode == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder), ExitStack() as daemons:
        make_study()
        start_slurm(folder, daemons)
        run_the_manuals_script()
        words = "batch -bids study -recipe fod -out here -journal local -quiet"
        mrplug.run(*words.split())
        names = [path.relative_to("here") for path in Path("here").rglob("*.nii.gz")]
        for name in names:
            assert_images_close(Path("results", name), Path("here", name), 1e-6)
        assert np.unique([name.parts[0] for name in names]).tolist() == SUBJECTS
        print(f"all {len(names)} images are those of a run in one process")
