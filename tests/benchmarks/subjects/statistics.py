"""Fixel statistics, on the forty subjects of the 3 mm template."""

import numpy as np
from scipy import sparse, stats

import mrplug
from tests.benchmarks.rows import Row
from tests.plugins.studies import design, load, plain_cfe

SUBJECTS, SHUFFLES = 40, 1000
MATRIX = "index", "fixels", "values"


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


def exact_ranks(inputs, fixels):
    """For each, in float64: how many shuffles give a lower enhanced value, and how many tie."""
    index, columns, entries = (load(inputs / f"matrix3/{name}.mif") for name in MATRIX)
    names = (inputs / "forty_subjects.txt").read_text().split()
    values = np.array([load(inputs / "forty_smooth" / name) for name in names])
    model, contrast = (np.loadtxt(inputs / f"forty_{name}.txt") for name in ("design", "contrast"))
    orders, nuisance = np.loadtxt(inputs / "forty_orders.txt", int).T - 1, model[:, contrast == 0]
    inverse, freedom = np.linalg.pinv(model), SUBJECTS - model.shape[1]
    for fixel in fixels:
        count, start = index[fixel].astype(int)
        linked, matrix = columns[start : start + count].astype(int), np.zeros((count, count))
        matrix[linked == fixel] = entries[start : start + count]
        own = values[:, linked]
        shuffled = (own - nuisance @ np.linalg.lstsq(nuisance, own)[0])[orders]
        fits = inverse @ shuffled
        variances = ((shuffled - model @ fits) ** 2).sum(axis=1) / freedom
        t = contrast @ fits / np.sqrt(variances * ((contrast @ inverse) ** 2).sum())
        z = stats.norm.isf(stats.t.sf(t, freedom))
        (enhanced,) = plain_cfe(z.T, sparse.csr_array(matrix))[linked == fixel]
        tied = np.isclose(enhanced, enhanced[0], rtol=1e-9, atol=0)
        yield np.count_nonzero((enhanced < enhanced[0]) & ~tied), np.count_nonzero(tied)


def statistics(inputs, ours, theirs):
    """Ranks may differ by one. Beyond that, mrplug's must be exact, and the peer's within a tie."""

    def both(name):
        return [load(folder / f"stats/{name}.mif") for folder in (ours, theirs)]

    def gap(name, floor):
        found, wanted = both(name)
        return np.nanmax(abs(found - wanted) / (abs(wanted) + floor))

    z, enhanced = gap("Zstat", 1), gap("cfe", 1e-3)
    corrected = round(SHUFFLES * np.nanmax(abs(np.subtract(*both("fwe_1mpvalue")))))
    own, peer = np.rint(SHUFFLES * np.array(both("uncorrected_pvalue")))
    apart = np.flatnonzero(abs(own - peer) > 1)
    exact = len(apart) < len(own) / 1000 and all(
        own[fixel] == lower < peer[fixel] < lower + tied
        for fixel, (lower, tied) in zip(apart, exact_ranks(inputs, apart))
    )
    found = f"Z {z:.0e}, enhanced {enhanced:.0e}, corrected ranks {corrected}, {len(apart)} "
    found += "ties differ" if exact else "uncorrected ranks differ"
    return bool(z <= 1e-4 and enhanced <= 2e-3 and corrected <= 1 and exact), found


TEST = "fixelcfestats @forty_smooth @forty_subjects.txt @forty_design.txt @forty_contrast.txt"
TEST += " @matrix3 OUT/stats -permutations @forty_orders.txt"
ROWS = [Row("fixelcfestats, 1,000 shuffles", TEST, statistics, 5, 15)]
