"""Time mrplug and its peers in turn, check the results, and print a Markdown table.

The exit status is 1 if a result is wrong, or a figure that must be reached is not.
"""

import argparse
import gzip
import json
import re
import shlex
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

import mrplug
from tests.benchmarks.rows import ROWS, SAME
from tests.benchmarks.timing import measure
from tests.benchmarks.workloads import Workloads

HERE = Path(__file__).parent
PROGRAM = str(Path(sys.executable).with_name("mrplug"))
MEMORY_MB = 800
STREAMLINE_BYTES = 100
TENFOLD = 12
SLOW_SECONDS = 30  # a peer that takes longer is timed once
HEADINGS = "Job|mrplug s|First run s|Floor s|Peer s|Ratio|Must|Aim|Peak MB|Agreement"


def words(command, out):
    text = command.replace("@", "").replace("OUT", out.name)
    places = {"PYTHON": sys.executable, "HERE": str(HERE)}
    return [re.sub("PYTHON|HERE", lambda m: places[m[0]], word) for word in shlex.split(text)]


def plain_size(path):
    if path.suffix != ".gz":
        return path.stat().st_size
    image = nib.load(path)
    return int(np.prod(image.shape)) * image.get_data_dtype().itemsize


def floor(row, folder, inputs, ours, runs):
    outputs = sorted(ours.iterdir(), key=plain_size)
    sample = folder / "sample"
    sample.write_bytes(b"\0")
    if outputs:
        with (gzip.open if outputs[-1].suffix == ".gz" else open)(outputs[-1], "rb") as file:
            # From the middle, where an image has both head and background.
            file.seek(plain_size(outputs[-1]) // 3)
            sample.write_bytes(file.read(8 << 20))
    plan = {
        "modules": ["typer", "nibabel", *["jax"] * row.uses_jax] if inputs else [],
        "inputs": list(map(str, inputs)),
        "outputs": {f"floor/{path.name}": plain_size(path) for path in outputs},
        "sample": str(sample),
    }
    (folder / "floor.json").write_text(json.dumps(plan))
    command = [sys.executable, str(HERE / "floor.py"), "floor.json"]
    times = [measure(command, folder, folder / "floor").seconds for _ in range(runs)]
    shutil.rmtree(folder / "floor")
    return statistics.median(times)


def memory_allowed(inputs):
    unpacked = sum(plain_size(path) for path in inputs if path.suffix == ".gz")
    lines = sum(len(mrplug.load_tractogram(path)) for path in inputs if path.suffix == ".tck")
    return MEMORY_MB + (unpacked + STREAMLINE_BYTES * lines) / 1e6


def run_row(row, workloads, options):
    """The row's cells, mrplug's time, and what fell short."""
    folder = workloads.folder
    ours, theirs = folder / "ours", folder / "theirs"
    inputs = [workloads.need(name) for name in re.findall(r"@([\w.]+)", row.command)]
    peer = None if options.alone else row.command if row.peer is SAME else row.peer
    command, own, other = [PROGRAM, *words(row.command, ours)], [], []
    with tempfile.TemporaryDirectory() as cache:
        cold = measure(command, folder, ours, MRPLUG_CACHE_DIR=cache)
        for _ in range(options.runs):
            own.append(measure(command, folder, ours, MRPLUG_CACHE_DIR=cache))
            if peer and not (other and other[0].seconds > SLOW_SECONDS):
                other.append(measure(words(peer, theirs), folder, theirs, options.patience))
    seconds, peak = statistics.median(t.seconds for t in own), max(t.megabytes for t in own)
    least = floor(row, folder, inputs, ours, options.runs)
    faults, compared, found = [], ["", ""], ""
    finished = all(timing.finished for timing in other)
    if other:
        slower, over = statistics.median(t.seconds for t in other), "" if finished else "over "
        compared = [f"{over}{slower:.{1 + (slower < 1)}f}", f"{over}{slower / seconds:.3g}x"]
        if row.must and slower / seconds < row.must:
            faults.append(f"{compared[1]} is under {row.must}x")
    if row.check and finished and (other or not row.peer):
        passed, found = row.check(folder, ours, theirs)
        faults += [f"the results disagree: {found}"] * (not passed)
    if peak > memory_allowed(inputs):
        faults.append(f"{peak:.0f} MB is over {memory_allowed(inputs):.0f} MB")
    if row.limit and seconds > row.limit:
        faults.append(f"{seconds:.2f} s is over {row.limit} s")
    targets = [f"{ratio}x" if ratio else "" for ratio in (row.must, row.aim)]
    times = [f"{value:.2f}" for value in (seconds, cold.seconds, least)]
    return [row.name, *times, *compared, *targets, f"{peak:.0f}", found], seconds, faults


def main(options, folder):
    print("|", HEADINGS.replace("|", " | "), "|\n|---|" + "--:|" * 8 + "---|", flush=True)
    workloads, times, faults = Workloads(folder), {}, []
    for row in ROWS:
        if re.search(options.only, row.name):
            cells, times[row.name], short = run_row(row, workloads, options)
            print("|", " | ".join(cells), "|", flush=True)
            faults += [f"{row.name}: {text}" for text in short]
    for name, seconds in times.items():
        base = name.removesuffix(", ten million")
        if base != name and base in times and seconds > TENFOLD * times[base]:
            faults.append(f"{name}: {seconds / times[base]:.1f} times the cost of one million")
    print("", *(f"MISSED {text}" for text in faults), sep="\n")
    return bool(faults)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("nox -s bench --", description=__doc__)
    parser.add_argument("--only", default="", help="a pattern that selects rows by name")
    parser.add_argument("--runs", type=int, default=3, help="warm runs of each row")
    parser.add_argument("--patience", type=float, default=600, help="seconds allowed to a peer")
    parser.add_argument("--alone", action="store_true", help="run no peer")
    parser.add_argument("--folder", type=Path, help="keep the inputs here (about 25 GB)")
    options = parser.parse_args()
    if not options.alone and not shutil.which("mrconvert"):
        parser.error("MRtrix3 is not on PATH; install it, or give --alone")
    with tempfile.TemporaryDirectory(prefix="mrplug-bench-") as scratch:
        (folder := options.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        sys.exit(main(options, folder.absolute()))
