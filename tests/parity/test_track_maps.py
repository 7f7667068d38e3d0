from pathlib import Path

import numpy as np
import pytest

import mrplug
from tests.running import run
from tests.truth import OBLIQUE, mrtrix, stored_as, tck_lines

pytestmark = pytest.mark.mrtrix

CENTRE = OBLIQUE[:3] @ [5, 5, 5, 1]
START, MID, END = (
    ",".join(map(str, CENTRE + at)) for at in np.array([[-3, 0, 0], [0, 1, 0], [3, 0, 0]])
)
SCALAR = "-template grid.nii -contrast scalar_map -image grid.nii"


@pytest.fixture(autouse=True)
def inputs(in_tmp_path):
    """Winding streamlines in steps of 0.7 mm, some of which leave an oblique image."""
    rng, lines = np.random.default_rng(0), []
    for count in rng.integers(3, 50, 150):
        steps = rng.normal(size=3) + 0.3 * np.cumsum(rng.normal(size=(count, 3)), axis=0)
        steps *= 0.7 / np.linalg.norm(steps, axis=1, keepdims=True)
        lines.append(CENTRE + rng.normal(0, 4, 3) + np.cumsum(steps, axis=0))
    entries = {"step_size": "0.7", "timestamp": "1.5", "roi": "seed a.mif\ninclude 0,0,0,1"}
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines(lines, entries), "in.tck")
    stored_as(rng.random((11, 12, 10), "f4"), "PSL").to_filename("grid.nii")
    np.savetxt("w.txt", rng.integers(0, 30, len(lines)) / 10, "%g")
    np.savetxt("axes.txt", np.column_stack([rng.uniform(0, 6, 12), rng.uniform(0, 1.5, 12)]))


@pytest.mark.parametrize(
    ("line", "tolerance"),
    [
        ("-vox 0.5", 0),
        ("-template grid.nii -vox 1,2,1.2 -datatype uint8", 0),
        ("-template grid.nii -dixel axes.txt", 0),
        ("-template grid.nii -ends_only -datatype bit", 0),
        ("-vox 2 -dec -tck_weights_in w.txt", 1e-5),
        ("-vox 2 -contrast curvature -stat_vox max", 1e-5),
        ("-vox 2 -contrast vector_file -vector_file w.txt -stat_vox mean -map_zero", 1e-5),
        (f"{SCALAR} -stat_tck ends_prod -backtrack", 1e-5),
        (f"{SCALAR} -stat_tck gaussian -fwhm_tck 4", 1e-5),
        ("-vox 2 -precise -dec", 1e-5),
        ("-vox 2 -tod 8", 1e-5),
    ],
)
def test_the_same_map(line, tolerance):
    run(f"tckmap in.tck ours.mif {line}")
    mrtrix("tckmap", "in.tck", "theirs.mif", *line.split())
    ours, theirs = map(mrplug.load_image, ("ours.mif", "theirs.mif"))
    assert (ours.header.dtype, ours.header.strides) == (theirs.header.dtype, theirs.header.strides)
    assert set(theirs.entries) <= set(ours.entries)
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-4)
    assert abs(ours.data * 1.0 - theirs.data).max() <= tolerance * theirs.data.max()


@pytest.mark.parametrize(
    "way", ["-upsample 3", "-downsample 4", "-step_size 0.4", "-num_points 7", "-endpoints"]
)
def test_the_same_new_points(way):
    run(f"tckresample in.tck ours.tck {way}")
    mrtrix("tckresample", "in.tck", "theirs.tck", *way.split())
    for ours, theirs in zip(tck_lines("ours.tck"), tck_lines("theirs.tck"), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("way", [f"-line 5 {START} {END}", f"-arc 5 {START} {MID} {END}"])
def test_the_same_points_on_planes(way):
    """MRtrix3 also empties a streamline whose first point is the last one outside the planes."""
    run(f"tckresample in.tck ours.tck {way}")
    mrtrix("tckresample", "in.tck", "theirs.tck", *way.split())
    pairs = list(zip(tck_lines("ours.tck"), tck_lines("theirs.tck"), strict=True))
    same = [a.shape == b.shape and np.allclose(a, b, atol=1e-4) for a, b in pairs if len(b)]
    assert len(same) > 4
    assert all(same)


@pytest.mark.parametrize(
    "line",
    [
        "tckinfo in.tck -count",
        "tckstats in.tck",
        "tckstats in.tck -output std -output median -output mean -tck_weights_in w.txt",
    ],
)
def test_the_same_text(line):
    assert run(line).stdout == mrtrix(*line.split())


def test_mrtrix_reads_a_header_with_odd_names():
    Path("#1\n2.nii").write_bytes(Path("grid.nii").read_bytes())
    run("tckedit in.tck out.tck -include", "#1\n2.nii")
    assert "include %231%0A2.nii" in mrtrix("tckinfo", "out.tck")
