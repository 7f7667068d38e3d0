"""Maps of 200,000 streamlines: those of the head, twice over."""

import mrplug
from tests.benchmarks.rows import Row


def _both(*folders):
    return [mrplug.load_image(folder / "map.mif").data * 1.0 for folder in folders]


def counts(inputs, ours, theirs):
    found, wanted = _both(ours, theirs)
    wrong = (found != wanted).sum()
    return bool(wrong == 0), f"{wrong} voxels differ"


def lengths(inputs, ours, theirs):
    found, wanted = _both(ours, theirs)
    error = abs(found - wanted).max() / wanted.max()
    return bool(error <= 1e-5), f"{error:.0e}"


def twice(workloads, path):
    tracks = workloads.need("head_tracks.tck")
    mrplug.run("tckedit", tracks, tracks, path, "-quiet")


MAP = "tckmap @head_twice.tck OUT/map.mif -vox 1"
ROWS = [
    Row("tckmap", MAP, counts, 1, 4, warm=True),
    Row("tckmap -precise -dec", f"{MAP} -precise -dec", lengths, 2, 6, warm=True),
]
MAKERS = {"head_twice.tck": twice}
