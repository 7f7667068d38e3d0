from pathlib import Path

import numpy as np
import pytest

import mrplug
from tests.running import run
from tests.truth import OBLIQUE, mrtrix, stored_as, tck_lines

pytestmark = pytest.mark.mrtrix

CENTRE = OBLIQUE[:3] @ [5, 5, 5, 1]
A, B, C = (",".join(map(str, [*(CENTRE + np.array([x, 0, 0])), 4])) for x in (-5, 0, 5))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Winding streamlines in steps of 0.7 mm, some empty or of one point, and oblique regions."""
    folder, rng = tmp_path_factory.mktemp("tckedit"), np.random.default_rng(0)
    lines = []
    for count in rng.integers(0, 50, 4000):
        steps = rng.normal(size=3) + 0.3 * np.cumsum(rng.normal(size=(count, 3)), axis=0)
        steps *= 0.7 / np.linalg.norm(steps, axis=1, keepdims=True)
        lines.append(CENTRE + rng.normal(0, 4, 3) + np.cumsum(steps, axis=0))
    for name, some in {"a": lines, "b": lines[:99], "full": [*filter(len, lines)]}.items():
        mrplug.save_tractogram(mrplug.Tractogram.from_streamlines(some), folder / f"{name}.tck")
    for name, share in {"few": 0.03, "many": 0.7}.items():
        flags = (rng.random((11, 12, 10)) < share).astype(np.uint8)
        stored_as(flags, "PSL").to_filename(folder / f"{name}.nii")
    np.savetxt(folder / "w.txt", rng.integers(0, 30, len(lines)) / 10, "%g")
    return folder


@pytest.mark.parametrize(
    "line",
    [
        "a.tck b.tck",
        "a.tck -minlength 7 -maxlength 21",
        "a.tck -maxlength 14",
        f"a.tck -include few.nii -include {A} -exclude {C}",
        f"a.tck -include {A} -minlength 10 -inverse",
        "a.tck -exclude many.nii",
        f"a.tck -include_ordered {A} -include_ordered {B} -include_ordered {C}",
        f"a.tck -include_ordered {C} -include_ordered few.nii -include {B}",
        f"full.tck -ends_only -include {A} -exclude few.nii",
        f"full.tck -ends_only -include_ordered {A} -include_ordered many.nii",
        f"a.tck -mask many.nii -mask {A} -tck_weights_in w.txt",
        "a.tck -mask many.nii -inverse",
        f"a.tck -mask many.nii -inverse -include {A}",
        "a.tck -mask many.nii -minlength 20 -number 50",
        f"b.tck a.tck -include {B} -skip 10 -number 0.1k",
        "a.tck -tck_weights_in w.txt -minweight 0.7 -maxweight 1.1",
    ],
)
def test_the_same_streamlines_weights_and_total(inputs, line):
    words = [inputs / word if (inputs / word).exists() else word for word in line.split()]
    run("tckedit -tck_weights_out ours.txt", *words, "ours.tck")
    mrtrix("tckedit", *words, "theirs.tck", "-tck_weights_out", "theirs.txt", "-nthreads", 0)
    ours, theirs = tck_lines("ours.tck"), tck_lines("theirs.tck")
    assert len(theirs) > 5
    assert list(map(len, ours)) == list(map(len, theirs))
    assert np.array_equal(np.concatenate(ours), np.concatenate(theirs))
    np.testing.assert_allclose(np.loadtxt("ours.txt"), np.loadtxt("theirs.txt"), rtol=1e-7)
    totals = [mrplug.load_tractogram(p).entries["total_count"] for p in Path().glob("*.tck")]
    assert totals[0] == totals[1]
