from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import mrplug
from mrplug import CrossingFinder, Image, Streamlines, Tractogram
from mrplug.compute.program import Program
from mrplug_fixels import Lobes
from mrplug_fixels.lobes import sphere, tissues
from mrplug_fixels.sift import lengths
from mrplug_tracks import sift2
from tests.running import refused, run
from tests.truth import OBLIQUE, harmonics, stored_as

SHAPE = 6, 5, 4
SIZES = np.linalg.norm(OBLIQUE[:3, :3], axis=0)
AXES = (OBLIQUE[:3, :3] / SIZES).T
DEGREES = np.repeat(range(0, 9, 2), range(1, 18, 4))
# exp(-l(l+1)/22) keeps a lobe all but positive, so its integral is that of the whole function.
TAPER = np.exp(-DEGREES * (DEGREES + 1) / 22)


def lobe(direction):
    """An FOD whose integral is 1."""
    return harmonics(np.reshape(direction, (1, 3)), 8)[0] * TAPER


def scanner(indices):
    return np.asarray(indices) @ OBLIQUE[:3, :3].T + OBLIQUE[:3, 3]


def straight(axis, place, low=-1.0, high=7.0):
    """Along an axis of the grid, through the voxel index `place`."""
    indices = np.tile(np.array(place, float), (13, 1))
    indices[:, axis] = np.linspace(low, high, 13)
    return scanner(indices)


class Lattice:
    """Two bundles that cross in every voxel, and their true matrix of lengths."""

    def __init__(self, counts, rng, *, partial):
        self.density = rng.uniform(0.4, 0.8, (*SHAPE, 2)) if partial else np.full((*SHAPE, 2), 0.5)
        self.fod = Image.from_array(self.density @ [lobe(AXES[0]), lobe(AXES[1])], OBLIQUE)
        lines, rows = [], []
        for axis, count in enumerate(counts):
            for place in np.ndindex(*(1 if k == axis else n for k, n in enumerate(SHAPE))):
                for _ in range(count):
                    low, high = rng.uniform([-2, 2.6], [1.4, 8]) if partial else (-1, 7)
                    lines.append(straight(axis, place + rng.uniform(-0.4, 0.4, 3), low, high))
                    walls = np.clip(np.arange(SHAPE[axis] + 1) - 0.5, low, high)
                    rows.append(np.zeros((*SHAPE, 2)))
                    voxels = tuple(slice(None) if k == axis else n for k, n in enumerate(place))
                    rows[-1][(*voxels, axis)] = np.diff(walls) * SIZES[axis]
        self.lines, self.matrix = lines, np.reshape(rows, (len(rows), -1))
        self.tracks = Tractogram.from_streamlines(lines)

    def cost(self, coefficients, mask, reg_tv=0.1, reg_tikhonov=0.0, every=False):
        """Smith et al.'s, in float64 and with nothing of the product's."""
        density, mask = self.density.ravel(), np.repeat(mask, 2)
        weights, tracked = np.exp(coefficients), self.matrix.sum(axis=0)
        mu = mask @ density / (mask @ tracked)
        means = coefficients @ self.matrix / np.maximum(tracked, 1e-30)
        own, fitted = coefficients[:, None], mask * (np.count_nonzero(self.matrix, axis=0) > 1)
        apart = np.where(own <= means, own - means, np.exp(own) - np.exp(means)) ** 2
        variation = ((self.matrix * apart) @ fitted / (self.matrix @ mask)).sum()
        penalty = reg_tv * variation + reg_tikhonov * coefficients @ coefficients
        misfit = mu * weights @ self.matrix - density
        return (mask if every else fitted) @ misfit**2 + mask @ density**2 / len(weights) * penalty


@pytest.fixture(scope="module")
def even():
    return Lattice((9, 2), np.random.default_rng(0), partial=False)


@pytest.fixture(scope="module")
def uneven():
    return Lattice((4, 2), np.random.default_rng(1), partial=True)


@pytest.fixture
def files(uneven):
    mrplug.save_tractogram(uneven.tracks, "tracks.tck")
    mrplug.save_image(uneven.fod, "fod.mif")


@pytest.fixture
def ctx():
    with mrplug.library_context() as context:
        yield context


def five_tissues(white, affine=OBLIQUE):
    return Image.from_array(
        np.stack([1 - white, *np.multiply.outer([0, 1, 0, 0], white)], 3), affine
    )


@pytest.mark.parametrize("linear", [False, True])
def test_bundles_of_equal_density_come_out_equal(even, linear):
    result = sift2(even.tracks, even.fod, linear=linear)
    assert result.mu == pytest.approx(even.density.sum() / even.matrix.sum(), rel=5e-3)
    np.testing.assert_allclose(result.mu * result.weights @ even.matrix, 0.5, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"reg_tv": 1.0}, {"reg_tv": 0.0, "reg_tikhonov": 0.05}])
def test_the_weights_minimise_the_published_cost(uneven, options):
    mask = np.random.default_rng(2).uniform(0.2, 1, SHAPE)
    image = Image.from_array(mask, OBLIQUE)
    result = sift2(uneven.tracks, uneven.fod, proc_mask=image, min_td_frac=0, **options)

    def cost(coefficients, every=False):
        return uneven.cost(coefficients, mask.ravel(), every=every, **options)

    reached = cost(result.coefficients)
    assert result.history[-1]["Cost_total"] == pytest.approx(
        cost(result.coefficients, every=True), rel=0.02
    )
    assert reached < 1.002 * minimize(cost, result.coefficients, options={"maxiter": 4}).fun
    assert reached < 0.7 * cost(0 * result.coefficients)


def test_threads_and_blocks_change_nothing(uneven):
    """Enough streamlines for two blocks, between which lie some that cross nothing."""
    repeats = min(lengths.CPU_LINES.values()) // len(uneven.lines) + 2
    lines = [*uneven.lines, np.zeros((0, 3)), [[900, 0, 0]], [[900, 0, 0], [901, 0, 0]]]
    mrplug.save_tractogram(Tractogram.from_streamlines(lines * repeats), "many.tck")
    mrplug.save_image(uneven.fod, "fod.mif")
    for threads in (1, 3):
        run(f"tcksift2 many.tck fod.mif {threads}.txt -nthreads {threads}")
    weights = np.loadtxt("1.txt").reshape(repeats, -1)
    assert np.array_equal(weights.ravel(), np.loadtxt("3.txt"))
    assert (weights[:, -3:] == 1).all()
    twice = sift2(Tractogram.from_streamlines(lines * 2), uneven.fod).weights
    np.testing.assert_allclose(weights, np.tile(twice[: len(lines)], (repeats, 1)), rtol=2e-3)


@pytest.mark.parametrize("codes", ["LPS", "SRP"])
def test_storage_order_changes_nothing(files, uneven, codes):
    white = np.random.default_rng(3).uniform(0.3, 1, SHAPE)
    stored_as(uneven.fod.data, codes).to_filename("fod.nii")
    stored_as(five_tissues(white).data, "PIL").to_filename("5tt.nii")
    stored_as(white**2, "ALS").to_filename("mask.nii")
    expected = sift2(uneven.tracks, uneven.fod, proc_mask=Image.from_array(white**2, OBLIQUE))
    for option in ("-act 5tt.nii", "-proc_mask mask.nii"):
        assert not run(f"tcksift2 tracks.tck fod.nii w.txt -force {option}").warnings
        np.testing.assert_allclose(np.loadtxt("w.txt"), expected.weights, rtol=2e-3)


def test_the_further_outputs(files):
    run("tcksift2 tracks.tck fod.mif w.csv -out_mu mu.txt -out_coeffs c.txt -csv log.csv")
    result = sift2(mrplug.load_tractogram("tracks.tck"), mrplug.load_image("fod.mif"))
    np.testing.assert_allclose(np.loadtxt("w.csv", delimiter=","), result.weights, rtol=1e-9)
    np.testing.assert_allclose(np.exp(np.loadtxt("c.txt")), result.weights, rtol=1e-8)
    assert float(Path("mu.txt").read_text()) == pytest.approx(result.mu, rel=1e-9)
    log = np.genfromtxt("log.csv", delimiter=",", names=True)
    assert list(log["Iteration"]) == list(range(len(result.history)))
    assert log["Cost_total"][-1] == pytest.approx(result.history[-1]["Cost_total"])
    assert log["Cost_total"][-1] < 0.7 * log["Cost_total"][0]


def test_limits(uneven):
    def fit(**options):
        return sift2(uneven.tracks, uneven.fod, **options)

    free = fit()
    assert free.weights.min() < 0.7 < 1.2 < free.weights.max()
    assert fit(max_factor=1.2).weights.max() == pytest.approx(1.2)
    assert fit(max_coeff=0.1).coefficients.max() == pytest.approx(0.1)
    for result in (fit(min_factor=0.7), fit(min_coeff=np.log(0.7), max_iters=2)):
        assert result.weights.min() == 0
        assert result.weights[result.weights > 0].min() > 0.7
        assert result.history[-1]["Streamlines"] == np.count_nonzero(result.weights)
    assert abs(fit(max_coeff_step=0.01, max_iters=3).coefficients).max() == pytest.approx(0.03)
    twice = sift2(Tractogram.from_streamlines(uneven.lines * 2), uneven.fod, min_td_frac=0)
    assert (np.diff([row["Cost_total"] for row in twice.history]) <= 0).all()
    assert len(fit(min_cf_decrease=1, min_iters=4).history) == 5
    assert len(fit(min_cf_decrease=1e-7).history) > len(free.history)


def test_a_bundle_below_the_least_weight_is_thinned_and_not_lost(even):
    result = sift2(even.tracks, even.fod, min_factor=0.8)
    assert (result.weights == 0).sum() > 20
    assert (result.mu * result.weights @ even.matrix).mean() == pytest.approx(0.5, rel=0.05)


def test_lobes_that_are_left_out(ctx, even):
    first = Tractogram.from_streamlines(even.lines[: 9 * SHAPE[1] * SHAPE[2]])
    whole = sift2(first, even.fod).mu
    lobes = Lobes(ctx, even.fod)
    share = lobes.densities[abs(lobes.directions @ AXES[0]) > 0.9].sum() / lobes.densities.sum()
    assert sift2(first, even.fod, remove_untracked=True).mu == pytest.approx(whole * share)
    weak = Image.from_array(
        np.tile(0.5 * lobe(AXES[0]) + 0.3 * lobe(AXES[1]), (*SHAPE, 1)), OBLIQUE
    )
    assert sift2(even.tracks, weak, fd_thresh=0.4).mu == pytest.approx(whole / 2, rel=0.01)
    sparse = sift2(even.tracks, even.fod, min_td_frac=0.9)
    assert sparse.history[0]["Fixels_excluded"] == np.prod(SHAPE)
    assert (sparse.weights[len(first) :] == 1).all()


def test_grey_matter_scales_the_density(even):
    act = five_tissues(np.full(SHAPE, 0.7))
    plain, scaled = (sift2(even.tracks, even.fod, act=act, fd_scale_gm=on) for on in (False, True))
    assert scaled.mu == pytest.approx(0.7 * plain.mu)


def test_a_5tt_image_on_another_grid(ctx, even):
    """White matter is a half space, whose share of a voxel is counted on a fine grid."""
    affine = np.diag([-0.5, 0.5, 0.5, 1])
    affine[:3, 3] = scanner([2.5, 2, 1.5]) + np.array([12, -12, -12])
    places = np.moveaxis(np.indices((48, 48, 48)), 0, -1) @ affine[:3, :3].T + affine[:3, 3]

    def depth(points):
        return (points - scanner([2.3, 2, 1.5])) @ [0.8, 0.36, -0.48]

    act = five_tissues(np.clip(0.5 + depth(places) / 2, 0, 1), affine)
    voxels = np.array(list(np.ndindex(SHAPE)))
    fine = (np.array(list(np.ndindex(20, 20, 20))) + 0.5) / 20 - 0.5
    expected = (depth(scanner(voxels[:, None] + fine)) > 0).mean(axis=1)
    shares = tissues.tissue_shares(ctx, act, even.fod, np.arange(len(voxels)))
    assert {0, 1} < set(expected)
    np.testing.assert_allclose(shares[:, 2], expected, atol=0.025)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.floats(65, 90), st.floats(0.3, 1))
def test_two_lobes_are_split_whichever_way_they_lie(seed, angle, second):
    turn = Rotation.random(rng=seed)
    pair = turn.apply([[1, 0, 0], [np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0]])
    terms = np.float32([[1.2, second], [1.2, 0.01], [0.01, 0.01]] @ np.array([*map(lobe, pair)]))
    fod = Image.from_array(terms[:, None, None], np.diag([2.0, 2, 2, 1]))
    lines = [np.add([x, 0, 0], np.outer([-0.4, 0.4], axis)) for x in (0, 2, 4) for axis in pair]
    with mrplug.library_context() as ctx:
        found = Lobes(ctx, fod)
        (visits,) = Tractogram.from_streamlines(lines).map(ctx, lambda _, b: found.visits(b))
    np.testing.assert_allclose(found.densities, [1.2, second, 1.21], atol=0.06)
    assert abs((found.directions * pair[[0, 1, 0]]).sum(axis=1)).min() > 0.99
    assert [list(column) for column in visits[:2]] == [[0, 1, 2, 3], [0, 1, 2, 2]]


def test_a_flat_fod_is_one_lobe_and_the_least_peak_is_exact(ctx):
    directions = mrplug.spread_directions(30)
    peak = harmonics(directions[:1], 8)[0] @ lobe(directions[0])
    terms = [np.eye(45)[0], *(lobe(d) * p / peak for p in (0.1002, 0.0998) for d in directions)]
    found = Lobes(ctx, Image.from_array(np.float32(terms)[:, None, None], np.eye(4)))
    assert list(found.voxels[:, 0]) == list(range(31))
    assert found.densities[0] == pytest.approx(np.sqrt(4 * np.pi), rel=1e-4)


def test_a_direction_finds_its_nearest_axis():
    axes, areas, *_, nearest = sphere.tessellation()
    vectors = np.random.default_rng(4).normal(size=(3000, 3))
    cosines = abs(vectors @ axes.T) / np.linalg.norm(vectors, axis=1, keepdims=True)
    chosen = cosines[range(3000), nearest[jax.jit(sphere.map_cell)(*vectors.T)]]
    assert len(axes) == 1281
    assert np.degrees(np.arccos(chosen) - np.arccos(cosines.max(axis=1))).max() < 2
    np.testing.assert_allclose(areas @ harmonics(axes, 8), np.eye(45)[0] * 3.5449077, atol=5e-3)


def test_lengths_in_voxels(ctx, uneven):
    cross = CrossingFinder(ctx, OBLIQUE, SHAPE)
    (visits,) = uneven.tracks.map(ctx, lambda _, batch: cross(batch))
    found = np.zeros((len(uneven.lines), np.prod(SHAPE)))
    np.add.at(found, (visits.owners, visits.voxels), visits.lengths)
    np.testing.assert_allclose(found, uneven.matrix.reshape(*found.shape, 2).sum(2), atol=0.02)
    total = sum(np.linalg.norm(line[-1] - line[0]) for line in uneven.lines)
    assert found.sum() + visits.outside == pytest.approx(total, rel=1e-5)
    assert not len(cross(Streamlines(np.full((1, 3), np.nan), np.array([0]), np.array([0]))).owners)


def test_every_kernel_lowers_for_cuda(even, monkeypatch):
    build, names = Program.__init__, set()

    def lowering(self, machine, plan, *others):
        assert "custom_call" not in plan.lower(platform="cuda").as_text()
        names.add(plan.function.__name__)
        build(self, machine, plan, *others)

    monkeypatch.setattr(Program, "__init__", lowering)
    sift2(even.tracks, even.fod, act=five_tissues(np.ones((7, 6, 5))), max_iters=1, min_factor=0.9)
    assert {"split_blocks", "count_tissues", "traverse", "vary", "review", "reject"} < names


def test_a_lobe_with_one_streamline_is_not_fitted():
    """Each row of voxels has its own streamlines. The single one enters its lobes twice."""
    fod = Image.from_array(np.tile(0.5 * lobe(AXES[0]), (*SHAPE, 1)), OBLIQUE)
    single = straight(0, (0, 0, 0))
    rows = [(0, j, k) for j in range(SHAPE[1]) for k in range(SHAPE[2])]
    lines = [np.vstack([single, single[-2::-1]])] + [straight(0, rows[1])] * 2
    lines += [straight(0, row) for row in rows[2:]] * 9
    result = sift2(Tractogram.from_streamlines(lines), fod, reg_tv=0)
    assert result.weights[0] == 1
    assert result.weights[1] == pytest.approx(4.5 * result.weights[-1], rel=0.02)
    assert result.history[0]["Fixels_excluded"] == SHAPE[0]


def moved(image, shift):
    affine = image.affine.copy()
    affine[:3, 3] += shift
    return Image.from_array(image.data, affine)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tracks.tck far.mif", ["tracks.tck", "do not overlap", "far.mif", "registered"]),
        ("tracks.tck fod.mif -act far5.mif", ["far5.mif", "does not overlap"]),
        ("tracks.tck fod.mif -act fod.mif", ["fod.mif", "not a 5TT"]),
        ("tracks.tck far5.mif", ["far5.mif", "not an FOD"]),
        ("tracks.tck faint.mif", ["faint.mif", "peak of 0.1"]),
        ("tracks.tck fod.mif -fd_thresh 3", ["fod.mif", "above 3"]),
        ("tracks.tck fod.mif -proc_mask small.mif", ["small.mif", "2 x 2 x 2", "6 x 5 x 4"]),
        ("tracks.tck fod.mif -proc_mask negative.mif", ["negative.mif", "negative"]),
        ("none.tck fod.mif", ["none.tck", "no streamlines"]),
        ("tracks.tck fod.mif -min_factor 0.1 -min_coeff -1", ["not both"]),
        ("tracks.tck fod.mif -make_null_lobes", ["-no_dilate_lut"]),
        ("tracks.tck fod.mif -max_coeff_step 0", ["-max_coeff_step"]),
        ("tracks.tck fod.mif -output_debug", ["not offered"]),
    ],
)
def test_bad_input(files, uneven, line, words):
    images = {
        "far": moved(uneven.fod, 100),
        "far5": moved(five_tissues(np.ones((7, 6, 5))), 100),
        "faint": Image.from_array(uneven.fod.data / 1000, OBLIQUE),
        "small": Image.from_array(np.ones((2, 2, 2)), OBLIQUE),
        "negative": Image.from_array(-np.ones(SHAPE), OBLIQUE),
    }
    for name, image in images.items():
        mrplug.save_image(image, f"{name}.mif")
    mrplug.save_tractogram(Tractogram.from_streamlines([]), "none.tck")
    message = refused(f"tcksift2 {line} w.txt")
    assert all(word in message for word in words), message


def test_doubtful_input(uneven):
    with pytest.warns(mrplug.MrplugWarning) as caught:
        sift2(uneven.tracks, moved(uneven.fod, 4.5 * OBLIQUE[:3, 0]))
    assert "of the streamlines' length overlaps" in str(caught[0].message)
    with pytest.warns(mrplug.MrplugWarning, match="fd_scale_gm has no effect"):
        sift2(uneven.tracks, uneven.fod, fd_scale_gm=True)
    with pytest.raises(mrplug.MrplugError, match="reg_tv must be from 0"):
        sift2(uneven.tracks, uneven.fod, reg_tv=-1)
    holed, zeroed = uneven.fod.data.copy(), uneven.fod.data.copy()
    holed[2, 2, 2, 7], holed[3, 3, 3], zeroed[2, 2, 2], zeroed[3, 3, 3] = np.inf, np.nan, 0, 0
    results = [sift2(uneven.tracks, Image.from_array(data, OBLIQUE)) for data in (holed, zeroed)]
    assert np.array_equal(results[0].weights, results[1].weights)
