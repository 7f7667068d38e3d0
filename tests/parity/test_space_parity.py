"""Grids, transforms and warps, beside MRtrix3."""

from pathlib import Path

import numpy as np
import pytest

import mrplug
import mrplug_space
from tests import spaces
from tests.running import run
from tests.spaces import load
from tests.truth import mrtrix

pytestmark = pytest.mark.mrtrix
TURNED = "-reorient_fod yes -directions sixty.txt"


@pytest.fixture(autouse=True)
def inputs(in_tmp_path):
    spaces.make_files()


def both(line, suffix):
    run(line.replace("OUT", f"ours{suffix}"), "-quiet")
    mrtrix(*line.replace("OUT", f"theirs{suffix}").split())
    return f"ours{suffix}", f"theirs{suffix}"


@pytest.mark.parametrize(
    "line",
    [
        "mrgrid one.nii regrid OUT -voxel 1.3",
        "mrgrid -voxel 4,4.4,5 one.nii regrid OUT",
        "mrgrid one.nii regrid OUT -scale 0.5,1,2",
        "mrgrid dwi.mif regrid OUT -size 20,7,11 -interp linear",
        "mrgrid dwi.mif regrid OUT -size 20,7,11 -interp sinc",
        "mrgrid gap.mif regrid OUT -voxel 1.3",
        "mrgrid gap.mif regrid OUT -template other.mif -oversample 1 -fill nan",
        "mrgrid one.nii regrid OUT -template other.mif -scale 1,1,0.5",
        "mrgrid labels.mif regrid OUT -template other.mif -interp nearest",
        "mrgrid mask.mif regrid OUT -template other.mif -interp linear -datatype bit",
        "mrgrid dwi.mif crop OUT -mask mask.mif",
        "mrgrid dwi.mif crop OUT -mask mask.mif -uniform -3 -crop_unbound",
        "mrgrid labels.mif crop OUT -axis 0 3,-2 -axis 2 2:end -uniform 1",
        "mrgrid one.nii crop OUT -as other.mif",
        "mrgrid one.nii pad OUT -as other.mif -axis 1 -2:20 -fill nan",
        "mrtransform dwi.mif OUT -linear rigid.txt -inverse -flip 0",
        "mrtransform labels.mif OUT -linear affine.txt -inverse -half -modulate jac",
        "mrtransform dwi.mif OUT -replace other.mif -flip 1",
        "mrtransform dwi.mif OUT -identity",
        "mrtransform dwi.mif OUT -linear rigid.txt -template one.nii",
        "mrtransform one.nii OUT -linear affine.txt -template other.mif -half -midway_space",
        f"mrtransform fod.mif OUT -linear affine.txt {TURNED}",
        f"mrtransform fod.mif OUT -linear affine.txt -template other.mif {TURNED} -modulate fod",
        f"mrtransform fod.mif OUT -warp warp.mif -linear affine.txt {TURNED} -modulate fod",
        f"mrtransform fod.mif OUT -warp_full full.mif -midway_space {TURNED}",
        "mrtransform dwi.mif OUT -warp back.nii -nan -interp linear",
        "mrtransform labels.mif OUT -warp warp.mif -interp nearest",
        "mrtransform one.nii OUT -warp warp.mif -interp sinc -modulate jac",
        "mrtransform one.nii OUT -warp warp.mif -template mask.mif -oversample 1",
        "mrtransform one.nii OUT -warp_full full.mif -template other.mif",
        "mrtransform one.nii OUT -warp_full full.mif -template other.mif -from 2",
        "mraverageheader one.nii other.mif mask.mif OUT -fill",
        "mraverageheader one.nii other.mif OUT -resolution max -padding 1.5",
        "transformcompose affine.txt warp.mif rigid.txt back.nii OUT",
        "transformcompose affine.txt rigid.txt OUT -template other.mif",
        "warpinit one.nii OUT",
        "warpconvert back.nii deformation2displacement OUT",
        "warpconvert warp.mif displacement2deformation OUT",
        "warpconvert full.mif warpfull2displacement OUT -template other.mif -from 2",
        "warpconvert full.mif warpfull2deformation OUT -midway_space",
        "warpcorrect marked.mif OUT -marker 1,2,3",
        "warp2metric back.nii -jmat OUT",
        "warp2metric warp.mif -jdet OUT",
    ],
)
def test_images(line):
    ours, theirs = map(load, both(line, ".mif"))
    assert ours.header.dtype == theirs.header.dtype
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-4)
    wanted = theirs.data.astype(float)
    np.testing.assert_allclose(ours.data, wanted, rtol=0, atol=1e-5 * np.nanmax(abs(wanted)))
    if "dw_scheme" in theirs.entries:
        tables = (mrplug.load_gradients(image).table for image in (ours, theirs))
        np.testing.assert_allclose(*tables, atol=1e-5)


@pytest.mark.parametrize(
    "line",
    [
        *(f"transformcalc affine.txt {op} OUT" for op in ("invert", "half", "rigid", "decompose")),
        "transformcalc affine.txt rigid.txt rigid.txt average OUT",
        "transformcalc affine.txt rigid.txt 0.3 interpolate OUT",
        "transformcalc one.nii other.mif header OUT",
        "transformcalc moving.txt fixed.txt align_vertices_rigid OUT",
        "transformcalc moving.txt fixed.txt align_vertices_rigid_scale OUT",
        "transformconvert affine.txt one.nii back.nii flirt_import OUT",
        "transformconvert affine.txt other.mif mask.mif flirt_import OUT",
        "transformcompose affine.txt rigid.txt OUT",
    ],
)
def test_matrices(line):
    points = np.random.default_rng(0).normal(0, 10, (5, 3))
    np.savetxt("fixed.txt", points)
    np.savetxt("moving.txt", spaces.apply(spaces.AFFINE, points))
    ours, theirs = (
        [row.rpartition(":")[::2] for row in Path(name).read_text().splitlines() if row[:1] != "#"]
        for name in both(line, ".txt")
    )
    assert [key for key, _ in ours] == [key for key, text in theirs if text]
    numbers = (
        np.array(" ".join(text for _, text in rows).split(), float) for rows in (ours, theirs)
    )
    np.testing.assert_allclose(*numbers, atol=1e-5)


@pytest.mark.parametrize("lmax", [2, 4, 6, 10, 12, 14, 16])
def test_every_lmax_turns_alike(lmax):
    count = mrplug.maths.sh_count(lmax)
    series = np.random.default_rng(0).random((2, 2, 2, count), np.float32)
    spaces.save("series.mif", series, np.eye(4))
    x, y, z = mrplug.spread_directions(3 * count).T
    np.savetxt("along.txt", np.column_stack([np.arctan2(y, x), np.arccos(z)]))
    line = "mrtransform series.mif OUT -linear affine.txt -reorient_fod yes -directions along.txt"
    ours, theirs = map(load, both(line, ".mif"))
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-4 * abs(theirs.data).max())


def test_a_written_full_warp_is_read_by_mrtrix():
    with mrplug.library_context() as ctx:
        mrplug_space.write_full_warp(ctx, "again.mif", mrplug_space.read_full_warp(ctx, "full.mif"))
    run("warpconvert full.mif warpfull2deformation ours.mif -template other.mif")
    mrtrix(
        "warpconvert", "again.mif", "warpfull2deformation", "theirs.mif", "-template", "other.mif"
    )
    np.testing.assert_allclose(load("ours.mif").data, load("theirs.mif").data, atol=1e-4)


def test_inverse_within_the_grid():
    ours, theirs = (
        load(name).data[3:-3, 3:-3, 2:-2] for name in both("warpinvert warp.mif OUT", ".mif")
    )
    np.testing.assert_allclose(ours, theirs, atol=0.005, equal_nan=False)


def test_streamlines():
    lines = np.random.default_rng(0).uniform(-6, 6, (20, 9, 3))
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines(lines), "lines.tck")
    names = both("tcktransform lines.tck back.nii OUT", ".tck")
    np.testing.assert_allclose(*(list(mrplug.load_tractogram(name)) for name in names), atol=1e-4)


def test_cross_sections():
    counts = np.random.default_rng(0).integers(0, 3, spaces.OTHER_SHAPE)
    offsets = (counts.cumsum() - counts.ravel()).reshape(counts.shape)
    along = mrplug.spread_directions(counts.sum())
    with mrplug.library_context() as ctx:
        mrplug.write_fixels(
            ctx, "fixels", mrplug.Fixels(load("other.mif").header, counts, offsets, along)
        )
    ours, theirs = both("warp2metric warp.mif -fc fixels OUT fc.mif", "")
    np.testing.assert_allclose(load(f"{ours}/fc.mif").data, load(f"{theirs}/fc.mif").data, 1e-5)
    mrtrix("fixel2voxel", f"{ours}/fc.mif", "sum", "sum.mif")
