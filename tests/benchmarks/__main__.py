"""Time mrplug and its peers in turn, check the results, and print a Markdown table.

The exit status is 1 if a result is wrong, or a figure that must be reached is not.
"""

import argparse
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
from tests.benchmarks import subjects
from tests.benchmarks.rows import ROWS, SAME, SCALING
from tests.benchmarks.timing import measure, measure_warm
from tests.benchmarks.workloads import Workloads

HERE = Path(__file__).parent
PROGRAM = str(Path(sys.executable).with_name("mrplug"))
MEMORY_MB = 800
STREAMLINE_BYTES = 100
SLOW_SECONDS = 30  # a peer that takes longer is timed once
HEADINGS = "Job|mrplug s|Peer s|Ratio|First run s|Peak MB|Agreement"


def words(command, out):
    text = command.replace("@", "").replace("OUT", out.name)
    places = {"PYTHON": sys.executable, "HERE": str(HERE)}
    return [re.sub("PYTHON|HERE", lambda m: places[m[0]], word) for word in shlex.split(text)]


def plain_size(path):
    if path.suffix != ".gz":
        return path.stat().st_size
    image = nib.load(path)
    return int(np.prod(image.shape)) * image.get_data_dtype().itemsize


def memory_allowed(inputs):
    unpacked = sum(plain_size(path) for path in inputs if path.suffix == ".gz")
    lines = sum(len(mrplug.load_tractogram(path)) for path in inputs if path.suffix == ".tck")
    return MEMORY_MB + (unpacked + STREAMLINE_BYTES * lines) / 1e6


def peer_of(row, options, out):
    if options.against:
        return [options.against, *words(row.command, out)]
    if options.alone or not row.peer:
        return None
    return words(row.command.removeprefix("exec ") if row.peer is SAME else row.peer, out)


def time_row(row, folder, options):
    """The first run, the warm ones, and the peer's."""
    ours, theirs = folder / "ours", folder / "theirs"
    command, peer = [PROGRAM, *words(row.command, ours)], peer_of(row, options, theirs)
    cold, own, other = None, [], []
    with tempfile.TemporaryDirectory() as cache:
        # A long row runs once, with the kernels that were compiled when its inputs were made.
        empty = {} if row.long else {"MRPLUG_CACHE_DIR": cache}
        if not row.long:
            cold = measure(command, folder, ours, **empty)
        if options.against:
            measure(peer, folder, theirs)
        for _ in range(1 if row.long else options.runs):
            own.append((measure_warm if row.warm else measure)(command, folder, ours, **empty))
            if peer and not (other and other[0].seconds > SLOW_SECONDS):
                other.append(measure(peer, folder, theirs, options.patience))
    return cold, own, other


def run_row(row, workloads, options):
    """The row's cells, mrplug's time, what is wrong, and the aim if that was not reached."""
    folder = workloads.folder
    inputs = [workloads.need(name) for name in re.findall(r"@([\w.]+)", row.command)]
    if row.needs:
        workloads.need(row.needs)
    cold, own, other = time_row(row, folder, options)
    seconds, peak = statistics.median(t.seconds for t in own), max(t.megabytes for t in own)
    faults, short, compared, found = [], [], ["", ""], ""
    finished = all(timing.finished for timing in other)
    if other:
        slower, over = statistics.median(t.seconds for t in other), "" if finished else "over "
        compared = [f"{over}{slower:.{1 + (slower < 10)}f}", f"{over}{slower / seconds:.3g}x"]
        for target, notes in () if options.against else ((row.must, faults), (row.aim, short)):
            if target and slower / seconds < target:
                notes.append(f"{compared[1]} is under {target}x")
    if other and row.margin and not options.against and seconds > slower + row.margin:
        faults.append(f"it takes {seconds - slower:.3f} s more than its peer")
    if row.check and finished and (other or not row.peer) and not options.against:
        passed, found = row.check(folder, folder / "ours", folder / "theirs")
        faults += [f"the results disagree: {found}"] * (not passed)
    if peak > (allowed := row.megabytes or memory_allowed(inputs)):
        faults.append(f"{peak:.0f} MB is over {allowed:.0f} MB")
    if row.limit and seconds > row.limit:
        faults.append(f"{seconds:.2f} s is over {row.limit} s")
    if row.keep:
        (folder / "ours" / row.keep).replace(folder / row.keep)
    first = f"{cold.seconds:.1f}" if cold else ""
    cells = [row.name, f"{seconds:.2f}", *compared, first, f"{peak:.0f}", found]
    return cells, seconds, faults, short


def all_rows():
    return ROWS + [row for module in subjects.modules() for row in module.ROWS]


def main(options, folder):
    print("|", HEADINGS.replace("|", " | "), "|\n|---|" + "--:|" * 5 + "---|", flush=True)
    workloads, times, faults, notes = Workloads(folder), {}, [], []
    for row in all_rows():
        if re.search(options.only, row.name):
            cells, times[row.name], wrong, short = run_row(row, workloads, options)
            print("|", " | ".join(cells), "|", flush=True)
            faults += [f"MISSED {row.name}: {text}" for text in wrong]
            notes += [f"Short of the aim, {row.name}: {text}" for text in short]
    for large, small, most in SCALING:
        if {large, small} <= set(times) and times[large] > most * times[small]:
            faults.append(f"MISSED {large}: {times[large] / times[small]:.1f} times {small}")
    print("", *notes, *faults, sep="\n")
    return bool(faults)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("nox -s bench --", description=__doc__)
    parser.add_argument("--only", default="", help="a pattern that selects rows by name")
    parser.add_argument("--runs", type=int, default=3, help="warm runs of each row")
    parser.add_argument("--patience", type=float, default=1200, help="seconds allowed to a peer")
    parser.add_argument("--alone", action="store_true", help="run no peer")
    parser.add_argument("--against", help="the peer is this other installation's mrplug program")
    parser.add_argument("--folder", type=Path, help="keep the inputs here (about 50 GB)")
    options = parser.parse_args()
    if not (options.alone or options.against) and not shutil.which("mrconvert"):
        parser.error("MRtrix3 is not on PATH; install it, or give --alone")
    with tempfile.TemporaryDirectory(prefix="mrplug-bench-") as scratch:
        (folder := options.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        sys.exit(main(options, folder.absolute()))
