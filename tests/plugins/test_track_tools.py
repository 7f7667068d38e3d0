"""tckinfo, tckstats, tckresample and tckconvert."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug import Tractogram
from mrplug_tracks import resample_streamlines
from tests.running import refused, run
from tests.truth import OBLIQUE, stored_as, tck_lines

LINES = [[[0, 0, 0], [3, 4, 0]], [], [[1, 2, 3]], [[0, 0, 0], [0, 0, 1], [0, -1.5, 1]]]


def save(lines=LINES, name="in.tck", **entries):
    mrplug.save_tractogram(Tractogram.from_streamlines(lines, entries), name, force=True)


def listed(name):
    return [points.tolist() for points in mrplug.load_tractogram(name)]


def resampled(lines, **way):
    return list(resample_streamlines(Tractogram.from_streamlines(lines), **way))


def ring(angles, radius=10):
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def test_tckinfo_reads_only_the_header():
    save(step_size="0.5", roi="seed a.mif\ninclude b.mif")
    assert run("tckinfo in.tck -count").stdout.endswith("actual count in file: 4\n")
    Path("cut.tck").write_bytes(Path("in.tck").read_bytes()[:-30])
    assert run("tckinfo cut.tck").stdout.splitlines()[2:] == [
        "    count:                4",
        "    step_size:            0.5",
        "    total_count:          4",
        "    ROI:                  include b.mif",
        "    ROI:                  seed a.mif",
    ]
    assert "truncated" in refused("tckinfo cut.tck -count")


def test_tckstats():
    save(step_size="2")
    fields = " ".join(
        f"-output {name}" for name in ("mean", "median", "std", "min", "max", "count")
    )
    done = run(f"tckstats in.tck {fields} -dump lengths.txt -histogram bins.csv")
    assert done.stdout == "2.5 2.5 2.5 0 5 4 \n"
    assert "1 streamlines have no points" in done.warnings[0]
    assert Path("lengths.txt").read_text().split() == ["5", "nan", "0", "2.5"]
    assert Path("bins.csv").read_text().split("\n")[2:6] == ["0,1", "2,1", "4,0", "6,1"]
    Path("w.txt").write_text("7 9 1 2")
    done = run("tckstats in.tck -output mean -output median -tck_weights_in w.txt -ignorezero")
    assert (done.stdout, done.warnings) == ("4 5 \n", ())


def test_no_jax_is_imported():
    save()
    lines = ["tckinfo in.tck", "tckstats in.tck", "tckmap in.tck a.mif -vox 1 -dec"]
    lines += ["tckresample in.tck a.tck -step_size 1", "tckconvert in.tck a.vtk"]
    program = f"import sys, mrplug; [mrplug.run(*x.split()) for x in {lines}]; print(*sys.modules)"
    assert "jax" not in subprocess.check_output([sys.executable, "-c", program], text=True).split()


@settings(max_examples=40)
@given(
    st.lists(st.integers(0, 20), max_size=6),
    st.sampled_from(
        [
            {"upsample": 3},
            {"downsample": 4},
            {"step_size": 0.7},
            {"num_points": 9},
            {"endpoints": 1},
        ]
    ),
)
def test_new_points_stay_on_the_curve_between_the_same_ends(counts, way):
    lines = [ring(k + np.arange(count) / 10) for k, count in enumerate(counts)]
    for old, new in zip(lines, resampled(lines, **way), strict=True):
        if len(old) < 2:
            np.testing.assert_allclose(new, old, atol=1e-5)
            continue
        np.testing.assert_allclose(new[[0, -1]], old[[0, -1]], atol=1e-5)
        np.testing.assert_allclose(np.linalg.norm(new, axis=1), 10, atol=0.015)
        assert (np.cross(new[:-1], new[1:])[:, 2] > 0).all()
        steps = np.linalg.norm(np.diff(new, axis=0), axis=1)
        if "step_size" in way:
            assert steps.max() < 0.701
            assert np.sum(steps < 0.699) <= 2
        elif "downsample" in way:
            np.testing.assert_allclose(steps[1:-1], 20 * np.sin(0.2), 1e-4)
        else:
            assert len(new) == way.get("num_points", 2 if "endpoints" in way else 3 * len(old) - 2)
            assert np.ptp(steps) <= 0.2 * steps.mean()


def test_planes_make_points_correspond():
    line = np.linspace([-3, 1, 0], [7, 1, 5], 11)
    found = resampled([line, line[::-1], line[:6]], line=(3, (0.5, 0, 0), (4.5, 0, 0)))
    wanted = [[x, 1, (x + 3) / 2] for x in (0.5, 2.5, 4.5)]
    np.testing.assert_allclose(found[:2], [wanted, wanted], atol=1e-5)
    assert not len(found[2])
    (found,) = resampled(
        [ring(np.linspace(2.5, -0.5, 200))], arc=(5, *ring(np.array([0, 0.4, 2]), 7))
    )
    np.testing.assert_allclose(found, ring(np.linspace(0, 2, 5)), atol=1e-3)


@pytest.mark.parametrize("name", ["a.vtk", "a-[].txt", "a-[8:11].txt", "a.tck.gz"])
def test_a_round_trip(name):
    save()
    run(f"tckconvert in.tck {name}")
    run(f"tckconvert {name} back.tck")
    assert listed("back.tck") == LINES


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [3, 5])
def test_the_vtk_files_of_other_programs(binary, version):
    def block(title, values, kind):
        text = " ".join(map(str, values)).encode()
        return b"%s\n%s\n" % (title, np.array(values, kind).tobytes() if binary else text)

    text = b"# vtk DataFile Version %d.1\n3D Slicer output. SPACE=LPS\n" % version
    text += b"%s\nDATASET POLYDATA\n" % (b"BINARY" if binary else b"ASCII")
    text += block(b"POINTS 3 double", range(1, 10), ">f8") + b"METADATA\nINFORMATION 0\n\n"
    if version == 3:
        text += block(b"LINES 2 5", [2, 2, 0, 1, 1], ">i4")
    else:
        text += block(b"LINES 3 3\nOFFSETS vtktypeint64", [0, 2, 3], ">i8")
        text += block(b"CONNECTIVITY vtktypeint64", [2, 0, 1], ">i8")
    Path("cut.vtk").write_bytes(text[:-4])
    text += block(b"POINT_DATA 3\nSCALARS fa float\nLOOKUP_TABLE default", [1, 1, 1], ">f4")
    Path("in.vtk").write_bytes(text)
    assert "values for each point" in run("tckconvert in.vtk out.tck").warnings[0]
    assert listed("out.tck") == [[[-7, -8, 9], [-1, -2, 3]], [[-4, -5, 6]]]
    assert "cut.vtk" in refused("tckconvert cut.vtk never.tck")


def test_coordinates():
    stored_as(np.zeros((6, 7, 8), "f4"), "PSL").to_filename("grid.nii")
    save([[OBLIQUE[:3] @ [1, 2, 6, 1]]])
    for frame, wanted in {"voxel": [1, 2, 6], "image": [1.5, 4, 18.6]}.items():
        run(f"tckconvert in.tck there.tck -force -scanner2{frame} grid.nii")
        run(f"tckconvert there.tck back.tck -force -{frame}2scanner grid.nii")
        np.testing.assert_allclose(tck_lines("there.tck"), [[wanted]], atol=1e-4)
        np.testing.assert_allclose(tck_lines("back.tck"), tck_lines("in.tck"), atol=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tckresample in.tck out.tck", "exactly one"),
        ("tckresample in.tck out.tck -endpoints -upsample 2", "exactly one"),
        ("tckresample in.tck out.tck -line 1 0,0,0 1,1,1", "from 2"),
        ("tckresample in.tck out.tck -line 3 0,0 1,1,1", "x,y,z"),
        ("tckresample in.tck out.tck -arc 3 0,0,0 1,1,1 2,2,2", "one line"),
        ("tckconvert in.tck out.txt", "brackets"),
        ("tckconvert in.tck in.tck", "-force"),
        ("tckconvert none-[].txt out.tck", "0 files"),
        ("tckconvert in.tck out.ply", "renderers"),
        ("tckinfo none.tck", "none.tck"),
    ],
)
def test_bad_input(line, cause):
    save()
    assert cause in refused(line)
