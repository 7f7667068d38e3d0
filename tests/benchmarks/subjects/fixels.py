"""Fixels and SIFT, on the cohort's anatomy at 2 and 3 mm."""

import functools

import numpy as np
from scipy.sparse import csr_array

import mrplug
from mrplug.testing import make_cohort
from mrplug_connectome import assign_streamlines
from mrplug_fixels import read_connectivity
from tests import truth
from tests.benchmarks.rows import Row

SUBJECTS = 40


@functools.cache
def anatomy(size):
    return make_cohort(1, float(size)).anatomy


def _image(size, kind):
    return lambda workloads, path: mrplug.save_image(getattr(anatomy(size), kind), path)


def made(line):
    """A maker that runs this command line, in which + is the output."""

    def make(workloads, path):
        words = [workloads.need(w[1:]) if w[0] == "@" else w for w in line.split()]
        mrplug.run(*(path if word == "+" else word for word in words), "-quiet")

    return make


def densities(workloads, path, template="fixels3", subjects=SUBJECTS):
    """The template's densities with noise, and a fifth less in a sphere for half of them."""
    template, random = workloads.need(template), np.random.default_rng(0)
    with mrplug.library_context() as ctx:
        fixels = mrplug.read_fixels(ctx, template)
        density = mrplug.read_fixel_data(ctx, template / "fd.mif", fixels)[:, 0]
        lesion = np.linalg.norm(fixels.positions - [20, 0, 10], axis=1) < 12
        mrplug.write_fixels(ctx, path, fixels)
        for number in range(subjects):
            values = density * random.normal(1 - 0.2 * lesion * (number % 2), 0.15)
            mrplug.write_fixel_data(ctx, path / f"subject{number:02}.mif", fixels, values)


MAKERS = {"forty_fd": densities}
for _size in (2, 3):
    _fod, _mask = f"@anatomy{_size}_fod.mif", f"@anatomy{_size}_mask.mif"
    MAKERS |= {f"anatomy{_size}_{k}.mif": _image(_size, k) for k in ("fod", "mask", "nodes")}
    MAKERS[f"fixels{_size}"] = made(f"fod2fixel {_fod} + -mask {_mask} -afd fd.mif")
    MAKERS[f"anatomy{_size}.tck"] = made(
        f"tckgen {_fod} + -seed_image {_mask} -mask {_mask} -select 200000 -angle 22.5 "
        "-minlength 10 -maxlength 250 -power 1 -random_seed 1"
    )
MAKERS["matrix3"] = made("fixelconnectivity @fixels3 @anatomy3.tck +")


def lobes(inputs, ours, theirs):
    """The share of voxels with as many lobes, each of the same integral to 1%."""
    found, wanted = (mrplug.load_fixels(folder / "fixels") for folder in (ours, theirs))
    same = found.counts == wanted.counts
    # On several threads, MRtrix3 numbers the voxels' fixels in whatever order they are finished.
    voxels = found.voxels[kept := same[tuple(found.voxels.T)]]
    ranks = np.flatnonzero(kept) - found.offsets[tuple(voxels.T)]
    one, other = (
        truth.voxels(folder / "fixels/fd.mif")[fixels.offsets[tuple(voxels.T)] + ranks, 0]
        for folder, fixels in ((ours, found), (theirs, wanted))
    )
    same[tuple(voxels[abs(one / other - 1) > 0.01].T)] = False
    share = same[found.counts + wanted.counts > 0].mean()
    return share >= 0.98, f"{share:.2%} of voxels"


def sifted(inputs, ours, theirs):
    nodes, edges, costs = mrplug.load_image(inputs / "anatomy3_nodes.mif"), [], []
    for folder in (ours, theirs):
        pairs = np.sort(assign_streamlines(mrplug.load_tractogram(folder / "kept.tck"), nodes), 1)
        edges.append(np.bincount(pairs[pairs[:, 0] > 0].astype(int) @ [1000, 1], minlength=10**6))
        costs.append(float((folder / "log.csv").read_text().splitlines()[-1].split(",")[4]))
    used = edges[0] + edges[1] > 0
    r, excess = np.corrcoef(edges[0][used], edges[1][used])[0, 1], costs[0] / costs[1] - 1
    return r > 0.98 and excess < 0.02, f"r = {r:.3f}, cost {excess:+.1%}"


def matrices(inputs, ours, theirs):
    with mrplug.library_context() as ctx:
        fixels = mrplug.read_fixels(ctx, inputs / "fixels2")
        both = (read_connectivity(ctx, folder / "matrix", fixels) for folder in (ours, theirs))
        found, wanted = (csr_array((m.values, m.columns, m.starts), (len(m),) * 2) for m in both)
    gap = abs(found - wanted).data.sum(dtype=float) / wanted.data.sum(dtype=float)
    return gap < 1e-3, f"{gap:.0e} of the sum"


def smoothed(inputs, ours, theirs):
    names = [f"smooth/subject{number:02}.mif" for number in range(SUBJECTS)]
    found, wanted = (np.hstack([truth.voxels(f / name) for name in names]) for f in (ours, theirs))
    gap = np.nanmax(abs(found - wanted))
    return gap < 1e-4 and (np.isnan(found) == np.isnan(wanted)).all(), f"{gap:.0e}"


SPLIT = "fod2fixel @anatomy2_fod.mif OUT/fixels -mask @anatomy2_mask.mif -afd fd.mif"
SIFT = "tcksift @anatomy3.tck @anatomy3_fod.mif OUT/kept.tck -term_number 20000 -csv OUT/log.csv"
ROWS = [
    Row("fod2fixel", SPLIT, lobes, 8, 20),
    Row("tcksift", SIFT, sifted, 4, 12, needs="anatomy3_nodes.mif"),
    Row("fixelconnectivity", "fixelconnectivity @fixels2 @anatomy2.tck OUT/matrix", matrices, 2, 5),
    Row(
        "fixelfilter smooth, 40 subjects",
        "fixelfilter @forty_fd smooth OUT/smooth -matrix @matrix3",
        smoothed,
        3,
        10,
    ),
]
