"""As `agreement`, for the rows on the head."""

import numpy as np

import mrplug
from mrplug.testing import voxel_errors
from mrplug_connectome import assign_streamlines
from mrplug_sh import find_peaks
from tests import truth


def _both(read, name, *folders):
    return [read(folder / name) for folder in folders]


def _correlation(first, second):
    used = (first != 0) | (second != 0)
    return np.corrcoef(first[used], second[used])[0, 1]


def masks(inputs, ours, theirs):
    found, wanted = _both(truth.voxels, "mask.mif", ours, theirs)
    dice = 2 * (found * wanted).sum() / (found + wanted).sum()
    return dice > 0.99, f"Dice {dice:.4f}"


def responses(inputs, ours, theirs):
    pairs = [_both(np.loadtxt, path.name, ours, theirs) for path in theirs.iterdir()]
    gap = max(abs(found - wanted).max() / wanted.flat[0] for found, wanted in pairs)
    return gap < 0.02, f"{gap:.0e}"


def coefficients(inputs, ours, theirs):
    """All tissues of a voxel together."""
    names = sorted(path.name for path in theirs.iterdir())
    found, wanted = (np.hstack([truth.voxels(f / name) for name in names]) for f in (ours, theirs))
    errors = voxel_errors(found, wanted)[wanted.any(axis=1)]
    return errors.max() <= 1e-4, f"{errors.max():.0e}"


def fods(inputs, ours, theirs):
    """Each program has its own directions here, so the largest peaks are compared."""
    found, wanted = _both(truth.voxels, "fod.mif", ours, theirs)
    white = wanted[:, 0] > 0.2
    first, second = (truth.unit(find_peaks(series[white], 1)[:, 0]) for series in (found, wanted))
    angle = np.degrees(np.nanmedian(np.arccos(np.minimum(abs(np.sum(first * second, 1)), 1))))
    return angle < 0.9, f"peaks {angle:.2f} degrees"


def lengths(inputs, ours, theirs):
    """Two samples of one distribution have means within four standard errors."""
    found, wanted = (
        np.array([np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in tracks])
        for tracks in _both(mrplug.load_tractogram, "tracks.tck", ours, theirs)
    )
    gap, error = found.mean() - wanted.mean(), np.sqrt((found.var() + wanted.var()) / len(found))
    return len(found) == len(wanted) and abs(gap) < 4 * error, f"length {gap / wanted.mean():+.1%}"


def connectomes(inputs, ours, theirs):
    found, wanted = (np.loadtxt(f / "connectome.csv", delimiter=",") for f in (ours, theirs))
    r = _correlation(found, wanted)
    return r > 0.98, f"r = {r:.3f}"


def weights(tracks):
    def check(inputs, ours, theirs):
        nodes = mrplug.load_image(inputs / "head_nodes.mif")
        pairs = np.sort(assign_streamlines(mrplug.load_tractogram(inputs / tracks), nodes), axis=1)
        edges, joined = pairs.astype(int) @ [1000, 1], pairs[:, 0] > 0
        both = _both(np.loadtxt, "weights.txt", ours, theirs)
        r = _correlation(*(np.bincount(edges[joined], values[joined]) for values in both))
        mu = np.divide(*_both(np.loadtxt, "mu.txt", ours, theirs)) - 1
        return r > 0.99 and abs(mu) < 0.02, f"r = {r:.4f}, mu {mu:+.1%}"

    return check


def samples(inputs, ours, theirs):
    gap = np.nanmax(abs(np.subtract(*_both(np.loadtxt, "fa.txt", ours, theirs))))
    return gap <= 1e-5, f"{gap:.0e}"


def script(inputs, ours, theirs):
    pairs = [_both(truth.voxels, name, ours, theirs) for name in ("dt.mif", "sh.mif")]
    error = max(voxel_errors(*pair).max() for pair in pairs)
    return error <= 1e-5, f"{error:.0e}"
