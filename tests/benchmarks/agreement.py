"""Whether a row's results are right. Each check takes the folders of inputs, of mrplug's outputs
and of the peer's, and returns whether it passed and what it found."""

import numpy as np

import mrplug
from mrplug.testing import voxel_errors
from tests import truth


def _at_most(error, tolerance):
    return bool(error <= tolerance), f"{error:.0e}"


def images(tolerance):
    def check(inputs, ours, theirs):
        pairs = ((truth.voxels(ours / p.name), truth.voxels(p)) for p in theirs.iterdir())
        return _at_most(max(voxel_errors(*pair).max() for pair in pairs), tolerance)

    return check


def like_dipy(inputs, ours, theirs):
    """DIPY reweights once and clips eigenvalues, so only the typical voxel can be close."""
    found, wanted = truth.voxels(ours / "dt.nii"), truth.voxels(theirs / "dt.nii")
    passed, text = _at_most(np.median(voxel_errors(found, wanted)[wanted.any(axis=1)]), 0.02)
    return passed, f"median {text}"


def _sample(inputs, count, *paths):
    inside = np.flatnonzero(truth.voxels(inputs / "slab_mask.nii"))
    chosen = np.random.default_rng(0).choice(inside, count, replace=False)
    return [truth.voxels(path)[chosen] for path in paths]


def constrained(inputs, ours, theirs):
    outputs = sorted(ours.iterdir(), reverse=True)
    signals, *found = _sample(inputs, 500, inputs / "slab_dwi.nii", *outputs)
    table, along = np.loadtxt(inputs / "grad.b"), mrplug.spread_directions(300)
    wanted = truth.fit_tensors(signals, table, len(found) == 2, directions=along)
    return _at_most(max(voxel_errors(*pair).max() for pair in zip(found, wanted)), 1e-4)


def rician(inputs, ours, theirs):
    """MRtrix3's result is wrong, so this compares with the method in float64."""
    paths = inputs / "slab_dwi.nii", inputs / "slab_noise.nii", ours / "sh.nii"
    signals, sigma, found = _sample(inputs, 5000, *paths)
    table = np.loadtxt(inputs / "grad.b")
    shell = table[:, 3] == 2000
    wanted = truth.fit_rician(signals[:, shell], table[shell, :3], 8, sigma)
    return _at_most(voxel_errors(found, wanted).max(), 1e-4)


def peaks(inputs, ours, theirs):
    share = truth.matched_peaks(*(truth.voxels(f / "peaks.nii") for f in (ours, theirs)))
    return share >= 0.99, f"{share:.2%} of peaks"


def spherical(inputs, ours, theirs):
    vectors = truth.voxels(inputs / "peaks.nii").reshape(-1, 3)
    found = truth.from_spherical(truth.voxels(ours / "angles.nii").reshape(-1, 3))
    return _at_most(voxel_errors(found, vectors).max(), 1e-5)


def tractograms(inputs, ours, theirs):
    names = sorted(path.name for path in theirs.iterdir())
    same = names == sorted(path.name for path in ours.iterdir()) and all(
        np.array_equal(truth.tck_rows(ours / n), truth.tck_rows(theirs / n), equal_nan=True)
        for n in names
    )
    return same, "identical" if same else "different"


def exemplars(inputs, ours, theirs):
    found, wanted = (truth.tck_lines(folder / "means.tck") for folder in (ours, theirs))
    gap = max(map(truth.curve_distance, found, wanted))
    return len(found) == len(wanted) and gap <= 0.1, f"{gap:.3f} mm"


def connectomes(inputs, ours, theirs):
    found, wanted = (np.loadtxt(f / "counts.csv", delimiter=",") for f in (ours, theirs))
    share = 1 - abs(found - wanted).sum() / wanted.sum()
    return share >= 0.999, f"{share:.3%} of counts"
