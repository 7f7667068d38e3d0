import pytest

import mrplug
from mrplug.testing import assert_images_close
from tests.truth import mrtrix


@pytest.fixture
def agree(tmp_path):
    """Run a command line in both programs, with OUT/ for each one's folder, and compare images."""

    def check(line, tolerance=1e-5, compare=assert_images_close):
        for side in ("ours", "theirs"):
            (tmp_path / side).mkdir(exist_ok=True)
            for old in (tmp_path / side).iterdir():
                old.unlink()
        mrplug.run(*line.replace("OUT/", "ours/").split(), "-quiet")
        mrtrix(*line.replace("OUT/", "theirs/").split())
        names = sorted(path.name for path in (tmp_path / "theirs").iterdir())
        assert sorted(path.name for path in (tmp_path / "ours").iterdir()) == names
        for name in names:
            compare(f"ours/{name}", f"theirs/{name}", tolerance)

    return check
