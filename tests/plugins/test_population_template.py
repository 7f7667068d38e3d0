"""Templates of a small cohort whose true correspondence is known."""

from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug import load_image, save_image
from mrplug.testing import make_cohort
from mrplug_registration.engine import Engine
from mrplug_registration.template import tasks
from mrplug_registration.template.members import find_members
from mrplug_registration.template.moving import move_volumes
from mrplug_space import grid_positions, read_full_warp, transform_image
from tests.running import refused, run
from tests.truth import OBLIQUE

SUBJECTS = make_cohort(3, 6.0).subjects
QUICK = "-type affine_nonlinear -affine_scale 0.5 -nl_scale 0.5,1"
STILL = "-type rigid -rigid_scale 1 -rigid_niter 0 -initial_alignment none"


def folder(name, images, pattern="sub-{}.mif"):
    Path(name).mkdir()
    for number, image in enumerate(images):
        save_image(image, Path(name, pattern.format(number)))


def test_the_template_is_sharp_and_in_the_middle():
    folder("fods", [s.fod for s in SUBJECTS])
    folder("masks", [s.mask for s in SUBJECTS], "sub-{}_mask.nii.gz")
    done = run(
        "population_template fods t.mif -mask_dir masks -warp_dir warps -transformed_dir moved "
        "-template_mask mask.mif -linear_transformations_dir linear -rigid_scale 0.5 "
        "-affine_scale 0.5,1 -nl_scale 0.5,1,1,1"
    )
    assert not done.warnings and not list(Path().glob(".*"))
    template = load_image("t.mif")
    white = template.data[..., 0] > 0.2
    with mrplug.library_context() as ctx:
        warps = [read_full_warp(ctx, f"warps/sub-{k}.mif") for k in range(3)]
        places = np.array([warp.deformation(template.header).data[white] for warp in warps])
    here = grid_positions(template.header)[white]

    def spread(points):
        anatomy = np.array([s.to_anatomy(p) for s, p in zip(SUBJECTS, points)])
        return np.linalg.norm(anatomy - anatomy.mean(axis=0), axis=-1).mean()

    assert spread(places) < 0.35 * spread([here] * 3)
    assert np.linalg.norm(places.mean(axis=0) - here, axis=-1).mean() < 0.3
    amount = np.mean([s.fod.data[..., 0].sum() for s in SUBJECTS])
    assert template.data[..., 0].sum() == pytest.approx(amount, rel=0.01)
    moved = np.mean([load_image(f"moved/sub-{k}.mif").data[white] for k in range(3)], axis=0)
    assert np.allclose(moved, template.data[white], atol=1e-5)
    assert np.allclose(np.loadtxt("linear/sub-1.txt"), warps[1].linear1)
    usual = np.mean([s.mask.data.sum() for s in SUBJECTS])
    assert 0.85 * usual < load_image("mask.mif").data.sum() < usual


def test_a_stopped_run_resumes_to_the_same_result(monkeypatch, capfd):
    folder("t1", [s.t1 for s in SUBJECTS])
    run(f"population_template t1 whole.mif {QUICK} -nthreads 1")
    align = tasks.align

    def stopping(ctx, engine, shared, number):
        if shared[0].done == 2 and number == 2:
            raise KeyboardInterrupt
        return align(ctx, engine, shared, number)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tasks, "align", stopping)
        run(f"population_template t1 resumed.mif {QUICK}")
    assert not Path("resumed.mif").exists()
    run(f"population_template t1 resumed.mif {QUICK} -nthreads 3")
    assert "resuming after level 2 of 3" in capfd.readouterr().err
    assert np.array_equal(load_image("whole.mif").data, load_image("resumed.mif").data)


def test_a_cluster_gives_the_same_template():
    pytest.importorskip("distributed")
    folder("t1", [s.t1 for s in SUBJECTS])
    run(f"population_template t1 here.mif {QUICK}")
    run(f"population_template t1 there.mif {QUICK} -workers 1")
    assert np.array_equal(load_image("here.mif").data, load_image("there.mif").data)


@pytest.mark.parametrize(
    ("options", "factor"),
    [("", 1.1), ("-aggregate median", 1), ("-aggregation_weights w.csv", 1.2)],
)
def test_ways_to_average_two_contrasts(options, factor):
    t1, b0 = SUBJECTS[0].t1, SUBJECTS[0].b0
    for name, image in (("t1", t1), ("b0", b0)):
        folder(name, [image.with_data(image.data * f) for f in (0.9, 1, 1.4)], f"s{{}}_{name}.mif")
    Path("w.csv").write_text("subject,weight\n0,0\ns1_t1,2\ns2_t1.mif,2\n")
    run(f"population_template t1 a.mif b0 b.mif {STILL} -transformed_dir x,y {options}")
    for name, own in (("a.mif", "x/s1_t1.mif"), ("b.mif", "y/s1_b0.mif")):
        assert np.allclose(load_image(name).data, factor * load_image(own).data, atol=0.01)


def test_nanmask_leaves_out_what_a_mask_does():
    t1, mask = SUBJECTS[0].t1, SUBJECTS[0].mask
    folder("t1", [t1, t1])
    folder("masks", [mask, mask])
    run(f"population_template t1 t.mif {STILL} -mask_dir masks -nanmask -voxel_size 3")
    template = load_image("t.mif")
    assert template.header.spacing == pytest.approx((3, 3, 3))
    assert 0.4 < np.isfinite(template.data).sum() / 8 / mask.data.sum() < 1


def test_files_are_matched_by_their_names():
    for name, files in (("a", ["p1.mif", "p10.mif", "p1.json"]), ("m", ["m10.nii", "m1.nii"])):
        Path(name).mkdir()
        for file in files:
            Path(name, file).touch()
    with mrplug.library_context() as ctx:
        members = find_members(ctx, [Path("a")], Path("m"), None)
    assert [(m.name, m.mask.name) for m in members] == [("p1", "m1.nii"), ("p10", "m10.nii")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("one t.mif", "at least two"),
        ("mixed t.mif", "different kinds"),
        ("t1 t.mif -mask_dir one", "no image belongs"),
        ("t1 t.mif one u.mif", "one of each contrast"),
        ("t1 t.mif -template_mask m.mif", "-mask_dir"),
        ("t1 t.mif -type affine -warp_dir w", "no nonlinear stage"),
        ("t1 t.mif -aggregation_weights w.csv", "weight of sub-1"),
        ("t1 t.mif -voxel_size 0.01", "check the voxel sizes"),
        ("t1 t.mif -warp_dir one", "exists"),
    ],
)
def test_bad_groups_are_refused(line, message):
    first = SUBJECTS[0]
    for name, images in (
        ("one", [first.t1]),
        ("t1", [first.t1] * 2),
        ("mixed", [first.t1, first.fod]),
    ):
        folder(name, images)
    Path("w.csv").write_text("0,1\n")
    assert message in refused(f"population_template {line}")


@pytest.mark.parametrize("bent", [False, True])
def test_a_subject_is_moved_as_mrtransform_would(bent):
    rng, matrix = np.random.default_rng(0), np.eye(4)
    matrix[:3] += rng.normal(0, [0.1, 0.1, 0.1, 1], (3, 4))
    values = rng.normal(0.5, 1, (9, 8, 7, 15)).astype(np.float32)
    values[4, 4, 4] = np.nan
    image = mrplug.Image.from_array(values, OBLIQUE)
    grid = image.header.with_volumes().with_grid((11, 9, 6), OBLIQUE @ np.diag([0.8, 0.9, 1.2, 1]))
    transform = given = matrix
    if bent:
        places = np.moveaxis(np.indices(grid.shape), 0, -1) @ grid.affine[:3, :3].T
        transform = (places + grid.affine[:3, 3] + np.sin(places[..., ::-1] / 6)).astype(np.float32)
        given = mrplug.Image.from_array(transform, grid.affine)
    how = {"interp": "linear", "oversample": (1,), "fill": np.nan, "reorient": True}
    wanted = transform_image(image, given, grid, directions=mrplug.spread_directions(60), **how)
    found, affine = np.empty((15, grid.voxels), np.float32), OBLIQUE[:, [2, 1, 0, 3]]
    with mrplug.active_context() as ctx:
        move_volumes(Engine.of(ctx), values.T, affine, transform, grid, found, turns=True)
    assert 0.2 < np.isfinite(found).mean() < 1
    np.testing.assert_allclose(found, wanted.data.T.reshape(15, -1), atol=2e-4)
