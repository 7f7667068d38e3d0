"""mrgrid, mrtransform and the functions under them, against analytic truth."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
import mrplug_space
from mrplug.maths import sh_apodisation, sh_basis, sh_degrees
from mrplug_space.resampling import scattered
from tests import spaces
from tests.running import refused, run
from tests.spaces import AFFINE, GRID, OTHER_GRID, RIGID, SHAPE, apply, load, positions, save
from tests.truth import stored_as

SLOPE = np.array([0.3, -0.2, 0.5])
WIDE = (30, 30, 30)
WIDE_GRID = spaces.centred(WIDE, 3.0, [0.2, 0, -0.1])


@pytest.fixture
def inputs():
    spaces.make_files()


def lobe(direction, lmax=8):
    degrees = sh_degrees(lmax)
    return sh_basis(direction, lmax) * np.exp(-degrees * (degrees + 1) / 20)


@pytest.mark.parametrize("codes", ["RAS", "LPS", "SLA", "PIR"])
@pytest.mark.parametrize("interp", ["linear", "cubic"])
def test_a_ramp_is_pulled_exactly_from_any_storage_order(inputs, codes, interp):
    ramp = (positions(WIDE, WIDE_GRID) @ SLOPE).astype(np.float32)
    nib.save(stored_as(ramp, codes, WIDE_GRID), "ramp.nii")
    run(f"mrtransform ramp.nii a.nii -linear affine.txt -template other.mif -interp {interp}")
    run(f"mrtransform ramp.nii b.nii -linear affine.txt -warp warp.mif -interp {interp}")
    points = positions(spaces.OTHER_SHAPE, OTHER_GRID)
    np.testing.assert_allclose(load("a.nii").data, apply(AFFINE, points) @ SLOPE, atol=1e-4)
    np.testing.assert_allclose(
        load("b.nii").data, apply(AFFINE, spaces.bend(points)) @ SLOPE, atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:.*wholly outside")
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["nearest", "linear", "cubic", "sinc"]),
    st.tuples(*[st.integers(1, 7)] * 3),
    st.integers(0, 1000),
)
def test_regridding_along_the_axes_equals_sampling_point_by_point(interp, shape, seed):
    random = np.random.default_rng(seed)
    data = random.random((*shape, 2), np.float32)
    data[random.random(data.shape) < 0.02 * (seed % 2)] = np.nan
    affine = np.diag([*random.uniform(0.3, 2, 3) * random.choice([-1, 1], 3), 1])
    affine[:3, 3] = random.uniform(-1, 3, 3)
    grid = mrplug.make_header((6, 5, 4), data.dtype, affine)
    image = mrplug.Image.from_array(data, np.eye(4))
    found = mrplug_space.transform_image(image, None, grid, interp=interp, oversample=[1], fill=7)
    points = positions(grid.shape, affine)
    wanted = mrplug_space.warp_array(data, points, np.eye(4), interp=interp, fill=7)
    np.testing.assert_allclose(found.data, wanted, atol=1e-5)


def test_jax_gives_numpys_values_with_one_compilation_for_similar_grids(
    inputs, monkeypatch, capsys
):
    line = "mrtransform {0} {1} -warp warp.mif -reorient_fod no -nan"
    run(line.format("fod.mif", "numpy.mif"))
    monkeypatch.setattr(scattered, "JAX_START", 0)
    run(line.format("fod.mif", "jax.mif"))
    np.testing.assert_allclose(load("jax.mif").data, load("numpy.mif").data, atol=1e-6)
    run("mrgrid fod.mif crop less.mif -axis 0 1,0")
    capsys.readouterr()
    run(line.format("less.mif", "second.mif"), "-info")
    assert "compil" not in capsys.readouterr().err


def test_threads_do_not_change_a_value(inputs):
    run("mrgrid warp.mif regrid fine.mif -size 40,40,30")
    for count in (1, 3):
        run(f"mrtransform fod.mif {count}.mif -warp fine.mif -reorient_fod yes -nthreads {count}")
    np.testing.assert_array_equal(load("1.mif").data, load("3.mif").data)


def test_small_jobs_do_not_load_jax(inputs):
    lines = [
        "mrgrid dwi.mif regrid a.mif -voxel 1",
        "mrgrid dwi.mif regrid b.mif -template other.mif",
        "mrgrid dwi.mif crop c.mif -mask mask.mif",
        "mrtransform fod.mif d.mif -linear affine.txt -reorient_fod yes",
        "mrtransform one.nii e.mif -warp_full full.mif -template other.mif",
        "mraverageheader one.nii other.mif f.mif",
        "transformcalc affine.txt half g.txt",
        "transformcompose affine.txt warp.mif h.mif",
        "warp2metric warp.mif -jdet i.mif",
    ]
    code = f"import mrplug, sys\nfor k in {lines}: mrplug.run(*k.split())\n"
    code += "print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_mirror_on_the_same_grid_is_not_blurred(inputs):
    run("mrtransform dwi.mif out.mif -flip 0,2 -template dwi.mif")
    np.testing.assert_allclose(load("out.mif").data, load("dwi.mif").data[::-1, :, ::-1], atol=1e-6)


def test_the_fill_also_holds_with_oversampling(inputs):
    run("mrgrid other.mif pad wider.mif -uniform 6")
    run("mrgrid one.nii regrid out.mif -template wider.mif -oversample 2 -fill nan")
    data = load("out.mif").data
    assert np.isnan(data[0]).all() and np.nanmin(data) > 0


def test_large_labels_and_scaled_values_are_copied_exactly(inputs):
    labels = np.random.default_rng(0).integers(2**30, 2**31, SHAPE).astype(np.uint32)
    save("large.mif", labels, GRID)
    scaled = nib.Nifti1Image((labels % 100).astype(np.int16), GRID)
    scaled.header.set_slope_inter(0.5, 0)
    nib.save(scaled, "scaled.nii")
    for name in ("large.mif", "scaled.nii"):
        run(f"mrgrid {name} regrid near_{name} -template other.mif -interp nearest")
        run(f"mrgrid {name} pad pad_{name} -uniform 1")
        assert set(load(f"near_{name}").data.flat) <= {0, *load(name).data.flat}
        np.testing.assert_array_equal(load(f"pad_{name}").data[1:-1, 1:-1, 1:-1], load(name).data)


def test_cropping_volumes_crops_the_table(inputs):
    run("mrgrid dwi.mif crop out.mif -uniform 1 -all_axes")
    out = load("out.mif")
    np.testing.assert_array_equal(out.data, load("dwi.mif").data[1:-1, 1:-1, 1:-1, 1:-1])
    np.testing.assert_allclose(out.affine[:3, 3], apply(GRID, np.ones(3)), atol=1e-5)
    np.testing.assert_allclose(mrplug.load_gradients(out).table, spaces.TABLE[1:-1], atol=1e-8)


def test_padding_far_outside_and_five_axes(inputs):
    run("mrgrid full.mif pad beside.mif -axis 0 20:22 -fill 3")
    assert load("beside.mif").shape == (3, 12, 10, 3, 4) and (load("beside.mif").data == 3).all()
    run("mrgrid full.mif regrid five.mif -template other.mif")
    save("part.mif", load("full.mif").data[..., 2], GRID)
    run("mrgrid part.mif regrid four.mif -template other.mif")
    np.testing.assert_allclose(load("five.mif").data[..., 2], load("four.mif").data, atol=1e-5)


@pytest.mark.parametrize("more", ["", "-template other.mif", "-warp warp.mif"])
def test_gradients_turn_and_keep_their_bvalues(inputs, more):
    run(f"mrtransform dwi.mif out.nii -linear affine.txt {more} -export_grad_fsl out.bvec out.bval")
    table = mrplug.load_gradients(load("out.nii"), fslgrad=("out.bvec", "out.bval")).table
    wanted = spaces.TABLE[1:, :3] @ np.linalg.inv(AFFINE[:3, :3]).T
    wanted /= np.linalg.norm(wanted, axis=1, keepdims=True)
    np.testing.assert_allclose(table[1:, :3], wanted, atol=1e-5)
    np.testing.assert_allclose(table[:, 3], spaces.TABLE[:, 3], atol=1e-3)


def test_phase_encoding_and_directions_follow_a_quarter_turn():
    entries = {"PhaseEncodingDirection": "j", "directions": f"0,{np.pi / 2}\n0,0"}
    image = mrplug.Image.from_array(np.ones((4, 4, 4, 2)), np.eye(4), entries)
    moved = mrplug_space.transform_image(image, spaces.rigid([0, 0, np.pi / 2]))
    assert moved.entries["PhaseEncodingDirection"] == "i"
    first = np.array(moved.entries["directions"].split()[0].split(","), float)
    np.testing.assert_allclose(first, [-np.pi / 2, np.pi / 2])


@pytest.mark.parametrize("how", ["-linear rigid.txt", "-replace placed.txt", "-warp holed.mif"])
def test_a_fibre_turns_with_the_image(inputs, how):
    along = np.array([0.6, 0, 0.8])
    save(
        "fibre.mif",
        np.broadcast_to(lobe(along), (8, 8, 8, 45)),
        grid := spaces.centred((8,) * 3, 9),
    )
    np.savetxt("placed.txt", np.linalg.solve(RIGID, grid / [9, 9, 9, 1]))
    field = apply(RIGID, positions(SHAPE, GRID))
    field[5, 5, 5] = np.nan
    save("holed.mif", field, GRID)
    run(f"mrtransform fibre.mif out.mif {how} -reorient_fod yes")
    series = load("out.mif").data.reshape(-1, 45)
    assert (series[:, 0] == 0).sum() == ("holed" in how)
    assert abs(series[series[:, 0] != 0] - lobe(RIGID[:3, :3].T @ along)).max() < 1e-5


def test_modulation_keeps_totals():
    stretch, sphere = np.diag([1.0, 2, 1]), mrplug.spread_directions(20000)
    areas = 2 * np.linalg.norm(sphere / stretch.diagonal(), axis=1)
    for along in np.eye(3):
        turned = mrplug_space.reorient_sh(lobe(along), stretch, modulate=True)
        amplitudes = sh_basis(sphere, 8) @ (lobe(along) / sh_apodisation(8))
        assert turned[0] / lobe(along)[0] == pytest.approx(
            amplitudes @ areas / amplitudes.sum(), rel=1e-3
        )
    blob = np.exp(-(positions(WIDE, WIDE_GRID) ** 2).sum(axis=3) / 200)
    image = mrplug.Image.from_array(blob, WIDE_GRID)
    mirrored = mrplug_space.transform_image(image, AFFINE * [-1, 1, 1, 1], modulate="jac")
    assert mirrored.data.sum() == pytest.approx(blob.sum(), rel=1e-3)


def test_warping_and_reorienting_can_be_differentiated():
    random = np.random.default_rng(0)
    fod, grid = random.random((5, 5, 5, 6)) + 1, spaces.centred((5, 5, 5), 4)
    field = spaces.bend(0.7 * positions(fod.shape, grid), 0.3)

    def cost(fod, field):
        values = mrplug_space.warp_array(fod, field, grid, interp="linear")
        return (
            mrplug_space.reorient_sh(values, mrplug_space.field_jacobians(field, grid)) ** 2
        ).sum()

    slopes = jax.jit(jax.grad(cost, (0, 1)))(jnp.array(fod), jnp.array(field))
    steps = [1e-6 * random.normal(size=array.shape) for array in (fod, field)]
    change = cost(fod + steps[0], field + steps[1]) - cost(fod - steps[0], field - steps[1])
    assert sum(map(np.vdot, slopes, steps)) == pytest.approx(change / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mrtransform fod.mif o.mif -linear rigid.txt", "-reorient_fod yes or no"),
        ("mrtransform dwi.mif o.mif -linear rigid.txt -reorient_fod yes", "5 volumes"),
        ("mrtransform dwi.mif o.mif", "nothing to do"),
        ("mrtransform dwi.mif o.mif -linear sixty.txt", "60 rows of 2"),
        ("mrtransform dwi.mif o.mif -warp full.mif", "-warp_full"),
        ("mrtransform dwi.mif o.mif -warp_full warp.mif -midway_space", "5D"),
        ("mrtransform dwi.mif o.mif -warp_full full.mif", "needs -template"),
        ("mrtransform dwi.mif o.mif -warp warp.mif -inverse", "warpinvert"),
        ("mrtransform dwi.mif o.mif -identity -template one.nii", "only change the header"),
        ("mrtransform dwi.mif o.mif -flip 0 -modulate fod", "needs -reorient_fod"),
        ("mrtransform one.nii o.mif -template one.nii -oversample 2,2", "one or three"),
        ("mrgrid one.nii regrid o.mif", "needs -template"),
        ("mrgrid one.nii regrid o.mif -voxel 1 -scale 2", "just one of"),
        ("mrgrid one.nii regrid o.mif -voxel 0.00001", "the new grid would be"),
        ("mrgrid one.nii regrid o.mif -voxel 1000", "the new grid would be"),
        ("mrgrid one.nii crop o.mif -uniform 5", "nothing would be left along axis 2"),
        ("mrgrid one.nii crop o.mif -mask other.mif", "its size"),
        ("mrgrid other.mif crop o.mif -mask other.mif", "empty"),
        ("mrgrid one.nii pad o.mif -axis 3 1,1", "axes 0 to 2"),
        ("mrgrid one.nii pad o.mif -axis 0 1", "two counts"),
    ],
)
def test_bad_input_is_refused(inputs, line, cause):
    assert cause in refused(line)


def test_likely_mistakes_are_warned_of(inputs):
    run("warpconvert warp.mif deformation2displacement steps.mif")
    assert "look like displacements" in run("mrtransform one.nii a.mif -warp steps.mif").warnings[0]
    np.savetxt("far.txt", spaces.rigid([0, 0, 0.1], [300, 0, 0]))
    (warning,) = run("mrtransform one.nii b.mif -linear far.txt -template one.nii").warnings
    assert "wholly outside" in warning
