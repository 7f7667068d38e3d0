"""Registration, judged against the cohort's known deformations."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import mrplug
from mrplug import Image, load_image, save_image
from mrplug.testing import make_cohort
from mrplug_registration import register
from mrplug_registration.linear.halves import split
from mrplug_space import field_jacobians, grid_positions, warp_array
from tests.running import refused, run

COHORT = make_cohort(1, 5.0)
FIXED, (MOVING,) = COHORT.anatomy, COHORT.subjects
WHITE = FIXED.tissues.data[..., 2] > 0.5
POINTS = grid_positions(FIXED.mask.header)[WHITE]
TRUTH = MOVING.from_anatomy(POINTS)
SEARCH = "-rigid_init_rotation search -init_rotation.search"


def apply(matrix, points):
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def distance(one, other):
    return np.linalg.norm(one - other, axis=-1).mean()


def pose(degrees, shift):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix(), shift
    return matrix


def posed(image, matrix):
    return Image.from_array(image.data, matrix @ image.affine)


def save(**images):
    for name, image in images.items():
        save_image(image, f"{name}.mif")


@pytest.fixture(scope="module")
def found():
    return register(MOVING.fod, FIXED.fod, moving_mask=MOVING.mask)


def test_the_cohort_keeps_its_truth():
    assert abs(MOVING.to_anatomy(TRUTH) - POINTS).max() < 1e-3
    assert np.allclose(MOVING.to_anatomy(POINTS), MOVING.deformation.data[WHITE], atol=1e-3)
    assert 4 < distance(TRUTH, POINTS) < 6
    well, ill = (make_cohort(1, 5.0, None, lesioned=k).subjects[0] for k in ((), (0,)))
    lost = well.fod.data[..., 0] - ill.fod.data[..., 0]
    assert np.array_equal(lost > 0, ill.lesion.data)
    assert not np.array_equal(well.dwi.data, ill.dwi.data)


def test_fods_come_together_without_folding(found):
    field, back = found.deformation(), found.inverse_deformation()
    assert not found.faults
    assert distance(field.data[WHITE], TRUTH) < 0.3 * distance(POINTS, TRUTH)
    assert np.linalg.det(field_jacobians(field.data, field.affine)).min() > 0.2
    again = warp_array(back.data, field.data[WHITE], back.affine)
    assert np.linalg.norm(again - POINTS, axis=1).max() < 0.1


def test_swapping_gives_the_inverse(found):
    swapped = register(FIXED.fod, MOVING.fod, template_mask=MOVING.mask)
    assert abs(swapped.linear @ found.linear - np.eye(4)).max() < 0.01
    difference = swapped.inverse_deformation().data - found.deformation().data
    assert np.linalg.norm(difference[WHITE], axis=1).max() < 0.1


def test_threads_and_storage_order_change_nothing(found):
    save(a=MOVING.fod, b=FIXED.fod, mask=MOVING.mask)
    save_image(MOVING.fod, "turned.nii", strides="-3,1,-2,4")
    for k, (name, threads) in enumerate([("a.mif", 1), ("a.mif", 3), ("turned.nii", 2)]):
        run(
            f"mrregister {name} b.mif -mask1 mask.mif -nl_warp {k}.mif x{k}.mif -nthreads {threads}"
        )
    assert np.array_equal(load_image("0.mif").data, load_image("1.mif").data)
    assert np.array_equal(load_image("0.mif").data, found.deformation().data)
    assert abs(load_image("2.mif").data - load_image("0.mif").data).max() < 0.01


def test_a_slightly_different_grid_needs_no_compilation(found, capfd):
    save(a=Image.from_array(MOVING.fod.data[:-2, :-1, :-3], MOVING.fod.affine), b=FIXED.fod)
    found.deformation()
    run("mrregister a.mif b.mif -nl_warp one.mif two.mif -info")
    said = capfd.readouterr().err
    assert "nonlinear, scale 1" in said
    assert "compiled" not in said


def test_all_outputs_describe_one_transform():
    save(a=MOVING.b0, b=FIXED.b0)
    run(
        "mrregister a.mif b.mif -type rigid_affine_nonlinear -rigid rigid.txt -affine affine.txt "
        "-affine_1tomidway h1.txt -affine_2tomidway h2.txt -affine_log log.txt -transformed t.mif "
        "-transformed_midway m1.mif m2.mif -nl_warp w1.mif w2.mif -nl_warp_full full.mif "
        "-linstage.diagnostics.prefix seen -diagnostics_image seen -linstage.optimiser.first gd"
    )
    rigid, affine, h1, h2 = (np.loadtxt(f"{n}.txt") for n in ("rigid", "affine", "h1", "h2"))
    assert np.allclose(rigid[:3, :3] @ rigid[:3, :3].T, np.eye(3))
    assert np.allclose(h1 @ h1, affine) and np.allclose(h1 @ h2, np.eye(4))
    assert np.allclose(np.loadtxt("log.txt")[-1, 2:], affine[:3].ravel())
    run("warpconvert full.mif warpfull2deformation joined.mif -template b.mif")
    warp = load_image("w1.mif").data
    assert distance(load_image("joined.mif").data[WHITE], warp[WHITE]) < 0.05
    run("mrtransform a.mif moved.mif -warp w1.mif")
    assert np.allclose(load_image("t.mif").data, load_image("moved.mif").data, atol=0.01)
    one, two = load_image("m1.mif").data, load_image("m2.mif").data
    assert (
        abs(one - two)[two > 500].mean()
        < 0.4 * abs(MOVING.b0.data - FIXED.b0.data)[FIXED.b0.data > 500].mean()
    )
    assert len(list(Path().glob("seen_*.mif"))) == 9
    run("mrregister a.mif b.mif -nl_init full.mif -nl_niter 0 -nl_warp v1.mif v2.mif")
    assert distance(load_image("v1.mif").data[WHITE], warp[WHITE]) < 0.15


@pytest.mark.parametrize(
    ("degrees", "options"),
    [
        ([5, -8, 6], ""),
        ([5, -8, 6], "-rigid_init_translation geometric -rigid_metric.diff.estimator l1"),
        ([0, 10, 50], "-rigid_init_rotation moments"),
        (
            [40, 0, 0],
            f"{SEARCH}.angles 20,40 -init_rotation.search.directions 20",
        ),
        (
            [20, 150, 0],
            f"{SEARCH}.run_global -init_rotation.search.global.iterations 600",
        ),
    ],
)
def test_each_start_finds_a_pose(degrees, options):
    truth = pose(degrees, [60, -45, 20])
    save(a=posed(FIXED.t1, truth), b=FIXED.t1)
    run(f"mrregister a.mif b.mif -type rigid -rigid found.txt {options}")
    assert distance(apply(np.loadtxt("found.txt"), POINTS), apply(truth, POINTS)) < 0.05


def test_an_initial_matrix_is_kept_without_steps():
    save(a=MOVING.t1, b=FIXED.t1)
    np.savetxt("m.txt", start := pose([1, 2, 3], [4, 5, 6]))
    run("mrregister a.mif b.mif -affine_init_matrix m.txt -affine_niter 0 -affine o.txt")
    assert np.allclose(np.loadtxt("o.txt"), start)


def test_mutual_information_aligns_a_t1_with_its_skull():
    subject = make_cohort(1, 3.0).subjects[0]
    truth = pose([12, -11, 11.5], [-18, 16, 18])
    found = register(posed(subject.t1, truth), subject.b0, stages="rigid", metric="mi")
    assert distance(apply(found.linear, POINTS), apply(truth, POINTS)) < 0.5


def test_nan_is_no_data_and_weights_choose_the_contrast():
    truth = pose([3, 0, -4], [2, -3, 1])
    holes = np.where(FIXED.mask.data & (grid_positions(FIXED.t1.header)[..., 0] < 30), 1, np.nan)
    template = FIXED.t1.with_data(FIXED.t1.data * holes)
    moving = [posed(FIXED.t1, truth), posed(MOVING.b0, truth)]
    found = register(moving, [template, FIXED.b0], stages="rigid", weights=[1, 0])
    assert distance(apply(found.linear, POINTS), apply(truth, POINTS)) < 0.5


def test_a_doubtful_result_is_said_to_be_so():
    with pytest.warns(mrplug.MrplugWarning, match="times as bright"):
        register(FIXED.t1.with_data(FIXED.t1.data * 4), FIXED.t1, stages="rigid")
    crossed = FIXED.fod.with_data(FIXED.fod.data * np.where(np.arange(45), -1, 1))
    with pytest.warns(mrplug.MrplugWarning, match="fibres' directions"):
        register(crossed, FIXED.fod, stages="rigid")
    noise = FIXED.t1.with_data(np.random.default_rng(0).uniform(0, 1000, FIXED.t1.shape))
    with pytest.warns(mrplug.MrplugWarning, match="correlate by only"):
        assert register(noise, FIXED.t1, stages="rigid").faults
    save(a=posed(FIXED.t1, pose([0, 0, 0], [130, 0, 0])), b=FIXED.t1)
    done = run("mrregister a.mif b.mif -type rigid -rigid_init_translation none -rigid_niter 0")
    assert "overlaps" in done.warnings[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("t1.mif fod.mif", "different kinds"),
        ("t1.mif t1.mif -mask1 empty.mif", "empty.mif: the mask is empty"),
        ("empty.mif t1.mif", "only zeros"),
        ("t1.mif t1.mif -mask2 fod.mif", "one volume"),
        ("t1.mif far.mif -type nonlinear", "do not overlap"),
        ("t1.mif t1.mif far.mif t1.mif", "share a grid"),
        ("t1.mif t1.mif -rigid out.txt", "no rigid stage"),
        ("t1.mif t1.mif -type rigid -nl_warp_full out.mif", "no nonlinear stage"),
        ("t1.mif t1.mif -nl_warp_full out.nii", "only a .mif"),
        ("t1.mif t1.mif -nl_niter 1,2", "2 values for 3 scales"),
        ("fod.mif fod.mif -affine_lmax 0,1,2", "even"),
        ("t1.mif t1.mif -mc_weights 1,2", "one for each"),
        ("t1.mif t1.mif -transformed a.mif -transformed b.mif", "more transformed images"),
    ],
)
def test_bad_requests_are_refused(line, message):
    empty, far = FIXED.t1.with_data(0 * FIXED.t1.data), posed(FIXED.t1, pose([0, 0, 0], 900))
    save(t1=FIXED.t1, fod=FIXED.fod, empty=empty, far=far)
    assert message in refused(f"mrregister {line}")


@settings(max_examples=40)
@given(st.lists(st.floats(-110, 110), min_size=6, max_size=6), st.sampled_from([1, 0.7, -1.2]))
def test_the_halves_make_the_whole(numbers, stretch):
    matrix = pose(numbers[:3], numbers[3:]) @ np.diag([stretch, 1, 1, 1])
    first, second = split(matrix)
    assert np.allclose(first @ np.linalg.inv(second), matrix, atol=1e-6)
