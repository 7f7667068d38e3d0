"""amp2response, responsemean and dwi2response, against known responses and tissues."""

import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.special import eval_legendre

import mrplug
import mrplug_fod as fod
from mrplug.compute.fingerprint import fingerprint
from mrplug.compute.plan import make_plan
from mrplug.maths import sh_basis
from mrplug.testing import make_head
from mrplug_fod import samples as reading
from mrplug_fod.deconvolution import quadratic, screening
from mrplug_fod.deconvolution.convolution import forward_matrix
from tests.running import files, refused, run
from tests.truth import stored_as, unit

THREE = "dwi2response dhollander dwi.mif wm.txt gm.txt csf.txt"


def zonal(cosines, count=6):
    degrees = 2 * np.arange(count)
    return eval_legendre(degrees, cosines[..., None]) * np.sqrt((2 * degrees + 1) / (4 * np.pi))


def stick(cosines, bvalue):
    return 1000 * np.exp(-bvalue * (0.3e-3 + 1.4e-3 * cosines**2))


def true_response(bvalue):
    """That of the phantom's bundles, by quadrature."""
    cosines, weights = np.polynomial.legendre.leggauss(40)
    return 2 * np.pi * (weights * stick(cosines, bvalue)) @ zonal(cosines)


def nearest_within(design, samples, bounds):
    """The least-squares x with `bounds @ x >= 0`, through the dual problem."""
    q, r = np.linalg.qr(design)
    faces = np.linalg.solve(r.T, bounds.T)
    return np.linalg.solve(r, q.T @ samples + faces @ nnls(faces, -q.T @ samples, maxiter=9999)[0])


@pytest.fixture(scope="module")
def head():
    return make_head(voxel_size=4)


@pytest.fixture(scope="module")
def estimate(head):
    return fod.dhollander_responses(head.dwi, head.gradients, head.mask.data, erode=1)


@pytest.fixture
def saved(head):
    mrplug.save_image(head.dwi, "dwi.mif")
    mrplug.save_image(head.mask, "mask.mif")
    return head


@pytest.fixture(scope="module")
def bundles(head):
    """Slices 0 and 1 have single fibres, and the other four crossings. The table is the head's."""
    random = np.random.default_rng(0)
    first = unit(random.normal(size=(6, 5, 6, 3)))
    second = unit(np.cross(first, random.normal(size=first.shape)))
    second[:, :, :2] = first[:, :, :2]
    table = head.gradients
    signal = sum(stick(fibres @ table.directions.T, table.bvalues) for fibres in (first, second))
    single = np.indices(first.shape[:3])[2] < 2
    return (signal / 2 + random.normal(0, 0.5, signal.shape)).astype("f4"), first, single


@pytest.fixture
def oblique(head, bundles):
    """The bundles as files, each in another storage order."""
    signal, fibres, single = bundles
    nib.save(stored_as(signal, "PSL"), "dwi.nii")
    nib.save(stored_as(fibres, "LAS"), "fibres.nii")
    nib.save(stored_as(single.astype("u1"), "IRA"), "single.nii")
    nib.save(stored_as(np.ones(single.shape, "u1"), "RAS"), "all.nii")
    np.savetxt("dwi.b", np.c_[head.gradients.directions, head.gradients.bvalues])
    return single


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.sampled_from([0, 1000, 5000]), st.sampled_from([2, 6, 10]))
def test_the_constrained_fit_is_the_optimum(seed, bvalue, lmax):
    random = np.random.default_rng(seed)
    fibres, directions = unit(random.normal(size=(4, 3))), mrplug.spread_directions(20)
    cosines = fibres @ directions.T
    samples = stick(cosines, bvalue) + random.normal(0, 60, cosines.shape)
    design = zonal(cosines.ravel(), lmax // 2 + 1)
    angles = np.radians(np.arange(91))
    before, values, after = (zonal(np.cos(angles + h), lmax // 2 + 1) for h in (-1e-5, 0, 1e-5))
    bounds = np.vstack([values, (after - before)[1:-1] / 2e-5])
    (found,) = fod.fit_response(samples, fibres, directions, lmax=lmax)
    np.testing.assert_allclose(found, nearest_within(design, samples.ravel(), bounds), atol=1e-3)
    (free,) = fod.fit_response(samples, fibres, directions, lmax=lmax, constrain=False)
    np.testing.assert_allclose(free, np.linalg.lstsq(design, samples.ravel())[0], atol=1e-6)


@pytest.mark.parametrize(
    ("line", "bvalues"),
    [
        ("amp2response dwi.nii single.nii fibres.nii r.txt", [0, 1000, 2000]),
        ("amp2response dwi.nii single.nii fibres.nii r.txt -shells 2000,0", [0, 2000]),
        ("dwi2response manual dwi.nii single.nii r.txt -dirs fibres.nii", [0, 1000, 2000]),
        ("dwi2response manual dwi.nii single.nii r.txt -nocleanup -scratch x", [0, 1000, 2000]),
        ("dwi2response fa dwi.nii r.txt -mask all.nii -number 60", [2000]),
        ("dwi2response fa dwi.nii r.txt -mask all.nii -threshold 0.7", [2000]),
        ("dwi2response tournier dwi.nii r.txt -mask all.nii -number 60", [2000]),
    ],
)
def test_the_response_of_known_fibres(oblique, line, bvalues):
    chooses = line.startswith("dwi2response")
    before = set(files())
    run(line + " -voxels voxels.nii" * chooses)
    assert set(files()) - before <= {"r.txt", "voxels.nii"}
    expected = [true_response(bvalue) for bvalue in bvalues]
    np.testing.assert_allclose(np.loadtxt("r.txt", ndmin=2), expected, atol=1)
    assert Path("r.txt").read_text().startswith(f"# Shells: {','.join(map(str, bvalues))}\n")
    if chooses:
        np.testing.assert_array_equal(mrplug.load_image("voxels.nii").aligned().data, oblique)


def test_the_functions_for_one_fibre(head, bundles):
    signal, _, single = bundles
    everywhere = np.ones_like(single)
    for found in (
        fod.manual_response(signal, head.gradients, single),
        fod.fa_response(signal, head.gradients, everywhere, number=60),
        fod.tournier_response(signal, head.gradients, everywhere, number=60),
    ):
        np.testing.assert_array_equal(found.voxels["wm"], single)
        np.testing.assert_allclose(found.responses["wm"][-1], true_response(2000), atol=1)
        assert found.bvalues[-1] == pytest.approx(2000)


@pytest.mark.parametrize("function", [fod.fa_response, fod.tournier_response])
def test_spoiled_and_blank_voxels_are_never_chosen(head, bundles, function):
    signal, single = bundles[0].copy(), bundles[2].copy()
    signal[0, 0, 0, 3:], signal[1, 1, 1], single[0, 0, 0], single[1, 1, 1] = np.nan, 0, False, False
    with pytest.warns(mrplug.MrplugWarning, match="1 voxels have a NaN") as caught:
        found = function(signal, head.gradients, np.ones_like(single), number=58)
    assert len(caught) == 1
    np.testing.assert_array_equal(found.voxels["wm"], single)


def test_bad_samples_and_missing_fibres_are_counted_and_left_out(head, bundles):
    signal, fibres = (array[bundles[2]] for array in bundles[:2])
    signal[0, 50], signal[1, 0], fibres[2], fibres[3] = np.nan, np.inf, 0, np.nan
    with pytest.warns(mrplug.MrplugWarning) as caught:
        found = fod.fit_response(signal, 7 * fibres, head.gradients)
    assert [re.search(r"\d+ \w+", str(w.message))[0] for w in caught] == ["2 voxels", "2 samples"]
    np.testing.assert_allclose(found, [true_response(b) for b in (0, 1000, 2000)], atol=1)


@pytest.mark.parametrize("count", [16, 40])
def test_the_screen_is_the_constrained_optimum(count):
    """Random gradients are uneven, which takes the iteration many steps."""
    random = np.random.default_rng(count)
    directions = np.vstack([[0, 0, 1], unit(random.normal(size=(count, 3)))])
    responses = [np.array([[3.0, 0], [3, -3]]), np.array([[9.0], [1]])]
    forward = forward_matrix(directions, [[0], range(1, count + 1)], responses, [2, 0])
    truth = random.normal(0, 0.4, (60, 7)) + np.array([1, 0, 0, 0, 0, 0, 0.2])
    truth[:, 0] = np.maximum(truth[:, 0], 0.5)
    truth[:, 6] = np.maximum(truth[:, 6], -0.1)
    signal = truth @ forward.T
    start = mrplug.spread_directions(50)
    to_form = np.linalg.pinv((start[:, :, None] * start[:, None]).reshape(-1, 9)) @ sh_basis(
        start, 2
    )

    def share(samples):
        """Add the FOD's most negative direction to the bounds, until there is none."""
        along = start
        while True:
            bounds = np.vstack([np.pad(sh_basis(along, 2), [(0, 0), (0, 1)]), np.eye(7)[6]])
            fit = nearest_within(forward, samples, bounds)
            values, vectors = np.linalg.eigh((to_form @ fit[:6]).reshape(3, 3))
            if values[0] > -1e-9:
                return values[2] / (fit[0] + fit[6]), len(along) > len(start)
            along = np.vstack([along, vectors[:, 0]])

    expected, bounded = zip(*map(share, signal))
    assert sum(bounded) > 20
    with mrplug.library_context() as ctx:
        np.testing.assert_allclose(quadratic.peak_shares(ctx, signal, forward), expected, atol=1e-4)
        assert quadratic.peak_shares(ctx, signal[:, :5], forward[:5]) is None


def test_the_screen_lowers_for_cuda(monkeypatch):
    monkeypatch.setattr(quadratic, "apply_kernel", lambda kernel, _: {"share": kernel})
    with mrplug.library_context() as ctx:
        kernel = quadratic.peak_shares(ctx, np.ones((1, 7)), np.eye(7))
    plan = make_plan(kernel, [((7, kernel.block), "float32")], True, None)[0]
    assert "custom_call" not in plan.lower(platform="cuda").as_text()


def test_dhollander_chooses_pure_tissues(head, estimate):
    cortex, nuclei, white, fluid, _ = np.moveaxis(head.tissues.data, -1, 0)
    voxels = estimate.voxels
    assert np.linalg.norm(head.peaks.data[voxels["wm"], :3], axis=1).mean() > 0.9
    assert white[voxels["wm"]].mean() > 0.95
    assert (cortex + nuclei)[voxels["gm"]].mean() > 0.7
    assert fluid[voxels["csf"]].mean() > 0.95
    for tissue in ("gm", "csf"):
        samples = head.dwi.data[voxels[tissue]].astype(float)
        means = [samples[:, s.volumes].mean() for s in mrplug.find_shells(head.gradients)]
        np.testing.assert_allclose(
            estimate.responses[tissue].T, [np.sqrt(4 * np.pi) * np.r_[means]]
        )


def test_dhollander_from_files_in_small_batches(head, estimate, monkeypatch):
    monkeypatch.setattr(reading, "SLAB_VALUES", 300_000)
    monkeypatch.setattr(reading, "BATCH_VALUES", 300_000)
    mrplug.save_image(head.dwi, "dwi.mif", strides="-4,2,-3,1")
    mrplug.save_image(head.mask, "mask.nii", strides="3,-1,2")
    run(THREE + " -mask mask.nii -erode 1 -voxels voxels.nii")
    voxels = mrplug.load_image("voxels.nii").aligned().data
    for k, tissue in enumerate(["csf", "gm", "wm"]):
        np.testing.assert_array_equal(voxels[..., k], estimate.voxels[tissue])
        found = np.loadtxt(f"{tissue}.txt", ndmin=2)
        np.testing.assert_allclose(found, estimate.responses[tissue], atol=1e-3)


def test_dhollander_leaves_out_spoiled_voxels(head, estimate):
    signal = head.dwi.data.copy()
    signal[estimate.voxels["csf"], 60], signal[estimate.voxels["wm"], 0] = np.nan, np.inf
    spoiled = estimate.voxels["csf"] | estimate.voxels["wm"]
    with pytest.warns(mrplug.MrplugWarning, match=f"{spoiled.sum()} voxels have a NaN"):
        found = fod.dhollander_responses(signal, head.gradients, head.mask.data, erode=1)
    assert not any(chosen[spoiled].any() for chosen in found.voxels.values())
    assert all(np.isfinite(response).all() for response in found.responses.values())


def test_dhollander_can_choose_fibres_by_fa(head, estimate):
    found = fod.dhollander_responses(
        head.dwi, head.gradients, head.mask.data, erode=1, wm_algo="fa", lmax=[0, 4, 6]
    )
    assert found.voxels["wm"].sum() == estimate.voxels["wm"].sum()
    assert (found.voxels["wm"] != estimate.voxels["wm"]).any()
    assert np.count_nonzero(found.responses["wm"], axis=1).tolist() == [1, 3, 4]


def test_refusals(saved):
    flags = np.zeros(saved.mask.shape, bool)
    mrplug.save_image(saved.mask.with_data(flags), "empty.mif")
    flags[16:21, 20:25, 20:25] = True
    mrplug.save_image(saved.mask.with_data(flags), "tiny.mif")
    mrplug.save_image(saved.mask.with_data(np.zeros((*flags.shape, 3), "f4")), "none.mif")
    fit = "amp2response dwi.mif tiny.mif"
    for line, cause in {
        THREE + " -mask empty.mif": "empty.mif: the mask is empty",
        THREE + " -mask tiny.mif": "tiny.mif, eroded 3 times: no voxel is left",
        THREE + " -mask tiny.mif -erode 1": "tiny.mif",
        THREE + " -mask mask.mif -sfwm 0.001": "a larger -sfwm",
        THREE + " -mask mask.mif -fa 1": "looks like white matter",
        THREE + " -shells 2000": "at least two b-values",
        THREE + " -lmax 0,8": "which has 3, but lists 2",
        THREE + " -lmax 0,7,8": "must be even",
        "dwi2response tournier dwi.mif r.txt -mask tiny.mif": "125 usable voxels, but 300",
        "dwi2response tournier dwi.mif r.txt -shells 0,2000": "single shell",
        "dwi2response tournier dwi.mif r.txt -iter_voxels 5": "at least -number",
        "dwi2response fa dwi.mif r.txt -mask tiny.mif": "125 usable voxels, but 300",
        "dwi2response fa dwi.mif r.txt -mask tiny.mif -threshold 2": "lower -threshold",
        "dwi2response fa dwi.mif r.txt -number 5 -threshold 0.5": "not both",
        "dwi2response manual dwi.mif empty.mif r.txt": "empty.mif: the mask is empty",
        f"{fit} mask.mif r.txt": "mask.mif: fibre directions take three volumes",
        f"{fit} none.mif r.txt": "none of its 125 voxels has a fibre direction",
    }.items():
        assert cause in refused(line), line


def test_the_mean_gives_each_subject_the_same_say():
    shapes = np.array([[[4.0, 0], [2, -1]], [[4, 0], [2, -0.5]]])
    group = shapes * np.array([1, 9])[:, None, None]
    np.testing.assert_allclose(fod.mean_response(group), 5 * shapes.mean(axis=0))
    np.testing.assert_allclose(fod.mean_response(group, legacy=True), group.mean(axis=0))


def test_responsemean_keeps_the_shells_and_refuses_a_mixture():
    for name, text in {
        "a": "# Shells: 0,1000\n4 0\n2 -1",
        "b": "# Shells: 0,1010\n8 0\n4 -2",
        "other": "# Shells: 0,3000\n4 0\n1 -1",
        "short": "2 -1",
        "zero": "4 0\n0 0",
    }.items():
        Path(name).write_text(text)
    run("responsemean a b mean.txt")
    assert Path("mean.txt").read_text().startswith("# Shells: 0,1005\n")
    np.testing.assert_allclose(np.loadtxt("mean.txt"), [[6, 0], [3, -1.5]])
    assert "other is a response for b=0, 3000" in refused("responsemean a other out.txt")
    assert "short has 1 x 2 coefficients, but 2 x 2" in refused("responsemean a short out.txt")
    assert "zero: cannot be scaled" in refused("responsemean a zero out.txt")


@pytest.mark.parametrize(
    "text",
    ["1523,75\n800,5\n", "1 523.75\n800.5\n", "# b\n1\xa0523,75\r\n800,50", '"1523,75"\n"800,5"'],
)
def test_one_column_with_commas_or_spaces_in_its_numbers(text):
    Path("r.txt").write_text(text)
    run("responsemean r.txt r.txt mean.txt")
    assert np.loadtxt("mean.txt").tolist() == [1523.75, 800.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1,523\n2,100\n", "the comma may mark"), ("3 545.2 0\n1 850 -610\n", "line 1: 3 and 545.2")],
)
def test_ambiguous_responses_are_refused(text, cause):
    Path("r.txt").write_text(text)
    assert cause in refused("responsemean r.txt r.txt mean.txt")


def test_tax_keeps_the_single_fibres(head, bundles):
    signal, _, single = bundles
    found = fod.tax_response(signal, head.gradients, np.ones(single.shape), max_iters=4)
    np.testing.assert_array_equal(found.voxels["wm"], single)
    np.testing.assert_allclose(found.responses["wm"][0], true_response(found.bvalues[0]), atol=1)


def test_msmt_5tt_finds_the_tissues_through_another_grid(saved):
    doubled = saved.tissues.data.repeat(2, axis=0)
    affine = saved.tissues.affine @ [[0.5, 0, 0, -0.25], *np.eye(4)[1:]]
    nib.save(stored_as(doubled, "SLP", affine), "5tt.nii")
    line = "dwi2response msmt_5tt dwi.mif 5tt.nii wm.txt gm.txt csf.txt -mask mask.mif"
    assert "5tt.nii: no voxel of mask.mif is more than 100%" in refused(f"{line} -pvf 1")
    run(f"{line} -pvf 0.8 -sfwm_fa_threshold 0.6 -voxels voxels.mif")
    chosen = np.moveaxis(mrplug.load_image("voxels.mif").data, -1, 0)
    shells = mrplug.find_shells(saved.gradients)
    for name, flags, tissue in zip(("csf", "gm", "wm"), chosen, (3, 0, 2)):
        assert flags.sum() > 50
        assert saved.tissues.data[flags, tissue].min() > 0.75
        means = [saved.dwi.data[flags][:, shell.volumes].mean() for shell in shells]
        found = np.loadtxt(f"{name}.txt", ndmin=2)[:, 0]
        np.testing.assert_allclose(found, np.sqrt(4 * np.pi) * np.array(means), rtol=0.01)


@pytest.mark.filterwarnings("error")
def test_voxels_without_a_tensor_raise_no_python_warning(oblique, bundles):
    signal = bundles[0].copy()
    signal[:, :, 3:] *= np.random.default_rng(0).random(signal[:, :, 3:].shape) < 0.03
    nib.save(stored_as(signal, "PSL"), "dwi.nii")
    (warning,) = run("dwi2response fa dwi.nii r.txt -grad dwi.b -mask all.nii -number 9").warnings
    assert "too few usable samples" in warning


def test_a_second_protocol_reuses_the_deconvolutions(head, bundles, monkeypatch):
    signal, _, single = bundles
    plans = []

    def noting(ctx, kernel, size, example):
        plans.append(
            fingerprint(make_plan(kernel, [((size, len(example)), "float64")], False, None)[0])
        )
        return mrplug.in_blocks(ctx, kernel, size, example)

    monkeypatch.setattr(screening, "in_blocks", noting)
    for part in (slice(None), slice(None, None, 2)):
        table = head.gradients.table[part]
        fod.tournier_response(signal[..., part], table, single, number=20, max_iters=2)
    assert plans[0] is not None
    assert plans == plans[:1] * 4


def test_the_bias_field_is_divided_out(saved):
    x, y, z = np.moveaxis(np.indices(saved.mask.shape).T / saved.mask.shape - 0.5, -1, 0)
    added = np.exp(0.6 * x - 0.4 * z + y**2).T.astype("f4")
    signal = (saved.dwi.data * added[..., None])[..., ::3]
    nib.save(stored_as(signal, "PIL", saved.dwi.affine), "biased.nii")
    np.savetxt("dwi.b", saved.gradients.table[::3])
    line = "dwibiascorrect mtnorm biased.nii even.mif -grad dwi.b -mask mask.mif"
    assert "-lmax lists 1" in refused(f"{line} -lmax 4")
    assert "use mtnorm" in refused("dwibiascorrect ants biased.nii even.mif")
    run(f"{line} -bias field.nii -lmax 2,0,0")
    field, even = mrplug.load_image("field.nii").aligned(), mrplug.load_image("even.mif").aligned()
    ratios = (field.data / (added * saved.bias.data + ~saved.mask.data))[saved.mask.data]
    assert ratios.std() < 0.03 * ratios.mean()
    np.testing.assert_allclose(even.data * field.data[..., None], signal, rtol=1e-5)
    assert len(mrplug.load_gradients(even)) == signal.shape[3]
