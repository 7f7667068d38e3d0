"""Ctrl-C and dying workers, on a cluster that the batch has joined."""

import json
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import distributed
import pytest

import mrplug
from mrplug.batch import cluster as batch_cluster
from tests.host.test_cluster import LOOPBACK
from tests.running import PROGRAM, has_ended, wait_for


def local_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        **options,
    )


def report():
    return json.loads(Path("r.json").read_text())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_work_ends_with_the_batch(number):
    steps = ["-run", "outside: touch out:{in}.1"]
    steps += ["-run", "outside: sh -c 'echo $$ > pid; exec sleep 100' out:{in}.2"]
    with local_cluster(n_workers=1, threads_per_worker=1, processes=False) as cluster:
        words = "a", "b", "c", *steps, "-report", "r.json", "-scheduler", cluster.scheduler_address
        process = subprocess.Popen([*PROGRAM, "batch", *words])
        program = int(wait_for(lambda: Path("pid").exists() and Path("pid").read_text()))
        process.send_signal(number)
        assert process.wait(60) == -number
        if number == signal.SIGINT:
            assert has_ended(program)
            first = sorted(item["steps"][0]["status"] for item in report()["items"])
            assert first == ["done", "skipped", "skipped"]
        wait_for(lambda: has_ended(program) and not cluster.workers[0].state.tasks, 60)
    assert len(list(Path().glob("?.[12]"))) == 1


def test_only_the_item_that_kills_its_worker_is_blamed():
    """The healthy item stays on the worker until the other has killed it."""
    Path("step.sh").write_text(
        "until [ -e healthy.here ]; do [ $1 = healthy ] && touch healthy.here; sleep 0.1; done\n"
        "if [ $1 = killer ]; then kill -9 $PPID; echo >> deaths; fi\n"
        "until [ -e deaths ]; do sleep 0.1; done\n"
    )
    steps = "-run", "outside: true {in}", "-run", "outside: sh step.sh {in}"
    with (
        local_cluster(n_workers=1, threads_per_worker=2, processes=True) as cluster,
        pytest.raises(mrplug.MrplugError, match="1 of 2 items failed"),
    ):
        joined = "-scheduler", cluster.scheduler_address
        mrplug.run("batch", "killer", "healthy", *steps, "-report", "r.json", *joined)
    killer, healthy = report()["items"]
    assert [step["status"] for step in killer["steps"]] == ["done", "failed"]
    assert "workers died" in killer["steps"][1]["error"]
    assert healthy["status"] == "done"
    assert Path("deaths").read_text() == "\n\n"


def test_a_run_ends_when_all_workers_have_died(monkeypatch):
    monkeypatch.setattr(batch_cluster, "DESERTED_SECONDS", 1)
    step = "outside: sh -c 'sleep 1; kill -9 $PPID' {in}"
    with local_cluster(n_workers=0) as cluster:
        address = cluster.scheduler_address
        words = ["--no-nanny", *LOOPBACK]
        worker = subprocess.Popen([sys.executable, "-m", "dask", "worker", address, *words])
        try:
            with pytest.raises(mrplug.MrplugError, match="has had no workers"):
                mrplug.run("batch", "a", "-run", step, "-report", "r.json", "-scheduler", address)
        finally:
            worker.kill()
            worker.wait()
    assert report()["items"][0]["status"] == "interrupted"
    assert [name for name in os.listdir(".mrplug-batch") if name.endswith("busy")] == []
