"""tckgen on fields whose streamlines are known."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug import Image
from mrplug_tracks import track
from tests.running import PROGRAM, files, refused, run, wait_for
from tests.truth import harmonics, stored_as, unit

SHAPE, VOXEL = (31, 31, 9), 2.0
AFFINE = np.diag([VOXEL] * 3 + [1.0])
AFFINE[:3, 3] = -(np.array(SHAPE) - 1) / 2 * VOXEL
X, Y, Z = np.indices(SHAPE) * VOXEL + AFFINE[:3, 3, None, None, None]
SPHERE = mrplug.spread_directions(200)
TABLE = np.vstack([np.zeros(4), np.c_[mrplug.spread_directions(23), np.full(23, 1000)]])
SLANT = unit(np.array([2.0, 1.0, 0.0]))


def lobes(*fields):
    """An FOD with a lobe of height about 1 along each field of unit vectors, where it is not 0."""
    amplitudes = sum((field @ SPHERE.T) ** 16 for field in fields)
    return (amplitudes @ np.linalg.pinv(harmonics(SPHERE, 8)).T).astype(np.float32)


def scan_of(field):
    cosines = field @ TABLE[:, :3].T
    return (1000 * np.exp(-TABLE[:, 3] * (0.3e-3 + 1.4e-3 * cosines**2))).astype(np.float32)


def along(direction, where=True):
    return np.broadcast_to(where, SHAPE)[..., None] * np.array(direction, float)


def save(name, data):
    mrplug.save_image(Image.from_array(data, AFFINE), name)


def save_sources(field):
    save("fod.mif", lobes(field))
    save("peaks.mif", field.astype(np.float32))
    scheme = {"dw_scheme": mrplug.Gradients.from_table(TABLE).text}
    mrplug.save_image(Image.from_array(scan_of(field), AFFINE, scheme), "dwi.mif")


def lines(line, source="fod.mif"):
    run(f"tckgen {source} out.tck -force -random_seed 1 {line}")
    return [np.array(points, float) for points in mrplug.load_tractogram("out.tck")]


def lengths(tracks):
    return np.array([np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in tracks])


@pytest.fixture
def bundle():
    """Fibres along x, between sheets of cortex at |x| > 21 mm, with CSF in the way above y = 15."""
    save_sources(along([1, 0, 0]))
    cortex, fluid = abs(X) > 21, (abs(X) < 3) & (Y > 15)
    none = np.zeros(SHAPE)
    save("5tt.mif", np.stack([cortex, none, ~cortex & ~fluid, fluid, none], -1).astype("f4"))
    save("seeds.mif", (X == -10) & (abs(Y) < 3) & (Z == 0))
    save("empty.mif", none > 0)


SOURCES = {"SD_Stream": "fod.mif", "Tensor_Det": "dwi.mif", "Tensor_Prob": "dwi.mif"}


@pytest.mark.parametrize(("method", "source"), [*SOURCES.items(), ("FACT", "peaks.mif")])
def test_a_straight_bundle_is_followed_from_edge_to_edge(method, source):
    save_sources(along(SLANT))
    tracks = lines(f"-algorithm {method} -seed_sphere 0,0,0,3 -select 50", source)
    assert len(tracks) == 50
    for points in tracks:
        assert abs(np.cross(points - points[0], SLANT)).max() < 0.05
        assert sorted(points[[0, -1], 0]) == pytest.approx([-31, 31], abs=0.21)
        assert np.linalg.norm(np.diff(points, axis=0), axis=1) == pytest.approx(0.2, 1e-3)


@pytest.mark.parametrize(
    ("method", "more"), [("SD_Stream", ""), ("Tensor_Det", ""), ("Tensor_Det", "-rk4")]
)
def test_a_ring_is_followed_round(method, more):
    save_sources(np.stack([-Y, X, 0 * Z], -1) / np.maximum(np.hypot(X, Y), 1)[..., None])
    line = f"-algorithm {method} {more} -seed_sphere 20,0,0,1 -select 10 -maxlength 120 -step 0.2"
    for points in lines(f"{line} -seed_unidirectional", SOURCES[method]):
        radii = np.hypot(*points.T[:2])
        # A straight step of h along the tangent adds h^2 to the squared radius.
        wanted = np.sqrt(radii[0] ** 2 + (0 if more else 0.04) * np.arange(len(points)))
        assert radii == pytest.approx(wanted, abs=0.05)
        assert len(points) == 601


@pytest.mark.parametrize("method", ["iFOD2", "iFOD1", "SD_Stream"])
def test_a_crossing_is_passed_straight_on(method):
    save("fod.mif", lobes(along([1, 0, 0], abs(Y) < 9), along([0, 1, 0], abs(X) < 9)))
    line = f"-algorithm {method} -seed_sphere -14,0,0,1 -seed_direction 1,0,0 -seed_unidirectional"
    ends = np.array([points[-1] for points in lines(f"{line} -select 500 -cutoff 0.3")])
    assert np.mean(ends[:, 0] > 12) > 0.6
    assert np.mean(abs(ends[:, 1]) > 20) < 0.01
    assert abs(ends[:, 1].mean()) < 4 * ends[:, 1].std() / np.sqrt(500) + 0.2


def test_ifod2_draws_arcs_by_their_weights(bundle):
    """In a uniform field, the first arc from a seed has a density that can be integrated."""
    line = "-seed_sphere 0,0,0,1 -seed_direction 1,0,0 -seed_unidirectional -select 20000"
    tracks = lines(f"{line} -minlength 0 -maxlength 3")
    # The chord of an arc turns half as far as its tangent.
    found = 2 * np.arccos(unit(np.array([points[1] - points[0] for points in tracks]))[:, 0])
    series = mrplug.load_image("fod.mif").data[0, 0, 0]
    angles = np.radians(np.linspace(0, 45, 2000))
    a, b, c = (
        harmonics(np.c_[np.cos(angles * share), np.sin(angles * share), 0 * angles], 8) @ series
        for share in (1 / 3, 2 / 3, 1)
    )
    density = np.sin(angles) * np.where(c >= 0.1, a * b * np.sqrt(abs(c)), 0) ** 0.25
    wanted = np.cumsum(density) / density.sum()
    gap = abs(np.searchsorted(np.sort(found), angles) / len(found) - wanted).max()
    assert gap < 1.95 / np.sqrt(len(found))  # Kolmogorov's bound for p = 0.001


def test_a_random_seed_gives_one_file_for_any_number_of_threads(bundle, monkeypatch):
    line = "tckgen fod.mif out.tck -force -seed_image seeds.mif -select 3000"

    def made(more):
        run(f"{line} {more}")
        return Path("out.tck").read_bytes()

    first = made("-random_seed 7 -nthreads 0")
    assert first == made("-random_seed 7 -nthreads 2") == made("-random_seed 7 -nthreads 5")
    assert made("")[-5000:] != made("")[-5000:]
    free, seed = made(""), mrplug.load_tractogram("out.tck").entries["random_seed"]
    monkeypatch.setenv("MRTRIX_RNG_SEED", seed)
    assert made("") == free


def test_fewer_streamlines_are_the_start_of_more(bundle):
    """So those that finish first have no advantage."""
    few, many = (lines(f"-seed_image seeds.mif -select {count}") for count in (37, 2000))
    assert all(np.array_equal(a, b) for a, b in zip(few, many[:37], strict=True))


@pytest.mark.parametrize("codes", ["LAS", "SRP"])
def test_storage_order_changes_no_streamline(bundle, codes):
    wanted = lines("-seed_image seeds.mif -select 50")
    for name in ("fod", "seeds"):
        data = mrplug.load_image(f"{name}.mif").data.astype(np.float32)
        stored_as(data, codes, AFFINE).to_filename(f"{name}.nii")
    for a, b in zip(lines("-seed_image seeds.nii -select 50", "fod.nii"), wanted, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-4)


FACT = "-algorithm FACT -seed_direction 1,0,0"


def seeds_of(line):
    tracks = lines(f"{FACT} {line} -output_seeds seeds.txt", "peaks.mif")
    table = np.loadtxt("seeds.txt", delimiter=",", usecols=range(5))
    own = [points[int(index)] for points, index in zip(tracks, table[:, 1], strict=True)]
    np.testing.assert_allclose(own, table[:, 2:], atol=1e-5)
    return table[:, 2:]


def test_where_seeds_lie(bundle):
    ball = np.linalg.norm(seeds_of("-seed_sphere 1,2,3,4 -select 2000") - [1, 2, 3], axis=1)
    assert ball.max() < 4.001
    assert np.mean(ball < 2) == pytest.approx(1 / 8, abs=0.03)
    box = seeds_of("-seed_image seeds.mif -select 2000")
    assert [box.min(0), box.max(0)] == pytest.approx(
        np.array([[-11, -3, -1], [-9, 3, 1]]), abs=0.05
    )
    each = seeds_of("-seed_random_per_voxel seeds.mif 7")
    assert list(np.unique(np.round(each[:, 1] / VOXEL), return_counts=True)[1]) == [7] * 3
    grid = seeds_of("-seed_grid_per_voxel seeds.mif 2")
    assert len(grid) == 24
    assert np.unique(grid[:, 0].round(4)) == pytest.approx([-10.5, -9.5])
    save("chance.mif", ((X == 0) & (Z == 0)) * ((Y == -4) + 3.0 * (Y == 4)))
    drawn = seeds_of("-seed_rejection chance.mif -select 2000")
    assert np.mean(drawn[:, 1] > 0) == pytest.approx(0.75, abs=0.04)


def test_regions(bundle, capsys):
    line = f"{FACT} -seed_image seeds.mif -seeds 600"
    fine = np.diag([-1.0, 1, 1, 1])
    fine[:3, 3] = 20, -20, -20
    mrplug.save_image(Image.from_array(np.indices((36, 41, 41))[1] > 20, fine), "front.nii")
    every = lines(line, "peaks.mif")
    in_front = sum(points[0, 1] > 0.5 for points in every)
    assert 150 < in_front < 350
    assert len(lines(f"{line} -include front.nii", "peaks.mif")) == in_front
    assert f"{600 - in_front} missed an -include region" in capsys.readouterr().err
    assert len(lines(f"{line} -exclude front.nii", "peaks.mif")) == 600 - in_front
    masked = lines(f"{line} -mask front.nii", "peaks.mif")
    assert len(masked) == in_front
    assert sorted(masked[0][[0, -1], 0]) == pytest.approx([-15.5, 20.5], abs=0.21)

    line += " -seed_unidirectional -include_ordered {} -include_ordered {}"
    assert len(lines(line.format("0,0,0,5", "20,0,0,5"), "peaks.mif")) == 600
    assert not lines(line.format("20,0,0,5", "0,0,0,5"), "peaks.mif")
    for points in lines(line.format("0,0,0,5", "20,0,0,5") + " -stop", "peaks.mif"):
        assert 4.79 < np.linalg.norm(points[-1] - [20, 0, 0]) <= 5


def test_act_ends_in_cortex_and_rejects_csf(bundle, capsys):
    run("5tt2gmwmi 5tt.mif gmwmi.mif")
    line = "-act 5tt.mif -backtrack -crop_at_gmwmi -seed_gmwmi gmwmi.mif -select 400"
    tracks = lines(line)
    ends = np.array([points[[0, -1]] for points in tracks])
    inner = (abs(ends[..., 1]) < 29) & (abs(ends[..., 2]) < 7)
    assert inner[:, 1].mean() > 0.2
    assert abs(ends[inner][:, 0]) == pytest.approx(21, abs=0.02)
    points = np.concatenate(tracks)
    assert not ((abs(points[:, 0]) < 2) & (points[:, 1] > 16)).any()

    capsys.readouterr()
    tracks = lines(f"{FACT} -act 5tt.mif -seed_sphere 10,15,0,4 -seeds 500", "peaks.mif")
    assert 150 < len(tracks) < 350
    assert max(points[0, 1] for points in tracks) < 15.01
    assert f"{500 - len(tracks)} entered CSF" in capsys.readouterr().err


def test_dynamic_seeds_even_out_short_and_long_bundles():
    long, short = abs(Y + 12) < 5, (abs(Y - 12) < 5) & (abs(X) < 9)
    save("fod.mif", lobes(along([1, 0, 0], long | short)))
    save("mask.mif", long | short)

    def imbalance(seeding):
        tracks = lines(f"{seeding} -select 10000 -algorithm SD_Stream")
        in_long = np.mean([points[0, 1] < 0 for points in tracks])
        return in_long / (1 - in_long)

    assert imbalance("-seed_image mask.mif") == pytest.approx(31 / 9, 0.15)
    assert imbalance("-seed_dynamic fod.mif") == pytest.approx(1, 0.25)


def test_formats_and_the_python_function_agree(bundle):
    wanted = lines("-seed_image seeds.mif -select 20")
    others = [track("fod.mif", seed_image="seeds.mif", select=20, random_seed=1)]
    for name in ("out.trk", "out.trx"):
        run(f"tckgen fod.mif {name} -seed_image seeds.mif -select 20 -random_seed 1")
        others.append(mrplug.load_tractogram(name))
    for tracks in others:
        np.testing.assert_allclose(np.concatenate(list(tracks)), np.concatenate(wanted), atol=1e-4)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("-seed_image seeds.mif -cutoff 5", "above every amplitude"),
        ("-seed_sphere 500,0,0,3", "same space"),
        ("-seed_image seeds.mif -include 500,0,0,3", "lies outside"),
    ],
)
def test_a_hopeless_run_says_why(bundle, more, cause):
    result = run(f"tckgen fod.mif out.tck -select 1M {more}")
    assert cause in " ".join(result.warnings)
    assert len(mrplug.load_tractogram("out.tck")) == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("dwi.mif -seed_image seeds.mif", "dwi.mif: this is not an FOD"),
        ("peaks.mif -seed_image seeds.mif", "peaks.mif: this is not an FOD"),
        ("fod.mif -seed_image seeds.mif -algorithm FACT", "fod.mif: this is not a peaks"),
        ("fod.mif -seed_image seeds.mif -algorithm Tensor_Det", "gradient"),
        ("fod.mif -seed_image seeds.mif -act peaks.mif", "5TT"),
        ("fod.mif", "no seeds"),
        ("fod.mif -seed_image empty.mif", "empty.mif"),
        ("fod.mif -seed_gmwmi seeds.mif", "-act"),
        ("fod.mif -seed_sphere 1,2,3", "1,2,3"),
        ("fod.mif -seed_image seeds.mif -minlength 50 -maxlength 20", "-minlength"),
        ("fod.mif -seed_image seeds.mif -algorithm best", "unknown algorithm"),
    ],
)
def test_bad_input(bundle, line, cause):
    source, *more = line.split()
    assert cause in refused(f"tckgen {source} out.tck", *more)


def test_ctrl_c_leaves_nothing(bundle):
    before = files()
    words = "tckgen fod.mif out.tck -seed_image seeds.mif -select 100M".split()  # noqa: SIM905
    with subprocess.Popen([*PROGRAM, *words], stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: any(p.stat().st_size > 1e5 for p in Path().glob(".mrplug-part-*/**/*")))
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == -signal.SIGINT
    assert files() == before


def test_a_plugin_brings_a_method(bundle, install_plugin):
    example = Path(__file__).parents[2] / "docs/example-plugin/mrplug_deflect.py"
    env = install_plugin("deflect", (example.parent / "mrplug_deflect_offer.py").read_text())
    Path(env["PYTHONPATH"], example.name).write_text(example.read_text())
    run("dwi2tensor dwi.mif dt.mif")
    line = "tckgen dt.mif out.tck -algorithm deflect -seed_sphere 0,0,0,1 -seed_direction 3,1,0"
    subprocess.run([*PROGRAM, *line.split(), "-select", "5"], env=os.environ | env, check=True)
    for points in mrplug.load_tractogram("out.tck"):
        assert abs(unit(points[-1] - points[-2])) == pytest.approx([1, 0, 0], abs=1e-3)
