import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mrplug
from mrplug.testing import make_phantom, voxel_errors
from mrplug_tensor import fit_anisotropy, fit_tensor
from mrplug_tensor.fitting import cone
from tests import truth
from tests.running import refused, run

DIRECTIONS = mrplug.spread_directions(300)


@pytest.fixture(scope="module")
def table(phantom):
    return np.c_[phantom.gradients.directions, phantom.gradients.bvalues]


def difficult_signals(count, seed):
    """Tissue and background at several noise levels; a part has zero, negative or NaN samples."""
    random = np.random.default_rng(seed)
    clean = make_phantom(8).dwi.data.reshape(-1, 94)
    clean = clean[random.integers(len(clean), size=count)]
    real, imaginary = random.choice([3, 30, 150], (count, 1)) * random.normal(size=(2, count, 94))
    signals = np.hypot(clean + real, imaginary)
    signals[::5] = np.floor(signals[::5] / 8)
    signals[1::5] = (clean + real)[1::5]
    signals[2::5][random.random(signals[2::5].shape) < 0.03] = np.nan
    signals[3::5] *= 10.0 ** random.integers(-20, 20, (len(signals[3::5]), 1))
    return signals.astype(np.float32)


def well_posed(signals, table, **options):
    """The signals that have a float64 fit, and that fit.

    With a handful of positive samples, or reweighting that diverges, rounding decides the result:
    it changes with the order of the volumes.
    """
    with np.errstate(all="ignore"):
        fits = [truth.fit_tensors(signals[:, ::k], table[::k], **options) for k in (1, -1)]
    dt, dkt = fits[0]
    gaps = [voxel_errors(one, other) for one, other in zip(*fits) if one.size]
    kept = (np.max(gaps, axis=0) < 1e-6) & np.isfinite(dt).all(axis=1)
    assert kept.mean() > 0.9
    return signals[kept], dt[kept], dkt[kept]


@pytest.mark.parametrize(
    ("kurtosis", "ols", "iterations"),
    [(False, False, 2), (False, True, 0), (False, False, 1), (False, True, 2), (True, False, 2)],
)
def test_every_voxel_matches_float64(table, kurtosis, ols, iterations):
    options = {"kurtosis": kurtosis, "ols": ols, "iterations": iterations}
    signals, dt, dkt = well_posed(difficult_signals(4000, seed=iterations), table, **options)
    found = fit_tensor(signals, table, **options)
    assert voxel_errors(found["dt"], dt).max() <= (1e-4 if kurtosis else 1e-5)
    assert not kurtosis or voxel_errors(found["dkt"], dkt).max() <= 1e-4


def test_anisotropy_is_that_of_the_float64_tensor(table):
    signals, dt, _ = well_posed(difficult_signals(2000, seed=5), table)
    found, whole = fit_anisotropy(signals, table), np.isfinite(signals).all(axis=1)
    assert np.isnan(found[~whole]).all() and not fit_anisotropy(np.zeros(94), table).any()
    values, vectors = np.linalg.eigh(dt[whole][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    fa = np.sqrt(4.5 * values.var(axis=1) / (values**2).sum(axis=1).clip(1e-300))
    np.testing.assert_allclose(found[whole, 0], fa, atol=1e-4)
    clear = values[:, 2] > 1.2 * abs(values[:, :2]).max(axis=1)
    cosines = abs((found[whole, 1:] * vectors[..., 2]).sum(axis=1))
    assert clear.sum() > 200 and cosines[clear].min() > 1 - 1e-5


@pytest.mark.parametrize("kurtosis", [False, True])
def test_constrained_fits_match_an_exact_solver(table, kurtosis):
    options = {"kurtosis": kurtosis, "directions": DIRECTIONS}
    signals, dt, dkt = well_posed(difficult_signals(1000, seed=7), table, **options)
    found = fit_tensor(signals, table, constrain=True, **options)
    assert not found["unconverged"].any()
    assert voxel_errors(found["dt"], dt).max() <= 1e-4
    d = found["dt"].astype(float) @ truth.contraction(DIRECTIONS, truth.D_INDICES).T
    margins = [d]
    if kurtosis:
        assert voxel_errors(found["dkt"], dkt).max() <= 1e-4
        w = found["dkt"].astype(float) @ truth.contraction(DIRECTIONS, truth.W_INDICES).T
        k = 2500 * found["dt"][:, :3].mean(axis=1, keepdims=True) ** 2 * w / 3
        margins += [k, d - k]
    assert (np.min(margins, axis=(0, 2)) >= -1e-5 * d.max(axis=1)).all()


def test_voxels_that_do_not_converge_are_counted(scan, monkeypatch, tmp_path):
    monkeypatch.setattr(cone, "STEPS_PER_UNKNOWN", 0)
    monkeypatch.setenv("MRPLUG_CACHE_DIR", str(tmp_path / "cache"))
    np.savetxt("directions.txt", mrplug.spread_directions(37))
    (warning,) = run("dwi2tensor dwi.mif dt.mif -constrain -directions directions.txt").warnings
    assert "did not converge in" in warning


def test_a_noise_free_phantom_gives_back_its_truth():
    phantom = make_phantom(8)
    mrplug.save_image(phantom.dwi, "dwi.mif")
    run("dwi2tensor dwi.mif dt.mif -b0 b0.mif -predicted_signal signal.mif")
    run("tensor2metric dt.mif -fa fa.mif -adc md.mif -vector v1.mif -modulate none")
    fibres = phantom.peaks.data.reshape(-1, 6)
    one = fibres[:, :3].any(axis=1) & ~fibres[:, 3:].any(axis=1)
    found = {name: truth.voxels(f"{name}.mif")[one] for name in ("fa", "md", "v1", "b0", "signal")}
    np.testing.assert_allclose(found["fa"], 1.4 / np.sqrt(1.7**2 + 2 * 0.3**2), 1e-5)
    np.testing.assert_allclose(found["md"], 2.3e-3 / 3, 1e-5)
    np.testing.assert_allclose(np.cross(found["v1"], fibres[one, :3]), 0, atol=1e-5)
    np.testing.assert_allclose(found["b0"], 1000, 1e-5)
    np.testing.assert_allclose(found["signal"], truth.voxels("dwi.mif")[one], 1e-4)
    assert not truth.voxels("dt.mif")[~phantom.mask.data.ravel()].any()


@pytest.mark.parametrize("option", ["", "-constrain"])
def test_known_kurtosis(phantom, option):
    g, b = phantom.gradients.directions, phantom.gradients.bvalues
    d = g**2 @ [1.5e-3, 0.75e-3, 0.75e-3]
    signal = 900 * np.exp(-b * d + (b * d) ** 2 * 0.6 / 6)
    image = mrplug.Image.from_array(signal.reshape(1, 1, 1, -1), np.eye(4), phantom.dwi.entries)
    mrplug.save_image(image, "dwi.mif")
    run(f"dwi2tensor dwi.mif dt.mif -dkt dkt.mif {option}")
    run("tensor2metric dt.mif -dkt dkt.mif -mk mk.mif -ak ak.mif -rk rk.mif")
    for name in ("mk", "ak", "rk"):
        np.testing.assert_allclose(truth.voxels(f"{name}.mif"), 0.6, 1e-4)


def test_voxels_with_nothing_to_fit_are_zero(table):
    signals = np.array([[0.0], [-3], [np.nan], [np.inf]]) * np.ones(94)
    for values in fit_tensor(signals, table).values():
        np.testing.assert_array_equal(values, 0)


@pytest.mark.parametrize(
    ("volumes", "option", "expected"),
    [
        (range(4, 34), "", "at least 2 distinct b-values"),
        (range(34), "-dkt dkt.mif", "at least 3 distinct b-values"),
        ([0, *range(4, 9), *range(4, 9)], "", "at least 6 distinct"),
    ],
)
def test_tables_that_cannot_determine_the_model(phantom, table, volumes, option, expected):
    mrplug.save_image(phantom.dwi.select(list(volumes)), "dwi.nii")
    np.savetxt("grad.b", table[list(volumes)])
    assert expected in refused(f"dwi2tensor dwi.nii dt.mif -grad grad.b {option}")


def test_data_that_are_not_shelled(table):
    table = table * np.c_[np.ones((94, 3)), np.linspace(0.1, 1, 94)]
    tensor = np.array([1.2, 0.8, 0.5, 0.1, -0.2, 0.05]) * 1e-3
    signal = np.exp(-table[:, 3] * (truth.contraction(table[:, :3], truth.D_INDICES) @ tensor))
    assert voxel_errors(fit_tensor(signal, table)["dt"], tensor) < 1e-5


def test_inside_jit_vmap_and_grad(phantom, table):
    signals = phantom.dwi.data[phantom.mask.data][:3]

    def trace(signal):
        return fit_tensor(signal, table)["dt"][:3].sum()

    def exact(signal):
        return truth.fit_tensors(signal, table)[0][:, :3].sum(axis=1)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(trace)))(jnp.asarray(signals))
    np.testing.assert_allclose(values, exact(signals), 1e-5)
    differences = (exact(signals[0] + np.eye(94) / 100) - exact(signals[0] - np.eye(94) / 100)) * 50
    assert voxel_errors(slopes[0], differences) < 1e-3


def test_a_constrained_fit_inside_jit(table):
    signals = difficult_signals(20, seed=1)
    with jax.enable_x64():
        found = jax.jit(lambda s: fit_tensor(s, table, constrain=True))(jnp.asarray(signals, float))
    wanted = truth.fit_tensors(signals, table, directions=DIRECTIONS)[0]
    assert voxel_errors(found["dt"], wanted).max() < 1e-6
