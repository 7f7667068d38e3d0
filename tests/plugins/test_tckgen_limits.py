"""tckgen at its edges: limits, gaps in the data, odd names, and the methods for testing."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug import Image
from mrplug_tracks import track
from mrplug_tracks.tracking.engine import tracker
from tests.plugins.test_tckgen import (
    AFFINE,
    FACT,
    SHAPE,
    SLANT,
    TABLE,
    X,
    Y,
    Z,
    along,
    bundle,
    lengths,
    lines,
    lobes,
    save,
    scan_of,
)
from tests.running import PROGRAM, refused, run
from tests.truth import unit

pytestmark = pytest.mark.usefixtures(bundle.__name__)


@pytest.mark.parametrize(
    ("source", "more", "least", "most"),
    [
        ("peaks.mif", FACT, 10, 30),
        ("peaks.mif", f"{FACT} -step 0.7", 10, 30),
        ("peaks.mif", f"{FACT} -step 0.7", 30, 30),
        ("peaks.mif", f"{FACT} -seed_unidirectional", 10, 30),
        ("fod.mif", "", 20, 30),
        ("fod.mif", "-downsample 1", 20, 30),
    ],
)
def test_tckedit_keeps_all_that_tckgen_made_within_the_same_limits(source, more, least, most):
    limits = f"-minlength {least} -maxlength {most}"
    found = lengths(lines(f"{more} -seed_sphere 0,0,0,8 -select 200 {limits}", source))
    assert most - 0.7 < found.max() <= most * (1 + 2e-5)
    run(f"tckedit out.tck kept.tck {limits}")
    assert len(mrplug.load_tractogram("kept.tck")) == 200


def test_act_rejects_what_is_one_step_too_long():
    """From cortex to cortex, these streamlines have 42.2 mm."""
    line = f"{FACT} -act 5tt.mif -seed_sphere 0.1,0,0,0.01 -seeds 20"
    assert lengths(lines(f"{line} -maxlength 42.2", "peaks.mif")) == pytest.approx(
        [42.2] * 20, 1e-4
    )
    assert not lines(f"{line} -maxlength 42.1", "peaks.mif")


def test_interface_seeds_start_where_only_white_matter_has_fods():
    save("white.mif", lobes(along([1, 0, 0], abs(X) < 21)))
    run("5tt2gmwmi 5tt.mif gmwmi.mif")
    tracks = lines("-act 5tt.mif -backtrack -seed_gmwmi gmwmi.mif -seeds 300", "white.mif")
    assert len(tracks) > 150
    assert [abs(points[0, 0]) for points in tracks] == pytest.approx([21] * len(tracks), abs=0.02)


@pytest.mark.parametrize("method", ["Tensor_Det", "Tensor_Prob"])
def test_a_tensor_is_fitted_to_the_samples_that_are_finite(method):
    scan = scan_of(along(SLANT))
    scan[20, :, :, 5], scan[10, :, :, 7], scan[27] = np.nan, np.inf, np.nan
    scheme = {"dw_scheme": mrplug.Gradients.from_table(TABLE).text}
    mrplug.save_image(Image.from_array(scan, AFFINE, scheme), "gaps.mif")
    for points in lines(f"-algorithm {method} -seed_sphere 0,0,0,3 -select 20", "gaps.mif"):
        assert abs(np.cross(points - points[0], SLANT)).max() < 0.05
        assert sorted(points[[0, -1], 0]) == pytest.approx([-31, 22], abs=0.21)


def test_dynamic_seeds_stay_in_their_voxels_and_out_of_csf():
    """Only the voxels at x = 0 have an FOD. Most of each is cortex or CSF, on a finer grid."""
    save("lobes.mif", lobes(along([1, 0, 0], (X == 0) & (abs(Y) < 9) & (abs(Z) < 3))))
    x, y, _ = np.indices((24, 48, 24)) / 2 - np.array([5.75, 11.75, 5.75])[:, None, None, None]
    white = np.clip(0.5 + (x - 1.4) / 4, 0, 1) * (y < 0) + 0.45 * (y >= 0) * (y < 5) + (y >= 5)
    none, fine = 0 * x, np.diag([0.5, 0.5, 0.5, 1])
    fine[:3, 3] = -5.75, -11.75, -5.75
    tissues = np.stack([(1 - white) * (y < 0), none, white, (1 - white) * (y >= 0), none], -1)
    mrplug.save_image(Image.from_array(tissues.astype("f4"), fine), "fine.mif")
    seeds = np.concatenate(lines("-algorithm Seedtest -act fine.mif -seed_dynamic lobes.mif"))
    assert abs(seeds[:, 0]).max() <= 1
    assert not ((seeds[:, 1] > 0.5) & (seeds[:, 1] < 4.5)).any()


def test_a_dynamic_seed_takes_the_mean_direction_of_its_lobe():
    """A weaker fibre at 35 degrees makes one lopsided lobe, whose peak lags behind its mean."""
    aside = [np.cos(np.radians(35)), np.sin(np.radians(35)), 0]
    save("lopsided.mif", lobes(along([1, 0, 0])) + 0.5 * lobes(along(aside)))
    line = "-algorithm NullDist1 -angle 0.001 -seed_dynamic lopsided.mif -select 20"
    for points in lines(line):
        x, y, _ = abs(unit(points[-1] - points[0]))
        assert np.degrees(np.arctan2(y, x)) == pytest.approx(11.5, abs=1)


def test_seedtest_writes_the_seeds_alone():
    tracks = lines("-algorithm seedtest -seed_grid_per_voxel seeds.mif 1", "seeds.mif")
    assert np.array(tracks).tolist() == [[[-10, y, 0]] for y in (-2, 0, 2)]


@pytest.mark.parametrize(("method", "cone", "share"), [("NullDist1", 15, 1), ("NullDist2", 45, 2)])
def test_null_distributions_turn_evenly_within_the_cone(method, cone, share):
    """The chord of an arc turns half as far as its tangent."""
    line = f"-algorithm {method} -seed_sphere 0,0,0,1 -seed_direction 0,1,0 -seed_unidirectional"
    tracks = lines(f"{line} -select 3000 -step 1 -minlength 0 -maxlength 3")
    chords = unit(np.array([points[1] - points[0] for points in tracks]))
    caps = (1 - np.cos(share * np.arccos(chords[:, 1]))) / (1 - np.cos(np.radians(cone)))
    for even in (caps, np.arctan2(chords[:, 0], chords[:, 2]) / (2 * np.pi) + 0.5):
        assert abs(np.sort(even) - np.linspace(0, 1, 3000)).max() < 1.95 / np.sqrt(3000)


@pytest.mark.parametrize(
    ("old", "new"), [("seed_image", "seed_voxels"), ("seed_rejection", "seed_rejection_per_voxel")]
)
def test_the_later_names_of_seeding_options(old, new):
    first, second = (
        lines(f"{FACT} -{name} seeds.mif -select 9", "peaks.mif") for name in (old, new)
    )
    np.testing.assert_array_equal(np.concatenate(first), np.concatenate(second))


def test_names_stay_on_their_lines_of_the_header():
    names = ["#1.mif", "two\nlines.mif"]
    for name in names:
        save(name, np.ones(SHAPE, bool))
    regions = ["-include", names[0], "-include", names[1]]
    run(f"tckgen peaks.mif out.tck {FACT} -select 5", "-seed_image", names[1], *regions)
    run("tckedit out.tck kept.tck", *regions)
    wanted = ["include %231.mif", "include two%0Alines.mif"]
    entries = mrplug.load_tractogram("kept.tck").entries
    assert entries["roi"].splitlines() == wanted
    assert entries["prior_roi"].splitlines() == ["seed two%0Alines.mif", *wanted]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("-include 0,0,0,1e200", "out of range"),
        ("-seed_sphere 1e39,0,0,1", "out of range"),
        ("-trials 99999999999", "trials"),
        ("-max_attempts_per_seed 99999999999", "max_attempts_per_seed"),
        ("-step 1e300", "step"),
        ("-cutoff 1e300", "cutoff"),
        ("-downsample 99999999999999999999", "downsample"),
    ],
)
def test_numbers_out_of_range(more, cause):
    assert cause in refused(f"tckgen fod.mif out.tck -seed_image seeds.mif -select 5 {more}")


def test_the_python_function_has_the_same_ranges():
    with pytest.raises(mrplug.MrplugError, match="trials"):
        track("fod.mif", seed_image="seeds.mif", trials=10**11)


STRANGER = """
import mrplug

@mrplug.hookimpl
def mrplug_trackers():
    place = "mrplug_tracks.tracking.methods.fact:Fact"
    return [("Own", place), ("NullDist1", place), ("iFOD2", place)]
"""


def test_a_plugin_keeps_a_name_that_mrplug_took_later(install_plugin):
    env = os.environ | install_plugin("stranger", STRANGER)
    (entries,) = Path(env["PYTHONPATH"]).glob("*/entry_points.txt")
    group = "\n[mrplug.tracking]\nSeedtest = mrplug_tracks.tracking.methods.fact:Fact\n"
    entries.write_text(entries.read_text() + group)
    program = """
from mrplug_tracks import track
for name in ("own", "nulldist1", "seedtest", "ifod2"):
    source = "fod.mif" if name == "ifod2" else "peaks.mif"
    print(track(source, name, seed_image="seeds.mif", select=1).entries["method"])
"""
    said = subprocess.check_output([PROGRAM[0], "-c", program], env=env, text=True)
    assert said.split() == ["FACT", "FACT", "FACT", "iFOD2"]


def test_the_table_of_bounds_leaves_the_distribution_as_it_is():
    """With fewer than 500 trials every step weighs all its probes, as MRtrix3 does."""
    inside = (np.hypot(X, Y) < 25)[..., None]
    save("cross.mif", inside * (lobes(along([1, 0, 0])) / 3 + lobes(along([0, 1, 0], X > 4))))
    line = "-seed_sphere 0,0,0,3 -seed_direction 1,0,0 -seed_unidirectional -select 4000 -trials"
    first, second = (np.sort(lengths(lines(f"{line} {n}", "cross.mif"))) for n in (499, 500))
    assert not np.array_equal(first, second)
    gaps = np.searchsorted(first, second) - np.arange(4000)
    assert abs(gaps).max() < 1.95 * np.sqrt(2 * 4000)  # Kolmogorov's bound for p = 0.001


def test_the_branch_for_an_accelerator_gives_the_same_streamlines(monkeypatch):
    line = f"{FACT} -seed_image seeds.mif -select 300"
    wanted = lines(line, "peaks.mif")
    monkeypatch.setattr(mrplug.Context, "platform", "gpu")
    monkeypatch.setattr(tracker, "ACCELERATOR", 2)
    np.testing.assert_array_equal(np.concatenate(lines(line, "peaks.mif")), np.concatenate(wanted))
