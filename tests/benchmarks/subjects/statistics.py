"""Fixel statistics, on the forty subjects of the 3 mm template."""

import numpy as np

import mrplug
from tests.benchmarks.rows import Row
from tests.plugins.studies import design, load

SUBJECTS, SHUFFLES = 40, 1000


def _smoothed(workloads, path):
    data, matrix = workloads.need("forty_fd"), workloads.need("matrix3")
    mrplug.run("fixelfilter", data, "smooth", path, "-matrix", matrix, "-quiet")


def _orders(workloads, path):
    random = np.random.default_rng(0)
    orders = [np.arange(SUBJECTS), *(random.permutation(SUBJECTS) for _ in range(SHUFFLES - 1))]
    np.savetxt(path, np.transpose(orders) + 1, "%d")


MAKERS = {
    "forty_smooth": _smoothed,
    "forty_subjects.txt": lambda workloads, path: path.write_text(
        "".join(f"subject{number:02}.mif\n" for number in range(SUBJECTS))
    ),
    "forty_design.txt": lambda workloads, path: np.savetxt(path, design(SUBJECTS)),
    "forty_contrast.txt": lambda workloads, path: path.write_text("0 -1 0\n"),
    "forty_orders.txt": _orders,
}


def statistics(inputs, ours, theirs):
    def gap(name, floor=None):
        found, wanted = (load(folder / f"stats/{name}.mif") for folder in (ours, theirs))
        return np.nanmax(abs(found - wanted) / (abs(wanted) + floor if floor else 1))

    z, enhanced = gap("Zstat", 1), gap("cfe", 1e-3)
    ranks = [round(SHUFFLES * gap(name)) for name in ("fwe_1mpvalue", "uncorrected_pvalue")]
    passed = z <= 1e-4 and enhanced <= 2e-3 and max(ranks) <= 1
    found = f"Z {z:.0e}, enhanced {enhanced:.0e}, ranks {ranks[0]} corrected and {ranks[1]} not"
    return bool(passed), found


TEST = "fixelcfestats @forty_smooth @forty_subjects.txt @forty_design.txt @forty_contrast.txt"
TEST += " @matrix3 OUT/stats -permutations @forty_orders.txt"
ROWS = [Row("fixelcfestats, 1,000 shuffles", TEST, statistics, 5, 15)]
