"""Matrices and warps, against analytic truth and SimpleITK."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import mrplug
import mrplug_space
from tests import spaces
from tests.running import refused, run
from tests.spaces import AFFINE, GRID, RIGID, SHAPE, apply, bend, load, positions, save
from tests.truth import stored_as

LPS = np.array([-1, -1, 1])
CENTRE, SHIFT = (5.0, -7.0, 3.0), (1.0, 2.0, -3.0)
ANGLES = st.tuples(*[st.floats(-1, 1)] * 3)


@pytest.fixture
def inputs():
    spaces.make_files()


def through(transform, points):
    moved = [transform.TransformPoint(point.tolist()) for point in points.reshape(-1, 3) * LPS]
    return np.reshape(moved, points.shape) * LPS


def itk_transform(kind):
    affine = sitk.AffineTransform(AFFINE[:3, :3].ravel().tolist(), SHIFT, CENTRE)
    euler = sitk.Euler3DTransform(CENTRE, 0.3, -0.4, 4.0, SHIFT)
    euler.SetComputeZYX(kind == "zyx")
    return {
        "affine": affine,
        "versor": sitk.VersorRigid3DTransform((0, 0.6, 0.8), 0.5, SHIFT, CENTRE),
        "similarity": sitk.Similarity3DTransform(1.2, (0, 0.6, 0.8), 0.5, SHIFT, CENTRE),
        "translation": sitk.TranslationTransform(3, SHIFT),
        "composite": sitk.CompositeTransform([affine, euler]),
    }.get(kind, euler)


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"{kind}.{end}"
            for kind in ("affine", "euler", "zyx", "versor")
            for end in ("txt", "mat")
        ),
        *("similarity.tfm", "translation.mat", "composite.tfm"),
    ],
)
def test_itk_matrices(name):
    sitk.WriteTransform(transform := itk_transform(name.split(".")[0]), name)
    run(f"transformconvert {name} itk_import out.txt")
    points = np.random.default_rng(0).normal(0, 50, (6, 3))
    np.testing.assert_allclose(apply(np.loadtxt("out.txt"), points), through(transform, points))


def test_ants_single_precision_and_cut_files():
    numbers = np.float32([*AFFINE[:3, :3].ravel(), *SHIFT])[:, None]
    content = {"AffineTransform_float_3_3": numbers, "fixed": np.float32(CENTRE)[:, None]}
    savemat("ants.mat", content, format="4")
    run("transformconvert ants.mat itk_import out.txt")
    wanted = through(sitk.ReadTransform("ants.mat"), np.eye(3))
    np.testing.assert_allclose(apply(np.loadtxt("out.txt"), np.eye(3)), wanted, atol=1e-5)
    whole = Path("ants.mat").read_bytes()
    for size in range(0, len(whole), 7):
        Path("cut.mat").write_bytes(whole[:size])
        assert "cut.mat" in refused("transformconvert cut.mat itk_import cut.txt")


@pytest.mark.parametrize("codes", ["RAS", "LPS", "ASL"])
def test_itk_fields_move_an_image_as_itk_does(inputs, codes):
    field = bend(positions(SHAPE, GRID)).astype(np.float32)
    nib.save(stored_as(field, codes, GRID), "field.nii")
    run("warpconvert field.nii deformation2itk itk.nii.gz")
    vectors = sitk.ReadImage("itk.nii.gz", sitk.sitkVectorFloat64)
    sitk.WriteImage(vectors, "rewritten.nii.gz")
    moving, transform = sitk.ReadImage("one.nii"), sitk.DisplacementFieldTransform(vectors)
    np.testing.assert_allclose(through(transform, positions(SHAPE, GRID)), field, atol=1e-4)
    sitk.WriteImage(sitk.Resample(moving, transform), "theirs.nii")
    run("warpconvert rewritten.nii.gz itk2deformation again.mif")
    run("mrtransform one.nii ours.nii -warp again.mif -interp linear")
    np.testing.assert_allclose(load("ours.nii").data, load("theirs.nii").data, atol=1e-4)


def test_niftis_own_displacement_intent_is_read_as_itk_reads_it():
    points = positions(SHAPE, GRID)
    image = nib.Nifti1Image(np.float32(bend(points) - points)[:, :, :, None], GRID)
    image.header.set_intent("displacement vector")
    nib.save(image, "field.nii")
    run("warpconvert field.nii itk2deformation out.mif")
    transform = sitk.DisplacementFieldTransform(sitk.ReadImage("field.nii", sitk.sitkVectorFloat64))
    np.testing.assert_allclose(load("out.mif").data, through(transform, points), atol=1e-4)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(ANGLES, st.floats(0.5, 2))
def test_halves_and_means(angles, scale):
    matrix = spaces.rigid(angles, SHIFT) * [scale, 1, 1 / scale, 1]
    half = mrplug_space.half_transform(matrix)
    np.testing.assert_allclose(half @ half, matrix, atol=1e-9)
    np.testing.assert_allclose(
        mrplug_space.average_transforms([np.eye(4), matrix]), half, atol=1e-8
    )


def test_the_average_of_a_grid_in_any_storage_order_is_itself():
    header = mrplug.make_header(SHAPE, np.dtype("f4"), GRID)
    mean = mrplug_space.average_grid([header, header.reoriented([-2, 3, 1])], [RIGID] * 2)
    assert mean.shape == SHAPE
    np.testing.assert_allclose(mean.affine, np.linalg.solve(RIGID, GRID), atol=1e-9)


@pytest.mark.parametrize("pose", [np.eye(4), spaces.rigid([0, 2.5, 0], [300, 0, -40]) @ AFFINE])
def test_an_inverse_undoes_a_warp_in_any_pose(pose):
    field = apply(pose, bend(positions(SHAPE, GRID)))
    field[:2] = np.nan
    save("field.mif", field, GRID)
    save("grid.mif", np.zeros(SHAPE), pose @ GRID)
    run("warpinvert field.mif inverse.mif -template grid.mif")
    run("transformcompose field.mif inverse.mif both.mif")
    both, inner = load("both.mif"), (slice(2, -2),) * 3
    errors = abs(both.data - positions(both.shape, both.affine))[inner]
    assert np.nanmax(errors) < 2e-3 and 0.02 < np.isnan(errors).mean() < 0.3
    with mrplug.library_context() as ctx:
        image = mrplug_space.read_deformation(ctx, "field.mif")
    assert np.isfinite(mrplug_space.invert_deformation(image, extend=True).data).all()


def test_inverting_a_displacement():
    save("steps.mif", np.broadcast_to([1.0, -0.5, 0.2], (*SHAPE, 3)), GRID)
    run("warpinvert steps.mif back.mif -displacement")
    assert abs(load("back.mif").data[2:-2, 2:-2, 2:-2] - [-1, 0.5, -0.2]).max() < 1e-4
    assert "-displacement" in refused("warpinvert steps.mif wrong.mif")


def test_the_measures_of_an_affine_warp():
    save("field.nii", apply(AFFINE, positions(SHAPE, GRID)), GRID, strides="-3,1,2,4")
    counts, along = np.zeros(SHAPE, int), mrplug.spread_directions(3)
    offsets = counts.copy()
    counts[0, 3, 9], counts[5, 5, 5], offsets[0, 3, 9] = 1, 2, 2
    with mrplug.library_context() as ctx:
        grid = load("field.nii").header.with_volumes()
        mrplug.write_fixels(ctx, "fixels", mrplug.Fixels(grid, counts, offsets, along))
    run("warp2metric field.nii -jmat j.mif -jdet d.mif -fc fixels fixels fc.mif")
    jacobian = AFFINE[:3, :3]
    assert abs(load("j.mif").data - jacobian.T.ravel()).max() < 1e-5
    np.testing.assert_allclose(load("d.mif").data, np.linalg.det(jacobian), 1e-5)
    wanted = np.linalg.det(jacobian) / np.linalg.norm(along @ jacobian.T, axis=1)
    np.testing.assert_allclose(load("fixels/fc.mif").data.ravel(), wanted, 1e-5)
    run("mrgrid field.nii pad wider.mif -uniform 1")
    assert "not on the grid" in refused("warp2metric wider.mif -fc fixels more fc.mif")


def test_streamlines_lose_only_the_points_outside():
    save("field.mif", apply(AFFINE, positions(SHAPE, GRID)), GRID)
    near = np.random.default_rng(0).uniform(-5, 5, (4, 3))
    lines = [np.insert(near, 2, 500, axis=0), near + 500, near[:0], near]
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines(lines), "in.tck")
    (warning,) = run("tcktransform in.tck field.mif out.tck").warnings
    assert "5 of 13 points, in 2 streamlines" in warning
    moved = mrplug.load_tractogram("out.tck")
    assert moved.counts.tolist() == [4, 0, 0, 4]
    np.testing.assert_allclose([moved[0], moved[3]], [apply(AFFINE, near)] * 2, atol=1e-4)


@pytest.mark.parametrize("marker", ["0", "nan", "inf"])
def test_markers_become_nan(inputs, marker):
    run(f"mrgrid warp.mif pad wide.mif -axis 0 2,0 -fill {marker}")
    assert not run(f"warpcorrect wide.mif out.mif -marker {marker}").warnings
    assert np.isnan(load("out.mif").data[:2]).all()
    np.testing.assert_array_equal(load("out.mif").data[2:], load("warp.mif").data)


@pytest.mark.parametrize(
    ("matrix", "line", "cause"),
    [
        (AFFINE.T, "transformcalc m.txt invert o.txt", "transposed"),
        (AFFINE * [1, 0, 1, 1], "transformcalc m.txt invert o.txt", "singular"),
        (AFFINE * np.nan, "transformcalc m.txt invert o.txt", "finite"),
        (np.diag([-1, 1, 1, 1]), "transformcalc m.txt half o.txt", "reflection"),
        (np.diag([-1, 1, 1, 1]), "transformcalc m.txt rigid.txt average o.txt", "reflection"),
        (np.ones((4, 3)), "transformcalc m.txt m.txt align_vertices_rigid o.txt", "one line"),
        (AFFINE, "transformconvert m.txt itk_import o.txt", "flirt_import"),
        (AFFINE, "transformcompose m.txt warp.mif o.txt", "name an image"),
        (AFFINE, "transformcompose m.txt m.txt o.mif", "name a text file"),
        (AFFINE, "warpconvert warp.mif itk2deformation o.mif", "1 x 3"),
        (AFFINE, "warpconvert warp.mif deformation2itk o.mif", ".nii"),
        (AFFINE, "warpconvert full.mif warpfull2deformation o.mif", "needs -template"),
        (AFFINE, "warp2metric warp.mif", "nothing to do"),
    ],
)
def test_bad_input_is_refused(inputs, matrix, line, cause):
    np.savetxt("m.txt", matrix)
    assert cause in refused(line)
