"""Maps of the head's 200,000 streamlines."""

import mrplug
from tests.benchmarks.rows import Row


def maps(tolerance):
    """Which voxel a point on a wall belongs to hangs on its last digit, so a few may differ."""

    def check(inputs, ours, theirs):
        found, wanted = (mrplug.load_image(f / "map.mif").data * 1.0 for f in (ours, theirs))
        if found.shape != wanted.shape:
            return False, "another grid"
        error = abs(found - wanted).max() / wanted.max()
        return bool(error <= tolerance), f"{error:.0e}"

    return check


MAP = "tckmap @head_tracks.tck OUT/map.mif -vox 1"
ROWS = [
    Row("tckmap", MAP, maps(0), 1, 4, warm=True),
    Row("tckmap -precise -dec", f"{MAP} -precise -dec", maps(1e-3), 2, 6, warm=True),
]
MAKERS = {}
