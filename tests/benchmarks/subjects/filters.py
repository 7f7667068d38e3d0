"""Statistics, thresholds and filters, as warm steps of a script."""

import numpy as np

import mrplug
from tests import truth
from tests.benchmarks.rows import Row


def _within(tolerance):
    """By the largest value of the whole image."""

    def check(inputs, ours, theirs):
        (name,) = (path.name for path in theirs.glob("*.mif"))
        found, wanted = (truth.voxels(folder / name).astype(float) for folder in (ours, theirs))
        error = abs(found - wanted).max() / abs(wanted).max()
        return bool(error <= tolerance), f"{error:.0e}"

    return check


def _statistics(inputs, ours, theirs):
    """The tables are printed and not kept, so this makes them again."""
    words = "mrstats", inputs / "head.mif", "-mask", inputs / "head_mask.mif", "-quiet"
    found, wanted = (
        np.array([line.split("]")[1].split() for line in text.splitlines()], float)
        for text in (mrplug.run(*words).stdout, truth.mrtrix(*words))
    )
    return bool(np.allclose(found, wanted, 1e-5, 0)), f"{np.mean(found == wanted):.0%} equal"


def _first_volume(workloads, path):
    head = mrplug.load_image(workloads.need("head.mif"))
    mrplug.save_image(head.with_data(head[:, :, :, :1][..., 0]), path)


MAKERS = {"head_first.mif": _first_volume}
LARGE, SMALL = {"must": 1, "aim": 3, "warm": True}, {"margin": 0.05, "warm": True}
ROWS = [
    Row("mrstats -mask", "mrstats @head.mif -mask @head_mask.mif", _statistics, **LARGE),
    Row("mrfilter smooth", "mrfilter @head.mif smooth OUT/smooth.mif", _within(1e-5), **LARGE),
    Row("mrthreshold, one volume", "mrthreshold @head_first.mif OUT/mask.mif", _within(0), **SMALL),
    Row(
        "maskfilter, one volume",
        "maskfilter @head_mask.mif dilate OUT/mask.mif",
        _within(0),
        **SMALL,
    ),
]
